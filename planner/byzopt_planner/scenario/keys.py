"""Work on a scenario's raw keys: changes by dotted path, and the keys that name files."""

import os
import re
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from byzopt_model.errors import ScenarioError

_FILE_KEYS = ("graph.file", "problem.data", "problem.test", "assignment.file", "network.latency")

PART = "{part}"
"""In the name of a table, this stands for files that only their holders open."""


def parse_value(text: str) -> Any:
    """A value from the command line: TOML where it is that, else text."""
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


def assign(keys: dict[str, Any], path: str, value: Any) -> None:
    """Set `a.b` or `a.0.b`, making tables on the way. None removes the key."""
    *parents, last = re.sub(r"\[(\d+)\]", r".\1", path.strip()).split(".")
    holder: Any = keys
    for part in parents:
        slot = _slot(holder, part, path)
        if path.startswith("start.") and not isinstance(holder.get("start"), dict | list):
            holder["start"] = {}
        holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
    holder[_slot(holder, last, path)] = value


def _slot(holder: Any, part: str, path: str) -> str | int:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise ScenarioError(f"{part!r} is inside a single value", "Set the value itself.", path)
    if part.isdecimal() and int(part) < len(holder):
        return int(part)
    remedy = f"Its {len(holder)} entries are numbered from 0, as in adversary.0.kind."
    raise ScenarioError(f"the list has no entry {part!r}", remedy, path)


def plugin_tables(keys: dict[str, Any]) -> Iterator[dict[str, Any]]:
    problem = keys.get("problem")
    functions = problem.get("functions") if isinstance(problem, dict) else None
    for tables in (functions, keys.get("adversary"), [keys.get("filter"), keys.get("aggregator")]):
        if isinstance(tables, list):
            yield from (table for table in tables if isinstance(table, dict) and "kind" in table)


def plugin_slots(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each place that names a plugin or a model: its table, and its key."""
    yield from ((table, "kind") for table in plugin_tables(keys))
    if lookup(keys, "problem.model") is not None:
        yield keys["problem"], "model"


def file_slots(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each place that names a file for the launcher to read, other than a plugin's."""
    for path in _FILE_KEYS:
        name, key = path.split(".")
        if isinstance(lookup(keys, path), str) and not (key == "data" and is_private(keys)):
            yield keys[name], key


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
            raise ScenarioError("the path holds a null character", "Remove it.", key)
        table[key] = f"{change(path)}{rest}"
    return keys


def anchored(keys: dict[str, Any], *folders: Path) -> dict[str, Any]:
    """The same keys, with every path made absolute from the first folder that has the file."""

    def anchor(path: str) -> Path:
        # os.path, since pathlib raises on odd names. The second spelling is that of Windows.
        spellings = (os.path.expanduser(path), path.replace("\\", "/"))  # noqa: PTH111
        candidates = [folder / spelling for folder in folders for spelling in spellings]
        found = next(filter(os.path.exists, candidates), candidates[0])
        # A link keeps its own name, since its suffix tells the format.
        return Path(os.path.realpath(found.parent), found.name)

    return with_paths(keys, anchor)
