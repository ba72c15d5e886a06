"""What a sweep stores for each run: its scalar metrics and its curves."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from msgspec import Struct, field, structs

from byzopt_formats.runs.result import RunResult, figures_in
from byzopt_model.errors import RunError, ScenarioError, encodable

SweepRow = dict[str, Any]
"""A line of `sweep.csv`, by column."""

Curve = list[tuple[int, float]]
"""Pairs of a round and a value."""

Histogram = list[tuple[float, int]]
"""Pairs of a duration in ms and a number of rounds, in ascending order."""

MISSING = "missing"
"""In place of the verdict of a run that has not been made yet."""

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
    mean_ms: float | None = field(default=None, name="round_ms.mean")
    p90_ms: float | None = field(default=None, name="round_ms.p90")
    max_ms: float | None = field(default=None, name="round_ms.max")
    held_up_by: str = ""
    held_up_share: float | None = field(default=None, name="held_up_by.share")
    worst_loss: float | None = field(default=None, name="score.worst.loss")
    worst_accuracy: float | None = field(default=None, name="score.worst.accuracy")
    worst_r2: float | None = field(default=None, name="score.worst.r2")
    curves: dict[str, Curve] = {}
    """This and what follows are for the plots, and are not columns of `sweep.csv`."""
    curve_seconds: dict[str, list[float]] = {}
    """The time of each point of `curves`."""
    round_times: Histogram = []


_FIELDS = structs.fields(Figures)[: Figures.__struct_fields__.index("curves")]

MEASURES = [
    each.encode_name
    for each in _FIELDS
    if each.type in (int | None, float | None) and each.name != "resumed_from"
]
"""The columns that have a mean."""


def figures_of(result: RunResult) -> Figures:
    score = figures_in(result.score)
    shared = score if result.decided and result.decided.lockstep else {}
    worst = result.score.get("worst", shared) if result.score else {}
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
        mean_ms=result.round_ms.get("mean"),
        p90_ms=result.round_ms.get("p90"),
        max_ms=result.round_ms.get("max"),
        held_up_by=str(result.held_up_by or ""),
        held_up_share=result.held_up_by.share if result.held_up_by else None,
        worst_loss=worst.get("loss"),
        worst_accuracy=worst.get("accuracy"),
        worst_r2=worst.get("r2"),
    )


def figures_of_error(error: BaseException) -> Figures:
    if isinstance(error, ScenarioError):
        return Figures(verdict="refused", reason=str(error))
    has_message = isinstance(error, RunError | OSError)
    return Figures(verdict="failed", reason=encodable(str(error) if has_message else repr(error)))


def make_row(run: int, setting: dict[str, Any], figures: Figures) -> SweepRow:
    columns = {
        column_name(each.encode_name, setting): getattr(figures, each.name) for each in _FIELDS
    }
    return {"run": run, **setting, **columns}


def worst_agent_columns(rows: Sequence[SweepRow]) -> list[str]:
    """The worst agent's accuracy or R², if it is not simply the score in every run."""
    pairs = {"score.worst.accuracy": "score.accuracy", "score.worst.r2": "score.r2"}
    return [
        worst
        for worst, headline in pairs.items()
        if any(row[worst] not in (None, row[headline]) for row in rows)
    ]


def column_name(figure: str, keys: Collection[str]) -> str:
    """Where a varied key has a figure's name, as `rounds` does, the figure is `result.rounds`."""
    return f"result.{figure}" if figure in keys else figure


def grouped(rows: Iterable[SweepRow], keys: Sequence[str]) -> dict[tuple[Any, ...], list[SweepRow]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return dict(groups)


def _round_seconds(seconds: float) -> float:
    """To the nanosecond, without the noise of binary fractions."""
    return round(seconds, 9)
