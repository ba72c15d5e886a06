"""Work on a scenario's raw keys: changes by dotted path, and the keys that name files."""

import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from byzopt_model.errors import ScenarioError

_FILE_KEYS = {"graph": "file", "problem": "data", "assignment": "file", "network": "latency"}


def parse_value(text: str) -> Any:
    """A value from the command line: TOML where it is that, else text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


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
    for tables in (functions, keys.get("adversary"), [keys.get("filter")]):
        if isinstance(tables, list):
            yield from (table for table in tables if isinstance(table, dict) and "kind" in table)


def _files(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, str, str]]:
    """Each place that names a file: its table, its key, the path, and what follows the path."""
    for name, key in _FILE_KEYS.items():
        if isinstance(table := keys.get(name), dict) and isinstance(table.get(key), str):
            yield table, key, table[key], ""
    for table in plugin_tables(keys):
        if isinstance(table["kind"], str):
            source, colon, name = table["kind"].strip().rpartition(":")
            if source.endswith(".py"):
                yield table, "kind", source, colon + name


def input_files(keys: dict[str, Any]) -> list[Path]:
    return [Path(path) for _, _, path, _ in _files(keys)]


def anchored(keys: dict[str, Any], *folders: Path) -> dict[str, Any]:
    """The same keys, with every path made absolute from the first folder that has the file."""
    for table, key, path, rest in _files(keys):
        if "\0" in path:
            raise ScenarioError("the path holds a null character", "Remove it.", key)
        # os.path, since pathlib raises on odd names. The second spelling is that of Windows.
        spellings = (os.path.expanduser(path), path.replace("\\", "/"))  # noqa: PTH111
        candidates = [folder / spelling for folder in folders for spelling in spellings]
        table[key] = (
            os.path.realpath(next(filter(os.path.exists, candidates), candidates[0])) + rest
        )
    return keys
