"""With long vectors, a witness names each by its digest and sends only the new ones."""

import pytest

import byzopt
from byzopt_coordinator.store.base import Store
from byzopt_deploy.sim.simulation import Simulation
from byzopt_model.packing import pack
from byzopt_model.vectors import LONG
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Notice
from tests.scenarios import coded, quorum, simulate

HUBERS = {"functions": [{"kind": "huber", "center": [c, 2 * c], "delta": 3} for c in (-1, 2, 5)]}
TROUBLE = [
    {"kind": "restart", "agent": 0, "round": 3, "rounds": 2},
    {"kind": "pause", "agent": 1, "round": 7, "rounds": 2},
    {"kind": "late", "round": 11, "rounds": 1},
]


class Sizes(Store):
    def __init__(self):
        self.vectors = []

    def checkpoint_due(self, round):
        return True

    def draft_checkpoint(self, checkpoint):
        self.checkpoint_vectors = len(pack(checkpoint)) / (8 * LONG)

    def add_round(self, row, reports, checker):
        self.vectors.append(sum(each.ByteSize() for each in reports.values()) / (8 * LONG))


def test_each_witness_sends_only_the_estimate_and_the_gradient():
    sizes = Sizes()
    cluster = build_cluster(make_plan(coded(dimension=LONG, rounds=4)))
    Simulation(cluster, sizes).run()
    # Two witnesses. In the first round they also send the start.
    assert sizes.vectors == pytest.approx([6, 4, 4, 4], abs=0.05)
    assert sizes.checkpoint_vectors == pytest.approx(3, abs=0.05)


def test_an_optimistic_attempt_has_one_witness():
    sizes = Sizes()
    cluster = build_cluster(make_plan(coded(dimension=LONG, rounds=4, optimistic=True)))
    Simulation(cluster, sizes).run()
    assert sizes.vectors == pytest.approx([3, 2, 2, 2], abs=0.05)


@pytest.mark.parametrize("method", ["gradient", "accelerated", "lbfgs"])
@pytest.mark.parametrize("scenario", [coded, quorum])
def test_agents_catch_up_from_a_state_that_came_in_pieces(scenario, method):
    keys = {"problem": HUBERS, "step": {"method": method}, "rounds": 14}
    calm = simulate(scenario(digests=False, **keys))
    troubled = simulate(scenario(digests=True, fault=TROUBLE, **keys))
    assert (troubled.violation, troubled.recovered) == (None, ["0", "1"])
    assert troubled.answer == pytest.approx(calm.answer, abs=1e-9)


class Witness(byzopt.Adversary):
    """It attests the honest step, and sends other vectors with it, or none."""

    def __init__(self, withholds: bool):
        self.withholds = withholds

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.HasField("report") and (report := notice.report).vectors:
            report.vectors[:] = [] if self.withholds else [bytes(8)] * len(report.names)
            report.names[:] = report.names[: len(report.vectors)]
        return notice.SerializeToString()


@pytest.mark.slow
@pytest.mark.parametrize("withholds", [False, True])
@pytest.mark.parametrize("scenario", [coded, quorum])
def test_a_witness_can_neither_change_nor_withhold_a_step(scenario, withholds, tmp_path):
    adversary = {"agent": 0, "kind": Witness, "withholds": withholds}
    keys = {"digests": True, "blind": True, "adversary": [adversary]}
    result = byzopt.run(scenario(**keys), "sim", out=tmp_path)
    assert byzopt.replay(tmp_path).same
    assert (result.verdict, result.repeated) == ("solved", 0)
    assert result.answer == pytest.approx([2], abs=1e-6)


@pytest.mark.parametrize("scenario", [coded, quorum])
def test_a_run_is_extended_from_its_checkpoint_and_replays(scenario, tmp_path):
    keys = {"problem": HUBERS, "step": {"method": "lbfgs"}, "digests": True}
    byzopt.run(scenario(rounds=4, **keys), "sim", out=tmp_path)
    longer = byzopt.run(scenario(rounds=8, **keys), "sim", out=tmp_path, resume=True)
    assert (longer.resumed_from, longer.answer) == (4, simulate(scenario(rounds=8, **keys)).answer)
    assert byzopt.replay(tmp_path).same


@pytest.mark.parametrize("withholds", [False, True])
def test_the_one_witness_of_an_optimistic_attempt_can_only_make_it_fall_back(withholds, tmp_path):
    adversary = {"agent": 0, "kind": Witness, "withholds": withholds}
    keys = {"digests": True, "rounds": 8, "step": {"size": 0.1}}
    scenario = coded(optimistic=True, blind=True, adversary=[adversary], **keys)
    result = byzopt.run(scenario, "sim", out=tmp_path)
    assert byzopt.replay(tmp_path).same
    assert "fallback" in {event["kind"] for event in result.events}
    assert (result.rounds, result.repeated) == (8, 0)
    assert result.answer == pytest.approx([2 + 8 * 0.7**8], abs=1e-12)
