"""Algorithm 1 of Su and Vaidya.

Guarantee: with at most `f` faulty agents, the honest ones hold the same bits after every round, and
those are gradient descent on `Σ h_j`, within the plan's bound.

Each agent broadcasts `g_i'(x)`. Agreement gives all honest agents the same `y = dA + e`, where
`d_j = h_j'(x)` and `e` is nonzero at faulty agents only. Decoding recovers `d`. Everything from `y`
to the new estimate depends on agreed values alone, and rounds alike on every CPU.
"""

import math

import numpy as np
from msgspec import Struct

from byzopt_agent.protocol import eig, king
from byzopt_agent.protocol.decoding.decoder import Decoder, believable
from byzopt_agent.protocol.flow import Agreement, Flow, Outcome, Value
from byzopt_agent.protocol.relay import Relay
from byzopt_model.bundle import AgentBundle, Coded
from byzopt_model.functions.base import Function
from byzopt_model.packing import pack, unpack
from byzopt_model.vectors import Vector, to_bytes

AGREEMENTS: dict[str, Agreement] = {"eig": eig.agree, "king": king.agree}


class _State(Struct):
    estimate: Vector
    lookahead: Vector | None
    inertia: float
    suspects: tuple[int, ...]
    peak: float


class CodedDescent:
    def __init__(self, bundle: AgentBundle, coded: Coded, function: Function) -> None:
        self._me, self._n, self._f = bundle.index, coded.assignment.shape[1], bundle.f
        self._function, self._steps, self._accelerated = function, bundle.steps, coded.accelerated
        self._agree = AGREEMENTS[coded.agreement]
        self._relay = Relay(
            self._me, self._n, bundle.senders, list(bundle.links), coded.routes, coded.exchange_hops
        )
        self._decoder = Decoder(coded.assignment, self._f, coded.decoder, coded.magnitude)
        self.estimate = self.value = bundle.start
        self._lookahead: Vector | None = None  # where momentum has carried it past the estimate
        self._inertia = 1.0

    def prepare(self, round: int) -> None:
        self.value = self._function.gradient(self._base) if round else self.estimate

    def communicate(self) -> Flow[list[Value]]:
        return self._agree(self._relay.exchange, self._me, self._n, self._f, to_bytes(self.value))

    def update(self, round: int, values: list[Value]) -> Outcome:
        received, erased = believable(values, self.estimate.size)
        if round == 0:
            starts = np.sort(np.delete(received, erased, axis=0), axis=0, kind="stable")
            if len(starts):
                self.estimate = starts[(len(starts) - 1) // 2]
            return Outcome()
        decoded = self._decoder.decode(received, erased)
        if decoded is None:
            return Outcome(undecodable=True)
        outcome = Outcome(self._lookahead, decoded.accused)
        before = self.estimate
        self.estimate = self._base - self._steps.exactly_at(round) * decoded.gradient
        if self._accelerated:
            self._gather_momentum(self.estimate - before, decoded.gradient)
        return outcome

    def save(self) -> bytes:
        suspects, peak = self._decoder.suspects, self._decoder.peak
        return pack(_State(self.estimate, self._lookahead, self._inertia, suspects, peak))

    def restore(self, state: bytes) -> None:
        saved = unpack(state, _State)
        self.estimate, self._lookahead, self._inertia = (
            saved.estimate,
            saved.lookahead,
            saved.inertia,
        )
        self._decoder.suspects, self._decoder.peak = saved.suspects, saved.peak

    @property
    def _base(self) -> Vector:
        return self.estimate if self._lookahead is None else self._lookahead

    def _gather_momentum(self, move: Vector, gradient: Vector) -> None:
        """Nesterov's method, restarted when it moves uphill (O'Donoghue and Candès 2015)."""
        if (gradient * move).sum() > 0:
            self._lookahead, self._inertia = None, 1.0
            return
        inertia = (1 + math.sqrt(1 + 4 * self._inertia * self._inertia)) / 2
        self._lookahead = self.estimate + (self._inertia - 1) / inertia * move
        self._inertia = inertia
