"""Robust aggregation, without a server.

Guarantee: with at most `f` faulty agents, the honest ones hold the same bits after every round. No
optimum is guaranteed: no other agent holds a Byzantine agent's function, so its lie cannot be
corrected.

Each agent broadcasts its gradient, or with momentum its own average of them. Agreement gives all
honest agents the same vectors, and everything from those to the new estimate depends on agreed
values alone. A step needs `n − f` vectors. Any two such sets share an honest agent, and hold more
honest vectors than lies.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec import Raw, Struct

from byzopt_algorithms.broadcast.endpoint import Broadcaster, median_start
from byzopt_algorithms.protocol import NOTHING, Agreed, BaseProtocol, Flow, Update, Value
from byzopt_algorithms.robust.aggregators import AGGREGATORS, Aggregation
from byzopt_algorithms.robust.aggregators.stage import Stage
from byzopt_algorithms.robust.legacy import LEGACY_AGGREGATORS
from byzopt_algorithms.robust.settings import RobustSettings
from byzopt_algorithms.steps.optimiser import Optimiser
from byzopt_model.bundle import AgentBundle
from byzopt_model.functions.terms import Mixture
from byzopt_model.packing import pack, unpack
from byzopt_model.sharing import shared
from byzopt_model.vectors import Matrix, Vector, from_bytes, to_bytes

_MOMENTUM_HISTORY = 3
"""When a round is retried, an agent has already prepared the next, and needs the previous one."""


class _State(Struct):
    rule: Raw
    aggregate: Vector


class Protocol(BaseProtocol):
    def __init__(self, bundle: AgentBundle, function: Mixture) -> None:
        settings = unpack(bundle.settings, RobustSettings)
        self._function = function
        self._n = settings.broadcast.n
        self._f = bundle.f
        self._needed = max(1, self._n - self._f)
        self._broadcaster = Broadcaster(bundle, settings.broadcast)
        folder = Path(bundle.folder)
        aggregator, before = Aggregation.among(bundle.plugins)
        aggregators = LEGACY_AGGREGATORS if settings.legacy else AGGREGATORS
        self._guard, self._aggregator = aggregators.start(aggregator.under(folder))
        self._built_in = (aggregator, settings.legacy) if aggregator.built_in else None
        """What determines a built-in aggregator, whose results agents may share."""
        self._stages = [
            Stage(each.under(folder), bundle.seed, at) for at, each in enumerate(before)
        ]
        self._momentum = Momentum(bundle.steps.momentum)
        self._optimiser = Optimiser(bundle.steps, bundle.start, bundle.folder)
        self._aggregate: Vector = np.zeros_like(bundle.start)
        self._round = 0
        self._sent = NOTHING
        self.value = bundle.start

    @property
    def estimate(self) -> Vector:
        return self._optimiser.estimate

    def prepare(self, round: int) -> None:
        self._round = round
        if round == 0:
            self.value = self.estimate
        else:
            gradient = self._function.gradient_in(round, self._optimiser.query)
            self.value = self._momentum.average(round, gradient)

    def communicate(self) -> Flow[list[Value]]:
        self._sent = to_bytes(self.value)
        return self._broadcaster.broadcast(self._round, self._sent)

    def broadcasts(self, values: list[Value]) -> Sequence[Agreed]:
        return [Agreed(self._sent, values)]

    def update(self, round: int, values: list[Value]) -> Update:
        query = self._optimiser.query
        missing = [agent for agent, value in enumerate(values) if not value]
        if round == 0:
            start = median_start(values, self._needed)
            if start is not None:
                self._optimiser.restart(start)
            return Update(missing=missing, undecodable=start is None)
        finite = shared("vectors", (values,), lambda: _finite_rows(values, query.size))
        if len(finite) < self._needed:
            overflow = len(values) - len(missing) - len(finite) > self._f
            if overflow and self._optimiser.shorten():
                return Update(query, missing=missing)
            return Update(query, missing=missing, undecodable=True, overflow=overflow)
        self._aggregate = self._combine(round, finite)
        gradient = self._n * self._aggregate
        self._optimiser.step(round, gradient)
        return Update(query, gradient, missing=missing)

    def aggregate(self, round: int, vectors: Matrix) -> Vector:
        return self._combine(round, vectors + 0.0).copy()

    def _combine(self, round: int, vectors: Matrix) -> Vector:
        # No rule is defined without an honest majority, which only a forced run lacks.
        f = min(self._f, (len(vectors) - 1) // 2)
        for stage in self._stages:
            vectors = stage.apply(round, vectors, f)
            f = min(f, (len(vectors) - 1) // 2)
        self._guard.begin(round)
        if self._built_in:
            inputs = (self._built_in, f, vectors, self._aggregate)
            return shared("aggregate", inputs, lambda: self._call_aggregator(vectors, f))
        return self._call_aggregator(np.require(vectors, requirements="W"), f)

    def _call_aggregator(self, vectors: Matrix, f: int) -> Vector:
        rule = self._aggregator.aggregate
        previous = self._aggregate.copy()
        returned = self._guard.call(lambda: rule(vectors, f, previous))
        return self._guard.vector(returned, previous.size, rule).copy()

    @property
    def state(self) -> object:
        return {"rule": self._optimiser.state, "aggregate": self._aggregate}

    def restore(self, state: bytes) -> None:
        saved = unpack(state, _State)
        self._optimiser.restore(bytes(saved.rule))
        self._aggregate = saved.aggregate

    def save_own(self) -> bytes:
        return self._momentum.save()

    def restore_own(self, state: bytes) -> None:
        self._momentum.restore(state)


def _finite_rows(values: Sequence[Value], dimension: int) -> Matrix:
    rows = np.empty((len(values), dimension))
    count = 0
    for value in filter(None, values):
        np.add(from_bytes(value), 0.0, out=rows[count])  # CPUs differ in how they sort −0 and 0
        count += bool(np.isfinite(rows[count]).all())
    return rows[:count]


class Momentum:
    """An agent's own average of its gradients (Karimireddy et al. 2021).

    `m ← β·m + (1−β)·gradient`, from 0. A round that is computed again is not counted twice.
    """

    def __init__(self, beta: float) -> None:
        self._beta = beta
        self._by_round: dict[int, Vector] = {}

    def average(self, round: int, gradient: Vector) -> Vector:
        if not self._beta:
            return gradient
        earlier = sorted(each for each in self._by_round if each < round)[1 - _MOMENTUM_HISTORY :]
        last = self._by_round[earlier[-1]] if earlier else 0.0
        average = self._beta * last + (1 - self._beta) * gradient
        self._by_round = {each: self._by_round[each] for each in earlier} | {round: average}
        return average

    def save(self) -> bytes:
        return pack(self._by_round)

    def restore(self, saved: bytes) -> None:
        self._by_round = unpack(saved, dict[int, Vector]) if saved else {}
