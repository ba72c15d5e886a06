"""The ideal broadcast, against the real one and against the mathematics."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import byzopt
from byzopt.api.load import EXAMPLES
from byzopt_agent.frames import encode
from byzopt_deploy.sim.board import Board
from byzopt_deploy.sim.simulation import Simulation
from tests.scenarios import cli, cli_json, coded, robust, simulate, trimmed, write

DIFFERENT_STARTS = {0: -4.0, 1: 7.0, 2: 3.5, 3: -1.0, 4: 6.0}
OUTAGES = [
    {"kind": "restart", "agent": 1, "round": 2, "rounds": 2},
    {"kind": "pause", "agent": 2, "round": 4, "rounds": 2},
    {"kind": "isolate", "agent": 0, "round": 6, "rounds": 1},
    {"kind": "kill", "agent": 3, "round": 8},
]


class Mixed(byzopt.Algorithm):
    """Broadcasts two vectors, gossips, and broadcasts again."""

    def round(self, state, agent):
        x = state["x"]
        first = yield agent.broadcast(x, np.append(agent.gradient(x), 1.0))
        step = np.median([gradient[:-1] for _, gradient in first.values()], axis=0)
        near = yield agent.send(x - 0.1 * step)
        x = np.median([x - 0.1 * step, *(each for (each,) in near.values())], axis=0)
        second = yield agent.broadcast(x)
        return {"x": np.median([each for (each,) in second.values()], axis=0)}


def custom(**keys):
    return robust(**{"algorithm": Mixed, "step": {"size": 0.1}} | keys)


def ideal(make=robust, **keys):
    return make(**{"agreement": "ideal", "rounds": 10} | keys)


def quadratics(n, **keys):
    functions = [{"kind": "quadratic", "center": center} for center in range(n)]
    graph = {"kind": "complete", "n": n}
    return ideal(**{"graph": graph, "problem": {"functions": functions}} | keys)


def outcome(result):
    return result.verdict, result.rounds, result.estimates, result.detected, result.lost


@pytest.mark.parametrize("make", [coded, robust, custom])
@pytest.mark.parametrize(
    "keys",
    [
        {"start": DIFFERENT_STARTS, "network": {"delay_ms": 20, "jitter_ms": 30}},
        {"adversary": [{"agent": 0, "kind": "sign_flip", "scale": 3}], "blind": True},
        {"adversary": [{"agent": 4, "kind": "alie"}], "digests": True},
        {"adversary": [{"agent": 2, "kind": "gaussian", "from_round": 3}], "recover": False},
        {"adversary": [{"agent": 2, "kind": "silent"}]},
        {"adversary": [{"agent": 2, "kind": "inf"}]},
        {"adversary": [{"agent": 2, "kind": "label_flip"}]},
        {"fault": OUTAGES},
        {"fault": OUTAGES[3:], "recover": False},
    ],
)
def test_it_gives_the_bits_of_the_real_broadcast_if_nobody_equivocates(make, keys):
    real = simulate(ideal(make, **keys | {"agreement": "eig"}))
    assert real.estimates
    assert outcome(simulate(ideal(make, **keys))) == outcome(real)


@pytest.mark.parametrize(("agent", "first"), [(0, "1"), (4, "0")])
def test_an_equivocator_gives_all_what_it_would_give_its_first_receiver(agent, first):
    def under(**adversary):
        keys = {"adversary": [{"agent": agent, **adversary}], "aggregator": {"kind": "mean"}}
        return simulate(ideal(**keys)).estimates

    split = under(kind="split", low=-7, high=9, low_to=[first])
    assert split == under(kind="constant", value=-7) != under(kind="constant", value=9)


class WrongLength(byzopt.Adversary):
    def frame(self, honest, to, context):
        return [encode(context.round, context.hop, ((bytes(8 * 100_000),),))]


class OtherRound(byzopt.Adversary):
    def frame(self, honest, to, context):
        return [encode(context.round + 1, context.hop, ((bytes(8),),))]


@pytest.mark.parametrize("kind", [WrongLength, OtherRound])
def test_a_post_that_no_receiver_would_take_is_silence(kind):
    keys = {"aggregator": {"kind": "mean"}}
    silent = simulate(ideal(adversary=[{"agent": 4, "kind": "silent"}], **keys))
    assert outcome(simulate(ideal(adversary=[{"agent": 4, "kind": kind}], **keys))) == outcome(
        silent
    )


def test_no_adversary_can_delay_a_round_and_no_frame_is_sent():
    network = {"delay_ms": 500, "barrier_delay_ms": 10}
    result = simulate(ideal(adversary=[{"agent": 4, "kind": "slow"}], network=network))
    assert result.seconds == pytest.approx(10 * 0.02)
    assert (result.frames, result.bytes) == (0, 0)
    assert any("changed nothing" in note for note in result.notes)


class Raises(byzopt.Adversary):
    def value(self, honest, to, context):
        return honest / (0 if context.round < 4 else None)


@pytest.mark.parametrize("recover", [True, False])
def test_an_agent_that_fails_before_it_posts_is_not_waited_for(recover, tmp_path):
    scenario = ideal(adversary=[{"agent": 4, "kind": Raises}], recover=recover)
    result = byzopt.run(scenario, None, out=tmp_path / "run")
    assert (result.rounds, result.seconds, result.lost) == (10, 0, ["4"])
    assert byzopt.replay(tmp_path / "run").same


def test_a_release_that_never_arrives_costs_a_retry_and_leaves_nobody_out(monkeypatch):
    expected = simulate(ideal()).estimates
    take = Simulation._take

    def lose_one(simulation, index, stream, order):
        is_lost = (index, order.release.round, order.release.attempt) == (0, 3, 0)
        return [] if is_lost else take(simulation, index, stream, order)

    monkeypatch.setattr(Simulation, "_take", lose_one)
    result = simulate(ideal())
    assert (result.estimates, result.repeated) == (expected, 1)


@pytest.mark.parametrize("blind", [False, True])
def test_2f_plus_1_agents_suffice_under_robust(blind):
    """Both lies are trimmed with the two lowest gradients, which leaves that of the agent at 0."""
    adversary = [{"agent": agent, "kind": "constant", "value": 1e9} for agent in (3, 4)]
    keys = {"f": 2, "adversary": adversary, "blind": blind, "step": {"size": 0.1}}
    result = simulate(quadratics(5, **keys))
    assert result.answer == pytest.approx([10 * 0.5**10])
    with pytest.raises(byzopt.ScenarioError, match=r'7 are needed.*"ideal" needs only'):
        simulate(quadratics(5, agreement="eig", **keys))


def test_k_plus_2f_agents_suffice_under_coded():
    adversary = [{"agent": agent, "kind": "noise"} for agent in (0, 3)]
    problem = {"functions": [{"kind": "quadratic", "center": 3}]}
    result = simulate(ideal(coded, f=2, problem=problem, adversary=adversary, step={"size": 0.9}))
    assert result.answer == pytest.approx([3]) and result.detected == ["0", "3"]


@pytest.mark.parametrize("make", [robust, custom])
def test_2f_agents_are_refused(make):
    with pytest.raises(byzopt.ScenarioError, match="5 are needed for an honest majority"):
        simulate(quadratics(4, make=make, f=2))


def test_any_graph_will_do():
    ring = {"kind": "circulant", "n": 5, "offsets": [1]}
    keys = {"adversary": [{"agent": 1, "kind": "twins"}], "network": {"jitter_ms": 9}}
    assert outcome(simulate(ideal(graph=ring, **keys))) == outcome(simulate(ideal(**keys)))


def test_one_agent_broadcasts_to_itself():
    assert simulate(quadratics(1, f=0, step={"size": 0.5})).answer == [10 * 0.5**10]


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"fault": [{"kind": "late", "round": 2}]}, "fault[0]"),
        ({"fault": [OUTAGES[0], {"kind": "pause", "agent": 0, "at_s": 1, "for_s": 1}]}, "fault[1]"),
        ({"nemesis": {"until_s": 5}}, "nemesis"),
    ],
)
def test_late_and_unannounced_faults_are_refused_even_when_forced(keys, place):
    with pytest.raises(byzopt.ScenarioError, match="ideal broadcast") as refusal:
        simulate(ideal(**keys), force=True)
    assert refusal.value.place == place


def test_unbounded_delays_need_3f_plus_1_agents():
    network = {"jitter": {"kind": "lognormal", "median_ms": 10, "sigma": 1}}
    with pytest.raises(byzopt.ScenarioError, match="no honest majority"):
        simulate(quadratics(3, network=network))
    assert simulate(quadratics(4, network=network)).rounds == 10


def test_the_result_names_the_assumption_and_a_cut_that_has_no_effect():
    cut = {"kind": "cut", "from": 0, "to": 1, "round": 1}
    result = simulate(ideal(coded, fault=[cut]))
    assert any("trusted broadcast" in each for each in result.unmet)
    assert any("a cut does not affect" in note for note in result.notes)
    assert result.estimates["1"] == simulate(ideal(coded)).estimates["1"]


@pytest.mark.parametrize("runtime", ["process", "docker", "swarm", "kubernetes"])
def test_other_runtimes_refuse_it(runtime):
    with pytest.raises(byzopt.ScenarioError, match="only in the simulator"):
        byzopt.run(ideal(), runtime)


def test_the_other_fast_paths_are_not_used():
    notes = simulate(ideal(optimistic=True, network={"deadline_ms": "adaptive"})).notes
    unused = {note.partition(" is not used")[0] for note in notes}
    assert unused >= {"optimistic", "network.deadline_ms"}


def test_an_algorithm_without_a_broadcast_ignores_it():
    result = simulate(trimmed(agreement="ideal", fault=[{"kind": "late", "round": 2}], rounds=3))
    assert result.frames and not any("trusted" in each for each in result.unmet)


@pytest.mark.parametrize("make", [coded, robust, custom])
def test_a_run_resumes_and_replays(make, tmp_path):
    keys = {"fault": OUTAGES[:2], "start": DIFFERENT_STARTS}
    byzopt.run(ideal(make, rounds=4, **keys), "sim", out=tmp_path / "run")
    resumed = byzopt.run(ideal(make, **keys), "sim", out=tmp_path / "run", resume=True)
    assert resumed.estimates == simulate(ideal(make, **keys)).estimates
    assert byzopt.replay(tmp_path / "run").same


def test_a_trace_shows_what_each_source_gave_to_all(tmp_path):
    adversary = [{"agent": 3, "kind": "silent"}, {"agent": 4, "kind": "constant", "value": 7}]
    byzopt.run(
        quadratics(5, f=2, adversary=adversary, step={"size": 0.1}), "sim", out=tmp_path / "run"
    )
    messages = byzopt.trace(tmp_path / "run", 1)
    given = {"0": [[10.0]], "1": [[9.0]], "2": [[8.0]], "3": [None], "4": [[7.0]]}
    assert len(messages) == 20
    for each in messages:
        assert each.values == given[each.source]
        assert (each.changed, each.used) == (each.source in "34", each.source != "3")


@pytest.mark.parametrize("scenario", [quadratics(3, rounds=4), ideal(coded, rounds=4)])
def test_the_attack_search_draws_only_what_it_accepts(scenario):
    with ThreadPoolExecutor(1) as pool:
        search = byzopt.attack(scenario, trials=15, executor=pool)
    assert (search.found, search.void) == (False, 0)


def test_check_suggests_it_for_a_learning_study_that_it_would_accept():
    def is_suggested(source, **changes):
        return any("ideal" in each for each in byzopt.check(byzopt.load(source, changes)).advice)

    study = EXAMPLES / "federated.toml"
    assert is_suggested(study, agreement="auto")
    assert not is_suggested(study)
    assert not is_suggested(study, agreement="auto", fault=[{"kind": "late", "round": 1}])
    assert not is_suggested(EXAMPLES / "regression.toml")


def test_the_board_waits_for_every_released_agent_and_takes_one_post_from_each():
    delivered = []
    board = Board(lambda *given: delivered.append(given))
    board.begin([0, 1, 2])
    board.post(0, (b"stale",))
    board.begin([0, 1, 2, 3])
    board.post(1, (b"first",))
    board.post(1, (b"second",))
    board.post(4, (b"not released",))
    board.post(0, None)
    board.post(2, (b"then fails",))
    board.withdraw(2)
    assert not delivered
    board.withdraw(3)
    messages = {1: [(b"first",)], 2: [(b"then fails",)]}
    assert delivered == [(0, messages, 3), (1, messages, 3)]


@pytest.mark.slow
def test_the_commands(tmp_path):
    file = write(
        ideal(coded, rounds=60, adversary=[{"agent": 0, "kind": "noise"}]), tmp_path / "s.toml"
    )
    run = tmp_path / "run"
    assert "given a trusted broadcast" in cli("check", file).stdout
    status, result = cli_json("run", file, "--out", run)
    assert (status, result["verdict"]) == (0, "solved")
    assert cli("report", run).returncode == 0
    assert "trusted broadcast" in (run / "report.html").read_text()
    traced = cli("trace", run, "--round", 2, "--svg", tmp_path / "round.svg")
    assert "the broadcast is ideal" in traced.stdout and (tmp_path / "round.svg").exists()
    swept = cli("sweep", file, "--vary", "agreement=ideal,eig", "--out", tmp_path / "sweep")
    assert swept.returncode == 0
    refused = cli("prepare", file, "--compose", "--out", tmp_path / "project")
    assert refused.returncode == 2 and "only in the simulator" in refused.stderr
    assert not (tmp_path / "project").exists()
