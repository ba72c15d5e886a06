"""Input functions as data that a bundle can hold, and the way back to functions."""

from collections.abc import Iterable
from numbers import Real
from pathlib import Path

from msgspec import Struct

from byzopt_model.functions import FUNCTIONS
from byzopt_model.functions.base import Function
from byzopt_model.functions.losses import Loss, Rows
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.guard import ARITHMETIC_LIMIT_S, Guard, PluginError
from byzopt_model.vectors import Vector


class Formula(Struct, frozen=True, tag=True):
    plugin: Plugin
    weight: float


Term = Formula | Rows


def function_of(term: Term, folder: Path = Path()) -> Function:
    return Loss(term) if isinstance(term, Rows) else Weighted(term, folder)


class Weighted(Function):
    """A plugin's function times its weight. A user's own is called under guard."""

    def __init__(self, formula: Formula, folder: Path) -> None:
        plugin = formula.plugin.under(folder)
        self._guard = Guard(FUNCTIONS.noun, FUNCTIONS.find(plugin.kind), ARITHMETIC_LIMIT_S)
        self._built_in = plugin.kind in FUNCTIONS.built_in
        inner = self.inner = self._guard.call(lambda: FUNCTIONS.make(plugin))
        if not (
            inner.curvature is None
            or (isinstance(inner.curvature, float | Real) and inner.curvature >= 0)
        ):
            raise PluginError(f"function {plugin.name} has a curvature that is no number from 0 up")
        self.weight = formula.weight
        self.smooth, self.lipschitz, self.separable = inner.smooth, inner.lipschitz, inner.separable
        self.curvature = inner.curvature and self.weight * inner.curvature

    def value(self, x: Vector) -> float:
        returned = self._guard.call(lambda: self.inner.value(x.copy()))
        return self.weight * float(self._guard.vector(returned, 1, self.inner.value)[0])

    def gradient(self, x: Vector) -> Vector:
        if self._built_in:
            return self.weight * self.inner.gradient(x)
        returned = self._guard.call(lambda: self.inner.gradient(x.copy()))
        return self.weight * self._guard.vector(returned, x.size, self.inner.gradient)


class Mixture(Function):
    """A weighted sum of functions, such as an agent's `g_i = Σ_j A[j,i] h_j`."""

    def __init__(self, shares: Iterable[tuple[float, Function]]) -> None:
        self._shares = [(share, function) for share, function in shares if share]

    def value(self, x: Vector) -> float:
        return sum(share * function.value(x) for share, function in self._shares)

    def gradient(self, x: Vector) -> Vector:
        share, function = self._shares[0]
        total = share * function.gradient(x)
        for share, function in self._shares[1:]:
            total += share * function.gradient(x)
        return total
