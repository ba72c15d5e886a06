"""Each loss, `l1` and bounds, against scikit-learn and scipy."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize
from sklearn.linear_model import ElasticNet, LogisticRegression, PoissonRegressor

import byzopt
from tests.fitting.tables import fit, in_own_units, save, scenario, standardised, synthetic
from tests.scenarios import coded, simulate, trimmed

EXACT = {"tolerance": 1e-9, "stop_early": True, "rounds": 3000}


@pytest.mark.parametrize("l2", [0.0, 0.05])
def test_softmax_is_multinomial_regression_centred_over_the_classes(tmp_path, l2):
    x, y = synthetic("softmax")
    reference = LogisticRegression(C=1 / (90 * l2 or 1e-12), tol=1e-12, solver="newton-cg")
    reference.fit(standardised(x), y)
    expected = in_own_units(x, reference.coef_, reference.intercept_).reshape(4, 5)
    start = {"start": np.where(np.arange(20) % 5 == 4, np.arange(20.0), 0.0)}
    result = fit(save(tmp_path / "t.csv", x, y), EXACT | start, loss="softmax", l2=l2)
    assert (result.verdict, result.decided.method) == ("solved", "lbfgs")
    assert result.coordinates[3:6] == ["d:0", "intercept:0", "a:1"]
    for weights in (result.answer, result.optimum):
        assert weights == pytest.approx((expected - expected.mean(axis=0)).ravel(), rel=1e-5)


@pytest.mark.parametrize(("l2", "factor"), [(0.0, 1), (0.3, 1), (0.0, 10**5)])
def test_poisson_needs_no_step_size(tmp_path, l2, factor):
    x, y = synthetic("poisson")
    reference = PoissonRegressor(alpha=l2, tol=1e-12, solver="newton-cholesky").fit(
        standardised(x), y
    )
    result = fit(save(tmp_path / "t.csv", x, y * factor), EXACT, loss="poisson", l2=l2)
    assert result.verdict == "solved" and result.solved_at < 60
    expected = in_own_units(x, reference.coef_, reference.intercept_ + np.log(factor))
    assert result.answer == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("step", [{}, {"method": "gradient"}, {"momentum": 0.7}])
@pytest.mark.parametrize("l2", [0.0, 0.1])
def test_l1_is_the_elastic_net_with_exact_zeros(tmp_path, step, l2):
    x, y = synthetic("squared")
    reference = ElasticNet(0.15 + l2, l1_ratio=0.15 / (0.15 + l2), tol=1e-14).fit(
        standardised(x), y
    )
    result = fit(save(tmp_path / "t.csv", x, y), EXACT | {"step": step}, l1=0.15, l2=l2)
    assert result.verdict == "solved" and result.gradient < 1e-7
    assert result.decided.method == ("gradient" if step else "accelerated")
    assert result.answer == pytest.approx(
        in_own_units(x, reference.coef_, reference.intercept_), 1e-6
    )
    assert 0 < (reference.coef_ == 0).sum() < 4
    assert [weight == 0 for weight in result.answer[:4]] == list(reference.coef_ == 0)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["logistic", "softmax"])
def test_l1_under_a_classifier_predicts_as_scikit_learn_does(tmp_path, loss):
    """With four classes the weights are not unique, but the probabilities are."""
    x, y = synthetic(loss)
    reference = LogisticRegression(C=1 / (90 * 0.02), l1_ratio=1, solver="saga", tol=1e-12)
    reference.set_params(max_iter=10**5, random_state=0).fit(standardised(x), y)
    result = byzopt.run(scenario(save(tmp_path / "t.csv", x, y), EXACT, loss=loss, l1=0.02), "sim")
    assert result.verdict == "solved" and result.audited and 0.0 in result.answer
    expected = reference.predict_proba(standardised(x))
    assert result.predict(x, probabilities=True) == pytest.approx(expected, abs=1e-6)


def test_any_lasso_on_a_repeated_column_is_an_optimum_unless_its_signs_differ(tmp_path):
    x, y = synthetic("squared")
    file = save(tmp_path / "t.csv", x[:, [0, 0, 1, 2]], y)
    result = fit(file, EXACT | {"start": [0.03, 0, 0, 0, 0]}, l1=0.1)
    assert result.verdict == "solved" and result.answer[0] > 2 * result.answer[1] >= 0
    total = sum(result.answer[:2])
    rest = result.answer[2:]
    opposed = {"start": [2 * total, -total, *rest], "rounds": 1, "step": {"size": 1e-9}}
    assert fit(file, opposed, l1=0.1).error == pytest.approx(total * x[:, 0].std(), rel=1e-4)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [(0.0, None), (-30.3, 0.007), ([0.0, -np.inf, 0.1, 0.2], [1, -99.9, 1, 0.2 + 1e-9])],
)
def test_bounds_hold_in_the_tables_units_and_exclude_the_intercept(tmp_path, lower, upper):
    x, y = synthetic("squared")
    low = np.resize(lower, 4)
    high = np.resize(np.inf if upper is None else upper, 4)
    bounds = np.append(low, -np.inf), np.append(high, np.inf)
    expected = lsq_linear(np.column_stack([x, np.ones(90)]), y, bounds, "bvls", 1e-15).x
    result = fit(save(tmp_path / "t.csv", x, y), EXACT, lower=lower, upper=upper)
    assert result.verdict == "solved" and result.answer[-1] < 0
    assert result.answer == pytest.approx(expected, rel=1e-6)
    assert (bounds[0] <= result.answer).all() and (result.answer <= bounds[1]).all()
    assert {*result.answer} & {*low, *high}


@pytest.mark.slow
def test_poisson_within_bounds_is_what_scipy_finds(tmp_path):
    x, y = synthetic("poisson")
    design = np.column_stack([standardised(x), np.ones(90)])

    def loss(w):
        return (np.exp(design @ w) - y * (design @ w)).mean()

    w = minimize(
        loss, np.zeros(5), jac="3-point", bounds=[(0, None)] * 4 + [(None, None)], tol=1e-14
    ).x
    file = save(tmp_path / "t.csv", x, y)
    result = fit(file, EXACT | {"step": {"size": 0.03}}, loss="poisson", lower=0)
    assert result.verdict == "solved"
    assert result.answer == pytest.approx(in_own_units(x, w[:4], w[4]), rel=1e-5)


class Entropy(byzopt.Function):
    """Σ x·ln x − c·x for c = (0, 1, 2): minimal at exp(c − 1), and undefined below 0."""

    def __init__(self, coupled):
        self.separable = not coupled

    def value(self, x):
        return (x * np.log(x) - np.array([0, 1, 2]) * x).sum()

    def gradient(self, x):
        return np.log(x) + 1 - np.array([0, 1, 2])


@pytest.mark.parametrize("coupled", [False, True])
def test_a_function_need_not_be_defined_outside_its_bounds(coupled):
    problem = {"functions": [{"kind": Entropy, "coupled": coupled}], "lower": 0.5, "upper": [2] * 3}
    result = simulate(coded(problem=problem, start=-3.0, step={}, rounds=300, stop_early=True))
    assert result.verdict == "solved"
    assert result.optimum == pytest.approx([0.5, 1, 2])


def test_built_in_functions_stop_at_a_bound():
    functions = [{"kind": "quadratic", "center": [center, 0]} for center in (-1, 2, 5)]
    result = simulate(coded(problem={"functions": functions, "lower": [3, -1]}))
    assert (result.verdict, result.optimum, result.answer[0]) == ("solved", [3, 0], 3)


@pytest.mark.parametrize(
    ("keys", "problem", "phrase"),
    [
        ({}, {"loss": "poisson"}, r"t\.csv: line \d+, column 'y': '-[\d.]+' is negative"),
        ({}, {"lower": 1, "upper": 0}, "crossed: lower is 1, and upper is 0"),
        ({}, {"lower": [0, 0, 3, 0], "upper": 2}, "crossed in coordinate 3"),
        ({}, {"lower": [0, 0]}, "2 numbers, but there are 4 weights"),
        ({}, {"lower": [0] * 5}, "intercept cannot be bounded"),
        ({}, {"lower": float("nan")}, "problem.lower"),
        ({"step": {"method": "lbfgs"}}, {"l1": 0.1}, "lbfgs supports neither.*accelerated"),
        ({"step": {"method": "lbfgs"}}, {"upper": 0.1}, "lbfgs supports neither"),
        ({"step": {"method": "lbfgs"}}, {"batch": 5}, "lbfgs needs exact gradients"),
        ({}, {"loss": "logistic"}, '"softmax" takes more'),
        ({"algorithm": "trimmed"}, {"l1": 0.1}, "problem.l1: trimmed supports neither"),
        ({"algorithm": "trimmed", "step": {"momentum": 0.5}}, {}, "does not support momentum"),
    ],
)
def test_an_unsupported_fit_is_rejected(tmp_path, keys, problem, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        fit(save(tmp_path / "t.csv", *synthetic("squared")), keys, **problem)


def test_a_method_that_needs_the_curvature_asks_for_a_step_size(tmp_path):
    file = save(tmp_path / "t.csv", *synthetic("poisson"))
    with pytest.raises(byzopt.ScenarioError, match=r"curvature .* is unknown") as raised:
        fit(file, {"step": {"method": "accelerated"}}, loss="poisson")
    assert raised.value.place == "step.size"


@pytest.mark.parametrize(
    ("keys", "problem", "method"),
    [
        ({}, {}, "lbfgs"),
        ({"audit": False}, {}, "lbfgs"),
        ({}, {"lower": 0}, "accelerated"),
        ({"step": {"size": 0.1}}, {"l1": 0.1}, "gradient"),
        ({"step": {"decay": 0.0}}, {}, "gradient"),
        ({"step": {"momentum": 0.0}}, {}, "gradient"),
        ({}, {"batch": 4}, "gradient"),
        ({"algorithm": "trimmed"}, {}, "gradient"),
        ({"algorithm": "robust"}, {"parts": None}, "gradient"),
    ],
)
def test_what_auto_chooses_for_a_table(tmp_path, keys, problem, method):
    file = save(tmp_path / "t.csv", *synthetic("squared"))
    assert byzopt.check(scenario(file, keys, **problem)).method == method


def test_what_auto_chooses_for_functions():
    assert byzopt.check(coded(step={})).method == "gradient"
    assert byzopt.check(coded(step={}, audit=False)).method == "lbfgs"
    assert byzopt.check(trimmed(audit=False)).method == "gradient"
