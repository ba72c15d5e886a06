"""Recovery in the simulator. Under `coded`, each round takes x − 2 to 0.7 of itself."""

import random

import pytest

import byzopt
from byzopt_coordinator.commands import Dismiss
from byzopt_coordinator.timeouts import CALM_ROUNDS
from byzopt_deploy.sim.simulation import Simulation
from byzopt_formats.runs.events import Cause, Lost, Recovered
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.scenarios import coded, simulate, trimmed

EVERYONE = ["0", "1", "2", "3", "4"]
BYZANTINE = [{"agent": 4, "kind": "split"}]
UNDISTURBED = pytest.approx([2 + 8 * 0.7**20], rel=1e-12)


class Troubled(Simulation):
    """From one moment to another, some agents lose all their frames, or their stream too."""

    def __init__(self, scenario, agents, begin_s, end_s, barrier_too=False):
        super().__init__(build_cluster(make_plan(scenario), recorded=False))
        self.cut_off = set(agents)
        self.span = (begin_s, end_s)
        self.barrier_too = barrier_too
        self.deadlines = []
        self.events = []
        self.coordinator.events.listeners.append(self.events.append)
        if barrier_too:
            for agent in agents:
                self._schedule(begin_s, agent, self.reset)

    def troubled(self, *agents):
        return self.span[0] <= self._clock.now < self.span[1] and self.cut_off.intersection(agents)

    def reset(self, agent):
        self._dismiss(Dismiss(agent))
        self.coordinator.closed(agent)
        self._schedule(self.span[1], agent, self._greet)
        return []

    def _carry(self, sender, sends):
        super()._carry(sender, [send for send in sends if not self.troubled(send[0], sender)])

    def _send(self, orders):
        self.deadlines += [each.release.deadline_s for each in orders.values()][:1]
        super()._send(orders)


def timed(make=coded, rounds=20, **keys):
    return make(rounds=rounds, **keys | {"network": {"delay_ms": 25} | keys.get("network", {})})


@pytest.mark.slow
@pytest.mark.parametrize("barrier_too", [False, True])
@pytest.mark.parametrize("seconds", [0.3, 3, 60])
@pytest.mark.parametrize(
    ("agents", "adversary"), [([1], BYZANTINE), ([1, 2], []), (range(5), []), (range(5), BYZANTINE)]
)
def test_after_trouble_the_answer_is_that_of_an_undisturbed_run(
    agents, adversary, seconds, barrier_too
):
    result = Troubled(timed(adversary=adversary), agents, 0.53, 0.53 + seconds, barrier_too).run()
    assert (result.rounds, result.answer, result.unmet, result.lost) == (20, UNDISTURBED, [], [])
    assert result.repeated and result.accused == result.faulty == ["4"] * len(adversary)


def test_an_agent_that_lost_frames_catches_up_and_is_not_accused():
    simulation = Troubled(timed(), [1], 0.53, 0.6)
    result = simulation.run()
    assert (result.answer, result.recovered, result.repeated) == (UNDISTURBED, ["1"], 0)
    assert (result.accused, result.faulty, list(result.estimates)) == ([], [], EVERYONE)
    _, out, recovered, _ = simulation.events
    assert (out.agent, out.cause, out.round) == ("1", Cause.OUT_OF_SYNC, 6)
    assert (type(recovered), recovered.round) == (Recovered, 7)


def test_trimmed_ends_solved_with_every_agent_back():
    result = Troubled(timed(trimmed, 120), [0, 1], 0.2, 9, barrier_too=True).run()
    assert (result.verdict, result.recovered) == ("solved", ["0", "1"])
    assert list(result.estimates) == EVERYONE


def test_an_agent_that_never_answers_again_is_lost():
    simulation = Troubled(timed(), [2], 0.53, 1e6, barrier_too=True)
    result = simulation.run()
    assert (result.answer, result.lost, result.accused) == (UNDISTURBED, ["2"], [])
    (loss,) = [event for event in simulation.events if isinstance(event, Lost)]
    assert (loss.agent, loss.cause, loss.since) == ("2", Cause.STREAM_CLOSED, 6)


def test_with_too_few_agents_it_times_out_and_names_them():
    simulation = Troubled(timed(network={"patience_s": 30}), [1, 3], 0.53, 1e6, barrier_too=True)
    result = simulation.run()
    assert (result.verdict, result.rounds, result.lost) == ("failed", 5, ["1", "3"])
    assert "within 30 s" in result.reason and "agents 1 and 3" in result.reason
    assert 30 < simulation._clock.now < 40


def test_a_deadline_that_is_too_short_doubles_and_then_halves_again():
    scenario = timed(rounds=CALM_ROUNDS + 2, recover=True, network={"deadline_ms": 4})
    simulation = Troubled(scenario, [], 0, 0)
    assert simulation.run().rounds == CALM_ROUNDS + 2
    released = [round(1e3 * each) for each in simulation.deadlines if each]
    assert released[: CALM_ROUNDS + 5] == [4, 8, 16, *[32] * CALM_ROUNDS, 16, 32]


def test_a_rounds_deadlines_never_pass_a_quarter_of_the_overall_timeout():
    simulation = Troubled(timed(network={"patience_s": 80}), range(5), 0.5, 70)
    assert simulation.run().answer == UNDISTURBED
    assert max(simulation.deadlines) == 80 / 4 / 2


@pytest.mark.parametrize("make", [coded, trimmed])
def test_a_rolling_restart_is_allowed_and_replays(make, tmp_path):
    faults = [{"kind": "restart", "agent": at, "round": 2 + 2 * at, "rounds": 2} for at in range(5)]
    scenario = make(fault=faults, recover=True, rounds=20 if make is coded else 120)
    result = byzopt.run(scenario, "sim", out=tmp_path)
    assert result.answer == UNDISTURBED if make is coded else result.verdict == "solved"
    assert result.recovered == list(result.estimates) == EVERYONE
    assert (result.unmet, result.repeated, result.guaranteed) == ([], 0, True)
    assert "agent 1 was out in rounds 4 to 5 (as scripted), and caught up" in result.notes
    assert byzopt.replay(tmp_path).same


def test_outages_and_byzantine_agents_must_be_at_most_f_at_once():
    faults = [{"kind": "pause", "agent": at, "round": 2 + at, "rounds": 2} for at in (0, 1)]
    with pytest.raises(byzopt.ScenarioError, match="faulty in round 3: 0 and 1"):
        simulate(coded(fault=faults))
    with pytest.raises(byzopt.ScenarioError, match="Set recover = true"):
        simulate(coded(fault=[faults[0], faults[1] | {"round": 9}], recover=False))


class Counter(byzopt.Adversary):
    """Its lie passes the filter, and depends on how many it has told."""

    def value(self, honest, to, context):
        context.state["told"] = context.state.get("told", 0) + 1
        return honest + context.state["told"] % 7 / 100


def test_a_retry_rolls_back_estimates_and_an_adversarys_state():
    calm = trimmed(rounds=8, adversary=[{"agent": 4, "kind": Counter}])
    result = simulate(byzopt.load(calm, {"fault": [{"kind": "late", "round": 3, "rounds": 2}]}))
    assert (result.repeated, result.estimates) == (2, simulate(calm).estimates)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_retries_and_catch_ups_replay(seed, tmp_path):
    rng = random.Random(seed)
    make = [coded, trimmed][seed % 2]
    kind = rng.choice(["chaos", "drop", "garbage", "perjure"])
    late = {
        "kind": "late",
        "round": 2,
        "rounds": 3,
        "among": rng.sample(range(7), rng.randint(2, 7)),
    }
    scenario = make(
        f=2,
        rounds=14,
        seed=seed,
        recover=True,
        blind=seed % 3 == 0,
        graph={"kind": "complete", "n": 7},
        adversary=[{"agent": 6, "kind": kind}],
        fault=[late, {"kind": "restart", "agent": rng.randrange(7), "round": 4, "rounds": 2}],
    )
    result = byzopt.run(scenario, "sim", out=tmp_path)
    assert (result.rounds, result.violation) == (14, None)
    assert byzopt.replay(tmp_path).same


@pytest.mark.parametrize(
    ("make", "keys", "recovers"),
    [
        (coded, {"fault": [{"kind": "kill", "agent": 0, "round": 2}]}, True),
        (coded, {"network": {"deadline_ms": 50}}, False),
        (coded, {"network": {"deadline_ms": 50}, "blind": True}, True),
        (trimmed, {}, True),
        (trimmed, {"fault": [{"kind": "kill", "agent": 0, "round": 2}]}, False),
    ],
)
def test_auto_keeps_the_results_of_existing_studies(make, keys, recovers, tmp_path):
    result = byzopt.run(make(rounds=3, **keys), "sim", out=tmp_path)
    assert byzopt.load(tmp_path / "scenario.toml").recover is recovers
    assert any("recover is off" in note for note in result.notes) is not recovers


def test_a_step_that_overflows_is_not_retried():
    steep = {"functions": [{"kind": "quadratic", "center": 1.0, "weight": 1e100}]}
    result = simulate(coded(problem=steep, step={"size": 1e-30}))
    assert (result.verdict, result.repeated) == ("unsolved", 0) and "diverges" in result.unmet[0]


@pytest.mark.parametrize("make", [coded, trimmed])
def test_whom_the_others_wait_for_is_named(make):
    result = simulate(make(rounds=9, adversary=[{"agent": 3, "kind": "slow"}]))
    assert "the others had to wait for agent 3 in 9 of 9 rounds" in result.notes
    assert not any("wait" in note for note in simulate(timed(make)).notes)


def test_an_adversary_that_changed_nothing_is_named():
    def idle(scenario):
        return [note for note in simulate(scenario).notes if "changed nothing" in note]

    tamper = [{"agent": 3, "kind": "tamper"}]
    assert idle(trimmed(adversary=tamper)) == [
        "the adversary of agent 3 changed nothing that it sent"
    ]
    assert idle(coded(adversary=tamper)) == []
