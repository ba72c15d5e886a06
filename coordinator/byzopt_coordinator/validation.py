"""The one place where an agent's notice is validated, before anything else reads it.

Guarantee: what passes has the sizes that its order asked for, finite times, indices of agents that
exist, short and printable text, and no vector that differs from the digest sent with it. An honest
agent's notice always passes. Whether it is true is for the commit rule and the checker to decide.
"""

import re
from collections.abc import Iterable

from google.protobuf.message import DecodeError

from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import sanitise
from byzopt_model.limits import FRAME_BYTES
from byzopt_model.vectors import COORDINATE, DIGEST_BYTES, digest
from byzopt_proto.attestation import ATTESTATION_BYTES, attestation, short_digest
from byzopt_proto.wire_pb2 import Greeting, Notice, Order, Report

_MAX_SECONDS = 1e12
_STATE_PIECES = 3
_STATE_COPIES = 2
"""A report may hold a state in its step and in its snapshot."""

_SPARE_BYTES = 2**20
_ADVERSARY_STATE_BYTES = 2**26
_VECTORS = 8
"""In a report, beside the states: estimate, base, gradient, and room for a step rule's own."""


class InvalidMessage(Exception):
    """The message says what is wrong, and quotes nothing of the agent's."""


class AgentFailure(Exception):
    """The agent says that its plugin failed. The message is its own text, sanitised."""


def notice_bytes(bundle: CoordinatorBundle, adversary: bool) -> int:
    """The most that a notice may hold. Only a known adversary has a state of its own choosing."""
    vectors = 2 * _VECTORS + max(map(len, bundle.held), default=1)
    # In a blind run, an adversary's state may hold the frames of a few rounds.
    frames = 3 * bundle.timing.hops * bundle.timing.frame_bytes * len(bundle.agents)
    own = _ADVERSARY_STATE_BYTES if adversary else min(frames, _ADVERSARY_STATE_BYTES)
    own += bundle.value_bytes + _STATE_COPIES * (bundle.steps.state_bytes + bundle.state_bytes)
    return _SPARE_BYTES + own + vectors * COORDINATE.itemsize * bundle.goal.dimension


def envelope_bytes(notice_bytes: int) -> int:
    """An envelope holds a notice, and the state in it once more."""
    return min(2 * notice_bytes, max(notice_bytes, FRAME_BYTES.most))


class Validator:
    def __init__(self, bundle: CoordinatorBundle) -> None:
        self._bundle = bundle
        self._n = len(bundle.agents)
        self._size = COORDINATE.itemsize * bundle.goal.dimension
        self._by_digest = bundle.digests and bundle.algorithm.lockstep and bool(bundle.recovery)
        self._attests_steps = bundle.algorithm.lockstep or not bundle.algorithm.custom
        """Otherwise a digest is of the round's broadcasts, which no report holds."""
        self._limits = {adversary: notice_bytes(bundle, adversary) for adversary in (False, True)}
        self._senders: list[set[int]] = [set() for _ in bundle.agents]
        for sender, receivers in enumerate(bundle.receivers):
            for receiver in receivers:
                self._senders[receiver].add(sender)

    def greeting(self, agent: int, notice: Notice | bytes) -> Greeting:
        greeting = self._notice(agent, notice, "greeting").greeting
        _require(greeting.port < 2**16, "its port")
        is_safe = re.fullmatch(r"[\w.-]{1,64}", greeting.container, re.ASCII)
        container = greeting.container if is_safe else ""
        return Greeting(
            port=greeting.port, pid=greeting.pid, container=container, fresh=greeting.fresh
        )

    def unwrap(
        self, agent: int, notice: Notice | bytes, order: Order
    ) -> tuple[Notice | bytes, Report | None]:
        """The notice as its sender means it, and its true account if it came in an envelope."""
        if isinstance(notice, bytes):
            excess = len(notice) > (limit := self._limit(agent))
            _require(not excess or len(notice) <= envelope_bytes(limit), "its size")
            notice = _parsed(notice)
            _require(not excess or notice.HasField("tampered"), "its size")
        if not notice.HasField("tampered"):
            return notice, None
        account = notice.tampered.account
        self._check_unused(agent, account)
        _check_state(account, order)
        return notice.tampered.notice, account

    def report(self, agent: int, notice: Notice | bytes, order: Order) -> Report:
        report = self._notice(agent, notice, "report").report
        in_round = order.HasField("release")
        if not in_round and order.HasField("snapshot"):
            _check_state(report, order)
            return Report(state=report.state)
        if not in_round and (order.HasField("leave") or order.roster.again):
            return Report(unreachable=self._unreachable(agent, report))
        self._check_vectors(agent, report, order, in_round)
        self._check_edges(agent, report)
        _require(0 <= report.compute_s < _MAX_SECONDS, "its times")
        _require(0 <= report.edges_s < _MAX_SECONDS, "its times")
        _require(0 <= report.heard_s < _MAX_SECONDS, "its times")
        _require(0 <= report.backlog_s < _MAX_SECONDS, "its times")
        _check_state(report, order)
        if report.tables:
            self._check_tables(agent, report, order)
        if report.unreachable:
            report.unreachable.update(self._unreachable(agent, report))
        return report

    def _limit(self, agent: int) -> int:
        return self._limits[agent in self._bundle.script.adversaries]

    def _notice(self, agent: int, notice: Notice | bytes, wanted: str) -> Notice:
        if isinstance(notice, bytes):
            _require(len(notice) <= self._limit(agent), "its size")
            notice = _parsed(notice)
        if (what := notice.WhichOneof("what")) == "failure":
            raise AgentFailure(sanitise(notice.failure) or "it reported a failure")
        if what != wanted:
            raise InvalidMessage("it sent the wrong kind of message")
        return notice

    def _check_vectors(self, agent: int, report: Report, order: Order, in_round: bool) -> None:
        wanted = order.wanted
        size = self._size
        lockstep = self._bundle.algorithm.lockstep
        estimate = report.estimate
        base = report.base
        gradient = report.gradient
        length = DIGEST_BYTES if in_round and self._by_digest else size
        _require({len(estimate), len(base), len(gradient)} <= {0, length}, "its vectors")
        if report.names or report.vectors:
            _require(wanted.step and len(report.names) == len(report.vectors), "its vectors")
            for name, vector in zip(report.names, report.vectors, strict=True):
                _require(len(vector) == size and digest(vector) == name, "its vectors")
        _require(bool(estimate) or not (wanted.estimate or wanted.step), "its estimate")
        _require(bool(base) or lockstep or not (in_round and wanted.estimate), "its filtered value")
        if wanted.value:
            vectors = len(self._bundle.held[agent]) if self._bundle.held else 1
            expected = self._bundle.value_bytes or vectors * size
            _require(len(report.value) == expected, "its next value")
        if not self._bundle.recovery:
            short = report.digest
            _require(short == short_digest(estimate) if estimate else len(short) == 8, "its digest")
        if order.release.optimistic:
            _require(len(report.received) == DIGEST_BYTES, "its digest")
        if claimed := report.attestation:
            _require(len(claimed) == ATTESTATION_BYTES, "its digest")
            if in_round and estimate and self._attests_steps:
                step = report.shared, estimate, base, gradient
                if claimed != attestation(order.release.round, *step):
                    raise InvalidMessage("it sent a step that does not match its digest")

    def _check_edges(self, agent: int, report: Report) -> None:
        senders = self._senders[agent]
        hops = self._bundle.timing.hops
        receivers = len(self._bundle.receivers[agent])
        _require(len(report.frames) == len(report.bytes) == receivers, "its traffic")
        for named in (report.accused, report.missing, report.tardy, report.slow):
            if named:
                _require(_distinct(named) and max(named) < self._n, "the agents that it names")
        self._check_unused(agent, report)
        # Slices, since iterating over a field of a message is several times slower.
        ends_s = report.hop_ends_s[:]
        last_senders = report.last_senders[:]
        _require(len(last_senders) == len(ends_s) <= hops, "its waits")
        for sender, seconds in zip(last_senders, ends_s, strict=True):
            _require(sender in senders or sender == agent, "its waits")
            _require(0 <= seconds < _MAX_SECONDS, "its times")
        if arrivals := report.arrivals:
            valid = (
                each.sender < self._n and 0 <= each.seconds < _MAX_SECONDS for each in arrivals
            )
            _require(len(arrivals) <= (len(senders) + 1) * hops and all(valid), "its arrivals")

    def _check_tables(self, agent: int, report: Report, order: Order) -> None:
        goal = self._bundle.goal
        held = goal.private.held[agent] if goal.private and order.wanted.tables else []
        parts = [account.part for account in report.tables]
        _require(_distinct(parts) and set(parts) <= set(held), "its private tables")
        columns = len(goal.predictor.encoding.columns) if goal.predictor else 0
        for account in report.tables:
            are_columns = _distinct(account.guessed) and all(at < columns for at in account.guessed)
            _require(account.rows > 0 and are_columns, "its private tables")

    def _check_unused(self, agent: int, report: Report) -> None:
        if unused := report.unused:
            senders = self._senders[agent]
            hops = self._bundle.timing.hops
            valid = (sender in senders and 1 <= hop <= hops for sender, hop in unused.items())
            _require(all(valid), "its missed frames")

    def _unreachable(self, agent: int, report: Report) -> dict[int, str]:
        _require(set(report.unreachable) <= set(self._bundle.receivers[agent]), "its streams")
        return {receiver: sanitise(why) for receiver, why in report.unreachable.items()}


def _parsed(notice: bytes) -> Notice:
    try:
        return Notice.FromString(notice)
    except DecodeError:
        raise InvalidMessage("it sent an unreadable message") from None


def _check_state(report: Report, order: Order) -> None:
    if order.wanted.state or report.HasField("state"):
        _require(order.wanted.state and len(report.state.pieces) == _STATE_PIECES, "its state")


def _distinct(agents: Iterable[int]) -> bool:
    listed = list(agents)
    return len(listed) == len(set(listed))


def _require(holds: bool, part: str) -> None:
    if not holds:
        raise InvalidMessage(f"its report was malformed, in {part}")
