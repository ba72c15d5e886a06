"""L-BFGS from gradients alone, one in each round.

A round evaluates the gradient at a *trial* point on a line from the estimate. The trial becomes the
estimate when the slope along the line has flattened enough: the approximate Wolfe conditions of
Hager and Zhang (2005), which need no function values. Otherwise the search goes on along the line.

At the optimum, gradients are rounding noise, and curvature learnt from noise would throw later
trials far off. So the rule comes to *rest* once it sees that they are. A search may also fail
there, because no float lies where the slope is flat. So the search after a failed one begins with
the shortest trial that moves at all, and the rule rests if that one fails on the spot too.
"""

import math

import numpy as np
from msgspec import Struct, structs

from byzopt_algorithms.steps.base import RuleState, StepRule
from byzopt_model.vectors import Vector

_STILL_FALLING, _RISING_AGAIN = 0.9, -0.8
"""A trial is accepted if its slope is between these shares of the slope at the estimate."""

_LONGER = 4.0
_GUARD = 0.1
"""A trial keeps this share of the bracket away from both of its ends."""

_TRIALS = 40
"""After this many on one line, the search has failed."""

_REACH = 10.0
"""Where `L` is unknown, a first trial is at most this many times the estimate's size away."""

_SHORT = 1e-6
"""Over this share of the estimate's size, a slope that falls is noise, not a concave function."""


class _Search(Struct, frozen=True):
    """The trial is `estimate + length·direction`, and lies between `low` and `high`."""

    direction: Vector
    """Its largest coordinate is ±1, so that slopes neither overflow nor vanish."""
    length: float
    low: float
    low_slope: float
    high: float = math.inf
    high_slope: float = math.inf
    trials: int = 1


class _Pair(Struct, frozen=True):
    """A recent move, and the change of the gradient over it."""

    move: Vector
    change: Vector
    curvature: float


class _State(RuleState, frozen=True):
    gradient: Vector | None = None
    """At the estimate, while a search goes on."""
    search: _Search | None = None
    pairs: tuple[_Pair, ...] = ()
    """Oldest first."""
    resting: bool = False
    failed: bool = False
    """Whether the search before this one failed, or left no pair to size a step by."""


class Lbfgs(StepRule[_State]):
    state_type = _State

    @property
    def query(self) -> Vector:
        search = self.state.search
        return self.estimate + search.length * search.direction if search else self.estimate

    def step(self, round: int, gradient: Vector) -> None:
        state, search, trial = self.state, self.state.search, self.query
        if state.resting:
            return
        if search is None or state.gradient is None:
            self._begin_search(_State(trial, gradient, failed=state.failed))
            return
        move, change = trial - self.estimate, gradient - state.gradient
        first, slope = _dot(state.gradient, search.direction), _dot(gradient, search.direction)
        short = _largest(move) <= _SHORT * _size(trial)
        if short and slope <= first and _largest(state.gradient) <= 2 * _largest(change):
            self.state = _State(self.estimate, resting=True)
        elif slope < _STILL_FALLING * first:
            self._go_on(structs.replace(search, low=search.length, low_slope=slope))
        elif not slope <= _RISING_AGAIN * first:
            self._go_on(structs.replace(search, high=search.length, high_slope=slope))
        else:
            pairs = self._pairs_with(move, change)
            self._begin_search(_State(trial, gradient, pairs=pairs, failed=not pairs))

    def shorten(self) -> bool:
        if search := self.state.search:
            self._go_on(structs.replace(search, high=search.length, high_slope=math.inf))
        return search is not None

    def _begin_search(self, state: _State) -> None:
        assert state.gradient is not None
        gradient, size = state.gradient, self.steps.size
        if not (steepness := _largest(gradient)):
            self.state = _State(state.estimate, resting=True)
            return
        if state.pairs:
            way = -_inverse_hessian_times(gradient, state.pairs)
        elif size:
            way = -size * gradient
        else:
            way = -gradient / steepness
            way /= math.sqrt(_dot(way, way))
        length = _largest(way)
        direction = way / length if 0 < length < math.inf else np.zeros_like(way)
        if not (slope := _dot(gradient, direction)) < 0:
            self.state = _State(state.estimate, resting=not state.pairs, failed=True)
            return
        if state.failed:
            length = math.ulp(_largest(state.estimate) or 1.0)
        elif not size:
            length = min(length, _REACH * _size(state.estimate))
        self.state = structs.replace(state, search=_Search(direction, length, 0.0, slope))

    def _go_on(self, search: _Search) -> None:
        """Name the next trial on the same line, or forget all pairs if the search has failed."""
        if search.trials == _TRIALS:
            reached = self.estimate + search.low * search.direction
            stuck = self.state.failed and np.array_equal(reached, self.estimate)
            self.state = _State(reached, resting=stuck, failed=True)
            return
        length = _LONGER * search.low
        if search.high < math.inf:
            secant = search.low_slope / (search.low_slope - search.high_slope)
            share = min(max(_GUARD, secant), 1 - _GUARD)
            length = search.low + share * (search.high - search.low)
        search = structs.replace(search, length=length, trials=search.trials + 1)
        self.state = structs.replace(self.state, search=search)

    def _pairs_with(self, move: Vector, change: Vector) -> tuple[_Pair, ...]:
        # Scaling a pair changes nothing but the range of its products.
        scale = _largest(change)
        move, change = move / scale, change / scale
        if not (curvature := _dot(move, change)) > 0:
            return self.state.pairs
        return (*self.state.pairs, _Pair(move, change, curvature))[-self.steps.memory :]


def _inverse_hessian_times(gradient: Vector, pairs: tuple[_Pair, ...]) -> Vector:
    """Nocedal's two loops."""
    way, shares = gradient.copy(), []
    for pair in reversed(pairs):
        shares.append(_dot(pair.move, way) / pair.curvature)
        way -= shares[-1] * pair.change
    way *= pairs[-1].curvature / _dot(pairs[-1].change, pairs[-1].change)
    for pair in pairs:
        way += (shares.pop() - _dot(pair.change, way) / pair.curvature) * pair.move
    return way


def _dot(one: Vector, other: Vector) -> float:
    return float(np.add.reduce(one * other))


def _largest(vector: Vector) -> float:
    return float(np.abs(vector).max())


def _size(point: Vector) -> float:
    return max(1.0, _largest(point))
