"""A Byzantine agent cannot plant bytes in an honest agent's report, or in the checkpoint."""

import pytest

import byzopt
from byzopt_coordinator.store.base import Store
from byzopt_deploy.sim.simulation import Simulation
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Frame
from tests.scenarios import coded, trimmed

MARK = b"planted!"


class SendsAhead(byzopt.Adversary):
    """After each frame, sends a marked one for a later round."""

    def __init__(self, ahead: int):
        self.ahead = ahead

    def frame(self, honest, to, context):
        early = Frame.FromString(honest)
        early.round += self.ahead
        early.values[:] = [MARK] * len(early.values)
        return [honest, early.SerializeToString()]


class Snapshots(Store):
    pieces = ()

    def checkpoint_due(self, round):
        return True

    def draft_checkpoint(self, checkpoint):
        self.pieces = [*self.pieces, *checkpoint.pieces]


@pytest.mark.parametrize("ahead", [1, 2, 10**9])
@pytest.mark.parametrize("recover", [True, False])
@pytest.mark.parametrize("make", [coded, trimmed])
def test_no_snapshot_holds_a_neighbours_bytes(make, recover, ahead):
    adversary = {"agent": 0, "kind": SendsAhead, "ahead": ahead}
    scenario = make(rounds=4, blind=True, recover=recover, adversary=[adversary])
    store = Snapshots()
    assert Simulation(build_cluster(make_plan(scenario), recorded=False), store).run().rounds == 4
    assert store.pieces and not any(MARK in piece for piece in store.pieces)
