"""The files of a run's folder, and how to read them."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from msgspec import MsgspecError, Struct, json

from byzopt_coordinator.result import FORMAT, RunResult
from byzopt_model.errors import ScenarioError
from byzopt_model.spreadsheet import from_cell

T = TypeVar("T")

RESULT = "result.json"
SCENARIO = "scenario.toml"
INPUTS = "inputs.json"
CLUSTER = "cluster.json"
STATUS = "status.json"
CHECKPOINT = "checkpoint.msgpack"
HISTORY = "history.csv"
MISSES = "misses.jsonl"
PATHS = "paths.csv"
EDGES = "edges.csv"
TIMELINE = "timeline.csv"
LOGS = "logs"
KEPT = "inputs"

_TEXT_COLUMNS = {"last", "digest", "agent", "sender", "receiver", "coordinate"}


class Inputs(Struct):
    """What the run was made from, beside its scenario."""

    sha256: dict[str, str]
    forced: bool
    format: int = FORMAT


class Misses(Struct, omit_defaults=True):
    """A line of `misses.jsonl`. Agents are indices in agent order."""

    round: int
    unused: dict[int, dict[int, int]] = {}
    """For each receiver whose list changed: by sender, the hop from which frames went unused."""
    lost: list[int] = []
    epoch: int = 0
    """With recovery: the epoch that began before this round, if one did."""
    synced: list[int] = []
    """Agents that were given the state before this round."""
    restarted: list[int] = []
    """Those of them that had lost what they keep for themselves."""
    absent: list[int] | None = None
    """If changed: the agents that are not released."""
    unheard: list[int] | None = None
    """If changed: released agents whose report does not count."""


def read_result(folder: Path) -> RunResult:
    return _read_json(folder / RESULT, RunResult)


def read_inputs(folder: Path) -> Inputs:
    return _read_json(folder / INPUTS, Inputs)


def read_misses(folder: Path) -> list[Misses]:
    file = folder / MISSES
    return [_decode(line.encode(), Misses, file) for line in _whole_lines(file).splitlines()]


def read_rows(file: Path) -> Iterator[dict[str, Any]]:
    """The rows of one of the CSV files, with numbers as numbers and empty cells as None."""
    try:
        for row in csv.DictReader(io.StringIO(_whole_lines(file)), strict=True):
            yield {column: _cell(column, cell) for column, cell in row.items()}
    except (ValueError, TypeError, AttributeError, csv.Error) as error:
        raise _damaged(file, error) from error


def _cell(column: str, cell: str) -> object:
    if column in _TEXT_COLUMNS:
        return from_cell(cell)
    return int(cell) if cell.isdecimal() else float(cell) if cell else None


def _whole_lines(file: Path) -> str:
    """A kill may have cut the last line short."""
    data = file.read_bytes() if file.exists() else b""
    return data[: data.rfind(b"\n") + 1].decode("utf-8-sig", errors="replace")


class _Versioned(Struct):
    format: int


def _read_json(file: Path, kind: type[T]) -> T:
    if not file.is_file():
        remedy = "Give the folder that `byzopt run` wrote."
        raise ScenarioError(
            f"this is no run's folder: it has no {file.name}", remedy, "", file.parent
        )
    data = file.read_bytes()
    if (format := _decode(data, _Versioned, file).format) > FORMAT:
        raise ScenarioError(f"it has the newer format {format}", "Upgrade byzopt.", file=file)
    return _decode(data, kind, file)


def _decode(data: bytes, kind: type[T], file: Path) -> T:
    try:
        return json.decode(data, type=kind)
    except (MsgspecError, ValueError) as error:
        raise _damaged(file, error) from error


def _damaged(file: Path, error: Exception) -> ScenarioError:
    return ScenarioError(f"it is damaged ({error})", "Restore it, or run again.", file=file)
