"""Runs a user's algorithm through the exchanges that the planner found.

Guarantee: a round commits only with states that the user's code computed from at least all but `f`
of an agent's senders (if honest agents send finite numbers), and from broadcasts that were the same
at `n − f` agents. A retry starts from the last committed state.

A message is handed over only if it has the shapes of the receiver's own, and finite numbers. So a
user's code never parses what a Byzantine agent sent.

With recovery, an agent that lacks more than `f` *abandons* the round, which then cannot commit for
it. It does not resume the user's code, which need not be written for so few messages. It still
relays, and sends nothing of its own.
"""

from collections.abc import Sequence
from functools import partial
from hashlib import sha256
from pathlib import Path

import numpy as np
from msgspec import Struct

from byzopt_algorithms.broadcast.endpoint import Broadcaster, split
from byzopt_algorithms.custom.program import Program, Round, is_finite, own_part, shared_part
from byzopt_algorithms.custom.settings import CustomSettings, Layout
from byzopt_algorithms.geometry import lower_median
from byzopt_algorithms.protocol import (
    NOTHING,
    Agreed,
    BaseProtocol,
    Content,
    Flow,
    Hop,
    HopMessages,
    Leg,
    Message,
    Tentative,
    Update,
    Value,
    Work,
)
from byzopt_model.bundle import AgentBundle
from byzopt_model.functions.terms import Mixture
from byzopt_model.packing import pack, unpack
from byzopt_model.plugins.guard import PluginError
from byzopt_model.plugins.state import ESTIMATE, Frozen, thaw
from byzopt_model.vectors import Vector, from_bytes, to_bytes


class _Attested(Struct):
    """In lockstep, what all honest agents have in common."""

    state: Frozen
    """Empty before the first round."""
    broadcasts: bytes


class Protocol(BaseProtocol):
    _run: Round
    _conversation: "_Conversation"

    def __init__(self, bundle: AgentBundle, function: Mixture) -> None:
        settings = unpack(bundle.settings, CustomSettings)
        self._bundle = bundle
        self._settings = settings
        self._lockstep = bundle.algorithm.lockstep
        self._program = Program(
            bundle.plugins["algorithm"].under(Path(bundle.folder)),
            bundle.agents,
            settings.surroundings,
            function,
            bundle.steps,
            bundle.start,
            settings.state_bytes,
        )
        self._broadcaster = Broadcaster(bundle, settings.broadcast) if settings.broadcast else None
        self._round = 0
        self._states: dict[int, Frozen] = {}
        """The state before each of the last two rounds, since the earlier one may be retried."""
        self._has_started = False
        self._origin = bundle.start
        """Where to start from, if it has no state."""
        self._attested: Frozen = {}
        """In lockstep: what it has been given to adopt."""
        self._broadcasts = b""
        """A digest of the last round's."""
        self._failure: PluginError | None = None
        """Of the round that it has prepared. It counts once that is released, if it ever is."""
        self.value = from_bytes(bytes(sum(settings.exchanges[0].sizes)))

    @property
    def estimate(self) -> Vector:
        estimate: Vector = (self._attested or self._latest).get(ESTIMATE, self._origin)
        return estimate

    def prepare(self, round: int) -> None:
        self._round = round
        self._states = {at: state for at, state in self._states.items() if at <= round}
        # `start` is called even with a restored state, in case it sets a constant on self.
        if not (self._states and self._has_started):
            first = self._program.start(round, self._attested.get(ESTIMATE, self._origin))
            self._has_started = True
            self._states = self._states or {round: first}
        state = self._latest
        if self._attested:
            state = self._attested | own_part(state)
            self._attested = {}
        self._keep(round, state)
        self._failure = None
        try:
            self._run = self._program.begin(round, state)
            self._run.require(self._settings.exchanges[0])
        except PluginError as error:
            self._failure = error
        else:
            self.value = from_bytes(b"".join(self._run.message))

    def communicate(self) -> Flow[list[Value]]:
        if self._failure:
            raise self._failure
        conversation = _Conversation(self._bundle, self._broadcaster, self._round)
        self._conversation = conversation
        for number, layout in enumerate(self._settings.exchanges):
            if number and not conversation.is_abandoned:
                yield Work(partial(self._run.resume, conversation.received))
                self._run.require(layout)
            yield from conversation.exchange(layout, self._run.message)
        return []

    def broadcasts(self, values: list[Value]) -> Sequence[Agreed]:
        return self._conversation.broadcasts

    def update(self, round: int, values: list[Value]) -> Update:
        conversation = self._conversation
        del self._conversation  # it holds every vector of the round
        before = self.estimate
        if conversation.is_abandoned:
            return Update(before, undecodable=True)
        self._run.resume(conversation.received)
        self._run.require(None)
        self._keep(round + 1, self._run.state)
        self._broadcasts = conversation.digest()
        return Update(before, broadcasts=self._broadcasts)

    def states_around(self, round: int) -> tuple[Frozen, Frozen]:
        """For the user's invariant: before and after the round that it has just finished."""
        return self._states[round], self._states[round + 1]

    @property
    def state(self) -> object:
        if not self._lockstep:
            return self.estimate
        return _Attested(self._attested or shared_part(self._latest), self._broadcasts)

    def save(self) -> bytes:
        return super().save() if self._lockstep else to_bytes(self.estimate)

    def restore(self, state: bytes) -> None:
        if not self._lockstep:
            self._origin = from_bytes(state)
            return
        saved = unpack(state, _Attested)
        thaw(saved.state)  # a snapshot may be damaged
        self._attested = saved.state
        self._broadcasts = saved.broadcasts

    def catch_up(self, states: Sequence[bytes]) -> None:
        """Outside lockstep, the estimates of others matter only if it has lost its own state."""
        if self._lockstep:
            super().catch_up(states)
        else:
            self._origin = lower_median(np.array([from_bytes(state) for state in states]))

    def save_own(self) -> bytes:
        kept = own_part if self._lockstep else dict
        return pack({at: kept(self._latest) for at in sorted(self._states)[-1:]})

    def restore_own(self, state: bytes) -> None:
        self._states = unpack(state, dict[int, Frozen])
        thaw(self._states)

    @property
    def _latest(self) -> Frozen:
        return self._states[max(self._states)] if self._states else {}

    def _keep(self, round: int, state: Frozen) -> None:
        earlier = {at: each for at, each in self._states.items() if at == round - 1}
        self._states = earlier | {round: state}


class _Conversation:
    """The exchanges of one attempt at a round."""

    def __init__(self, bundle: AgentBundle, broadcaster: Broadcaster | None, round: int) -> None:
        self._bundle = bundle
        self._broadcaster = broadcaster
        self._round = round
        self._hops = 0
        self._exchanges = 0
        self.is_abandoned = False
        self.received: dict[int, Message] = {}
        """The valid messages of the last exchange, by sender."""
        self.broadcasts: list[Agreed] = []

    def exchange(self, layout: Layout, message: Message) -> Flow[None]:
        if self.is_abandoned:
            message = (NOTHING,) * len(layout.shapes)
        flow = self._broadcast(message, layout) if layout.is_broadcast else self._send(message)
        first_hop = self._hops + 1
        first_exchange = self._exchanges + 1
        step: Hop | Work | Tentative | None = next(flow)
        while step is not None:
            if not isinstance(step, Hop):
                reply = yield step
            else:
                hop = step._replace(
                    sizes=layout.sizes, first_hop=first_hop, first_exchange=first_exchange
                )
                self._hops += 1
                self._exchanges = hop.exchange(self._hops)
                reply = yield hop
                self._tolerate(len(hop.expected) - len(reply))
            step = _next_step(flow, reply)
        self._validate(layout)

    def digest(self) -> bytes:
        hashed = sha256()
        for value in (value for each in self.broadcasts for value in each.values):
            hashed.update(b"%d " % len(value))
            hashed.update(value)
        return hashed.digest()

    def _send(self, message: Message) -> Flow[None]:
        bundle = self._bundle
        legs = {to: (Leg(bundle.index, to),) for to in bundle.links}
        expected = dict.fromkeys(bundle.senders, (None,))
        messages = dict.fromkeys(legs, (message,))
        received = yield Hop(Content.OWN, len(message), legs, messages, expected)
        self.received = {sender: only for sender, (only,) in received.items()}

    def _broadcast(self, message: Message, layout: Layout) -> Flow[None]:
        assert self._broadcaster
        value = b"".join(message)
        sizes = layout.sizes
        values = yield from self._broadcaster.broadcast(self._round, value, sizes)
        self.broadcasts.append(Agreed(value, values))
        self.received = {source: split(each, sizes) for source, each in enumerate(values)}

    def _validate(self, layout: Layout) -> None:
        expected = self._bundle.agents if layout.is_broadcast else self._bundle.senders
        sizes = layout.sizes
        shaped = {at: each for at, each in self.received.items() if tuple(map(len, each)) == sizes}
        self.received = {at: each for at, each in shaped.items() if is_finite(each)}
        # More than f that are not finite include an honest one, which a retry would not change.
        if len(shaped) - len(self.received) <= self._bundle.f:
            self._tolerate(len(expected) - len(self.received))

    def _tolerate(self, missing: int) -> None:
        if self._bundle.recovery and missing > self._bundle.f:
            self.is_abandoned = True


def _next_step(flow: Flow[None], reply: HopMessages) -> Hop | Work | Tentative | None:
    try:
        return flow.send(reply)
    except StopIteration:
        return None
