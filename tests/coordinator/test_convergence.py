"""A run that ends `finished` far from converged says so, and one that has converged does not."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import byzopt
from byzopt.api.load import EXAMPLES
from byzopt.cli.summary import print_result
from byzopt_algorithms.invariants import Step
from byzopt_coordinator.checker.convergence import Convergence
from byzopt_coordinator.checker.trajectory import extended, motion_of
from byzopt_formats.runs.checkpoint import Sample, SavedConvergence, Trajectory
from byzopt_model.packing import pack
from byzopt_model.vectors import to_bytes
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.scenarios import robust, simulate, trimmed
from tools.convergence import trial

FOUR = {"kind": "complete", "n": 4}
MEAN = {"kind": "mean"}
TRIMMED = {"algorithm": "trimmed", "f": 0, "assignment": {"kind": "identity"}}
FEDAVG = {"algorithm": f"{EXAMPLES / 'fedavg.py'}:FedAvg"}


def note_of(result):
    assert result.verdict == "finished"
    return "".join(note for note in result.notes if "far from converged" in note)


def line(problem=None, **keys):
    """Standardised features, so the curvature is about 1, and the optimum about (3, −2, 1)."""
    random = np.random.default_rng(3)
    rows = random.normal(size=(400, 2))
    target = rows @ [3, -2] + 1 + 0.3 * random.normal(size=400)
    defaults = {"algorithm": "robust", "audit": False, "rounds": 60, "graph": FOUR}
    table = {"data": (rows, target), "parts": 4} | (problem or {})
    return byzopt.Scenario(**defaults | keys, problem=table)


def sites(folder, size, mean=70.0, spread=15.0, **problem):
    random = np.random.default_rng(5)
    for name in (0, 1, 2, 3, "test"):
        standard = random.normal(size=60)
        rows = np.column_stack([mean + spread * standard, standard > random.logistic(size=60)])
        np.savetxt(folder / f"{name}.csv", rows, "%g", ",", header="mass,ill", comments="")
    table = {"data": str(folder / "{part}.csv"), "features": ["mass"], "target": "ill"}
    table |= {"loss": "logistic", "classes": ["0", "1"]} | problem
    step = {"size": size}
    return byzopt.Scenario(algorithm="robust", rounds=80, graph=FOUR, problem=table, step=step)


def test_a_long_step_on_raw_private_features_names_both_causes(tmp_path, capsys):
    result = byzopt.run(sites(tmp_path, 0.3), "sim")
    assert "the step is too long" in note_of(result)
    assert "problem.standardise" in note_of(result)
    assert print_result(result, tmp_path, as_json=False) == 0
    assert note_of(result) in capsys.readouterr().err
    assert "far from converged" in repr(result)


def test_a_gradient_that_fell_a_hundredfold_does_not_hide_a_flat_valley():
    """The curvatures are about 10,000 and 1e-4, so the intercept of 50 is out of reach."""
    rows = 100 + np.random.default_rng(0).normal(size=(200, 1))
    problem = {"data": (rows, 50 - 0.4 * rows[:, 0]), "standardise": False}
    step = {"size": 1e-4}
    result = byzopt.run(line(problem, aggregator=MEAN, step=step), "sim")
    assert result.gradient < result.history[0]["gradient"] / 100
    assert result.answer[-1] < 1
    assert "still drifting" in note_of(result)
    assert "problem.standardise" in note_of(result)


def test_features_that_the_test_rows_show_to_be_standardised_are_not_blamed(tmp_path):
    scenario = sites(tmp_path, 0.01, 0, 1, test=str(tmp_path / "test.csv"))
    note = note_of(simulate(scenario))
    assert "too short" in note
    assert "standardise" not in note


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"step": {"size": 0.005}}, "too short"),
        ({"step": {"size": 1e-12}, "start": 5.0}, "too short"),
        ({"step": {"size": 0.1}, "rounds": 2}, "too few"),
        ({"step": {"size": 0.01, "method": "adam"}}, "too short"),
        ({"step": {"size": 2.0}, "aggregator": MEAN, "rounds": 30}, "too long"),
        ({"step": {"size": 0.1, "decay": 1.0}}, "step.decay has shrunk"),
        ({"step": {"size": 0.02, "schedule": "cosine"}}, "step.schedule has shrunk"),
        ({"step": {"size": 0.02, "decay": 0.0}} | TRIMMED, "too short"),
        ({"step": {"size": 0.002}} | FEDAVG, "too short"),
        ({"step": {"size": 0.005}, "algorithm": "quorum", "problem": {"batch": 8}}, "too short"),
    ],
)
def test_the_cause_is_named(keys, cause):
    result = simulate(line(**keys), force=True)
    assert np.abs(np.array(result.answer) - [3, -2, 1]).max() > 1
    assert cause in note_of(result)


@pytest.mark.parametrize(
    "keys",
    [
        {"aggregator": {"kind": "krum"}},
        {"aggregator": {"kind": "median"}, "audit": True},
        {"adversary": [{"agent": 0, "kind": "sign_flip"}]},
        {"problem": {"batch": 2, "test": 0.2}},
        {"step": {"size": 0.5, "schedule": "cosine"}, "problem": {"batch": 4}},
        {"step": {"size": 1.0, "decay": 0.0}} | TRIMMED,
        FEDAVG,
    ],
)
def test_a_run_at_the_optimum_or_its_noise_floor_has_no_note(keys):
    result = simulate(line(**{"step": {"size": 0.3}} | keys), force=True)
    assert result.answer == pytest.approx([3, -2, 1], abs=0.2)
    assert not note_of(result)


@pytest.mark.parametrize(
    ("keys", "evidence"),
    [
        ({"audit": True}, "from the optimum"),
        ({"problem": {"test": 0.2}}, "no better than a constant"),
        ({}, "no defence"),
    ],
)
def test_a_run_that_an_attack_has_brought_to_rest_elsewhere_says_so(keys, evidence):
    attack = [{"agent": 0, "kind": "constant", "value": 10}]
    result = simulate(line(aggregator=MEAN, adversary=attack, step={"size": 0.5}, **keys))
    assert result.gradient < 1e-6
    assert evidence in note_of(result)
    assert "an attack got through" in note_of(result)


def test_noise_cannot_hide_that_the_steps_were_too_short(tmp_path):
    """The optimal weight is about 1, and the curvature at most 1/4, so 80 such steps fall short."""
    result = simulate(sites(tmp_path, 0.004, 0, 1, batch=2, test=str(tmp_path / "test.csv")))
    assert result.answer[0] < 0.2
    assert "too little to fit even the intercept" in note_of(result)


def test_a_run_of_an_earlier_release_is_judged_from_where_it_resumes(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "db66c9f" / "robust-finished"
    folder = shutil.copytree(stored, tmp_path / "run")
    scenario = byzopt.load(folder / "scenario.toml", {"rounds": 25})
    resumed = byzopt.run(scenario, "sim", out=folder, resume=True)
    assert resumed.resumed_from == 24
    assert bool(note_of(resumed)) == bool(note_of(simulate(scenario)))


def test_agents_that_have_come_to_rest_apart_are_noted():
    ring = {"kind": "circulant", "n": 8, "offsets": [1], "undirected": True}
    functions = [{"kind": "quadratic", "center": center} for center in range(0, 80, 10)]
    scenario = trimmed(graph=ring, problem={"functions": functions}, start=0.0, audit=False)
    keys = {"f": 0, "assignment.kind": "identity", "step": {"size": 0.3, "decay": 0.0}}
    assert "far apart" in note_of(simulate(byzopt.load(scenario, keys), force=True))


def test_an_extended_run_has_the_evidence_of_its_first_part(tmp_path):
    scenario = line(step={"size": 0.005})
    byzopt.run(byzopt.load(scenario, {"rounds": 59}), "sim", out=tmp_path)
    result = byzopt.run(scenario, "sim", out=tmp_path, resume=True)
    assert result.resumed_from == 59
    assert note_of(result) == note_of(simulate(scenario))
    assert "still drifting" in note_of(result)
    assert byzopt.replay(tmp_path).same


def test_the_distance_that_remains_is_that_of_the_geometric_series():
    trajectory = Trajectory()
    for round in range(1000):
        point = np.array([7 * (1 - 0.9999**round), 0.5**round])
        trajectory = extended(trajectory, Sample(float(round), point, np.zeros(0)))
    assert motion_of(trajectory).remaining == pytest.approx(7 * 0.9999**999, rel=0.01)


def follower(scenario):
    cluster = build_cluster(make_plan(scenario), force=True, recorded=False)
    return Convergence(cluster.coordinator, SavedConvergence())


@pytest.mark.parametrize("liar", [0, 1, 2])
@pytest.mark.parametrize(
    "lie", [lambda t: 0.0, lambda t: (-3.0) ** t, lambda t: t, lambda t: np.nan]
)
@pytest.mark.parametrize("speed", [0.0, 0.5])
def test_an_unknown_liar_can_neither_forge_nor_hide_a_drift(liar, lie, speed):
    convergence = follower(trimmed(audit=False, step={"size": 0.1, "decay": 0.0}))
    for round in range(1, 42):
        points = dict.fromkeys(range(5), speed * round) | {liar: lie(round)}
        convergence.observe_estimates(
            round, {agent: to_bytes(np.array([point])) for agent, point in points.items()}
        )
    motion = convergence.motion()
    assert motion.pace == pytest.approx(10 * speed)
    assert motion.swing == 0


def test_the_record_grows_with_neither_the_dimension_nor_the_rounds():
    convergence = follower(robust(dimension=20_000, audit=False))
    vector = to_bytes(np.ones(20_000))
    for round in range(1, 2000):
        convergence.observe_step(round, Step(vector, vector, vector))
    assert len(pack(convergence.save())) < 2 * len(vector)


@pytest.mark.slow
def test_the_note_is_nearly_always_right_on_drawn_runs(tmp_path):
    outcomes = list(filter(None, (trial(seed, tmp_path) for seed in range(5000, 5060))))
    far = [bool(each.note) for each in outcomes if each.group == "far"]
    near = [bool(each.note) for each in outcomes if each.group.startswith("converged")]
    assert min(len(far), len(near)) > 15
    assert np.mean(far) >= 0.85
    assert np.mean(near) <= 0.1


@pytest.mark.torch
@pytest.mark.parametrize(("size", "is_noted"), [(0.001, True), (0.2, False)])
def test_a_network_is_judged_by_its_gradient_and_not_by_its_weights(tmp_path, size, is_noted):
    pytest.importorskip("torch")
    (tmp_path / "net.py").write_text(
        "from torch import nn\n"
        "class Net(nn.Sequential):\n"
        "    def __init__(self, features, outputs):\n"
        "        super().__init__(nn.Linear(features, 8), nn.Tanh(), nn.Linear(8, outputs))\n"
    )
    problem = {"model": f"{tmp_path / 'net.py'}:Net", "batch": 16, "test": 0.2}
    result = simulate(line(problem, step={"size": size}, rounds=100))
    assert (result.score["r2"] < 0.9) == is_noted
    assert bool(note_of(result)) == is_noted
