"""What a sweep keeps of each run: its single figures."""

from typing import Any

from msgspec import Struct, field, to_builtins

from byzopt_coordinator.result import Outcome
from byzopt_model.errors import RunError, ScenarioError

Row = dict[str, Any]
"""A line of `sweep.csv`, by column."""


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


def figures_of(outcome: Outcome) -> Figures:
    return Figures(
        verdict=outcome.verdict,
        rounds=outcome.rounds,
        solved_at=outcome.solved_at,
        solved_s=None if outcome.solved_s is None else _tidy(outcome.solved_s),
        error=outcome.error,
        disagreement=outcome.disagreement,
        median_ms=outcome.round_ms["median"],
        p99_ms=outcome.round_ms["p99"],
        seconds=_tidy(outcome.seconds),
        computing_s=_tidy(outcome.spent_s["computing"]),
        edges_s=_tidy(outcome.spent_s["edges"]),
        barrier_s=_tidy(outcome.spent_s["barrier"]),
        startup_s=outcome.startup_s,
        frames=outcome.frames,
        bytes=outcome.bytes,
        late_frames=outcome.late_frames,
        resumed_from=outcome.resumed_from,
        guaranteed=outcome.guaranteed,
        faulty="; ".join(outcome.faulty),
        accused="; ".join(outcome.accused),
        unmet="; ".join(outcome.unmet),
        notes="; ".join(outcome.notes),
        reason=outcome.reason or "",
    )


def figures_of_error(error: BaseException) -> Figures:
    if isinstance(error, ScenarioError):
        return Figures(verdict="refused", reason=str(error))
    worded = isinstance(error, RunError | OSError)
    return Figures(verdict="failed", reason=str(error) if worded else repr(error))


def make_row(run: int, setting: dict[str, Any], figures: Figures) -> Row:
    """Where a varied key has a figure's name, as `rounds` does, the figure is `result.rounds`."""
    named = to_builtins(figures).items()
    apart = {f"result.{name}" if name in setting else name: figure for name, figure in named}
    return {"run": run, **setting, **apart}


def _tidy(seconds: float) -> float:
    """To the nanosecond, without the noise of binary fractions."""
    return round(seconds, 9)
