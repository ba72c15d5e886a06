"""Ratios from interleaved pairs. A machine's speed drifts, but little within one pair."""

from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple, TypeVar

from benchmarks.harness.figures import Figure, amount

T = TypeVar("T")


class Pairs(NamedTuple):
    measured: Sequence[float]
    baseline: Sequence[float]

    @property
    def ratio(self) -> float:
        return median(one / other for one, other in zip(*self, strict=True))

    def described(self, unit: str) -> str:
        measured, baseline = (amount(median(samples), unit) for samples in self)
        return f"{self.ratio:.2f}× ({measured} against {baseline})"

    def figure(self, measure: str, unit: str, most: float | None) -> Figure:
        if most is None:
            return Figure(measure, self.described(unit))
        return Figure(measure, self.described(unit), f"at most {most:g}×", self.ratio <= most)


def interleave(turns: int, *trials: Callable[[], T]) -> list[list[T]]:
    """Each trial's results. Every other turn runs backwards, so that none gains by going first."""
    results: list[list[T]] = [[] for _ in trials]
    order = list(zip(trials, results, strict=True))
    for _ in range(turns):
        for trial, found in order:
            found.append(trial())
        order.reverse()
    return results


def compare(turns: int, measured: Callable[[], float], baseline: Callable[[], float]) -> Pairs:
    return Pairs(*interleave(turns, measured, baseline))
