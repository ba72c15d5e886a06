"""Ratios from interleaved pairs. A machine's speed drifts, but little within one pair."""

from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple, TypeVar

from benchmarks.harness.figures import Figure, format_quantity

T = TypeVar("T")


class Pairs(NamedTuple):
    measured: Sequence[float]
    baseline: Sequence[float]

    @property
    def ratio(self) -> float:
        return median(measured / baseline for measured, baseline in zip(*self, strict=True))

    def summary(self, unit: str) -> str:
        measured, baseline = (format_quantity(median(samples), unit) for samples in self)
        return f"{self.ratio:.2f}× ({measured} against {baseline})"

    def figure(self, measure: str, unit: str, max_ratio: float | None) -> Figure:
        if max_ratio is None:
            return Figure(measure, self.summary(unit))
        target = f"at most {max_ratio:g}×"
        return Figure(measure, self.summary(unit), target, self.ratio <= max_ratio)


def interleave(repetitions: int, *trials: Callable[[], T]) -> list[list[T]]:
    """Each trial's results. The order reverses in each repetition, to cancel any order bias."""
    results: list[list[T]] = [[] for _ in trials]
    order = list(zip(trials, results, strict=True))
    for _ in range(repetitions):
        for trial, samples in order:
            samples.append(trial())
        order.reverse()
    return results


def compare(
    repetitions: int, measured: Callable[[], float], baseline: Callable[[], float]
) -> Pairs:
    return Pairs(*interleave(repetitions, measured, baseline))
