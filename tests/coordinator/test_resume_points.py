"""Wherever a simulated run is cut, it resumes to the result of one that ran straight through."""

import pytest

import byzopt
from byzopt_coordinator.store.memory import MemoryStore
from byzopt_coordinator.traffic import Traffic
from byzopt_deploy.sim.simulation import Simulation
from byzopt_formats.runs.checkpoint import SavedTraffic
from byzopt_model.packing import pack
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Frame, Notice, Report
from tests.scenarios import coded, quorum, simulate, trimmed

ROUNDS = 9


def robust(**keys):
    functions = [{"kind": "quadratic", "center": 2**agent} for agent in range(5)]
    step = {"size": 0.05, "momentum": 0.9}
    return coded(
        **{"algorithm": "robust", "problem": {"functions": functions}, "step": step} | keys
    )


def outage(kind, round):
    return {"fault": [{"kind": kind, "agent": 1, "round": round, "rounds": 3}]}


class Counts(byzopt.Adversary):
    """Its lie depends on its state, and its reports keep putting it out of sync."""

    def value(self, honest, to, context):
        context.state["calls"] = context.state.get("calls", 0) + 1
        return honest * 0 + context.state["calls"] / 10

    def report(self, honest, context):
        return (
            b"\xff" if context.round in (2, 4) and Notice.FromString(honest).report.base else honest
        )


class SendsAhead(byzopt.Adversary):
    def frame(self, honest, to, context):
        frame = Frame.FromString(honest)
        frame.round += context.round == 3
        return [honest, frame.SerializeToString()]


class Crashes(byzopt.Adversary):
    def value(self, honest, to, context):
        return honest / float(1 // (context.round != 4))


class FalseWitness(byzopt.Adversary):
    """If it is asked to be a witness, its report is invalid."""

    def report(self, honest, context):
        return b"\xff" if context.round > 1 and Notice.FromString(honest).report.shared else honest


class GreetsFalsely(byzopt.Adversary):
    """Only if round 2 is the last that it has seen."""

    def report(self, honest, context):
        is_greeting = Notice.FromString(honest).HasField("greeting")
        return b"\xff" if is_greeting and context.round == 2 else honest


REPORTS_LAST = {"network": {"link": [{"from": 0, "to": 1, "delay_ms": 5}]}}
LATE_AMONG_SOME = {
    "graph": {"kind": "complete", "n": 7},
    "f": 2,
    "fault": [{"kind": "late", "round": 1, "rounds": 1, "among": [0, 1, 2]}],
}


def byzantine(kind):
    return {"adversary": [{"agent": 1, "kind": kind}], "blind": True}


CASES = {
    "pause from the start": (robust, outage("pause", 1), ROUNDS),
    "pause": (robust, outage("pause", 3), ROUNDS),
    "restart": (robust, outage("restart", 3), ROUNDS),
    "no recovery": (robust, outage("isolate", 1) | {"recover": False}, ROUNDS - 1),
    "quorum without recovery": (quorum, outage("pause", 2) | {"recover": False, "lead": 0}, 6),
    "trimmed": (trimmed, outage("pause", 2) | {"recover": True}, ROUNDS),
    "a retry": (coded, {"fault": [{"kind": "late", "round": 2, "rounds": 2}]}, ROUNDS),
    "late frames in flight": (trimmed, LATE_AMONG_SOME, 0),
    "witnesses": (robust, byzantine(FalseWitness) | REPORTS_LAST, 2),
    "out of sync": (trimmed, byzantine(Counts), 5),
    "early frames": (trimmed, byzantine(SendsAhead), 6),
    "a paused adversary": (robust, byzantine(GreetsFalsely) | outage("pause", 3), 1),
    "a lost agent": (robust, byzantine(Crashes), 2),
}


def outcome(result):
    """Under `quorum`, the frames that a relay has forwarded at a checkpoint depend on timing."""
    frames = result.frames if result.algorithm != "quorum" else None
    return result.estimates, result.lost, result.recovered, frames, result.seconds


@pytest.mark.slow
@pytest.mark.parametrize(("make", "keys", "checkpoints"), CASES.values(), ids=CASES)
def test_from_every_checkpoint_that_is_kept(make, keys, checkpoints):
    cluster = build_cluster(make_plan(make(rounds=ROUNDS, **keys)), recorded=False)
    store = MemoryStore(cluster.coordinator, checkpoint_rounds=range(ROUNDS))
    straight = Simulation(cluster, store).run()
    assert outcome(straight) == outcome(Simulation(cluster).run())
    assert len(store.checkpoints) >= checkpoints
    for checkpoint in store.checkpoints:
        resumed = Simulation(cluster, MemoryStore(cluster.coordinator, checkpoint)).run()
        assert outcome(resumed)[:-1] == outcome(straight)[:-1], checkpoint.commit.round
        assert resumed.seconds == pytest.approx(straight.seconds)


@pytest.mark.parametrize("cut", [2, 3, 4, 5])
def test_an_outage_begins_and_ends_once_in_the_log(cut, tmp_path):
    byzopt.run(robust(rounds=cut, **outage("pause", 2)), "sim", out=tmp_path)
    result = byzopt.run(
        robust(rounds=ROUNDS, **outage("pause", 2)), "sim", out=tmp_path, resume=True
    )
    faults = [each for each in result.events if each["kind"] in ("fault", "healed")]
    assert [(each["kind"], each["round"]) for each in faults] == [("fault", 2), ("healed", 5)]


def test_a_stale_snapshot_is_dropped_so_that_the_resumed_run_replays():
    cluster = build_cluster(make_plan(robust(rounds=ROUNDS)), recorded=False)
    simulation = Simulation(cluster, store := MemoryStore(cluster.coordinator, None, [2]))
    drafts = []
    store.draft_checkpoint = drafts.append
    store.keep_checkpoint = lambda: None
    store.add_round = lambda row, *_: row.round == 4 and simulation._fail(2, "it died")
    simulation.run()
    assert [bool(each.peers[2].state) for each in drafts] == [True, False]


@pytest.mark.parametrize(("make", "hops"), [(coded, 2), (trimmed, 1)])
def test_traffic_survives_a_restart(make, hops):
    """Each agent sends a frame on its four edges in every hop, but for the round that it misses."""
    restarts = [{"kind": "restart", "agent": agent, "round": 3 + 2 * agent} for agent in range(5)]
    result = simulate(make(rounds=14, fault=restarts, recover=True))
    assert result.frames == 5 * 4 * hops * 13


def test_a_byzantine_agent_cannot_overflow_its_counters_by_restarting():
    traffic = Traffic(SavedTraffic())
    for _ in range(3):
        traffic.hear(Report(frames=[2**64 - 1], bytes=[2**64 - 1]))
        traffic.restart()
    assert pack(traffic.save()) and traffic.totals() == [(2**63, 2**63)]
