"""The coordinator under arbitrary connections, losses, timeouts and reports, at n = 7 and f = 2.

Safety: only a step that `n − f` agents attested commits, and it is the honest one.
Liveness: once the trouble ends, every round commits, although the Byzantine agents carry on.

The agents are a model whose step adds 1, so that the true estimate after round `t` is `t`.
"""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from byzopt_coordinator.store.base import Store
from byzopt_proto.attestation import attestation
from byzopt_proto.wire_pb2 import Notice, Report
from tests.coordinator.by_hand import ByHand, point
from tests.scenarios import coded, quorum

N = 7
F = 2
ROUNDS = 12
BYZANTINE = (0, 1)
HONEST = range(F, N)
TROUBLE_S = 1_000
"""Trouble ends long before the overall timeout, past which a run may fail."""

LIES = ("none", "false step", "stale round", "forged bytes", "no bytes", "garbage", "silence")

agents = st.integers(0, N - 1)
lies = st.sampled_from(LIES)


class Commits(Store):
    def __init__(self, check):
        self.check = check

    def checkpoint_due(self, round):
        return True

    def add_round(self, row, reports, checker):
        self.check(row.round)


class Cluster(RuleBasedStateMachine):
    def __init__(self, scenario):
        super().__init__()
        self.estimates = dict.fromkeys(range(N), 0.0)
        self.restarted = set()
        self.attested = defaultdict(set)
        """By round and estimate, the agents that have attested that step."""
        self.committed = []
        self.run = ByHand(scenario, Commits(self.check_commit))
        self.run.greet_all()

    def check_commit(self, round):
        (state,) = self.run.coordinator.rule.last.states.values()
        assert state == point(round)
        assert len(self.attested[round, round]) >= N - F
        assert round == len(self.committed) + 1
        self.committed.append(round)

    def has_order(self, agent):
        return not self.run.ended and bool(self.run.streams.get(agent))

    def report(self, agent, order, offset=0.0):
        """What the agent answers. With an `offset`, it takes a wrong step."""
        bundle = self.run.bundle
        report = Report(frames=[0] * (N - 1), bytes=[0] * (N - 1))
        if order.HasField("roster"):
            if order.roster.HasField("state"):
                self.estimates[agent] = 0.0
            for state in order.roster.shared:
                self.estimates[agent] = float(np.frombuffer(state)[0])
            report.attestation = attestation(order.roster.round, point(self.estimates[agent]))
            report.estimate = point(self.estimates[agent]) if order.wanted.estimate else b""
        elif order.HasField("release"):
            round = order.release.round
            if agent in HONEST and bundle.algorithm.synchronous:
                assert self.estimates[agent] == round - 1, "it was released from a stale point"
            before = self.estimates[agent] if agent in HONEST else round - 1
            self.estimates[agent] = before + 1 + offset
            estimate = point(self.estimates[agent])
            report.attestation = attestation(round, estimate, estimate)
            if order.wanted.step:
                report.shared = report.estimate = estimate
            self.attested[round, self.estimates[agent]].add(agent)
        if order.wanted.value:
            report.value = point(0) * len(bundle.held[agent])
        if order.wanted.state:
            report.state.pieces[:] = [b"", b"edges", b"own"]
        return report

    def answer(self, agent, missed=False):
        order = self.run.streams[agent][0]
        missed = missed and order.HasField("release")
        # An honest agent that misses frames says so, and ends on a step of its own.
        report = self.report(agent, order, offset=agent / 16 if missed else 0.0)
        if missed or (order.HasField("release") and self.estimates[agent] % 1):
            report.unused[HONEST[agent == HONEST[0]]] = 1
        self.run.answer(agent, report)

    def lie(self, agent, lie):
        order = self.run.streams[agent][0]
        if lie == "silence":
            return
        if lie == "garbage":
            self.run.streams[agent].popleft()
            self.run.send(agent, b"\xff" * 9)
            return
        report = self.report(agent, order, offset=0.5 if lie == "false step" else 0.0)
        if lie == "false step" and order.HasField("release"):
            report.shared = report.estimate = point(self.estimates[agent])
        elif lie == "stale round":
            stale = point(len(self.committed))
            report.attestation = attestation(len(self.committed), stale, stale)
            report.estimate = b""
        elif lie == "forged bytes":
            report.shared = report.estimate = point(99)
        elif lie == "no bytes":
            report.shared = report.estimate = b""
        self.run.answer(agent, report)

    def connect(self, agent):
        self.run.greet(agent, fresh=agent in self.restarted)
        self.restarted.discard(agent)

    @initialize(lie=lies)
    def choose_the_lasting_lie(self, lie):
        self.lasting_lie = lie

    @rule(order=st.permutations(range(N)), missed=st.sets(agents, max_size=3), lie=lies)
    def all_answer(self, order, missed, lie):
        for agent in order:
            self.one_answers(agent, agent in missed, lie)

    @rule(unlucky=st.sampled_from(HONEST))
    def rounds_pass_in_which_one_misses_frames(self, unlucky):
        for _ in range(3):
            self.all_answer(range(N), {unlucky}, "none")

    @rule(agent=agents, missed=st.booleans(), lie=lies)
    def one_answers(self, agent, missed, lie):
        if self.has_order(agent) and agent in BYZANTINE:
            self.lie(agent, lie)
        elif self.has_order(agent):
            self.answer(agent, missed)

    @rule(agent=st.sampled_from(BYZANTINE))
    def reports_unasked(self, agent):
        if agent in self.run.streams and not self.has_order(agent):
            self.run.send(agent, Notice(report=Report()))

    @rule(some=st.sets(agents, min_size=1))
    def streams_close(self, some):
        for agent in sorted(some):
            self.run.close(agent)

    @rule(some=st.sets(agents, min_size=1))
    def agents_connect(self, some):
        for agent in sorted(some):
            self.connect(agent)

    @precondition(lambda self: len(self.restarted) < F)
    @rule(agent=agents, for_good=st.booleans())
    def process_ends_or_stops(self, agent, for_good):
        if for_good:
            self.restarted.add(agent)
            self.estimates[agent] = 0.0
        self.run.exit(agent, for_good)

    @precondition(lambda self: self.run.coordinator.barrier.deadline < TROUBLE_S)
    @rule()
    def wait_times_out(self):
        self.run.time_out()

    def teardown(self):
        """The trouble ends."""
        for _ in range(40 * ROUNDS):
            if self.run.ended:
                break
            idle = True
            for agent in range(N):
                if agent in HONEST and self.has_order(agent):
                    idle = False
                    self.answer(agent)
                elif self.has_order(agent):
                    self.lie(agent, getattr(self, "lasting_lie", "none"))
                elif agent not in self.run.streams and not self.run.ended:
                    idle = idle and agent in BYZANTINE
                    self.connect(agent)
            if idle and not any(map(self.has_order, HONEST)):
                self.run.time_out()
        result = self.run.coordinator.result()
        assert self.run.ended and result.reason is None
        assert self.committed == list(range(1, ROUNDS + 1))
        assert result.detected == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "keys"), [(coded, {}), (quorum, {"lead": 0}), (quorum, {"lead": 3})]
)
def test_only_attested_steps_commit_and_every_round_does_once_the_trouble_ends(make, keys):
    scenario = make(
        f=F,
        graph={"kind": "complete", "n": N},
        rounds=ROUNDS,
        start=0.0,
        blind=True,
        audit=False,
        network={"patience_s": 80 * TROUBLE_S},
        **keys,
    )
    quick = settings(max_examples=80, stateful_step_count=40)
    run_state_machine_as_test(seed(0)(lambda: Cluster(scenario)), settings=quick)
