"""The files of a run folder, and how to read them."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from msgspec import UNSET, MsgspecError, Struct, UnsetType, json, structs

from byzopt_formats.runs import legacy
from byzopt_formats.runs.checkpoint import CHECKPOINT_FORMAT, Checkpoint
from byzopt_formats.runs.events import Event
from byzopt_formats.runs.faults import FaultLog
from byzopt_formats.runs.result import FORMAT, RunResult
from byzopt_formats.runs.spreadsheet import from_cell
from byzopt_formats.runs.status import Status
from byzopt_formats.runs.storage import release_room, replace_file
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import ScenarioError, encodable
from byzopt_model.packing import unpack

T = TypeVar("T")

RESULT = "result.json"
SCENARIO = "scenario.toml"
INPUTS = "inputs.json"
CLUSTER = "cluster.json"
STATUS = "status.json"
CHECKPOINT = "checkpoint.msgpack"
EVENTS = "events.jsonl"
FAULTS = "faults.json"
HISTORY = "history.csv"
MISSES = "misses.jsonl"
PATHS = "paths.csv"
EDGES = "edges.csv"
TIMELINE = "timeline.csv"
LOGS = "logs"
KEPT = "inputs"
PACKAGES = f"{KEPT}/packages.json"

SIMULATED = "simulated"
"""Every address in the `cluster.json` of a simulated run."""

_TEXT_COLUMNS = {"last", "digest", "agent", "sender", "receiver", "coordinate"}


class Inputs(Struct):
    """What the run was made from, beside its scenario."""

    sha256: dict[str, str]
    forced: bool
    format: int = FORMAT


class HistoryRow(NamedTuple):
    """A line of `history.csv`. The time is broken down as the last agent to report saw it."""

    round: int
    seconds: float
    error: float | None
    disagreement: float | None
    round_ms: float
    compute_ms: float
    edges_ms: float
    barrier_ms: float
    last: str
    late_frames: int
    digest: str
    figures: Mapping[str, float | None]
    """Further columns."""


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
    """Those of them that had lost their private state."""
    absent: list[int] | None = None
    """If changed: the agents that are not released."""
    unheard: list[int] | None = None
    """If changed: released agents whose report is not part of the commit."""
    unrecorded: list[int] | None = None
    """Those of them whose `unused` is unknown, unless a later line for this round gives it."""
    optimistic: bool = False
    """Beside `absent`: whether rounds, from this one on, commit after their first exchange."""


def read_result(folder: Path) -> RunResult:
    file = folder / RESULT
    header, data = _read_versioned(file)
    result = _decode(data, RunResult, file)
    if header.detected is UNSET:
        result.detected = legacy.infer_detected(result)
    return result


def mark_failed(folder: Path, reason: str) -> None:
    """Of a run whose result is that of its last checkpoint. This works on a full disk too."""
    file = folder / RESULT
    release_room(file)
    if (result := read_result(folder)).verdict == "interrupted":
        failed = structs.replace(result, verdict="failed", reason=encodable(reason))
        replace_file(file, json.encode(failed) + b"\n")


def read_inputs(folder: Path) -> Inputs:
    file = folder / INPUTS
    _, data = _read_versioned(file)
    return _decode(data, Inputs, file)


def read_checkpoint(folder: Path, bundle: CoordinatorBundle) -> Checkpoint | None:
    """None if it is missing or damaged, or if the files that it refers to are too short."""
    with suppress(OSError, MsgspecError, ValueError):
        data = (folder / CHECKPOINT).read_bytes()
        if unpack(data, _Header).format < CHECKPOINT_FORMAT:
            checkpoint = legacy.migrate_checkpoint(data, bundle)
        else:
            checkpoint = unpack(data, Checkpoint)
        lengths = checkpoint.lengths.items()
        if all((folder / name).stat().st_size >= length for name, length in lengths):
            return checkpoint
    return None


def read_status(folder: Path) -> Status | None:
    """None if the file is damaged or missing."""
    with suppress(OSError, MsgspecError, ValueError):
        return json.decode((folder / STATUS).read_bytes(), type=Status)
    return None


def read_faults(folder: Path) -> FaultLog:
    file = folder / FAULTS
    return _decode(file.read_bytes(), FaultLog, file) if file.exists() else FaultLog()


def was_simulated(folder: Path) -> bool:
    """Whether the latest part of the run was. Without a readable `cluster.json`, assume so."""
    with suppress(OSError, MsgspecError, LookupError, TypeError):
        address = json.decode((folder / CLUSTER).read_bytes())["coordinator"]["address"]
        return bool(address == SIMULATED)
    return True


def agents_on(edges: Sequence[Sequence[Any]]) -> list[str]:
    """Of rows that begin with a sender and a receiver. Senders come first, in agent order."""
    return list(dict.fromkeys([*(edge[0] for edge in edges), *(edge[1] for edge in edges)]))


def agent_names(result: RunResult, on_edges: Sequence[str]) -> list[str]:
    """No file lists them, and an agent may have no edge."""
    return list(dict.fromkeys([*on_edges, *result.estimates, *result.faulty]))


def read_events(folder: Path) -> list[Event]:
    return _read_lines(folder / EVENTS, Event)


def read_misses(folder: Path) -> list[Misses]:
    return _read_lines(folder / MISSES, Misses)


def read_rows(file: Path) -> Iterator[dict[str, Any]]:
    """The rows of one of the CSV files, with numbers as numbers and empty cells as None."""
    try:
        for row in csv.DictReader(io.StringIO(_whole_lines(file)), strict=True):
            yield {column: _cell(column, cell) for column, cell in row.items()}
    except (ValueError, TypeError, AttributeError, csv.Error) as error:
        raise damaged(file, error) from error


def read_columns(file: Path, names: tuple[str, ...]) -> list[tuple[Any, ...]]:
    with expecting_columns(file):
        return list(map(itemgetter(*names), read_rows(file)))


@contextmanager
def expecting_columns(file: Path) -> Iterator[None]:
    """Within the block, a key that one of the file's rows lacks means that it is damaged."""
    try:
        yield
    except KeyError as error:
        raise damaged(file, f"it has no column {error}") from None


def _cell(column: str, cell: str) -> object:
    if column in _TEXT_COLUMNS:
        return from_cell(cell)
    return int(cell) if cell.isdecimal() else float(cell) if cell else None


def _whole_lines(file: Path) -> str:
    """A kill may have cut the last line short."""
    data = file.read_bytes() if file.exists() else b""
    return data[: data.rfind(b"\n") + 1].decode("utf-8-sig", errors="replace")


def _read_lines(file: Path, kind: Any) -> list[Any]:
    # Not `splitlines`, which also splits at characters that a JSON string may hold.
    lines = enumerate(_whole_lines(file).split("\n"), start=1)
    return [_decode(line.encode(), kind, file, f"line {at}") for at, line in lines if line.strip()]


class _Header(Struct):
    """The keys that tell which release wrote a file."""

    format: int
    detected: list[str] | UnsetType = UNSET


def _read_versioned(file: Path) -> tuple[_Header, bytes]:
    if not file.is_file():
        remedy = "Give the folder that `byzopt run` wrote."
        raise ScenarioError(
            f"this is not a run folder: it has no {file.name}", remedy, "", file.parent
        )
    data = file.read_bytes()
    header = _decode(data, _Header, file)
    if header.format > FORMAT:
        cause = f"it has the newer format {header.format}"
        raise ScenarioError(cause, "Upgrade byzopt.", file=file)
    return header, data


def _decode(data: bytes, kind: type[T], file: Path, place: str = "") -> T:
    try:
        return json.decode(data, type=kind)
    except (MsgspecError, ValueError) as error:
        raise damaged(file, error, place) from error


def damaged(file: Path, error: Exception | str, place: str = "") -> ScenarioError:
    return ScenarioError(f"it is damaged ({error})", "Restore it, or run again.", place, file)
