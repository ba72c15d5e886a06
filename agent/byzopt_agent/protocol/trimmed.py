"""Algorithm 2 of Su and Vaidya.

Guarantee: with at most `f` faulty agents and the `trim` filter, the value that an honest agent
steps from lies within the range of the honest estimates. Under Condition 1, with Lipschitz
functions that share an optimum, and `0.5 < decay ≤ 1`, the honest agents converge to one such
optimum.

Of the values that an agent hears at most `f` are lies, so any that survives dropping the `f`
smallest and the `f` largest has an honest one on either side. Condition 1 lets enough honest
influence through to pull all agents together, and to bring every function to bear on them.
"""

import numpy as np

from byzopt_agent.filters import FILTERS
from byzopt_agent.protocol.flow import Content, Flow, Hop, Leg, Outcome, Value
from byzopt_model.bundle import AgentBundle
from byzopt_model.functions.base import Function
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.guard import ARITHMETIC_LIMIT_S, Guard
from byzopt_model.vectors import from_bytes, to_bytes


class TrimmedDescent:
    def __init__(self, bundle: AgentBundle, filter: Plugin, function: Function) -> None:
        self._f, self._function, self._steps = bundle.f, function, bundle.steps
        self._guard = Guard(FILTERS.noun, FILTERS.find(filter.kind), ARITHMETIC_LIMIT_S)
        self._filter = self._guard.call(lambda: FILTERS.make(filter))
        self._legs = {to: (Leg(bundle.index, to),) for to in bundle.links}
        self._expected = dict.fromkeys(bundle.senders, (None,))
        self.estimate = self.value = self._subgradient = bundle.start

    def prepare(self, round: int) -> None:
        self.value, self._subgradient = self.estimate, self._function.gradient(self.estimate)

    def communicate(self) -> Flow[list[Value]]:
        own = to_bytes(self.value)
        messages = dict.fromkeys(self._legs, ((own,),))
        heard = yield Hop(Content.OWN, 1, self._legs, messages, self._expected)
        return [(heard[by][0][0] if by in heard else own) or own for by in self._expected]

    def update(self, round: int, values: list[Value]) -> Outcome:
        own = self.estimate
        received = from_bytes(b"".join(values)).reshape(len(values), own.size)
        received = np.where(np.isfinite(received), received, own)
        returned = self._guard.call(lambda: self._filter.combine(own.copy(), received, self._f))
        filtered = self._guard.vector(returned, own.size, self._filter.combine)
        self.estimate = filtered - self._steps.at(round) * self._subgradient
        return Outcome(filtered)

    def save(self) -> bytes:
        return to_bytes(self.estimate)

    def restore(self, state: bytes) -> None:
        self.estimate = from_bytes(state)
