"""Names for a sweep's keys and values: an attack by its kind and parameters, never by a digest."""

import json
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import Any

from byzopt.api.changes import path_of
from byzopt.report.facts import name_of
from byzopt.report.formatting import format_value
from byzopt.studies.sweeps.combinations import DIGEST_CELL, Cell
from byzopt.studies.sweeps.folder import Manifest
from byzopt.studies.sweeps.keys import is_attack
from byzopt_planner.scenario.keys import FILE_KEY_NAMES

_UNITS = {"ms": "ms", "s": "s", "mbps": "Mbit/s"}

_MAX_LIST_LENGTH = 30

_WHO = ("agent", "agents", "count")
"""The keys of an adversary that say whom it controls, as opposed to what it does."""


class Labels:
    def __init__(self, manifest: Manifest) -> None:
        self._outlines = manifest.outlines
        self._names = {key: _name(key, manifest) for key in manifest.vary}
        self._labels = {key: self._distinct(key, cells) for key, cells in manifest.vary.items()}
        self._groups: dict[str, str] = {}

    def of(self, key: str, cell: Cell) -> str:
        """A label that stands alone. A number is prefixed with its key; a word is not."""
        return self._labels.get(key, {}).get(cell) or str(cell)

    def value(self, key: str, cell: Cell) -> str:
        """For where the key is already shown."""
        return self.of(key, cell) if isinstance(cell, str) else format_value(cell)

    def setting(self, keys: Sequence[str], cells: Iterable[Cell]) -> str:
        return ", ".join(map(self.of, keys, cells))

    def axis(self, key: str) -> str:
        """The key in words, with its unit."""
        if key in self._groups:
            return self._groups[key]
        name = self._names.get(key, key) if is_attack(key) else " ".join(path_of(key))
        stem, _, suffix = name.rpartition("_")
        return f"{stem} ({_UNITS[suffix]})" if stem and suffix in _UNITS else name

    def add_group(self, name: str, labels: Mapping[Cell, str], axis: str) -> None:
        """Keys that vary together are drawn as one."""
        self._labels[name] = dict(labels)
        self._groups[name] = axis

    def _distinct(self, key: str, cells: Sequence[Cell]) -> dict[Cell, str]:
        """The shortest labels that tell the values apart."""
        values = {cell: self._parsed(cell) for cell in cells}
        name = self._names[key]
        for brief in (True, False):
            labels = {
                cell: _describe(name, _essence(value, key) if brief else value)
                for cell, value in values.items()
            }
            counts = Counter(labels.values())
            if len(counts) == len(labels):
                return labels
        return {
            cell: label if counts[label] == 1 else f"{label} #{position}"
            for position, (cell, label) in enumerate(labels.items(), start=1)
        }

    def _parsed(self, cell: Cell) -> Any:
        if not isinstance(cell, str):
            return cell
        if cell in self._outlines or cell.startswith(("[", "{")):
            with suppress(ValueError):
                return json.loads(self._outlines.get(cell, cell))
        # Of a long value, an earlier release stored nothing but its position and its digest.
        digest = DIGEST_CELL.fullmatch(cell)
        return f"value {digest[1]}" if digest else cell


def _name(key: str, manifest: Manifest) -> str:
    """A key's last words. An attack's parameter is prefixed with its kind, unless that varies."""
    path = path_of(key)
    if not is_attack(key) or len(path) < 3:
        return "adversary" if is_attack(key) else _distinct_ending(path, manifest.vary)
    if path[2] == "kind":
        return "attack"
    if (*path[:2], "kind") not in map(path_of, manifest.vary):
        with suppress(ValueError, LookupError):
            table = tomllib.loads(manifest.scenario)["adversary"][int(path[1])]
            return f"{name_of(table)} {path[-1]}"
    return path[-1]


def _distinct_ending(path: tuple[str, ...], keys: Iterable[str]) -> str:
    others = [other for other in map(path_of, keys) if other != path]
    for length in range(1, len(path)):
        ending = path[-length:]
        if not ending[0].isdecimal() and all(each[-length:] != ending for each in others):
            return ".".join(ending)
    return ".".join(path)


def _essence(value: Any, key: str) -> Any:
    """Without a plugin's file, a file's folder, or the agents that an attack controls."""
    if isinstance(value, list):
        return [_essence(each, key) for each in value]
    if isinstance(value, dict):
        kept = (name for name in value if not (is_attack(key) and name in _WHO))
        return {name: _essence(value[name], f"{key}.{name}") for name in kept}
    if not isinstance(value, str):
        return value
    if path_of(key)[-1] in FILE_KEY_NAMES:
        return PurePath(value).name or value
    return name_of(value) if ".py:" in value else value


def _describe(name: str, value: Any) -> str:
    if value is None or value in ([], {}):
        return f"no {name}"
    if isinstance(value, dict):
        parameters = ", ".join(_parameter(key, value[key]) for key in value if key != "kind")
        if "kind" not in value:
            return parameters
        return f"{value['kind']} ({parameters})" if parameters else str(value["kind"])
    if isinstance(value, list) and all(isinstance(each, str | dict) for each in value):
        parts = Counter(_describe(name, each) for each in value).items()
        return " + ".join(part if count == 1 else f"{count} × {part}" for part, count in parts)
    is_word = isinstance(value, str) and not value.isdecimal()
    return value if is_word else _parameter(name, value)


def _parameter(name: str, value: Any) -> str:
    text = _plain(value)
    if isinstance(value, list) and len(text) > _MAX_LIST_LENGTH:
        text = f"{len(value):,} entries"
    return f"{name} = {text}"


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_plain, value))}]"
    return _describe("keys", value) if isinstance(value, dict) else format_value(value)
