"""Serialisable descriptions of input functions, and the functions that are built from them."""

from collections.abc import Callable, Iterable
from numbers import Real
from pathlib import Path

from msgspec import Struct

from byzopt_model.functions import FUNCTIONS
from byzopt_model.functions.base import InputFunction
from byzopt_model.functions.private import PrivateRows
from byzopt_model.functions.rows import Rows, RowsLoss
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Vector


class Formula(Struct, frozen=True, tag=True):
    plugin: Plugin
    weight: float


Term = Formula | Rows | PrivateRows


def function_of(term: Term, folder: Path = Path()) -> InputFunction:
    if isinstance(term, Formula):
        return Weighted(term, folder)
    assert isinstance(term, Rows), "only its holders open a private table"
    return RowsLoss(term, folder)


class Weighted(InputFunction):
    """A plugin's function times its weight. A user's plugin is called through its `Guard`."""

    def __init__(self, formula: Formula, folder: Path) -> None:
        plugin = formula.plugin.under(folder)
        self._guard, inner = FUNCTIONS.start(plugin)
        self.inner = inner
        self.built_in = plugin.built_in
        curvature = inner.curvature
        if curvature is not None and not (isinstance(curvature, float | Real) and curvature >= 0):
            raise PluginError(f"function {plugin.name}: curvature must be a non-negative number")
        self.weight = formula.weight
        self.smooth = inner.smooth
        self.lipschitz = inner.lipschitz
        self.separable = inner.separable
        self.curvature = self.weight * curvature if curvature else curvature

    def value(self, x: Vector) -> float:
        returned = self._guard.call(lambda: self.inner.value(x.copy()))
        return self.weight * float(self._guard.vector(returned, 1, self.inner.value)[0])

    def gradient(self, x: Vector) -> Vector:
        if self.built_in:
            # CPUs disagree on which of 0.0 and −0.0 is the larger. Adding 0.0 makes both 0.0.
            return self.weight * self.inner.gradient(x) + 0.0
        returned = self._guard.call(lambda: self.inner.gradient(x.copy()))
        return self.weight * self._guard.vector(returned, x.size, self.inner.gradient)

    def gradient_in(self, round: int, x: Vector) -> Vector:
        self._guard.begin(round)
        return self.gradient(x)


class Mixture(InputFunction):
    """A weighted sum of functions, such as an agent's `g_i = Σ_j A[j,i] h_j`."""

    def __init__(self, shares: Iterable[tuple[float, InputFunction]]) -> None:
        self._shares = [(share, function) for share, function in shares if share]

    def value(self, x: Vector) -> float:
        return sum(share * function.value(x) for share, function in self._shares)

    def gradient(self, x: Vector) -> Vector:
        return self._mixed(lambda function: function.gradient(x))

    def gradient_in(self, round: int, x: Vector) -> Vector:
        return self._mixed(lambda function: function.gradient_in(round, x))

    def flipped(self) -> "Mixture":
        return Mixture((share, function.flipped()) for share, function in self._shares)

    def _mixed(self, gradient: Callable[[InputFunction], Vector]) -> Vector:
        share, function = self._shares[0]
        total = share * gradient(function)
        for share, function in self._shares[1:]:
            total += share * gradient(function)
        return total
