"""The true optimum, against closed forms and scipy, and the default step that reaches it."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import huber

import byzopt
from byzopt_planner.plan import make_plan
from tests.scenarios import coded, simulate, trimmed


def problem_of(*functions, start=0.0):
    return make_plan(trimmed(problem={"functions": functions}, start=start, audit=True)).problem


def absolute(center, weight=1):
    return {"kind": "absolute", "center": center, "weight": weight}


def interval(low, high):
    return {"kind": "interval", "low": low, "high": high}


@pytest.mark.parametrize(
    ("functions", "low", "high", "case"),
    [
        ([absolute(1), {"kind": "huber", "center": 1}], 1, 1, 1),
        ([interval(-1, 0), interval(0, 1)], 0, 0, 2),
        ([interval(-5, 2), interval(1, 9)], 1, 2, 2),
        ([absolute(0), absolute(3), absolute(10)], 3, 3, 3),  # the median
        ([absolute(0, 0.1), absolute(0, 0.2), absolute(4, 0.3)], 0, 4, 3),  # a plateau
        (
            [{"kind": "quadratic", "center": 1e-20}, {"kind": "quadratic", "center": 3e-20}],
            2e-20,
            2e-20,
            3,
        ),
        ([{"kind": "quadratic", "center": 9}, absolute(0, 2)], 7, 7, 3),
    ],
)
def test_the_optima_of_formulas_and_the_papers_three_cases(functions, low, high, case):
    problem = problem_of(*functions)
    ends = [problem.optimum.low[0], problem.optimum.high[0]]
    assert ends == pytest.approx([low, high], rel=1e-14, abs=1e-300)
    assert problem.case == case


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(40, 2)) * [100, 0.01] + [500, 0]
    signal = 0.01 * (features[:, 0] - 500) - 80 * features[:, 1] + rng.standard_t(2, size=40)

    def write(*columns):
        np.savetxt(tmp_path / "table.csv", np.column_stack(columns), delimiter=",")
        return tmp_path / "table.csv"

    return features, signal, write


def fit(file, **keys):
    problem = {"data": file, "parts": 3, **keys}
    adversary = [{"agent": 0, "kind": "sign_flip"}]
    keys = {"rounds": 2000, "stop_early": True, "tolerance": 1e-8, "start": 0.0, "step": {}}
    return simulate(coded(problem=problem, adversary=adversary, audit=True, **keys))


LOSSES = {
    "squared": lambda predicted, target: (predicted - target) ** 2 / 2,
    "huber": lambda predicted, target: huber(1.0, predicted - target),
    "logistic": lambda predicted, target: np.log1p(np.exp(predicted)) - target * predicted,
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("l2", [0.0, 0.3])
def test_a_table_is_fitted_in_its_own_units(table, loss, l2):
    features, signal, write = table
    target = (signal > 0).astype(float) if loss == "logistic" else signal
    means = features.mean(axis=0)
    spreads = features.std(axis=0)

    def objective(w):
        predicted = (features - means) / spreads @ w[:2] + w[2]
        return LOSSES[loss](predicted, target).mean() + l2 / 2 * w[:2] @ w[:2]

    w = minimize(objective, np.zeros(3), jac="3-point", tol=1e-10).x
    expected = [*(w[:2] / spreads), w[2] - w[:2] @ (means / spreads)]
    result = fit(write(features, target), loss=loss, l2=l2)
    assert result.verdict == "solved"
    assert result.coordinates == ["1", "2", "intercept"]
    assert result.optimum == pytest.approx(expected, rel=1e-5)
    assert result.estimates["1"] == pytest.approx(expected, rel=1e-5)


def test_constant_and_collinear_columns_work_and_are_named(table):
    features, _, write = table
    x = features[:, 0]
    result = fit(write(x, np.full(40, 0.1), 2 * x, 3 * x + 7))
    a, constant, b, intercept = result.estimates["1"]
    assert result.verdict == "solved"
    assert (a + 2 * b, 0.1 * constant + intercept) == pytest.approx((3, 7), abs=1e-5)
    assert any("not unique" in note for note in result.notes)


@pytest.mark.parametrize("tied", [False, True], ids=["separable", "separable except for a tie"])
def test_an_audit_of_separated_classes_is_rejected_with_the_remedy(table, tied):
    x = np.array([-2, -1, 0, 0, 1, 2.0]) if tied else np.arange(6.0)
    with pytest.raises(byzopt.ScenarioError, match=r"separate.*problem\.l2"):
        fit(table[2](x, [0, 0, 0, 1, 1, 1]), loss="logistic")


@pytest.mark.parametrize(("centers", "middle"), [((-1, 1), 0), ((-1e12, 1e12 + 1), 0.5)])
def test_a_strictly_convex_sum_has_one_optimum(centers, middle):
    optimum = problem_of(*({"kind": "quadratic", "center": c} for c in centers)).optimum
    assert optimum.unique and optimum.low[0] == pytest.approx(middle, abs=1e-4)


def test_any_point_on_a_face_of_optima_solves_a_huber_fit(table):
    # The intercept is 1. Every slope from 5 to 18 leaves one of the last two rows on either side.
    result = fit(table[2]([0, 0, 0, 1, 1], [0, 1, 2, 5, 20]), loss="huber")
    slope, intercept = result.estimates["1"]
    assert result.verdict == "solved"
    assert 5 - 1e-6 <= slope <= 18 and intercept == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("second", "phrase"),
    [
        (lambda x: np.round(x / 2.54, 5), "nearly collinear"),
        (lambda x: np.round(x / 2.54, 8), "collinear"),
        (lambda x: 1.1e7 + x / 10, "not unique"),
        (lambda x: np.where(x % 2, 0.3, 0.1 + 0.2), "not unique"),
    ],
)
def test_columns_that_differ_by_little_more_than_rounding_are_named(table, second, phrase):
    x = np.array([150, 160, 165, 172, 181, 191.0])
    file = table[2](x, second(x), [52, 61, 60, 75, 79, 90])
    assert any(phrase in note for note in byzopt.check(coded(problem={"data": file})).notes)


def test_a_huge_ridge_leaves_the_intercept_at_the_mean(table):
    file = table[2]([1, 2, 3, 4], [1, 2, 3.5, 4])
    report = byzopt.check(coded(problem={"data": file, "l2": 1e23}))
    assert report.optimum == pytest.approx([0, 2.625])
