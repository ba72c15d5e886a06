"""Partitioning of rows, mini-batches, momentum, and private tables."""

from collections import Counter

import numpy as np
import pytest

import byzopt
from byzopt_model.functions.rows import batch_of
from byzopt_model.functions.terms import function_of
from byzopt_planner.plan import make_plan
from tests.fitting.tables import fit, in_own_units, save, scenario, standardised, synthetic
from tests.scenarios import coded, simulate


def targets(file, keys=(), **problem):
    return [
        part.target.tolist() for part in make_plan(scenario(file, keys, **problem)).problem.terms
    ]


def test_rows_are_split_in_order_or_shuffled_or_sorted(tmp_path):
    y = [5, 3, 8, 1, 9, 2, 7, 4, 6]
    file = save(tmp_path / "t.csv", np.arange(9), y, "x,y")
    assert targets(file) == [y[:3], y[3:6], y[6:]]
    assert targets(file, split="sorted") == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
    one, again, other = (targets(file, {"seed": seed}, split="shuffled") for seed in (1, 1, 2))
    assert one == again != other and sorted(np.ravel(one)) == sorted(y)


@pytest.mark.parametrize("drop", [[], ["site"]])
def test_a_column_gives_a_part_for_each_level(tmp_path, drop):
    rows = "".join(f"{'bca'[at % 3]}{at % 3},{at * at},{at}\n" for at in range(7))
    file = tmp_path / "t.csv"
    file.write_text("site,x,y\n" + rows)
    keys = {"split": "column", "by": "site", "drop": drop}
    assert targets(file, parts=None, **keys) == [[2, 5], [0, 3, 6], [1, 4]]
    with pytest.raises(byzopt.ScenarioError, match="'site' has 3 levels"):
        targets(file, parts=2, **keys)
    with pytest.raises(byzopt.ScenarioError) as raised:
        targets(file, split="column")
    assert raised.value.place == "problem.by"


@pytest.mark.parametrize(("alpha", "least", "most"), [(1e-4, 0.97, 1), (1e4, 0.19, 0.23)])
def test_alpha_sets_how_unevenly_each_class_is_shared(tmp_path, alpha, least, most):
    file = save(tmp_path / "t.csv", np.arange(600) % 7, np.arange(600) % 3, "x,y")
    keys = {"algorithm": "robust", "rounds": 1}
    problem = {"loss": "softmax", "split": "dirichlet", "alpha": alpha, "parts": None}
    counts = np.array(fit(file, keys, **problem).decided.class_counts)
    assert counts.shape == (5, 3) and counts.sum(axis=0).tolist() == [200] * 3
    assert counts.sum(axis=1).all() and least <= counts.max(axis=0).min() / 200 <= most
    parts = targets(file, keys, **problem)
    assert [np.bincount(np.int_(each), minlength=3).tolist() for each in parts] == counts.tolist()


def test_every_batch_is_as_likely_as_any_other():
    drawn = Counter(tuple(batch_of(7, 0, round, 5, 2)) for round in range(3000))
    assert len(drawn) == 10 and all(a < b for a, b in drawn)
    assert all(abs(count - 300) < 4 * 300**0.5 for count in drawn.values())
    assert len({tuple(batch_of(*each, 1000, 3)) for each in [(0, 0, 1), (1, 0, 1), (0, 1, 1)]}) == 3


@pytest.mark.parametrize("attack", ["sign_flip", "noise"])
def test_batches_and_momentum_match_single_machine_sgd(tmp_path, attack):
    x, y = synthetic("squared")
    design = np.column_stack([standardised(x), np.ones(90)])
    w = np.zeros(5)
    velocity = 0
    for round in range(1, 16):
        rows = np.concatenate([30 * part + batch_of(4, part, round, 30, 6) for part in range(3)])
        velocity = 0.8 * velocity + (design[rows] @ w - y[rows]) @ design[rows] / 18
        w = w - 0.05 * velocity
    keys = {"step": {"size": 0.05, "momentum": 0.8}, "seed": 4, "rounds": 15}
    keys["adversary"] = [{"agent": 2, "kind": attack}]
    result = fit(save(tmp_path / "t.csv", x, y), keys, batch=6)
    assert (result.verdict, result.accused) == ("finished", ["2"])
    assert result.answer == pytest.approx(in_own_units(x, w[:4], w[4]), rel=1e-10)


def test_momentum_is_polyaks_heavy_ball():
    # From 10, the gradient 3·(x − 2) is 24, then 16.8: the steps are 2.4 and 1.2 + 1.68.
    result = simulate(coded(step={"size": 0.1, "momentum": 0.5}, rounds=2))
    assert result.answer == pytest.approx([4.72])


@pytest.mark.parametrize(
    ("loss", "reverse"),
    [
        ("squared", lambda y: -y),
        ("logistic", lambda y: 1 - y),
        ("softmax", lambda y: 3 - y),
        ("poisson", lambda y: y.max() + y.min() - y),
    ],
)
def test_a_flipped_part_is_the_same_rows_with_the_target_reversed(tmp_path, loss, reverse):
    x, y = synthetic(loss)

    def problem_for(target):
        file = save(tmp_path / "t.csv", x, target)
        keys = {"step": {"size": 1.0}}
        return make_plan(scenario(file, keys, loss=loss, parts=1, batch=9)).problem

    original = problem_for(y)
    opposite = problem_for(reverse(y))
    at = np.linspace(-1, 0.5, original.dimension)
    flipped = function_of(original.terms[0]).flipped()
    expected = function_of(opposite.terms[0])
    assert flipped.gradient_in(3, at) == pytest.approx(expected.gradient_in(3, at))


PRIVATE = {"audit": False, "tolerance": 1e-10, "rounds": 60}
COLUMNS = {"features": ["a", "c"], "target": "y"}


@pytest.fixture
def sites(tmp_path):
    """Three files, of 10, 30 and 50 rows."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(90, 4))
    y = rng.normal(size=90)
    for part, rows in enumerate(np.split(np.arange(90), [10, 40])):
        save(tmp_path / f"site-{part}.csv", x[rows], y[rows])
    return tmp_path / "site-{part}.csv", np.column_stack([x[:, [0, 2]], np.ones(90)]), y


@pytest.mark.filterwarnings("ignore:its 2 columns were taken by position")
def test_private_tables_are_not_standardised_and_have_equal_weight(sites):
    pattern, design, y = sites
    weighted = design.T / np.repeat([10, 30, 50], [10, 30, 50]) / 3
    expected = np.linalg.solve(weighted @ design + np.diag([0.5, 0.5, 0]), weighted @ y)
    result = byzopt.run(scenario(pattern, PRIVATE, l2=0.5, **COLUMNS), "sim")
    assert (result.verdict, result.coordinates) == ("solved", ["a", "c", "intercept"])
    assert result.answer == pytest.approx(expected)
    assert result.predict(design[:, :2]) == pytest.approx(design @ expected)


def test_the_launcher_opens_no_private_table(tmp_path):
    assert byzopt.check(scenario(tmp_path / "absent-{part}.csv", PRIVATE, **COLUMNS)).holds


def test_private_classes_are_sorted_and_files_may_differ_in_layout(tmp_path):
    (tmp_path / "0.csv").write_text("\ufeffy;x\r\nno;0\r\nyes;0\r\nno;NA\r\n\r\nno;1\r\nyes;1\r\n")
    (tmp_path / "1.csv").write_text('x,note,y\n0,"a, b",no\n0,,no\n1,,yes\n1,,yes\n')
    problem = {"features": "x", "target": "y", "loss": "logistic", "classes": ["yes", "no"]}
    result = fit(tmp_path / "{part}.csv", PRIVATE, parts=2, **problem)
    # One row in four is "yes" at x = 0, and three in four at x = 1.
    assert result.answer == pytest.approx([2 * np.log(3), -np.log(3)])


def test_a_private_table_with_decimal_commas_rejects_a_decimal_point(tmp_path):
    problem = {"features": "x", "target": "y", "decimal": ",", "parts": 1}
    (tmp_path / "0.csv").write_text("x;y\n0,5;1.000\n1,5;1.002,5\n")
    assert fit(tmp_path / "{part}.csv", PRIVATE, **problem).answer == pytest.approx([2.5, 998.75])
    (tmp_path / "0.csv").write_text("x;y\n0.5;1\n1,5;2\n")
    assert fit(tmp_path / "{part}.csv", PRIVATE, **problem).verdict == "failed"


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (None, "site-1.csv: it is not at"),
        ("a,y\n1,2\n", "no column 'c'"),
        ("a,c,y\n1,2,3\n1,secret,3\n", "line 3, column 'c': a cell is not a number"),
        ("a,c,y\n1,2\n", "column 'y' has no values"),
        ("a,c,y\n", "no row"),
    ],
)
def test_a_bad_private_table_is_named_but_not_quoted(sites, tmp_path, content, phrase):
    (tmp_path / "site-1.csv").unlink()
    if content:
        (tmp_path / "site-1.csv").write_text(content)
    result = fit(sites[0], PRIVATE, **COLUMNS)
    messages = " ".join([result.reason or "", *result.notes])
    assert result.verdict == "failed" and phrase in messages and "secret" not in messages


@pytest.mark.parametrize(
    ("keys", "problem", "place", "phrase"),
    [
        ({"audit": True}, {}, "audit", "private"),
        ({}, {"features": None}, "problem.features", "private"),
        ({}, {"target": "a"}, "problem.features", "named twice"),
        ({}, {"loss": "softmax"}, "problem.classes", "private"),
        ({}, {"test": 0.2}, "problem.test", "private"),
        ({}, {"split": "sorted"}, "problem.split", "private"),
    ],
)
def test_keys_that_need_the_rows_are_rejected_for_private_tables(
    sites, keys, problem, place, phrase
):
    with pytest.raises(byzopt.ScenarioError) as raised:
        fit(sites[0], PRIVATE | keys, **COLUMNS | problem)
    assert raised.value.place == place
    assert phrase in raised.value.cause
