"""The true optimum of a user's own functions, of which only values and gradients are known."""

import numpy as np
import pytest
from sklearn.svm import LinearSVC

import byzopt
from tests.planner.test_problem import absolute, problem_of
from tests.scenarios import coded, simulate


class Tilted:
    """A quadratic that couples its coordinates. It is duck-typed, without the base class."""

    hessian = np.array([[3.0, 1.0], [1.0, 2.0]])

    def __init__(self, center):
        self.center = np.array(center)

    def value(self, x):
        return (x - self.center) @ self.hessian @ (x - self.center) / 2

    def gradient(self, x):
        return self.hessian @ (x - self.center)


def test_a_users_function_is_solved_with_an_estimated_step():
    functions = [
        {"kind": Tilted, "center": [1, 5]},
        {"kind": Tilted, "center": [3, -1], "weight": 3},
    ]
    result = simulate(coded(problem={"functions": functions}, dimension=2, step={}, rounds=150))
    assert result.optimum == pytest.approx([2.5, 0.5], abs=1e-12)
    assert result.verdict == "solved"


def test_a_sum_without_a_minimum_is_rejected():
    class Slope(byzopt.Function):
        def gradient(self, x):
            return np.ones_like(x)

    with pytest.raises(byzopt.ScenarioError, match="no minimum"):
        problem_of({"kind": Slope})


def function(gradient, value=None, **attributes):
    methods = {"gradient": lambda self, x: gradient(x), "value": lambda self, x: value(x)}
    return {"kind": type("Own", (byzopt.Function,), methods | attributes)}


def solve(*functions, **keys):
    return simulate(
        coded(**{"problem": {"functions": functions}, "step": {}, "rounds": 200} | keys)
    )


@pytest.mark.parametrize(
    ("own", "phrase"),
    [
        (function(lambda x: (x - 10) / abs(x - 10)), "not finite"),
        (function(lambda x: x + np.random.default_rng().random()), "from one call to the next"),
        (function(lambda x: -2 * x), "not convex"),
        (function(lambda x: x, curvature="1"), "curvature"),
        ({"kind": "quadratic", "weight": 1e160}, "above 1e140"),
        ({"kind": "quadratic", "weight": 1e-320}, "too flat"),
    ],
)
def test_an_unusable_function_is_rejected(own, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        solve(own, audit=True)


@pytest.mark.slow
def test_any_point_on_a_line_of_optima_solves_a_users_function():
    line = function(lambda x: np.full(2, x.sum() - 1), lambda x: (x.sum() - 1) ** 2 / 2)
    result = solve(line, start={0: [5.0, -3.0]})
    assert result.verdict == "solved" and "not unique" in result.notes[0]
    assert result.optimum == pytest.approx([0.5, 0.5])


def test_a_distant_optimum_of_a_users_function_is_found():
    far = function(lambda x: x - 1e13, lambda x: ((x - 1e13) ** 2).sum() / 2)
    assert solve(far, dimension=2, rounds=1).optimum == pytest.approx([1e13, 1e13], rel=1e-12)


@pytest.mark.slow
def test_an_unbounded_set_of_optima_does_not_inflate_the_step():
    result = solve(function(lambda x: np.clip(x, 0, 1)))
    assert result.verdict == "solved" and -10 < result.estimates["0"][0] <= 1e-6


def largest_offset(center, smooth=False):
    def gradient(x):
        return np.sign(x - center) * (np.arange(x.size) == np.abs(x - center).argmax())

    return function(gradient, lambda x: np.abs(x - center).max(), smooth=smooth)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 30])
def test_a_non_smooth_point_on_the_path_is_not_mistaken_for_the_optimum(dimension):
    center = np.arange(1.0, dimension + 1)
    problem = problem_of(largest_offset(center), start=[1.5] * dimension)
    assert problem.optimum.low == pytest.approx(center, abs=1e-10)
    assert problem.optimum.unique and problem.case == 2


def test_the_optimum_of_a_lasso_is_that_of_proximal_descent():
    rng = np.random.default_rng(2)
    rows = rng.normal(size=(9, 4))
    target = rng.normal(size=9)
    x = np.zeros(4)
    for _ in range(5000):
        x = x - 0.02 * rows.T @ (rows @ x - target)
        x = np.sign(x) * np.maximum(np.abs(x) - 0.02 * 1.5, 0)
    assert 0 < np.count_nonzero(x) < 4
    squares = function(
        lambda x: rows.T @ (rows @ x - target), lambda x: ((rows @ x - target) ** 2).sum() / 2
    )
    problem = problem_of(squares, absolute(0, 1.5), start=[0.0] * 4)
    assert problem.optimum.low == pytest.approx(x, abs=1e-10)
    assert problem.optimum.unique and problem.case == 3


@pytest.mark.parametrize(
    "own",
    [
        largest_offset(np.array([1.0, 2.0]), smooth=True),
        function(lambda x: np.array([1 + x[1] ** 2, x[1]]), lambda x: x @ x, smooth=False),
    ],
    ids=["undeclared non-smoothness", "a gradient that does not match the value"],
)
def test_a_point_at_which_subgradients_do_not_cancel_is_not_an_optimum(own):
    with pytest.raises(byzopt.ScenarioError, match=r"could not be found|not convex"):
        problem_of(own, start=[1.5, 1.5])


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_function_that_only_approaches_an_asymptote_has_no_minimum(dimension):
    softplus = function(lambda x: 1 / (1 + np.exp(-x)), lambda x: np.logaddexp(0, x).sum())
    with pytest.raises(byzopt.ScenarioError, match="no minimum"):
        problem_of(softplus, start=[0.0] * dimension)


def hinge(rows, ridge):
    return function(
        lambda w: ridge * w - (rows @ w < 1) @ rows / len(rows),
        lambda w: ridge * w @ w / 2 + np.maximum(0, 1 - rows @ w).mean(),
        smooth=False,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("count", "dimension", "seed"), [(8, 12, 3), (120, 10, 1)])
def test_the_optimum_of_a_hinge_loss_is_that_of_liblinear(count, dimension, seed):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(count, dimension))
    labels = np.arange(count) % 2 * 2 - 1
    features[:, 0] += labels
    reference = LinearSVC(loss="hinge", C=1 / (0.05 * count), fit_intercept=False, tol=1e-9)
    reference.set_params(max_iter=10**6, random_state=0).fit(features, labels)
    optimum = problem_of(hinge(features * labels[:, None], 0.05), start=[0.0] * dimension).optimum
    assert optimum.unique and optimum.low == pytest.approx(reference.coef_[0], abs=3e-7)


def test_bounds_constrain_the_optimum_of_a_non_smooth_function():
    # With x₁ at most 0, the largest offset from (1, 2) is at least 1. The quadratic then picks x₂.
    functions = [largest_offset(np.array([1.0, 2.0])), {"kind": "quadratic", "center": [1, 2.5]}]
    keys = {"problem": {"functions": functions, "upper": [0, 9]}, "start": 0.0}
    assert byzopt.check(coded(**keys, audit=True)).optimum == pytest.approx([0, 2.5], abs=1e-7)


@pytest.mark.parametrize("dimension", [1, 3, 20])
@pytest.mark.parametrize("returned", [np.float32, np.float64])
def test_the_optimum_of_a_function_in_float32_is_found(dimension, returned):
    rng = np.random.default_rng(dimension)
    rows = rng.normal(size=(50, dimension)).astype("f")
    target = rng.normal(3, size=50).astype("f")
    least_squares = function(
        lambda x: returned(rows.T @ (rows @ np.float32(x) - target)) / 50,
        lambda x: float(((rows @ np.float32(x) - target) ** 2).mean() / 2),
    )
    problem = problem_of(least_squares, start=[0.0] * dimension)
    expected = np.linalg.lstsq(rows.astype(float), target.astype(float))[0]
    assert problem.optimum.low == pytest.approx(expected, abs=1e-6) and not problem.notes
