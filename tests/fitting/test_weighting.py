"""`weighting` and `standardise` on a shared table, against scikit-learn."""

import numpy as np
import pytest
from sklearn import linear_model

import byzopt
from tests.fitting import own_losses
from tests.fitting.tables import fit, in_own_units, scenario, standardised, synthetic
from tests.scenarios import robust, simulate

SIZES = [10, 30, 50]
SITES = np.repeat([0, 1, 2], SIZES)
BY_SITE = {"split": "column", "by": 5, "drop": [5]}
PRECISE = {"tol": 1e-12, "max_iter": 10**5}

PEERS = {
    "squared": ({}, linear_model.LinearRegression()),
    "lasso": ({"l1": 0.1}, linear_model.Lasso(0.1, **PRECISE)),
    "logistic": ({"l2": 0.1}, linear_model.LogisticRegression(C=10, **PRECISE)),
    "softmax": ({"l2": 0.1}, linear_model.LogisticRegression(C=10, **PRECISE)),
    "poisson": ({"l2": 0.1}, linear_model.PoissonRegressor(alpha=0.1, **PRECISE)),
}


@pytest.mark.parametrize(("weighting", "shares"), [("equal", [1, 1, 1]), ([7, 1, 2], [7, 1, 2])])
@pytest.mark.parametrize("name", PEERS)
def test_parts_count_as_the_scenario_says(name, weighting, shares):
    loss = name.replace("lasso", "squared")
    x, y = synthetic(loss)
    keys, peer = PEERS[name]
    weights = np.repeat(np.divide(shares, SIZES), SIZES) / sum(shares)
    peer.fit(standardised(x), y, sample_weight=weights)
    expected = in_own_units(x, peer.coef_, peer.intercept_)
    problem = keys | BY_SITE | {"loss": loss, "weighting": weighting}
    result = fit((np.c_[x, SITES], y), {"stop_early": True}, **problem)
    assert result.verdict == "solved"
    assert result.optimum == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_the_audit_of_bounds_and_of_a_users_loss_is_weighted_too():
    x, y = synthetic("softmax")
    for problem in ({"loss": "softmax", "l2": 0.1, "upper": 0.2}, {"loss": own_losses.LogCosh}):
        keys = {"stop_early": True, "rounds": 400}
        result = fit((np.c_[x, SITES], y), keys, weighting=[7, 1, 2], **BY_SITE | problem)
        assert (result.verdict, result.audited) == ("solved", True)


def test_equal_weights_give_the_aggregator_each_parts_mean_gradient():
    sizes = [4, 8, 16, 32, 30]
    x, y = synthetic("squared")
    sites = np.repeat(range(5), sizes)
    design = np.c_[standardised(x), np.ones(90)]
    gradients = [-design[sites == j].T @ y[sites == j] / size for j, size in enumerate(sizes)]
    step = -0.1 * np.median(gradients, axis=0)

    def run(**problem):
        keys = {"rounds": 1, "start": 0.0, "step": {"size": 0.1}, "adversary": []}
        problem = {"data": (np.c_[x, sites], y)} | BY_SITE | problem
        graph = {"kind": "complete", "n": 5}
        return simulate(robust(problem=problem, graph=graph, aggregator={"kind": "median"}, **keys))

    assert run(weighting="equal").answer == pytest.approx(in_own_units(x, step[:4], step[4]))
    for weighting in (None, "rows", "equal"):
        is_noted = any("4 to 32 rows" in note for note in run(weighting=weighting).notes)
        assert is_noted == (weighting is None)


@pytest.mark.parametrize(
    ("standardise", "spreads"), [(False, [1, 1, 1, 1]), ({"1": [400, 50]}, [50, 1, 1, 1])]
)
def test_a_penalty_applies_in_the_units_that_are_given(standardise, spreads):
    x, y = synthetic("squared")
    x[:, 1] /= 100
    peer = linear_model.Ridge(alpha=0.5 * 90).fit(x / spreads, y)
    found = byzopt.check(scenario((x, y), l2=0.5, standardise=standardise))
    assert found.optimum == pytest.approx([*peer.coef_ / spreads, peer.intercept_])
    assert not found.notes


@pytest.mark.parametrize(
    ("problem", "phrase"),
    [
        ({"weighting": [1, 2]}, "2 numbers, and problem.parts is 3"),
        ({"weighting": [1, 0, 1]}, "a positive number"),
        ({"weighting": "size"}, '"rows", "equal"'),
        ({"standardise": {"1": [0, -1]}}, "a positive spread"),
        ({"standardise": {"1": 3}}, "a mean and"),
        ({"standardise": {"y": [0, 1]}}, "is the target"),
        ({"standardise": {"9": [0, 1]}}, "no numeric feature '9'"),
    ],
)
def test_a_wrong_key_is_refused(problem, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        byzopt.check(scenario(synthetic("squared"), **problem))
