"""The outlet of a faulty agent: everything that it sends passes through its adversary."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.base import Adversary
from byzopt_agent.adversaries.context import Context, Problem
from byzopt_agent.adversaries.plain import flaw
from byzopt_agent.protocol import frames
from byzopt_agent.protocol.flow import NO, NOTHING, YES, Content, Hop, Leg, Message, Value
from byzopt_agent.protocol.outlet import Outlet, Send
from byzopt_model.bundle import AgentBundle, Coded, Corruption
from byzopt_model.functions.terms import Mixture, function_of
from byzopt_model.packing import pack, unpack
from byzopt_model.plugins.guard import Guard, PluginError
from byzopt_model.vectors import Vector, from_bytes, to_bytes
from byzopt_proto.wire_pb2 import Release

MOST_FRAMES = 10_000
"""That an adversary may send on one edge in one hop."""

_LEAST_LIMIT_S = 1.5
"""An adversary may think for `Δ`, but always for this long. The barrier waits longer."""


class CorruptOutlet(Outlet):
    def __init__(self, bundle: AgentBundle, corruption: Corruption) -> None:
        super().__init__(bundle)
        self._bundle, self._from_round = bundle, corruption.from_round
        self._state: dict[Any, Any] = {}
        names = self._names = corruption.agents
        plugin = corruption.plugin.under(Path(bundle.folder))
        limit_s = max(_LEAST_LIMIT_S, bundle.timing.deadline_s)
        self._guard = Guard(ADVERSARIES.noun, ADVERSARIES.find(plugin.kind), limit_s)
        self._adversary = self._guard.call(lambda: ADVERSARIES.make(plugin))
        self._overridden = {
            hook
            for hook in ("value", "relay", "vote")
            if getattr(getattr(self._adversary, hook), "__func__", None) != getattr(Adversary, hook)
        }
        functions = [function_of(term, Path(bundle.folder)) for term in corruption.terms]
        own = Mixture(zip(corruption.assignment[:, bundle.index], functions, strict=True))
        coded = isinstance(bundle.algorithm, Coded)
        receivers = range(len(names)) if coded else bundle.links
        self._new_context = partial(
            Context,
            algorithm="coded" if coded else "trimmed",
            agent=bundle.name,
            agents=names,
            edges=tuple((names[sender], names[to]) for sender, to in corruption.edges),
            faulty=tuple(names[agent] for agent in corruption.faulty),
            f=bundle.f,
            assignment=corruption.assignment.copy(),
            problem=Problem(functions, own),
            receivers=tuple(names[to] for to in receivers if to != bundle.index),
            deadline_ms=bundle.timing.deadline_s * 1e3,
            _seed=(bundle.seed, bundle.index),
        )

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

    def begin(self, release: Release, estimate: Vector, now: float) -> None:
        if self._state and release.round.bit_count() == 1:
            self.save()  # so that a run too short for a checkpoint shows a bad state too
        self._released = now
        seen = sorted(release.honest_values.items())
        self._context = self._new_context(
            round=release.round,
            step=self._bundle.steps.at(release.round),
            estimate=estimate.copy(),
            state=self._state,
            honest_values={self._names[agent]: from_bytes(value).copy() for agent, value in seen},
        )

    def _frames(self, round: int, number: int, hop: Hop, now: float) -> Iterable[Send]:
        if round < self._from_round:
            return super()._frames(round, number, hop, now)
        timing = self._bundle.timing
        due = self._released + number * timing.deadline_s - timing.transit_s
        self._context.spare_ms = max(0.0, due - now) * 1e3
        sends = self._guard.call(lambda: self._corrupt_frames(round, number, hop, now))
        self._state = self._context.state
        return sends

    def _corrupt_frames(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        sends: list[Send] = []
        told: dict[int, Message] = {}
        encoded: dict[tuple[Message, ...], bytes] = {}
        for to, honest in hop.messages.items():
            legs = zip(hop.legs[to], honest, strict=True)
            messages = tuple([self._corrupt(hop.content, *each, told) for each in legs])
            if messages not in encoded:
                encoded[messages] = frames.encode(round, number, messages)
            pieces = self._pieces(encoded[messages], self._names[to])
            leaves = now + self._delay_s(self._names[to])
            sends += [(to, piece, leaves) for piece in pieces]
        return sends

    def _corrupt(
        self, content: Content, leg: Leg, message: Message, told: dict[int, Message]
    ) -> Message:
        if leg.source != self._bundle.index:
            if content is Content.VOTES:
                return message
            return self._through("relay", message, leg.target)
        # A receiver gets one story on all routes, or relaying would just discard it.
        if leg.target not in told:
            hook = {Content.OWN: "value", Content.ECHOES: "relay", Content.VOTES: "vote"}[content]
            told[leg.target] = self._through(hook, message, leg.target)
        return told[leg.target]

    def _through(self, name: str, message: Message, target: int) -> Message:
        if name not in self._overridden:
            return message
        hook, to = getattr(self._adversary, name), self._names[target]
        ask = self._vote if name == "vote" else self._vector
        return tuple([value and ask(hook, value, to) for value in message])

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
