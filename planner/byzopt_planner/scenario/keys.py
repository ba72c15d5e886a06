"""Operations on a scenario's raw keys: changes by dotted path, and the keys that name files."""

import os
import re
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from byzopt_model.errors import ScenarioError

_FILE_KEYS = (
    "graph.file",
    "problem.data",
    "problem.test",
    "assignment.file",
    "network.latency",
    "network.topology",
    "network.jitter.file",
    "network.uplink_trace",
    "network.downlink_trace",
    "network.link.jitter.file",
    "network.host.uplink_trace",
    "network.host.downlink_trace",
)
"""A path leads through every table of a list."""

FILE_KEY_NAMES = frozenset(path.rpartition(".")[2] for path in _FILE_KEYS)

_CHOICE_KEYS = ("problem.model", "problem.loss", "algorithm", "agreement", "step.method")
"""Each holds a plugin's kind, or a table of `kind` and parameters."""

_MAY_BE_A_KIND = re.compile(r"|".join([*_CHOICE_KEYS, r"step.schedule", r"aggregator.before.\d+"]))
"""Setting a parameter under one of these turns a bare kind into a table."""

PART = "{part}"
"""In `problem.data`, this placeholder marks private files, which only their holders open."""


def parse_value(text: str) -> Any:
    """A value from the command line: parsed as TOML if possible, else a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def lookup(keys: dict[str, Any], path: str) -> Any:
    """The value of `a.b`, or None."""
    value: Any = keys
    for part in path.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value


def dotted(path: str) -> str:
    """`a[0].b` as `a.0.b`."""
    return re.sub(r"\[(\d+)\]", r".\1", path.strip())


def assign(keys: dict[str, Any], path: str, value: Any) -> None:
    """Sets `a.b` or `a.0.b`, creating any missing tables. None removes the key."""
    *parents, last = dotted(path).split(".")
    container: Any = keys
    for depth, part in enumerate(parents, start=1):
        slot = _slot(container, part, path)
        if path.startswith("start.") and not isinstance(container.get("start"), dict | list):
            container["start"] = {}
        if isinstance(container, dict):
            container.setdefault(slot, {})
        is_kind = isinstance(container[slot], str | type)
        if is_kind and _MAY_BE_A_KIND.fullmatch(".".join(parents[:depth])):
            container[slot] = {"kind": container[slot]}
        container = container[slot]
    container[_slot(container, last, path)] = value


def _slot(container: Any, part: str, path: str) -> str | int:
    if isinstance(container, dict):
        return part
    if not isinstance(container, list):
        raise ScenarioError(f"cannot set {part!r} inside a scalar", "Set the value itself.", path)
    if part.isdecimal() and int(part) < len(container):
        return int(part)
    remedy = f"Its {len(container)} entries are numbered from 0, as in adversary.0.kind."
    raise ScenarioError(f"the list has no entry {part!r}", remedy, path)


def plugin_tables(keys: dict[str, Any]) -> Iterator[dict[str, Any]]:
    problem = keys.get("problem")
    functions = problem.get("functions") if isinstance(problem, dict) else None
    for tables in (functions, keys.get("adversary"), [keys.get("filter"), keys.get("aggregator")]):
        if isinstance(tables, list):
            yield from (table for table in tables if isinstance(table, dict) and "kind" in table)


def plugin_slots(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each place that names a plugin or a model: its table, and its key.

    Of the keys that a record spells out, only those with a user's plugin count. So a scenario and
    its record have the same slots, in the same order.
    """
    yield from ((table, "kind") for table in plugin_tables(keys))
    for table, key in _choices(keys):
        kind = table.get(key)
        if isinstance(kind, type) or (isinstance(kind, str) and ":" in kind):
            yield table, key


def _choices(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    for path in _CHOICE_KEYS:
        parent, _, key = path.rpartition(".")
        table = lookup(keys, parent) if parent else keys
        if isinstance(table, dict):
            yield (table[key], "kind") if isinstance(table.get(key), dict) else (table, key)
    before = lookup(keys, "aggregator.before")
    if before is not None:
        # A bare kind has no table in which it could be replaced, so it is given one.
        listed = before if isinstance(before, list) else [before]
        tables = [each if isinstance(each, dict) else {"kind": each} for each in listed]
        keys["aggregator"]["before"] = tables
        yield from ((table, "kind") for table in tables)


def file_slots(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each place that names a file for the launcher to read, other than a plugin's."""
    for path in _FILE_KEYS:
        *parents, key = path.split(".")
        for table in _tables_at(keys, parents):
            if isinstance(table.get(key), str) and not (key == "data" and is_private(keys)):
                yield table, key


def _tables_at(value: Any, path: list[str]) -> Iterator[dict[str, Any]]:
    for table in value if isinstance(value, list) else [value]:
        if isinstance(table, dict):
            yield from _tables_at(table.get(path[0]), path[1:]) if path else [table]


def is_private(keys: dict[str, Any]) -> bool:
    data = lookup(keys, "problem.data")
    return isinstance(data, str) and PART in data


def _files(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, str, str]]:
    """Each place that names a file: its table, its key, the path, and what follows the path."""
    yield from ((table, key, table[key], "") for table, key in file_slots(keys))
    for table, key in plugin_slots(keys):
        if isinstance(table[key], str):
            source, colon, name = table[key].strip().rpartition(":")
            if source.endswith(".py"):
                yield table, key, source, colon + name


def input_files(keys: dict[str, Any]) -> list[Path]:
    return [Path(path) for _, _, path, _ in _files(keys)]


def with_paths(keys: dict[str, Any], change: Callable[[str], object]) -> dict[str, Any]:
    """The same keys, with each file's path changed."""
    for table, key, path, rest in _files(keys):
        if "\0" in path:
            raise ScenarioError("the path contains a null character", "Remove it.", key)
        table[key] = f"{change(path)}{rest}"
    return keys


def anchored(keys: dict[str, Any], *folders: Path) -> dict[str, Any]:
    """The same keys, with every path made absolute from the first folder that has the file."""

    def anchor(path: str) -> Path:
        # Use os.path, since pathlib raises on invalid names. The second form is for Windows paths.
        forms = (os.path.expanduser(path), path.replace("\\", "/"))  # noqa: PTH111
        candidates = [folder / form for folder in folders for form in forms]
        chosen = next(filter(os.path.exists, candidates), candidates[0])
        # A symlink keeps its own name, since its suffix indicates the format.
        return Path(os.path.realpath(chosen.parent), chosen.name)

    return with_paths(keys, anchor)
