"""The outbox of a Byzantine agent: everything that it sends passes through its adversary."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy, deepcopy
from functools import cache, partial
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.base import Adversary, Context, KnownFunctions
from byzopt_agent.frames import parse
from byzopt_agent.outbox import Outbox, Send
from byzopt_agent.private_parts import function_on_host
from byzopt_algorithms.broadcast.chains import chains_of
from byzopt_algorithms.protocol import (
    NO,
    NOTHING,
    TOTAL,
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
from byzopt_model.functions.terms import Mixture
from byzopt_model.limits import NESTING
from byzopt_model.packing import pack, unpack
from byzopt_model.plugins.family import overrides
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import COORDINATE, Vector, digest, from_bytes, to_bytes
from byzopt_proto.wire_pb2 import Notice, Release, Report, Roster, Tampered

_MAX_FRAMES = 10_000
"""The maximum number of frames that an adversary may send on one edge in one hop."""

_MIN_TIMEOUT_S = 1.5
"""The timeout of an adversary's call is `Δ`, but at least this. The barrier waits longer."""

_MAX_VECTORS_PER_AGENT = 2
"""A forged vector is stored by digest only while a round holds fewer than this many times `n`."""

_HOOKS = {
    Content.OWN: "value",
    Content.ECHOES: "relay",
    Content.DIGESTS: "relay",
    Content.VOTES: "vote",
}

_Forged = dict[tuple[int, int | None], Message]
"""An agent's own messages of one hop, as its adversary changed them: by target and function."""

_SCALARS = (type(None), bool, float, str, bytes, np.bool_, np.integer, np.floating)


class Knowledge:
    """What an adversary knows for the whole run: the graph, who is faulty, and every function."""

    def __init__(self, bundle: AgentBundle, corruption: Corruption) -> None:
        self._corruption = corruption
        names = corruption.agents
        me = bundle.index
        self._functions = [function_on_host(term, Path(bundle.folder)) for term in corruption.terms]
        own = Mixture(zip(corruption.assignment.column(me), self._functions, strict=True))
        self.everyone = tuple(name for name in names if name != bundle.name)
        self.neighbours = tuple(names[to] for to in bundle.links)
        self.context = partial(
            Context,
            algorithm=bundle.algorithm.name,
            lockstep=bundle.algorithm.lockstep,
            agent=bundle.name,
            agents=names,
            edges=tuple((names[sender], names[to]) for sender, to in corruption.edges),
            faulty=tuple(names[agent] for agent in corruption.faulty),
            f=bundle.f,
            _assignment=cache(corruption.assignment.matrix),
            problem=KnownFunctions(self._functions, own),
            receivers=self.everyone if bundle.algorithm.lockstep else self.neighbours,
            frame_bytes=bundle.timing.frame_bytes,
            _seed=(bundle.seed, me),
        )
        """Builds a round's context, given the fields that change from round to round."""
        self.for_function = cache(self._view_of)

    def _view_of(self, function: int) -> KnownFunctions:
        """The adversary's view while it sends the gradient of that one function, or the total."""
        sent = self._functions if function == TOTAL else [self._functions[function]]
        return KnownFunctions(self._functions, Mixture((1.0, each) for each in sent))

    def honest_gradients(self, round: int, query: Vector) -> dict[int, Vector]:
        """Computed locally: with pipelined rounds, the coordinator cannot supply honest values."""
        functions = range(len(self._functions))
        gradients = np.array(
            [self.for_function(j).own.gradient_in(round, query) for j in functions]
        )
        return {
            agent: (np.array([*shares.values()])[:, None] * gradients[[*shares]]).sum(axis=0)
            for agent, shares in enumerate(self._corruption.assignment.shares)
            if shares and agent not in self._corruption.faulty
        }


class CorruptOutbox(Outbox):
    def __init__(self, bundle: AgentBundle, corruption: Corruption, protocol: Descent) -> None:
        super().__init__(bundle)
        self._protocol = protocol
        self._from_round = corruption.from_round
        self._state: dict[Any, Any] = {}
        self._names = corruption.agents
        plugin = corruption.plugin.under(Path(bundle.folder))
        timeout_s = max(_MIN_TIMEOUT_S, bundle.timing.deadline_s)
        self._guard, self._adversary = ADVERSARIES.start(plugin, timeout_s)
        self._overridden = {
            hook
            for hook in ("value", "relay", "vote", "report")
            if overrides(self._adversary, Adversary, hook)
        }
        self._knowledge = Knowledge(bundle, corruption)
        self._released = 0.0
        self._deadline_s = bundle.timing.deadline_s
        self._acted = False
        self._round_start: tuple[int, dict[Any, Any]] | None = None
        """The last round that it began, and its state before that round, which a retry restores."""
        self._observed: Mapping[str, Vector] = {}
        """All that each honest agent sends first in this round, for an omniscient adversary."""
        self._context = self._context_of(0, {})
        self._is_optimistic = False
        self._hops_sent = 0
        self._delivered: Value | None = None
        """In an optimistic attempt: the value that its frames gave their first receiver."""
        self._before_report: Context | None = None
        """The context that a fallback goes on with, so that a replay needs no tentative report."""

    def save(self) -> bytes:
        state: object = self._state
        if isinstance(state, dict):
            problem = _unserialisable_part(state, "context.state")
        else:
            problem = "it is not a dict"
        if not problem:
            try:
                return pack((super().save(), state))
            except (TypeError, ValueError, OverflowError) as error:
                problem = str(error)
        raise PluginError(
            f"{ADVERSARIES.noun} {type(self._adversary).__name__} has a state that cannot be "
            f"saved: {problem}; use only numbers, text, bytes, lists, dicts and float arrays"
        )

    def restore(self, saved: bytes) -> None:
        traffic, self._state = unpack(saved, tuple[bytes, dict[Any, Any]])
        super().restore(traffic)

    def connect(self, roster: Roster) -> None:
        super().connect(roster)
        if roster.HasField("state"):
            self._round_start = None
        elif roster.sync and self._round_start and self._round_start[0] == roster.round:
            self._state = self._round_start[1]
        self._context = self._context_of(roster.round, {})

    def begin(self, release: Release, deadline_s: float, now: float) -> None:
        super().begin(release, deadline_s, now)
        self._is_optimistic = release.optimistic
        self._deadline_s = deadline_s
        before_report = self._before_report
        self._before_report = None
        if release.fallback:
            self._released = now - self._hops_sent * deadline_s
            self._context = before_report or self._context
            self._state = self._context.state
            return
        self._delivered = None
        if self._state and release.round.bit_count() == 1:
            self.save()  # at powers of two, so that a short run also detects an invalid state
        if self._bundle.recovery:
            self._round_start = release.round, self._guard.call(lambda: deepcopy(self._state))
        self._guard.begin(release.round)
        self._released = now
        observed = {
            agent: from_bytes(value).copy() for agent, value in release.honest_values.items()
        }
        if self._adversary.omniscient and isinstance(self._protocol, ArrivalProtocol):
            observed = self._knowledge.honest_gradients(release.round, self._protocol.query)
        self._context = self._context_of(release.round, observed)
        self._observed = self._context.honest_values

    def as_delivered(self, value: Value) -> Value:
        """With its honest value, even an adversary that never equivocates would differ from all."""
        return value if self._delivered is None else self._delivered

    def post(self, round: int, number: int, hop: Hop, now: float) -> Message | None:
        """What its frames would give their first receiver, however late."""
        had_acted = self._acted
        message = self._first_delivery(round, number, hop, self._frames(round, number, hop, now))
        self._acted = had_acted or message != super().post(round, number, hop, now)
        return message

    def notify(self, notice: Notice) -> Notice | bytes:
        if notice.HasField("report"):
            notice.report.idle_adversary = not self._acted
        if "report" not in self._overridden or self._context.round < self._from_round:
            return notice
        if notice.report.received:
            self._before_report = self._guard.call(lambda: _copy_of(self._context))
        hook = self._adversary.report
        honest = notice.SerializeToString()
        returned: object = self._guard.call(lambda: hook(honest, self._context))
        if not isinstance(returned, bytes | bytearray):
            raise self._guard.wrong(hook, f"{returned!r:.60}", "a byte string")
        self._state = self._context.state
        if returned == honest:
            return notice
        self._acted = True
        if not notice.HasField("report"):
            return bytes(returned)
        return Notice(tampered=Tampered(notice=bytes(returned), account=_account(notice.report)))

    def _context_of(self, round: int, observed: Mapping[int, Vector]) -> Context:
        values = {self._names[agent]: observed[agent] for agent in sorted(observed)}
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
        self._hops_sent = number
        if round < self._from_round:
            return super()._frames(round, number, hop, now)
        due = self._released + number * self._deadline_s - self._bundle.timing.transit_s
        self._context.spare_ms = max(0.0, due - now) * 1e3
        self._context.hop = number
        self._context.exchange = hop.exchange(number)
        if hop.sizes:
            knowledge = self._knowledge
            self._context.receivers = (
                knowledge.everyone if hop.exchange_hops else knowledge.neighbours
            )
        sends = self._guard.call(lambda: self._corrupt_frames(round, number, hop, now))
        self._context.hop = self._context.exchange = None
        self._state = self._context.state
        self._acted = self._acted or sends != super()._frames(round, number, hop, now)
        if self._is_optimistic and number == 1:
            (self._delivered,) = self._first_delivery(round, number, hop, sends) or (NOTHING,)
        return sends

    def _first_delivery(
        self, round: int, number: int, hop: Hop, sends: list[Send]
    ) -> Message | None:
        """A frame's first message is the one for the neighbour itself."""
        first = min(hop.messages)
        frames = (parse(data) for to, data, _ in sends if to == first)
        due = (each for each in frames if each and (each.round, each.hop) == (round, number))
        frame = next(due, None)
        sizes = hop.value_sizes(self._bundle.start.nbytes)
        messages = frame.messages(len(hop.messages[first]), hop.width, *sizes) if frame else None
        return messages[0] if messages else None

    def _corrupt_frames(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        sends: list[Send] = []
        forged: _Forged = {}
        encoded: dict[object, bytes] = {}
        for to, messages in hop.messages.items():
            if messages and self._overridden:
                legs = zip(hop.legs[to], messages, strict=True)
                messages = tuple([self._corrupt(hop, leg, honest, forged) for leg, honest in legs])
                self._context.position = self._context.source = None
            numbers = tuple(hop.numbers[to]) if hop.numbers else ()
            key = (messages, numbers)
            if key not in encoded:
                encoded[key] = self._encode(round, number, messages, self._epoch, numbers)
            pieces = self._apply_frame_hook(encoded[key], self._names[to])
            departure = now + self._delay_s(self._names[to])
            sends += [(to, piece, departure) for piece in pieces]
        return sends

    def _corrupt(self, hop: Hop, leg: Leg, message: Message, forged: _Forged) -> Message:
        if leg.source != self._bundle.index:
            if hop.content is Content.VOTES:
                return message
            return self._apply_hook("relay", hop, leg, message)
        # Every route to a receiver carries the same message, or the relay's vote would discard it.
        key = (leg.target, leg.function)
        if key not in forged:
            if leg.function is not None:
                self._context.problem = self._knowledge.for_function(leg.function)
            forged[key] = self._apply_hook(_HOOKS[hop.content], hop, leg, message)
        return forged[key]

    def _apply_hook(self, name: str, hop: Hop, leg: Leg, message: Message) -> Message:
        if name not in self._overridden:
            return message
        hook = getattr(self._adversary, name)
        to = self._names[leg.target]
        values = self._with_positions(hop, leg.source, message)
        if hop.some_digests:
            return tuple([self._corrupt_copy(hook, each, to, hop) for each in values])
        if hop.vectors is not None:
            replacements: dict[Value, Value] = {}
            for each in values:
                if each not in replacements:
                    replacements[each] = self._corrupt_digest(hook, each, to, hop.vectors)
            return tuple([replacements[each] for each in message])
        apply = self._corrupt_vote if name == "vote" else self._corrupt_vector
        return tuple([apply(hook, value, to) if value else value for value in values])

    def _with_positions(self, hop: Hop, author: int, message: Message) -> Iterator[Value]:
        """Yields each value, once the context says where it stands and whose it is."""
        context = self._context
        chains = chains_of(hop, context.hop or 1, len(self._names), author)
        for position, (value, chain) in enumerate(zip(message, chains, strict=True)):
            context.position = position
            context.source = self._names[chain[0] if chain else author]
            if hop.sizes and self._observed:
                context.honest_values = self._observed_at(hop.sizes, position)
            yield value

    def _observed_at(self, sizes: tuple[int, ...], position: int) -> dict[str, Vector]:
        """A user's algorithm may send several vectors. Only its first exchange is known ahead."""
        if self._context.exchange != 1:
            return {}
        at = position % len(sizes)
        start = sum(sizes[:at]) // COORDINATE.itemsize
        end = start + sizes[at] // COORDINATE.itemsize
        return {name: values[start:end] for name, values in self._observed.items()}

    def _corrupt_copy(self, hook: Callable[..., object], value: Value, to: str, hop: Hop) -> Value:
        if hop.is_digest(value):
            return self._corrupt_digest(hook, value, to, hop.vectors or {})
        return self._corrupt_vector(hook, value, to)

    def _corrupt_digest(
        self, hook: Callable[..., object], name: Value, to: str, vectors: dict[Value, Value]
    ) -> Value:
        """The hook sees the vector behind a digest, if this agent has it."""
        if name not in vectors:
            return name
        forged = self._corrupt_vector(hook, vectors[name], to)
        if forged == vectors[name]:
            return name
        if not forged:
            return forged
        forged_name = digest(forged)
        if len(vectors) < _MAX_VECTORS_PER_AGENT * len(self._names):
            vectors[forged_name] = forged
        return forged_name

    def _corrupt_vector(self, hook: Callable[..., object], value: Value, to: str) -> Value:
        honest = from_bytes(value).copy()
        lie = hook(honest, to, self._context)
        return NOTHING if lie is None else to_bytes(self._guard.vector(lie, honest.size, hook))

    def _corrupt_vote(self, hook: Callable[..., object], value: Value, to: str) -> Value:
        vote = hook(value == YES, to, self._context)
        if vote is None:
            return NOTHING
        if not isinstance(vote, int | np.bool_ | np.integer):
            raise self._guard.wrong(hook, f"{vote!r:.60}", "True or False")
        return YES if vote else NO

    def _apply_frame_hook(self, frame: bytes, to: str) -> list[bytes]:
        hook = self._adversary.frame
        returned: object = hook(frame, to, self._context)
        if returned is None:
            return []
        if isinstance(returned, bytes):
            return [returned]
        if isinstance(returned, Iterable):
            pieces = list(islice(returned, _MAX_FRAMES))
            if all(isinstance(piece, bytes | bytearray) for piece in pieces):
                return [bytes(piece) for piece in pieces]
        raise self._guard.wrong(hook, f"{returned!r:.60}", "a list of byte strings")

    def _delay_s(self, to: str) -> float:
        delay_ms: object = self._adversary.delay(to, self._context)
        if not isinstance(delay_ms, int | float | Real) or not math.isfinite(delay_ms):
            raise self._guard.wrong(self._adversary.delay, f"{delay_ms!r:.60}", "milliseconds")
        return max(0.0, float(delay_ms)) / 1e3


def _copy_of(context: Context) -> Context:
    """With a state and random generators of its own."""
    copied = copy(context)
    for name in ("state", "rng", "shared_rng"):
        if name in vars(context):  # a generator is there once it has been used
            setattr(copied, name, deepcopy(getattr(context, name)))
    return copied


def _account(report: Report) -> Report:
    """The parts of a report that a replay or a resumed run imposes on its sender."""
    state = report.state if report.HasField("state") else None
    return Report(unused=report.unused, state=state, state_outdated=report.state_outdated)


def _unserialisable_part(data: object, place: str, depth: int = 0) -> str | None:
    """Describes the first part of `data`, named `place`, that a checkpoint cannot round-trip."""
    if isinstance(data, _SCALARS) or (isinstance(data, np.ndarray) and data.dtype.kind in "fiub"):
        return None
    if isinstance(data, int):
        return None if -(2**63) <= data < 2**64 else f"{place} is an integer of over 64 bits"
    if not isinstance(data, dict | list | tuple):
        return f"{place} is a {type(data).__name__}"
    if depth > NESTING.most:
        return f"{place:.60} is cyclic or nested too deeply"
    items = data.items() if isinstance(data, dict) else enumerate(data)
    for key, part in items:
        if problem := _unserialisable_part(key, f"a key of {place}", depth + 1):
            return problem
        if problem := _unserialisable_part(part, f"{place}[{key!r}]", depth + 1):
            return problem
    return None
