"""Each oracle finds an injected bug that no other does, and passes the same trial without it."""

import shlex
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from msgspec import structs

import byzopt
from byzopt.cli import byzopt as command_line
from byzopt.studies.search import oracles
from byzopt.studies.search.attack import target_of
from byzopt.studies.search.generate import Attack
from byzopt.studies.search.oracles import Case
from byzopt.studies.search.shrink import shrink
from byzopt_agent.adversaries.outbox import CorruptOutbox
from byzopt_agent.inbox import Inbox
from byzopt_algorithms.trimmed.protocol import Protocol as Trimmed
from byzopt_coordinator.checker import verdict
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commit import MatchingDigests
from byzopt_coordinator.store.record import Recorder
from byzopt_deploy.sim.hosts import Hosts
from byzopt_deploy.sim.simulation import Simulation
from byzopt_model.network.links import Link
from byzopt_model.vectors import from_bytes
from byzopt_proto.wire_pb2 import Notice
from tests.scenarios import coded, quorum, trimmed


def mutate(*mutations, **keys):
    return Attack([{"agent": "4", "kind": "mutate", "mutations": [*mutations], **keys}], [], True)


def robust(aggregator):
    problem = {"functions": [{"kind": "quadratic", "center": center} for center in range(5)]}
    return coded(algorithm="robust", rounds=3, problem=problem, aggregator={"kind": aggregator})


def after_each_commit(monkeypatch, action):
    """Calls `action` with the checker and the estimate that agent 4 claims."""
    observe_commit = Checker.observe_commit

    def wrapped(checker, attempt, *rest):
        row = observe_commit(checker, attempt, *rest)
        action(checker, from_bytes(attempt.reports[4].estimate))
        return row

    monkeypatch.setattr(Checker, "observe_commit", wrapped)


def one_witness_of_divergence(monkeypatch):
    def believe(checker, claim):
        checker.accuracy.measured.diverged = bool(abs(claim[0]) > 1e5)

    after_each_commit(monkeypatch, believe)


def a_claim_reaches_a_function(monkeypatch):
    after_each_commit(monkeypatch, lambda checker, x: checker.accuracy.functions[0].gradient(x))


def the_last_agent_gives_the_answer(monkeypatch):
    conclude = verdict.conclude

    def wrapped(*arguments):
        result = conclude(*arguments)
        result.answer = result.estimates.get("4", result.answer)
        return result

    monkeypatch.setattr("byzopt_coordinator.run_loop.conclude", wrapped)


def one_accuser_is_believed(monkeypatch):
    observe_commit = Checker.observe_commit

    def wrapped(checker, attempt, *rest):
        checker.evidence.accused.update(attempt.reports[4].accused)
        return observe_commit(checker, attempt, *rest)

    monkeypatch.setattr(Checker, "observe_commit", wrapped)


def early_frames_are_saved_whole(monkeypatch):
    save = Inbox.save

    def wrapped(inbox):
        state = save(inbox)
        for sender, (_, _, early) in state.edges.items():
            frames = inbox._edges[sender].frames
            early.update({slot: frames[slot]._frame.SerializeToString() for slot in early})
        return state

    monkeypatch.setattr(Inbox, "save", wrapped)


def every_attestation_is_awaited(monkeypatch):
    decide = MatchingDigests.decide
    monkeypatch.setattr(
        MatchingDigests, "decide", lambda rule, heard: decide(rule, heard) if 4 in heard else {}
    )
    connect = Hosts.connect

    def connect_slowly(hosts, agent):
        slow = structs.replace(agent, to_coordinator=Link(delay_s=0.5))
        return connect(hosts, slow if agent.corruption else agent)

    monkeypatch.setattr(Hosts, "connect", connect_slowly)


def misses_are_not_recorded(monkeypatch):
    add = Recorder.add_participation

    def wrapped(recorder, round, participation):
        participation.unused = {}
        add(recorder, round, participation)

    monkeypatch.setattr(Recorder, "add_participation", wrapped)


def a_snapshot_is_rounded(monkeypatch):
    monkeypatch.setattr(Trimmed, "save", lambda protocol: np.round(protocol.estimate, 3).tobytes())


def no_defence(monkeypatch):
    monkeypatch.setattr(
        "byzopt_algorithms.robust.aggregators.builtin.TrimmedMean.aggregate",
        lambda aggregator, vectors, f, previous: vectors.mean(axis=0),
    )


class FarOff(byzopt.Adversary):
    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.report.estimate:
            notice.report.estimate = np.array([1e6]).tobytes()
        return notice.SerializeToString()


FAR_OFF = Attack([{"agent": "4", "kind": FarOff}], [], blind=True)
LATE = Attack([{"agent": "4", "kind": "mutate", "mutations": ["timing:stale"]}], [])
BUGS = {
    "completion": (one_witness_of_divergence, trimmed(rounds=4), FAR_OFF),
    "evaluations": (a_claim_reaches_a_function, trimmed(rounds=4), FAR_OFF),
    "answer": (the_last_agent_gives_the_answer, trimmed(rounds=4), FAR_OFF),
    "accusations": (one_accuser_is_believed, coded(rounds=2), mutate("report.accused:nearby")),
    "state_size": (
        early_frames_are_saved_whole,
        trimmed(rounds=4, dimension=200),
        mutate("frame.round:largest"),
    ),
    "slowdown": (
        every_attestation_is_awaited,
        quorum(rounds=4, network={"delay_ms": 1}),
        mutate("frame:clear"),
    ),
    "unbounded_lie": (
        no_defence,
        robust("trimmed_mean"),
        Attack([{"agent": "4", "kind": "constant", "value": 1e4}], []),
    ),
    "replay": (misses_are_not_recorded, trimmed(rounds=4), LATE),
    "resume": (a_snapshot_is_rounded, trimmed(rounds=4), Attack([], [])),
}


def objections(scenario, attack):
    target = target_of(scenario, force=False)
    trial = target.simulate(attack)
    assert trial.result.violation is None
    case = Case(attack, trial, target.fault_free, target.checkpoint_rounds, target.simulate)
    return [oracle.__name__ for oracle in [*oracles.ALWAYS, *oracles.RERUNS] if oracle(case)]


@pytest.mark.slow
@pytest.mark.parametrize("oracle", BUGS)
def test_only_its_oracle_finds_an_injected_bug(oracle, monkeypatch):
    inject, scenario, attack = BUGS[oracle]
    assert objections(scenario, attack) == []
    inject(monkeypatch)
    assert objections(scenario, attack) == [oracle]


def test_a_run_that_raises_is_broken(monkeypatch):
    target = target_of(coded(rounds=2), force=False)
    monkeypatch.setattr(CorruptOutbox, "begin", lambda *arguments: 1 / 0)
    outcome = target.judge(mutate("frame:clear"))
    assert outcome.status == "broken" and "ZeroDivisionError" in outcome.reason


def test_a_loop_in_which_no_time_passes_is_broken(monkeypatch):
    def greet_forever(simulation, index):
        simulation._schedule(0.0, index, simulation._greet)
        return []

    target = target_of(coded(rounds=2), force=False)
    monkeypatch.setattr(Simulation, "_greet", greet_forever)
    assert "livelock" in target.judge(Attack([], [])).reason


@pytest.mark.slow
@pytest.mark.parametrize(("aggregator", "found"), [("mean", True), ("trimmed_mean", False)])
def test_the_search_tells_the_mean_from_a_defence(aggregator, found):
    with ThreadPoolExecutor(1) as executor:
        assert byzopt.attack(robust(aggregator), trials=40, executor=executor).found is found


def test_mutations_shrink_to_the_one_field_and_change_that_matter(monkeypatch):
    early_frames_are_saved_whole(monkeypatch)
    target = target_of(trimmed(rounds=4, dimension=200), force=False)
    attack = mutate("report.slow:nearby", "frame.round", "timing:nearby", equivocate=True)
    smallest, outcome = shrink(target, attack, target.judge(attack))
    (table,) = smallest.adversary
    (mutation,) = table.pop("mutations")
    assert outcome.oracle is oracles.state_size and not smallest.blind
    assert table == {"agent": "4", "kind": "mutate"} and mutation.startswith("frame.round:")


@pytest.mark.slow
def test_a_counterexample_that_needs_a_resume_says_so_and_its_command_shows_it(
    monkeypatch, tmp_path
):
    a_snapshot_is_rounded(monkeypatch)
    with ThreadPoolExecutor(1) as executor:
        search = byzopt.attack(trimmed(rounds=4), out=tmp_path / "found", executor=executor)
    assert search.reason.startswith("resumed from round")
    arguments = shlex.split(search.command)[1:]
    monkeypatch.chdir(tmp_path)
    shown = CliRunner().invoke(command_line, arguments)
    assert search.reason in shown.stdout
    monkeypatch.undo()
    assert not byzopt.attack(search.counterexample, scripted=True).found
