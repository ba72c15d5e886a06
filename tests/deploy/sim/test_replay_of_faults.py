"""Runs replay whatever an unannounced fault did to frames and reports."""

import pytest

import byzopt
from byzopt_deploy.sim.faults import FaultySimulation
from byzopt_formats.runs import layout
from byzopt_proto.wire_pb2 import Frame
from tests.deploy.sim.test_unannounced_faults import timed
from tests.scenarios import robust, trimmed


@pytest.fixture
def as_on_a_real_runtime(monkeypatch):
    """There, only an agent's own later account says which frames it used."""
    monkeypatch.setattr(FaultySimulation, "_unused_by", lambda simulation, index: None)


def replay_of(scenario, folder):
    byzopt.run(scenario, "sim", out=folder)
    return byzopt.replay(folder)


def with_a_deciding_echo(fault):
    """Agents 1 and 2 miss agent 0's vector, and echo that at 1.9 s. The fault then hits agent 1.

    Had agent 1 received the vector, a majority would have had it, and so another aggregate.
    """
    cuts = [{"kind": "cut", "from": 0, "to": to, "round": 3, "for_s": 1.5} for to in (1, 2)]
    return timed(*cuts, fault | {"at_s": 1.95}, make=robust, rounds=16)


@pytest.mark.usefixtures("as_on_a_real_runtime")
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "pause", "agent": 1, "for_s": 7},
        {"kind": "pause", "agent": 1, "for_s": 600},  # its account comes after the last round
        {"kind": "partition", "groups": [[1], ["coordinator"]], "for_s": 12},
    ],
)
def test_an_agent_that_was_cut_off_gives_its_account_later(fault, tmp_path):
    assert replay_of(with_a_deciding_echo(fault), tmp_path).same
    assert [line.round for line in layout.read_misses(tmp_path) if line.unrecorded] == [3]


def killed_unheard():
    """Its echoes have arrived by the time that it is killed, but its report has not."""
    scenario = with_a_deciding_echo({"kind": "pause", "agent": 1, "for_s": 1})
    kill = {"kind": "kill", "agent": 1, "at_s": 2.5}
    return byzopt.load(scenario, {"fault": [*scenario.fault, kill]})


def test_the_simulator_records_what_a_killed_agent_received(tmp_path):
    assert replay_of(killed_unheard(), tmp_path).same


@pytest.mark.usefixtures("as_on_a_real_runtime")
def test_on_a_real_runtime_the_round_of_a_kill_may_be_unverifiable(tmp_path):
    comparison = replay_of(killed_unheard(), tmp_path)
    assert (comparison.unverifiable, comparison.differs_at) == (True, 3)


class AheadOnce(byzopt.Adversary):
    """Its frames of round 2 claim a far later round, which makes a receiver ignore the next."""

    def __init__(self, delay_ms):
        self.delay_ms = delay_ms

    def frame(self, honest, to, context):
        frame = Frame.FromString(honest)
        frame.round += 1000 if context.round == 2 else 0
        return [frame.SerializeToString()]

    def delay(self, to, context):
        return self.delay_ms if context.round == 2 else 0


@pytest.mark.parametrize("delay_ms", [0, 300])
def test_a_frame_that_a_crash_lost_does_not_silence_its_sender_in_the_replay(delay_ms, tmp_path):
    """In the replay it has arrived by the time that its sender returns, or is still on its way."""
    scenario = timed(
        {"kind": "cut", "from": 4, "to": 0, "round": 2, "for_s": 0.5},
        {"kind": "restart", "agent": 4, "at_s": 0.55},
        make=trimmed,
        adversary=[{"kind": AheadOnce, "agent": 4, "delay_ms": delay_ms}],
    )
    assert replay_of(scenario, tmp_path).same


def test_a_lie_in_a_catch_up_after_the_last_round_does_not_replace_a_committed_estimate(tmp_path):
    """Agent 1 has reported. Its keepalive then fails while the last round waits for agent 2."""
    scenario = timed(
        {"kind": "pause", "agent": 2, "at_s": 0.45, "for_s": 12},
        {"kind": "cut", "from": 1, "to": "coordinator", "at_s": 0.7},
        make=trimmed,
        rounds=2,
        blind=True,
        network={"deadline_ms": 8000},
        adversary=[{"kind": "mutate", "agent": 1, "mutations": ["report.estimate:future"]}],
    )
    assert replay_of(scenario, tmp_path).same
    assert layout.read_result(tmp_path).recovered == ["1"]
