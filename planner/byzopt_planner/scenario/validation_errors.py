"""Turns pydantic's account of a mistake into the place, the cause and the remedy."""

import difflib
import typing
from collections.abc import Iterator, Sequence

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from byzopt_model.errors import ScenarioError, nearest

_MISSPELT = 0.8
"""A key that is this like one of its own table may be that key, although another table has it."""


def refusal(error: ValidationError, schema: type[BaseModel]) -> ScenarioError:
    # A misspelt key is also a missing one, and the misspelling is the better thing to say.
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    path, given = first["loc"], first["input"]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    if first["type"] == "extra_forbidden":
        return ScenarioError("unknown key", _remedy_for_key(schema, path), place)
    if first["type"] == "missing":
        return ScenarioError("this key is missing", f"Add {path[-1]}.", place)
    if first["type"] == "literal_error":
        choices = first["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return ScenarioError(f"unknown choice {given!r:.40}", nearest(str(given), choices), place)
    remedy = first["msg"].removeprefix("Value error, ").replace("Input should be", "Give")
    if first["type"] in ("model_type", "dict_type"):
        remedy = "Give a table of keys"
    elif first["type"] == "list_type" and isinstance(given, dict):
        remedy = f"Give a list of tables, each headed [[{place}]]"
    elif first["type"].startswith(("greater", "less")):
        remedy = remedy.replace("Give", "Give a number")
    negative = first["type"].startswith("greater") and given < 0
    cause = f"{given!r:.40} {'is negative' if negative else 'does not fit'}"
    return ScenarioError(cause, f"{remedy}.", place)


def table_in(field: FieldInfo) -> type[BaseModel] | None:
    """The table that a key holds, alone or in a list."""
    pending = [field.annotation]
    while pending:
        hint = pending.pop()
        if isinstance(hint, type) and issubclass(hint, BaseModel):
            return hint
        pending.extend(typing.get_args(hint))
    return None


def all_keys(table: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in table.model_fields.items():
        yield prefix + (field.alias or name)
        if inner := table_in(field):
            yield from all_keys(inner, f"{prefix}{name}.")


def _remedy_for_key(schema: type[BaseModel], path: Sequence[str | int]) -> str:
    *parents, key = (part for part in path if isinstance(part, str))
    known = [dotted.split(".") for dotted in all_keys(schema)]
    beside = [name for *home, name in known if home == parents]
    homes = [home for *home, name in known if name == key]
    if not homes:
        return nearest(key, beside)
    table = min(homes, key=lambda home: len(".".join(home)))
    where = f"under {_heading(schema, table)}" if table else "above the first table"
    close = difflib.get_close_matches(key, beside, n=1, cutoff=_MISSPELT)
    return f"It belongs {where}" + (f", unless you mean {close[0]!r}." if close else ".")


def _heading(table: type[BaseModel], path: Sequence[str]) -> str:
    for name in path:
        field = table.model_fields[name]
        table = table_in(field) or table
    hints = (field.annotation, *typing.get_args(field.annotation))
    is_list = list in map(typing.get_origin, hints)
    return f"[[{'.'.join(path)}]]" if is_list else f"[{'.'.join(path)}]"
