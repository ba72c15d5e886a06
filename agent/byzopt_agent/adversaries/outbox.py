"""The outbox of a faulty agent: everything that it sends passes through its adversary."""

import math
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from functools import partial
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.base import Adversary, Context, KnownFunctions
from byzopt_agent.outbox import Outbox, Send
from byzopt_algorithms.protocol import (
    NO,
    NOTHING,
    YES,
    ArrivalProtocol,
    Content,
    Descent,
    Hop,
    Leg,
    Message,
    Value,
)
from byzopt_model.bundle import AgentBundle, Corruption
from byzopt_model.functions.terms import Mixture, function_of
from byzopt_model.limits import NESTING
from byzopt_model.packing import pack, unpack
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Vector, digest, from_bytes, to_bytes
from byzopt_proto.wire_pb2 import Notice, Release, Roster

MOST_FRAMES = 10_000
"""That an adversary may send on one edge in one hop."""

_LEAST_LIMIT_S = 1.5
"""An adversary may think for `Δ`, but always for this long. The barrier waits longer."""

_MOST_VECTORS = 2
"""For each agent: how many it keeps by digest in a round, with those that it made up."""

_HOOKS = {
    Content.OWN: "value",
    Content.ECHOES: "relay",
    Content.DIGESTS: "relay",
    Content.VOTES: "vote",
}

_SCALARS = (type(None), bool, float, str, bytes, np.bool_, np.integer, np.floating)


class Knowledge:
    """What a faulty agent knows for the whole run: the graph, who is faulty, and every function."""

    def __init__(self, bundle: AgentBundle, corruption: Corruption) -> None:
        self._corruption, names, me = corruption, corruption.agents, bundle.index
        self._functions = [function_of(term, Path(bundle.folder)) for term in corruption.terms]
        own = Mixture(zip(corruption.assignment[:, me], self._functions, strict=True))
        receivers = range(len(names)) if bundle.algorithm.lockstep else bundle.links
        self.context = partial(
            Context,
            algorithm=bundle.algorithm.name,
            lockstep=bundle.algorithm.lockstep,
            agent=bundle.name,
            agents=names,
            edges=tuple((names[sender], names[to]) for sender, to in corruption.edges),
            faulty=tuple(names[agent] for agent in corruption.faulty),
            f=bundle.f,
            assignment=corruption.assignment.copy(),
            problem=KnownFunctions(self._functions, own),
            receivers=tuple(names[to] for to in receivers if to != me),
            _seed=(bundle.seed, me),
        )
        """Makes a round's context from what changes with the round."""

    def about(self, function: int) -> KnownFunctions:
        """For while it sends the gradient of one function alone."""
        return KnownFunctions(self._functions, Mixture([(1.0, self._functions[function])]))

    def honest_gradients(self, round: int, query: Vector) -> dict[int, Vector]:
        """Where agents run ahead, nobody can show it their values, so it works them out."""
        functions = range(len(self._functions))
        gradients = np.array([self.about(j).own.gradient_in(round, query) for j in functions])
        return {
            agent: (shares[:, None] * gradients).sum(axis=0)
            for agent, shares in enumerate(self._corruption.assignment.T)
            if shares.any() and agent not in self._corruption.faulty
        }


class CorruptOutbox(Outbox):
    def __init__(self, bundle: AgentBundle, corruption: Corruption, protocol: Descent) -> None:
        super().__init__(bundle)
        self._protocol = protocol
        self._from_round = corruption.from_round
        self._state: dict[Any, Any] = {}
        self._names = corruption.agents
        plugin = corruption.plugin.under(Path(bundle.folder))
        limit_s = max(_LEAST_LIMIT_S, bundle.timing.deadline_s)
        self._guard, self._adversary = ADVERSARIES.start(plugin, limit_s)
        self._overridden = {
            hook
            for hook in ("value", "relay", "vote", "report")
            if getattr(getattr(self._adversary, hook), "__func__", None) != getattr(Adversary, hook)
        }
        self._knowledge = Knowledge(bundle, corruption)
        self._released, self._deadline_s, self._acted = 0.0, bundle.timing.deadline_s, False
        self._earlier: tuple[int, dict[Any, Any]] | None = None
        """The last round that it began, and its state before, for a repeat to start from."""
        self._context = self._context_of(0, {})

    def save(self) -> bytes:
        state: object = self._state
        found = flaw(state, "context.state") if isinstance(state, dict) else "it is no dict"
        if not found:
            try:
                return pack((super().save(), state))
            except (TypeError, ValueError, OverflowError) as error:
                found = str(error)
        raise PluginError(
            f"{ADVERSARIES.noun} {type(self._adversary).__name__} has a state that cannot be "
            f"saved: {found}; keep to numbers, text, bytes, lists, dicts and float arrays"
        )

    def restore(self, saved: bytes) -> None:
        traffic, self._state = unpack(saved, tuple[bytes, dict[Any, Any]])
        super().restore(traffic)

    def connect(self, roster: Roster) -> None:
        super().connect(roster)
        if roster.HasField("state"):
            self._earlier = None
        elif roster.sync and self._earlier and self._earlier[0] == roster.round:
            self._state = self._earlier[1]
        self._context = self._context_of(roster.round, {})

    def begin(self, release: Release, deadline_s: float, now: float) -> None:
        super().begin(release, deadline_s, now)
        if self._state and release.round.bit_count() == 1:
            self.save()  # so that a run too short for a checkpoint shows a bad state too
        if self._bundle.recovery:
            self._earlier = release.round, self._guard.call(lambda: deepcopy(self._state))
        self._guard.begin(release.round)
        self._released, self._deadline_s = now, deadline_s
        seen = {agent: from_bytes(value).copy() for agent, value in release.honest_values.items()}
        if self._adversary.omniscient and isinstance(self._protocol, ArrivalProtocol):
            seen = self._knowledge.honest_gradients(release.round, self._protocol.query)
        self._context = self._context_of(release.round, seen)

    def notify(self, notice: Notice) -> Notice | bytes:
        if notice.HasField("report"):
            notice.report.idle_adversary = not self._acted
        if "report" not in self._overridden or self._context.round < self._from_round:
            return notice
        hook, honest = self._adversary.report, notice.SerializeToString()
        told: object = self._guard.call(lambda: hook(honest, self._context))
        if not isinstance(told, bytes | bytearray):
            raise self._guard.wrong(hook, f"{told!r:.60}", "a byte string")
        self._state, self._acted = self._context.state, self._acted or told != honest
        return bytes(told)

    def _context_of(self, round: int, seen: Mapping[int, Vector]) -> Context:
        values = {self._names[agent]: seen[agent] for agent in sorted(seen)}
        return self._knowledge.context(
            round=round,
            step=self._bundle.steps.at(round),
            deadline_ms=self._deadline_s * 1e3,
            estimate=self._protocol.estimate.copy(),
            state=self._state,
            aggregate=partial(self._protocol.aggregate, round),
            honest_values=values,
        )

    def _frames(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        if round < self._from_round:
            return super()._frames(round, number, hop, now)
        due = self._released + number * self._deadline_s - self._bundle.timing.transit_s
        self._context.spare_ms = max(0.0, due - now) * 1e3
        sends = self._guard.call(lambda: self._corrupt_frames(round, number, hop, now))
        self._state = self._context.state
        self._acted = self._acted or sends != super()._frames(round, number, hop, now)
        return sends

    def _corrupt_frames(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        sends: list[Send] = []
        told: dict[Leg, Message] = {}
        encoded: dict[object, bytes] = {}
        for to, messages in hop.messages.items():
            if messages and self._overridden:
                legs = zip(hop.legs[to], messages, strict=True)
                messages = tuple([self._corrupt(hop, leg, honest, told) for leg, honest in legs])
            numbers = tuple(hop.numbers[to]) if hop.numbers else ()
            if (key := (messages, numbers)) not in encoded:
                encoded[key] = self._encode(round, number, messages, self._epoch, numbers)
            pieces = self._pieces(encoded[key], self._names[to])
            leaves = now + self._delay_s(self._names[to])
            sends += [(to, piece, leaves) for piece in pieces]
        return sends

    def _corrupt(self, hop: Hop, leg: Leg, message: Message, told: dict[Leg, Message]) -> Message:
        if leg.source != self._bundle.index:
            if hop.content is Content.VOTES:
                return message
            return self._through("relay", hop, message, leg.target)
        # A receiver gets one story on all routes, or relaying would just discard it.
        if leg not in told:
            if leg.function is not None:
                self._context.problem = self._knowledge.about(leg.function)
            told[leg] = self._through(_HOOKS[hop.content], hop, message, leg.target)
        return told[leg]

    def _through(self, name: str, hop: Hop, message: Message, target: int) -> Message:
        if name not in self._overridden:
            return message
        hook, to = getattr(self._adversary, name), self._names[target]
        if hop.vectors is not None:
            lies = {
                each: self._digest(hook, each, to, hop.vectors) for each in dict.fromkeys(message)
            }
            return tuple([lies[each] for each in message])
        ask = self._vote if name == "vote" else self._vector
        return tuple([value and ask(hook, value, to) for value in message])

    def _digest(
        self, hook: Callable[..., object], name: Value, to: str, vectors: dict[Value, Value]
    ) -> Value:
        """The hook sees the vector behind a digest, if this agent has it."""
        if name not in vectors or (lie := self._vector(hook, vectors[name], to)) == vectors[name]:
            return name
        if lie and len(vectors) < _MOST_VECTORS * len(self._names):
            vectors[digest(lie)] = lie
        return lie and digest(lie)

    def _vector(self, hook: Callable[..., object], value: Value, to: str) -> Value:
        honest = from_bytes(value).copy()
        lie = hook(honest, to, self._context)
        return NOTHING if lie is None else to_bytes(self._guard.vector(lie, honest.size, hook))

    def _vote(self, hook: Callable[..., object], value: Value, to: str) -> Value:
        vote = hook(value == YES, to, self._context)
        if vote is None:
            return NOTHING
        if not isinstance(vote, int | np.bool_ | np.integer):
            raise self._guard.wrong(hook, f"{vote!r:.60}", "True or False")
        return YES if vote else NO

    def _pieces(self, frame: bytes, to: str) -> list[bytes]:
        hook = self._adversary.frame
        returned: object = hook(frame, to, self._context)
        if isinstance(returned, bytes) or returned is None:
            return [] if returned is None else [returned]
        if isinstance(returned, Iterable):
            pieces = list(islice(returned, MOST_FRAMES))
            if all(isinstance(piece, bytes | bytearray) for piece in pieces):
                return [bytes(piece) for piece in pieces]
        raise self._guard.wrong(hook, f"{returned!r:.60}", "a list of byte strings")

    def _delay_s(self, to: str) -> float:
        delay_ms: object = self._adversary.delay(to, self._context)
        if not isinstance(delay_ms, int | float | Real) or not math.isfinite(delay_ms):
            raise self._guard.wrong(self._adversary.delay, f"{delay_ms!r:.60}", "milliseconds")
        return max(0.0, float(delay_ms)) / 1e3


def flaw(data: object, place: str, depth: int = 0) -> str | None:
    """Where `data`, called `place`, holds what a checkpoint cannot give back as it was."""
    if isinstance(data, _SCALARS) or (isinstance(data, np.ndarray) and data.dtype.kind in "fiub"):
        return None
    if isinstance(data, int):
        return None if -(2**63) <= data < 2**64 else f"{place} is an integer of over 64 bits"
    if not isinstance(data, dict | list | tuple):
        return f"{place} is a {type(data).__name__}"
    if depth > NESTING.most:
        return f"{place:.60} is nested without end"
    for key, part in data.items() if isinstance(data, dict) else enumerate(data):
        found = flaw(key, f"a key of {place}", depth + 1)
        if found := found or flaw(part, f"{place}[{key!r}]", depth + 1):
            return found
    return None
