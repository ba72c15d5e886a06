"""A table's true optimum beside long ids, totals and outliers, and for more columns than rows."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.special import expit, softmax
from sklearn.linear_model import Lasso, LogisticRegression

import byzopt
from byzopt_planner.plan import make_plan
from tests.fitting.tables import in_own_units, standardised, synthetic

LOSSES = ["squared", "huber", "logistic", "softmax", "poisson"]


def scenario(x, y, keys=(), **problem):
    graph = {"kind": "complete", "n": 4}
    step = {"step": {"size": 0.01}} if problem.get("loss") == "poisson" else {}
    return byzopt.Scenario(graph=graph, problem={"data": (x, y)} | problem, **step | dict(keys))


def check(x, y, keys=(), **problem):
    return byzopt.check(scenario(x, y, keys, **problem))


def with_ones(x):
    return np.column_stack([x, np.ones(len(x))])


def gradient(loss, x, y, weights):
    """Of the mean loss, with a row for each output."""
    predicted = with_ones(x) @ np.reshape(weights, (-1, x.shape[1] + 1)).T
    slopes = {
        "squared": lambda: predicted - y[:, None],
        "huber": lambda: np.clip(predicted - y[:, None], -1, 1),
        "logistic": lambda: expit(predicted) - y[:, None],
        "softmax": lambda: softmax(predicted, axis=1) - np.eye(predicted.shape[1])[y],
        "poisson": lambda: np.exp(predicted) - y[:, None],
    }
    return slopes[loss]().T @ with_ones(x) / len(x)


def classes(count=2, rows=80):
    """Classes that overlap, in the order of each feature's weight."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 3))
    cuts = np.linspace(-3, 3, count + 1)[1:-1]
    return x, np.digitize(x.sum(axis=1) + 2 * rng.normal(size=rows), cuts)


def unpenalised_fit(x, y):
    fitted = LogisticRegression(C=np.inf, solver="newton-cg", tol=1e-12).fit(x, y)
    return fitted.coef_ - (fitted.coef_.mean(axis=0) if len(fitted.coef_) > 1 else 0)


def weights_of(report, features):
    return np.reshape(report.optimum, (-1, features + 1))[:, :-1]


@pytest.mark.parametrize("problem", [{}, {"lower": -100.0}, {"l1": 1e-13}])
@pytest.mark.parametrize(("offset", "rows"), [(4e15, 300), (8e15, 20)])
def test_long_ids_do_not_make_other_columns_collinear(offset, rows, problem):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 1)) + [1e-5, 1e-5, 1] * rng.normal(size=(rows, 3))
    y = x @ [5, -3, 1] + 1e-6 * rng.normal(size=rows)
    ids = rng.permutation(rows)
    report = check(np.column_stack([x, ids + offset]), y, **problem)
    expected = np.linalg.lstsq(with_ones(np.column_stack([x, ids])), y)[0]
    assert report.optimum[:4] == pytest.approx(expected[:4], abs=1e-2)
    assert "unique" not in " ".join(report.notes)


def test_a_run_beside_long_ids_is_solved_only_at_the_optimum():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 1)) + 0.05 * rng.normal(size=(60, 2))
    table = np.column_stack([x, 4e15 + np.arange(60)]), x @ [5, -3]
    result = byzopt.run(scenario(*table, {"stop_early": True}), "sim")
    assert result.verdict == "solved"
    assert result.answer[:3] == pytest.approx([5, -3, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("offset", "unit", "rows"), [(4123456789012345.0, 1, 5000), (0, 1e-200, 50)]
)
def test_a_column_is_standardised_although_its_sums_round_or_underflow(offset, unit, rows):
    levels = np.arange(rows) % 10
    x = np.column_stack([offset + unit * levels, np.cos(np.arange(rows))])
    planned = make_plan(scenario(x, 2.0 * levels))
    assert planned.problem.units.spreads[0] / unit == pytest.approx(np.sqrt(8.25))
    assert planned.problem.optimum.low[0] == pytest.approx(2 * np.sqrt(8.25))


def totals(total, rows):
    return total * (1 + np.resize([0, 9, -12, 1, 0], rows) * np.finfo(float).eps)


@pytest.mark.parametrize("total", [1e-9, -1e12, 1e18])
def test_a_total_that_is_constant_up_to_rounding_gets_no_weight(total):
    x, y = synthetic("squared")
    report = check(np.column_stack([totals(total, 90), x]), y)
    assert report.optimum[0] == 0
    assert report.optimum[1:] == pytest.approx(np.linalg.lstsq(with_ones(x), y)[0])
    assert "not unique: 1: constant" in " ".join(report.notes)


def test_the_first_rules_keep_a_total_as_a_feature():
    x, y = synthetic("squared")
    report = check(np.column_stack([totals(1.0, 90), x]), y, {"rules": 1})
    last_digits = (totals(1.0, 90) - 1) / np.finfo(float).eps
    expected = np.linalg.lstsq(with_ones(np.column_stack([last_digits, x])), y)[0]
    assert report.optimum[1:5] == pytest.approx(expected[1:5])


@pytest.mark.parametrize("size", [1e6, 1e15])
@pytest.mark.parametrize(
    ("problem", "count", "cells"),
    [
        ({"loss": "logistic"}, 2, [[0, 1, 0]]),
        ({"loss": "logistic"}, 2, [[1, 0.7, 2], [0, 0, 0.1], [0, 0, 1]]),
        ({"loss": "logistic", "lower": 0.0}, 2, [[0, 1, 0], [0.1, 0, 0]]),
        ({"loss": "softmax"}, 3, [[0, 1, 0], [1, 1, 0]]),
    ],
    ids=["one", "several", "bounds", "softmax"],
)
def test_outliers_deep_within_their_class_change_no_weight(size, problem, count, cells):
    x, y = classes(count)
    report = check(
        np.vstack([x, size * np.array(cells)]), np.append(y, [count - 1] * len(cells)), **problem
    )
    assert weights_of(report, 3) == pytest.approx(unpenalised_fit(x, y), rel=1e-8)


def test_outliers_that_force_classes_to_tie_give_them_one_weight():
    x, y = classes(3)
    far = np.array([[0, -1e12, 0], [0, 1e10, 0], [0, 5e11, 0]])
    low, middle, high = weights_of(
        check(np.vstack([x, far]), np.append(y, [0, 2, 1]), loss="softmax"), 3
    )[:, 1]
    assert middle == pytest.approx(high, abs=1e-8) and middle > low + 0.1


def test_an_outlier_does_not_separate_the_rows_whose_count_is_zero():
    x, y = synthetic("poisson")
    x = standardised(x)
    report = check(np.vstack([x, [-1e8, 0, 0, 0]]), np.append(y, 0), loss="poisson")
    assert gradient("poisson", x, y, report.optimum) == pytest.approx(0, abs=1e-7)
    assert "outliers dominate the standard deviation of 1," in " ".join(report.notes)


@pytest.mark.parametrize("problem", [{}, {"lower": -1.0}])
@pytest.mark.parametrize("by", ["the outlier's column", "another", "an indicator"])
def test_separable_classes_have_no_minimum_beside_an_outlier(by, problem):
    x, y = classes()
    if by == "an indicator":
        x[:, 2] = np.arange(80) == np.flatnonzero(y)[-1]
    else:
        y = 1 * (x[:, 1 if by == "another" else 0] > 0.2)
    x[y.argmax(), 0] = 1e12
    report = check(x, y, loss="logistic", **problem)
    assert report.optimum is None and "separate the classes" in " ".join(report.notes)


def test_the_smallest_l2_gives_separable_classes_a_minimum():
    x = np.array([[-1.0], [1.0]])
    weight, _ = check(x, np.array([0, 1]), loss="logistic", l2=1e-15).optimum
    assert expit(-weight) / weight == pytest.approx(1e-15, rel=1e-6, abs=0)


def test_a_row_of_outliers_does_not_make_its_columns_collinear():
    x, y = classes()
    report = check(np.vstack([x, [1e14] * 3]), np.append(y, 0))
    # That row's residual stays finite only if the weights sum to nearly 0.
    first, second, _ = np.linalg.lstsq(with_ones(x[:, :2] - x[:, 2:]), y)[0]
    assert report.optimum[:3] == pytest.approx([first, second, -first - second])
    assert "unique" not in " ".join(report.notes)


@pytest.mark.parametrize(("rows", "problem"), [(3, {}), (80, {"lower": -100.0})])
def test_columns_that_outliers_hide_get_no_audit_instead_of_a_wrong_one(rows, problem):
    x, _ = classes(rows=rows)
    y = x[:, 0].copy()
    x[0] = 1e14
    report = check(x, y, **problem)
    assert report.optimum is None and "could not be found" in " ".join(report.notes)


def test_l1_shares_one_weight_among_columns_that_outliers_make_equal():
    x, y = classes()
    y = y.astype(float)
    x[0] = 1e15
    y[0] = 50
    column = standardised(x)[:, 0]
    weights = np.array(check(x, y, l1=0.1).optimum[:3]) * x.std(axis=0)
    assert weights.sum() == pytest.approx(column @ y / 80 - 0.1)


def test_a_repeated_column_with_an_outlier_is_still_collinear():
    x, y = classes()
    table = np.vstack([x, [1e9, 0, 0]])
    report = check(np.column_stack([table, 3 * table[:, 0]]), np.append(y, 1), loss="logistic")
    first, second, third, repeat, _ = report.optimum
    assert [first + 3 * repeat, second, third] == pytest.approx(unpenalised_fit(x, y)[0])
    assert "not unique: 1 and 4:" in " ".join(report.notes)


@pytest.mark.parametrize("problem", [{}, {"lower": -1e3}])
def test_the_size_of_a_huber_outlier_does_not_matter(problem):
    x, y = synthetic("huber")
    y[0] = 1e15
    report = check(standardised(x), y, loss="huber", **problem)
    assert gradient("huber", standardised(x), y, report.optimum) == pytest.approx(0, abs=1e-12)


def wide(loss, columns):
    rng = np.random.default_rng(0)
    x = standardised(rng.normal(size=(9, columns)))
    return x, np.arange(9) % {"logistic": 2, "softmax": 3}.get(loss, 9) + (loss == "poisson")


@pytest.mark.parametrize("loss", LOSSES)
def test_a_wide_table_with_l2_has_one_stationary_point(loss):
    x, y = wide(loss, 40)
    report = check(x, y, loss=loss, l2=0.1)
    penalty = 0.1 * np.pad(weights_of(report, 40), [(0, 0), (0, 1)])
    assert gradient(loss, x, y, report.optimum) + penalty == pytest.approx(0, abs=1e-12)
    assert "unique" not in " ".join(report.notes)


def test_the_error_on_a_wide_table_is_the_distance_to_the_nearest_exact_fit():
    x, y = wide("squared", 40)
    start = np.cos(np.arange(41))
    keys = {"start": start, "rounds": 1, "step": {"size": 1e-14}}
    result = byzopt.run(scenario(x, y, keys), "sim")
    move = np.linalg.pinv(with_ones(x)) @ (y - with_ones(x) @ start)
    assert result.optimum == pytest.approx(start + move)
    assert result.error == pytest.approx(np.abs(move).max())


def test_l1_and_bounds_on_a_wide_table():
    x, y = wide("squared", 40)
    lasso = Lasso(0.1, tol=1e-14, max_iter=10**5).fit(x, y)
    expected = in_own_units(x, lasso.coef_, lasso.intercept_)
    assert check(x, y, l1=0.1).optimum == pytest.approx(expected, abs=1e-9)
    positive = np.array(check(x, y, lower=0.0).optimum)
    assert with_ones(x) @ positive == pytest.approx(y, abs=1e-9) and positive.min() >= 0
    stacked = np.vstack([with_ones(x), np.sqrt(9 * 0.1) * np.eye(40, 41)])
    ridge = lsq_linear(stacked, np.pad(y, (0, 40)), (np.append([0] * 40, -np.inf), np.inf), "bvls")
    assert check(x, y, lower=0.0, l2=0.1).optimum == pytest.approx(ridge.x, abs=1e-9)


@pytest.mark.parametrize(
    ("loss", "problem"),
    [("huber", {}), ("softmax", {"l2": 0.1}), ("logistic", {"l1": 0.1}), ("poisson", {"lower": 0})],
)
def test_a_wide_table_needs_no_square_matrix_of_its_columns(loss, problem):
    columns = 1200
    planned = scenario(*wide(loss, columns), loss=loss, **problem)
    check(*wide(loss, 12), loss=loss, **problem)  # Imports would count as memory.
    tracemalloc.start()
    try:
        optimum = make_plan(planned).problem.optimum
        optimum.nearest(optimum.low + 1)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * columns**2 / 2
