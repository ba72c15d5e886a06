"""Algorithm 1 of Su and Vaidya.

Guarantee: with at most `f` faulty agents, the honest ones hold the same bits after every round, and
those are gradient descent on `Σ h_j`, within the plan's bound.

Each agent broadcasts `g_i'(x)`. Agreement gives all honest agents the same `y = dA + e`, where
`d_j = h_j'(x)` and `e` is nonzero at faulty agents only. Decoding recovers `d`. Everything from `y`
to the new estimate depends on agreed values alone, and rounds identically on any CPU.

Late frames can only turn a vector into nothing. A fit must explain `n − f` vectors, of which
`n − 2f` are honest, so any step that an agent takes uses the true gradient.
"""

from collections.abc import Collection, Sequence

import numpy as np
from msgspec import Raw, Struct, ValidationError

from byzopt_algorithms.broadcast.endpoint import Broadcaster, median_start
from byzopt_algorithms.coded.decoder import Decoder, sanitise
from byzopt_algorithms.coded.legacy import LocatorOnlyDecoder
from byzopt_algorithms.coded.settings import CodedSettings
from byzopt_algorithms.protocol import NOTHING, Agreed, BaseProtocol, Flow, Update, Value
from byzopt_algorithms.steps.optimiser import Optimiser
from byzopt_model.bundle import AgentBundle
from byzopt_model.functions.terms import Mixture
from byzopt_model.packing import unpack
from byzopt_model.vectors import Vector, to_bytes


class _State(Struct):
    suspects: tuple[int, ...]
    peak: float
    rule: Raw


class Protocol(BaseProtocol):
    def __init__(self, bundle: AgentBundle, function: Mixture) -> None:
        settings = unpack(bundle.settings, CodedSettings)
        self._function = function
        self._broadcaster = Broadcaster(bundle, settings.broadcast)
        decoder = LocatorOnlyDecoder if settings.legacy else Decoder
        self._decoder = decoder(settings.assignment, bundle.f, settings.decoder, settings.magnitude)
        self._optimiser = Optimiser(bundle.steps, bundle.start, bundle.folder)
        self._f = bundle.f
        self._starts_needed = settings.broadcast.n - bundle.f if bundle.recovery else 1
        self._round = 0
        self._sent = NOTHING
        self.value = bundle.start

    @property
    def estimate(self) -> Vector:
        return self._optimiser.estimate

    @property
    def paths(self) -> Collection[str]:
        return [f"decoder: {path}" for path in self._decoder.paths]

    def prepare(self, round: int) -> None:
        self._round = round
        if round == 0:
            self.value = self.estimate
        else:
            self.value = self._function.gradient_in(round, self._optimiser.query)

    def communicate(self) -> Flow[list[Value]]:
        self._sent = to_bytes(self.value)
        return self._broadcaster.broadcast(self._round, self._sent)

    def broadcasts(self, values: list[Value]) -> Sequence[Agreed]:
        return [Agreed(self._sent, values)]

    def update(self, round: int, values: list[Value]) -> Update:
        if round == 0:
            start = median_start(values, self._starts_needed)
            if start is not None:
                self._optimiser.restart(start)
            return Update(undecodable=start is None and self._starts_needed > 1)
        optimiser = self._optimiser
        decoder = self._decoder
        before = optimiser.estimate
        query = optimiser.query
        peak = decoder.peak
        received, erased = sanitise(values, before.size)
        missing = [agent for agent in erased if not values[agent]]
        if len(erased) - len(missing) > self._f:
            shortened = optimiser.shorten()
            return Update(query, undecodable=not shortened, overflow=not shortened)
        decoded = decoder.decode(received, erased)
        if decoded is None:
            return Update(query, undecodable=True)
        optimiser.step(round, decoded.gradient)
        is_trial = query is not before and not np.array_equal(query, before)
        if is_trial and np.array_equal(optimiser.estimate, before):
            # A rejected trial's gradient may be huge, and must not raise the accusation threshold.
            decoder.peak = peak
        accused = [agent for agent in decoded.accused if values[agent]]
        return Update(query, decoded.gradient, accused, missing)

    @property
    def state(self) -> object:
        decoder = self._decoder
        return {"suspects": decoder.suspects, "peak": decoder.peak, "rule": self._optimiser.state}

    def restore(self, state: bytes) -> None:
        try:
            saved = unpack(state, _State)
        except ValidationError:
            from byzopt_formats.runs.legacy import migrate_coded_state

            saved = unpack(migrate_coded_state(state), _State)
        self._optimiser.restore(bytes(saved.rule))
        self._decoder.suspects = saved.suspects
        self._decoder.peak = saved.peak
