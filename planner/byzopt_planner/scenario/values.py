"""The value types of scenario keys, and the conversion of Python objects to them."""

import math
import sys
from collections.abc import Callable, Collection, Mapping
from os import PathLike, fspath
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, PlainValidator
from pydantic_core import PydanticKnownError

from byzopt_formats.readers.in_memory import is_in_memory
from byzopt_model import limits
from byzopt_model.errors import ScenarioError, match
from byzopt_model.plugins.family import Family
from byzopt_model.vectors import MAX_MAGNITUDE
from byzopt_planner.scenario.saved_tables import saved

_SCALARS = (str, int, float, type)
_TABLE_KEYS = ("problem.data", "problem.test")


def to_plain(value: Any, place: str = "", depth: int = 0) -> Any:
    """Converts arrays, tuples, paths and networkx graphs to the values that TOML would give."""
    limits.NESTING.enforce(depth, "Flatten it.", place[:60])
    if place in _TABLE_KEYS and is_in_memory(value):
        return str(saved(value, place))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, _SCALARS):
        return value
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, Mapping):
        return {
            str(key): to_plain(item, f"{place}.{key}".lstrip("."), depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, list | tuple | range):
        return [each if type(each) is float else to_plain(each, place, depth + 1) for each in value]
    if is_networkx(value):
        return {
            "agents": [str(node) for node in value],
            "edges": [[str(sender), str(receiver)] for sender, receiver in value.edges()],
            "undirected": not value.is_directed(),
        }
    if isinstance(value, BaseModel):
        aliases = {name: field.alias for name, field in type(value).model_fields.items()}
        given = value.model_fields_set
        return to_plain(
            {aliases.get(key) or key: item for key, item in value if key in given}, place
        )
    remedy = "Give numbers, text, lists or tables."
    if place.removesuffix(".kind") == "problem.model":
        remedy = 'Each agent builds its own: give the class, or a function as "net.py:build".'
    raise ScenarioError(f"a {type(value).__name__} cannot be part of a scenario", remedy, place)


def is_networkx(value: object) -> bool:
    networkx = sys.modules.get("networkx")  # whoever made the graph has imported it
    return networkx is not None and isinstance(value, networkx.Graph)


def _name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("Give one name, as a string or an integer")
    return str(value)


def _point(value: Any) -> Any:
    numbers = value if isinstance(value, list) else [value]
    if not numbers or not all(
        type(number) in (int, float) and abs(number) < math.sqrt(MAX_MAGNITUDE)
        for number in numbers
    ):
        raise ValueError("Give a number or a list of numbers, finite and below 1e75")
    return value


def _start(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _point(point) for name, point in value.items()}
    return _point(value)


def _column(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("Give a column's name, or its number from 1")
    return value


def _kind(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return "nan"  # TOML parses this adversary's name as a number if it is unquoted
    return name_or_class(value)


def name_or_class(value: object) -> object:
    if not isinstance(value, str | type):
        raise ValueError('Give a plugin\'s name, "module:Class" or "file.py:Class"')
    return value


def choice_of(family: Family[Any], names: Collection[str] = ()) -> PlainValidator:
    """For a `Choice`: one of `names`, or a plugin of the family. No plugin is loaded yet."""

    def known(kind: Any) -> Any:
        if not isinstance(_kind(kind), str) or ":" in str(kind):
            return kind
        built_in = [*names, *family.built_in]
        if name := match(str(kind), built_in) or match(str(kind), family.installed()):
            return name
        expected = ", ".join([*built_in, *family.installed()])
        raise PydanticKnownError("literal_error", {"expected": expected})

    return choice_with(known, "Add kind, to name the plugin that these parameters are for")


def choice_with(known: Callable[[Any], Any], without_kind: str) -> PlainValidator:
    """For a `Choice` whose kind `known` validates. `without_kind` is the remedy if it has none."""

    def validate(given: Any) -> Any:
        if not isinstance(given, dict):
            return known(given)
        if "kind" not in given:
            raise ValueError(without_kind)
        table = given | {"kind": known(given["kind"])}
        return table if len(table) > 1 else table["kind"]

    return PlainValidator(validate)


def kind_in(choice: "Choice") -> Any:
    return choice["kind"] if isinstance(choice, dict) else choice


def _switch(value: object) -> object:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    if not isinstance(value, bool):
        raise ValueError('Give true, false or "auto"')
    return value


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


Name = Annotated[str, BeforeValidator(_name)]
Mark = Annotated[str, BeforeValidator(str)]
Point = float | list[float]
Start = Annotated[Point | dict[str, Point], PlainValidator(_start)]
Column = Annotated[str | int, PlainValidator(_column)]
Kind = Annotated[str | type, PlainValidator(_kind)]
Choice = str | type | dict[str, Any]
"""A plugin in a single key: its kind, or a table of `kind` and its parameters."""
Switch = Annotated[bool | str, PlainValidator(_switch)]
AsTable = BeforeValidator(lambda kind: {"kind": kind} if isinstance(kind, str | type) else kind)
OneOrMore = BeforeValidator(_as_list)
AnyCase = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
