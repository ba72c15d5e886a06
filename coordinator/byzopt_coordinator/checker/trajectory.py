"""A bounded record of where an estimate has been, and what it shows about convergence.

Time is the sum of the step sizes. In that time, descent approaches an optimum `x*` at the velocity
`λ·(x* − x)` under any schedule. So regressing each coordinate's velocity on its position predicts
how far it has still to go, however slowly it moves. The gradient's size cannot show this: it is
small all along a flat valley, and a robust aggregate may stay large at the optimum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from byzopt_formats.runs.checkpoint import Sample, Trajectory
from byzopt_model.vectors import Matrix, Vector

_SAMPLES = 64
"""Beyond this many, every other one is dropped."""

_RECENT = 8
"""The last rounds are all kept, since samples at an even stride would hide an oscillation."""

_FEWEST = 5
"""The samples that a regression needs."""

_CONFIDENCE = 3.0
"""Standard errors. Noise must not pass for a drift."""

_HORIZON = 1e4
"""No drift is extrapolated further than this many times the length of the run."""

_ROUNDING = 1e-13


class Motion(NamedTuple):
    """Distances are in the largest coordinate."""

    size: float
    """Of the last point."""
    remaining: float
    """A lower estimate of how far the point will still drift."""
    pace: float
    """How far its last speed, less noise, would take it in another quarter of the time."""
    travelled: float
    """From the first point to the last."""
    swing: float
    """The amplitude of its oscillation from round to round."""
    scatter: float
    """Its standard deviation about the drift, over many rounds."""
    reversal: float
    """1 if each of the last moves undid the one before, and −1 if they were all in line."""
    slope: float
    """The recent mean gradient, as a share of the steepest. Without `pull`, the velocity."""


def extended(trajectory: Trajectory, sample: Sample) -> Trajectory:
    samples = trajectory.samples
    stride = trajectory.stride
    if not samples or sample.time > samples[-1].time + stride:
        samples = [*samples, sample]
    if len(samples) > _SAMPLES:
        stride = 2 * (sample.time - samples[0].time) / _SAMPLES
        samples = _thinned(samples, stride)
    return Trajectory(samples, stride, [*trajectory.recent[1 - _RECENT :], sample])


def _thinned(samples: Sequence[Sample], stride: float) -> list[Sample]:
    kept = [samples[0]]
    for sample in samples:
        if sample.time > kept[-1].time + 0.99 * stride:
            kept.append(sample)
    return kept


def motion_of(trajectory: Trajectory) -> Motion:
    """A figure is NaN or infinite if the points are."""
    samples = trajectory.samples
    last = trajectory.recent[-1]
    if last.time > samples[-1].time and len(samples) > 1:
        samples = [*samples[:-1], last]
    times = np.array([each.time for each in samples])
    points = np.array([each.point for each in samples])
    recent = np.array([each.point for each in trajectory.recent])
    with np.errstate(all="ignore"):
        if len(samples) < _FEWEST:
            remaining = pace = float(np.abs(last.point - recent[-2:][0]).max())
            scatter = 0.0
        else:
            # The shorter window has less of the fast transients, and the longer one less noise.
            half, quarter = (_drift(times, points, share) for share in (0.5, 0.25))
            remaining = float(np.maximum(half.remaining, quarter.remaining))
            pace = float(np.maximum(quarter.pace, half.pace / 4))
            # The windows may hold a transient that is long over.
            elapsed = last.time - trajectory.recent[0].time
            lately = np.abs(last.point - recent[0]).max() / elapsed
            pace = float(np.fmin(pace, lately * (times[-1] - times[0]) / 2))
            scatter = float(np.minimum(half.scatter, quarter.scatter))
        return Motion(
            float(np.abs(last.point).max()),
            remaining,
            pace,
            float(np.abs(last.point - points[0]).max()),
            _swing(recent),
            scatter,
            _reversal(recent),
            _slope(times, np.array([each.pull for each in samples]) if last.pull.size else points),
        )


class _Drift(NamedTuple):
    remaining: float
    pace: float
    scatter: float


def _drift(times: Vector, points: Matrix, share: float) -> _Drift:
    """In the last `share` of the time."""
    span = times[-1] - times[0]
    count = max(_FEWEST, int((times >= times[-1] - share * span).sum()))
    points = points[-count:]
    lengths = np.diff(times[-count:])[:, None]
    moves = np.diff(points, axis=0)
    middles = (points[1:] + points[:-1]) / 2
    duration = lengths.sum()
    velocity = moves.sum(axis=0) / duration
    centre = (lengths * middles).sum(axis=0) / duration
    offsets = middles - centre
    spread = (lengths * offsets**2).sum(axis=0)
    rate = -(offsets * moves).sum(axis=0) / spread
    residuals = moves - lengths * (velocity - rate * offsets)
    noise = np.sqrt((residuals**2 / lengths).sum(axis=0) / (count - 3))
    speed = np.abs(velocity) - _CONFIDENCE * noise / np.sqrt(duration)
    fastest_rate = np.maximum(rate, 0) + _CONFIDENCE * noise / np.sqrt(spread)
    remaining = speed / np.maximum(fastest_rate, 1 / (_HORIZON * span))
    remaining -= np.abs(points[-1] - centre)
    moving = np.ptp(points, axis=0) > _ROUNDING * np.abs(points).max()
    scatter = noise * np.sqrt(lengths.mean() / 2)
    # A point that has only just arrived has a high mean speed, and a low last one.
    last_speed = np.minimum(np.abs(velocity), np.abs(velocity - rate * (points[-1] - centre)))
    pace = (last_speed - noise / np.sqrt(duration)) * min(duration, share * span)
    return _Drift(*(float(each[moving].max(initial=0)) for each in (remaining, pace, scatter)))


def _swing(recent: Matrix) -> float:
    moves = np.diff(recent, axis=0)
    if len(moves) < 2:
        return 0.0
    turned = np.where(moves[1:] * moves[:-1] < 0, np.abs(moves[1:] - moves[:-1]) / 4, 0)
    return float(turned[len(turned) // 3 :].max(axis=1).mean())


def _reversal(recent: Matrix) -> float:
    moves = np.diff(recent, axis=0)
    lengths = np.linalg.norm(moves, axis=1)
    most = (lengths[1:] * lengths[:-1]).sum()
    return float(-(moves[1:] * moves[:-1]).sum() / most) if most else 0.0


def _slope(times: Vector, pulls: Matrix) -> float:
    """Two windows have independent noise, which cancels in the product of their mean gradients."""
    if len(times) < 3:
        return 1.0

    def means(windows: int) -> Matrix:
        ends = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], windows + 1)))
        return np.asarray(np.diff(pulls[ends], axis=0) / np.diff(times[ends])[:, None])

    steepest = np.linalg.norm(means(16), axis=1).max()
    last_two = means(6)[-2:]
    return float(np.sqrt(max(last_two[0] @ last_two[-1], 0)) / steepest) if steepest else 0.0
