"""What all tables of a scenario share. Their docstrings are the scenario reference."""

from dataclasses import fields
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict

from byzopt_formats.readers.options import ReadOptions
from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.values import Kind

_Options = TypeVar("_Options", bound=ReadOptions)

_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "whitespace": " "}


class Keys(BaseModel):
    """A table of a scenario."""

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


class PluginTable(Keys):
    """A table whose undeclared keys go to a plugin."""

    model_config = ConfigDict(extra="allow")

    kind: Kind

    @property
    def parameters(self) -> dict[str, Any]:
        return self.model_extra or {}


def _separator(given: str) -> str:
    separator = _SEPARATOR_NAMES.get(given.lower(), given)
    if not separator or any(char in '"\r\n\0' or char.isalnum() for char in separator):
        raise ValueError('Give the delimiter, such as ";", or "tab" or "space"')
    return separator


class ReadingKeys(Keys):
    """How to parse a delimited file. Options that are not given are detected from its content."""

    separator: Annotated[str, AfterValidator(_separator)] | None = None
    """The file's delimiter. `" "` is any run of spaces and tabs."""
    decimal: Literal[".", ","] | None = None
    """The file's decimal mark. The other of the two is the thousands separator."""
    header: bool | None = None
    """Whether the file's first row is a header with the column names."""


def check_for_file(table: Keys, keys: type[Keys], file: str | None, file_key: str) -> None:
    """Rejects any of `keys` in a table that names no file, since it would have no effect."""
    for key in keys.model_fields:
        if file is None and getattr(table, key) is not None:
            place = f"{file_key.partition('.')[0]}.{key}"
            remedy = f"Add {file_key}, or remove this key."
            raise ScenarioError("this key applies only to a file", remedy, place)


def options_from(table: ReadingKeys, kind: type[_Options]) -> _Options:
    """A reader's options, each from the table's key of the same name."""
    return kind(**{field.name: getattr(table, field.name) for field in fields(kind)})
