"""What a sweep stores for each run: its scalar metrics and its curves."""

from collections.abc import Sequence
from typing import Any

from msgspec import Struct, field, structs

from byzopt_formats.runs.result import RunResult
from byzopt_model.errors import RunError, ScenarioError, encodable

SweepRow = dict[str, Any]
"""A line of `sweep.csv`, by column."""

Curve = list[tuple[int, float]]
"""Pairs of a round and a value."""

CURVE_COLUMNS = ("test_accuracy", "test_r2", "error", "gradient")
"""The columns of `history.csv` that a sweep keeps as curves."""


class Figures(Struct, kw_only=True):
    """Named as in `result.json`. A run that never began has a verdict and a reason only."""

    verdict: str
    rounds: int | None = None
    solved_at: int | None = None
    solved_s: float | None = None
    error: float | None = None
    disagreement: float | None = None
    median_ms: float | None = field(default=None, name="round_ms.median")
    p99_ms: float | None = field(default=None, name="round_ms.p99")
    seconds: float | None = None
    computing_s: float | None = field(default=None, name="spent_s.computing")
    edges_s: float | None = field(default=None, name="spent_s.edges")
    barrier_s: float | None = field(default=None, name="spent_s.barrier")
    startup_s: float | None = None
    frames: int | None = None
    bytes: int | None = None
    late_frames: int | None = None
    resumed_from: int | None = None
    guaranteed: bool | None = None
    faulty: str = ""
    accused: str = ""
    unmet: str = ""
    notes: str = ""
    reason: str = ""
    gradient: float | None = None
    loss: float | None = field(default=None, name="score.loss")
    accuracy: float | None = field(default=None, name="score.accuracy")
    r2: float | None = field(default=None, name="score.r2")
    recovered: str = ""
    lost: str = ""
    repeated: int | None = None
    curves: dict[str, Curve] = {}
    """For the report. Not a column of `sweep.csv`."""


def figures_of(result: RunResult, curves: dict[str, Curve]) -> Figures:
    score = result.score or {}
    return Figures(
        verdict=result.verdict,
        rounds=result.rounds,
        solved_at=result.solved_at,
        solved_s=None if result.solved_s is None else _round_seconds(result.solved_s),
        error=result.error,
        disagreement=result.disagreement,
        median_ms=result.round_ms["median"],
        p99_ms=result.round_ms["p99"],
        seconds=_round_seconds(result.seconds),
        computing_s=_round_seconds(result.spent_s["computing"]),
        edges_s=_round_seconds(result.spent_s["edges"]),
        barrier_s=_round_seconds(result.spent_s["barrier"]),
        startup_s=result.startup_s,
        frames=result.frames,
        bytes=result.bytes,
        late_frames=result.late_frames,
        resumed_from=result.resumed_from,
        guaranteed=result.guaranteed,
        faulty="; ".join(result.faulty),
        accused="; ".join(result.accused),
        unmet="; ".join(result.unmet),
        notes="; ".join(result.notes),
        reason=result.reason or "",
        gradient=result.gradient,
        loss=score.get("loss"),
        accuracy=score.get("accuracy"),
        r2=score.get("r2"),
        recovered="; ".join(result.recovered),
        lost="; ".join(result.lost),
        repeated=result.repeated,
        curves=curves,
    )


def figures_of_error(error: BaseException) -> Figures:
    if isinstance(error, ScenarioError):
        return Figures(verdict="refused", reason=str(error))
    has_message = isinstance(error, RunError | OSError)
    return Figures(verdict="failed", reason=encodable(str(error) if has_message else repr(error)))


def make_row(run: int, setting: dict[str, Any], figures: Figures) -> SweepRow:
    """Where a varied key has a figure's name, as `rounds` does, the figure is `result.rounds`."""
    named = zip(figures.__struct_encode_fields__[:-1], structs.astuple(figures), strict=False)
    columns = {f"result.{name}" if name in setting else name: figure for name, figure in named}
    return {"run": run, **setting, **columns}


def summary_columns(rows: Sequence[SweepRow]) -> list[str]:
    """The few columns that a summary table of these runs shows."""

    def known(column: str) -> bool:
        return any(row[column] is not None for row in rows)

    timed = any(row["seconds"] for row in rows)
    columns = []
    if any(row["verdict"] != "finished" for row in rows):
        columns.append("solved_at")
        if timed:
            columns.append("solved_s")
    if timed:
        columns.append("round_ms.median")
    columns.append("gradient" if known("gradient") and not known("error") else "error")
    columns.extend(filter(known, ("score.accuracy", "score.r2", "score.loss")))
    return columns


def _round_seconds(seconds: float) -> float:
    """To the nanosecond, without the noise of binary fractions."""
    return round(seconds, 9)
