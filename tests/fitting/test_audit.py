"""Runs without an audit, verdicts, and what an unsolved run advises."""

import re

import numpy as np
import pytest

import byzopt
from byzopt_model.packing import pack
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.fitting.tables import fit, save, scenario, synthetic
from tests.scenarios import coded, simulate, trimmed


def test_without_an_audit_the_tolerance_bounds_the_gradient(tmp_path):
    x, y = synthetic("squared")
    keys = {"audit": False, "tolerance": 1e-9, "rounds": 40}
    result = byzopt.run(scenario(save(tmp_path / "t.csv", x, y), keys), "sim", out=tmp_path / "out")
    assert (result.verdict, result.audited) == ("solved", False)
    assert result.optimum is None and result.error is None
    assert result.answer == pytest.approx(np.linalg.lstsq(np.column_stack([x, np.ones(90)]), y)[0])
    unsolved_rounds = [row["round"] for row in result.history if row["gradient"] > 1e-9]
    assert result.solved_at == unsolved_rounds[-1] + 1 and result.accused == ["0"]
    assert byzopt.replay(tmp_path / "out").same


def test_the_gradient_is_that_of_the_last_round():
    result = simulate(coded(audit=False, rounds=3))
    # Each round takes x − 2 to 0.7 of itself, and the gradient is three times that.
    assert result.verdict == "unsolved"
    assert result.gradient == pytest.approx(3 * 8 * 0.7**2)


@pytest.mark.parametrize("audit", [True, False])
def test_only_an_audit_gives_the_coordinator_rows(tmp_path, audit):
    x, y = synthetic("squared")
    cluster = build_cluster(make_plan(scenario(save(tmp_path / "t.csv", x, y), {"audit": audit})))
    assert (y[-1].tobytes() in pack(cluster.coordinator)) == audit
    holds_last_row = [y[-1].tobytes() in pack(agent) for agent in cluster.agents[1:]]
    assert holds_last_row == [False, True, True, True]


class Counted(byzopt.Function):
    built = 0

    def __init__(self):
        type(self).built += 1

    def gradient(self, x):
        return 1e-3 * (x - 50)


def test_without_an_audit_only_its_holders_build_a_function(monkeypatch):
    monkeypatch.setattr(Counted, "built", 0)
    functions = [{"kind": Counted}, {"kind": "quadratic", "center": 50}]
    keys = {"problem": {"functions": functions}, "graph": {"kind": "complete", "n": 6}, "step": {}}
    assert byzopt.check(coded(**keys, audit=False)).holds and not Counted.built
    result = simulate(coded(**keys, audit=False))
    assert (result.verdict, Counted.built) == ("solved", 3)
    assert result.answer == pytest.approx([50])


@pytest.mark.slow
@pytest.mark.parametrize("audit", ["auto", False])
def test_a_table_over_the_audits_feature_limit_is_solved_without_one(tmp_path, audit):
    rng = np.random.default_rng(0)
    np.savez(tmp_path / "wide.npz", X=rng.normal(size=(6, 5001)), y=rng.normal(size=6))
    result = fit(tmp_path / "wide.npz", {"audit": audit, "stop_early": True}, l2=1.0)
    assert (result.verdict, result.audited) == ("solved", False)
    assert any("no audit" in note and "5,000" in note for note in result.notes) == bool(audit)


@pytest.mark.slow
@pytest.mark.parametrize("stop_early", [False, True])
@pytest.mark.parametrize("audit", ["auto", False])
@pytest.mark.parametrize(
    ("loss", "x", "y", "bound"),
    [
        ("logistic", [0, 1, 2, 3, 4, 5], [0, 0, 0, 1, 1, 1], None),
        ("logistic", [-2, -1, 0, 0, 1, 2], [0, 0, 0, 1, 1, 1], None),
        ("softmax", [0, 1, 2, 3, 8, 9], [0, 1, 0, 1, 2, 2], None),
        ("poisson", [0, 0, 0, 1, 1, 1], [0, 0, 0, 1, 4, 2], None),
        ("logistic", [0, 1, 2, 3, 4, 5], [0, 0, 0, 1, 1, 1], 0),
    ],
    ids=["separable", "except for a tie", "one class apart", "zero counts", "with a bound"],
)
def test_a_loss_without_a_minimum_is_never_solved(tmp_path, loss, x, y, bound, audit, stop_early):
    file = save(tmp_path / "t.csv", x, y, "x,y")
    keys = {"audit": audit, "stop_early": stop_early, "rounds": 90}
    result = fit(file, keys, loss=loss, lower=bound)
    assert (result.verdict, result.audited) == ("unsolved", False)
    assert "problem.l2" in " ".join(result.notes + result.unmet)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["logistic", "softmax", "poisson"])
def test_a_classifier_or_count_loss_with_a_minimum_is_solved_without_an_audit(tmp_path, loss):
    file = save(tmp_path / "t.csv", *synthetic(loss))
    result = fit(file, {"audit": False, "rounds": 90}, loss=loss)
    assert (result.verdict, result.unmet) == ("solved", [])


class DoubleWell(byzopt.Function):
    """Its slope is (x + 3)·x·(x − 1), so 1 is only a local minimum."""

    def value(self, x):
        return (x**4 / 4 + 2 * x**3 / 3 - 1.5 * x**2).sum()

    def gradient(self, x):
        return (x + 3) * x * (x - 1)


class DeclaredNonConvex(DoubleWell):
    convex = False


@pytest.mark.slow
@pytest.mark.parametrize("start", [[1.2], [1.2, 0.9]])
@pytest.mark.parametrize(
    ("kind", "audit"),
    [
        (DoubleWell, "auto"),
        (DoubleWell, True),
        (DeclaredNonConvex, "auto"),
        (DeclaredNonConvex, False),
    ],
)
def test_a_local_minimum_is_never_called_the_optimum(kind, audit, start):
    keys = {"problem": {"functions": [{"kind": kind}]}, "start": start, "audit": audit}
    result = simulate(coded(**keys, step={"size": 0.1}, rounds=40))
    assert (result.audited, result.optimum) == (False, None)
    assert result.answer == pytest.approx([1] * len(start))
    assert any(kind.__name__ in note and "not convex" in note for note in result.notes)


def test_a_function_that_is_convex_wherever_it_is_defined_is_audited():
    class Barrier(byzopt.Function):
        def value(self, x):
            return (x - 50 * np.log(x)).sum()

        def gradient(self, x):
            return 1 - 50 / x

    report = byzopt.check(coded(problem={"functions": [{"kind": Barrier}]}, start=49.9))
    assert report.optimum == pytest.approx([50])


def test_without_a_convergence_guarantee_a_run_is_finished_unless_it_diverges(tmp_path):
    file = save(tmp_path / "t.csv", *synthetic("squared"))
    short = {"rounds": 20}
    assert fit(file, short, batch=5).verdict == "finished"
    assert fit(file, short | {"algorithm": "robust"}, parts=None).verdict == "finished"
    assert fit(file, short | {"tolerance": 1e-6}, batch=5).verdict == "unsolved"
    for audit in (True, False):
        diverged = fit(file, short | {"step": {"size": 5.0}, "audit": audit}, batch=5)
        assert diverged.verdict == "unsolved" and "diverge" in diverged.unmet[-1]


def test_trimmed_without_an_audit_is_finished_at_the_median():
    result = simulate(trimmed(audit=False, rounds=1))
    assert (result.verdict, result.gradient) == ("finished", None) and result.disagreement > 0
    assert result.answer == [np.median(list(result.estimates.values()))]


def advised_rounds(result):
    return int(re.search(r"--set rounds=(\d+)", " ".join(result.notes))[1])


@pytest.mark.parametrize("audit", [True, False])
def test_an_unsolved_run_estimates_the_rounds_that_it_needs(audit):
    result = simulate(coded(step={"size": 0.01}, rounds=50, audit=audit))
    needed = np.log(1e-6 / (8 if audit else 24)) / np.log(0.97)
    assert needed < advised_rounds(result) < 1.4 * needed
    assert 'step.method = "lbfgs"' in result.notes[-1]


@pytest.mark.slow
def test_the_estimate_allows_for_an_accelerated_method():
    step = {"size": 1e-3, "method": "accelerated"}
    rounds = advised_rounds(simulate(coded(step=step, rounds=10)))
    result = simulate(coded(step=step, rounds=2 * rounds, stop_early=True))
    assert result.verdict == "solved" and rounds < 2 * result.rounds


@pytest.mark.slow
def test_the_estimate_allows_for_a_step_that_decays():
    keys = {"step": {"size": 0.3, "decay": 1}, "tolerance": 0.02}
    rounds = advised_rounds(simulate(coded(**keys, rounds=40)))
    assert simulate(coded(**keys, rounds=rounds)).solved_at > rounds / 2


def test_the_estimate_is_qualified_if_an_assumption_is_unmet():
    keys = {"step": {"size": 0.01, "decay": 0}, "rounds": 50}
    met = simulate(coded(algorithm="coded", **keys))
    unmet = simulate(coded(algorithm="trimmed", **keys))
    assert advised_rounds(met) and "level off" not in " ".join(met.notes)
    assert advised_rounds(unmet) and "level off" in " ".join(unmet.notes)


def test_an_aggregator_that_diverges_is_not_blamed_on_the_step_alone():
    keys = {"algorithm": "robust", "aggregator": {"kind": "mean"}, "graph.n": 3, "f": 0}
    result = simulate(byzopt.load(coded(), keys | {"step.size": 50}))
    assert "try another aggregator, or a step.size below 50" in result.unmet[-1]


@pytest.mark.parametrize(
    ("scale", "shift", "keys", "noted"),
    [
        (1e-6, 0, {}, True),
        (1e-6, 1, {"audit": False}, True),
        (1e-6, 0, {"tolerance": 1e-12}, False),
        (1, 0, {}, False),
        (1, 0, {"tolerance": 0.1}, False),
        (0, 1, {}, False),
    ],
)
def test_a_target_as_small_as_the_tolerance_gets_a_note(tmp_path, scale, shift, keys, noted):
    features, target = synthetic("squared")
    file = save(tmp_path / "t.csv", features, shift + scale * target / target.std())
    notes = " ".join(byzopt.check(scenario(file, keys)).notes)
    assert ("varies by only 1e-06" in notes and "tolerance = 1e-12" in notes) == noted
    assert ("varies by" in notes) == noted


def test_a_tolerance_below_rounding_error_gets_a_note(tmp_path):
    result = fit(
        save(tmp_path / "t.csv", *synthetic("squared")),
        {"tolerance": 1e-30, "audit": False, "rounds": 80},
    )
    assert "larger tolerance" in result.notes[-1]
