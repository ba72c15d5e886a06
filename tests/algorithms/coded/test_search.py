"""The decoder finds a fit whenever one exists, against a search by brute force."""

from itertools import combinations

import numpy as np
import pytest

import byzopt
from byzopt_algorithms.assignments import banded, repetition
from byzopt_algorithms.coded import search
from byzopt_algorithms.coded.certificate import certify
from byzopt_algorithms.coded.decoder import Decoder
from byzopt_algorithms.coded.fits import fit_without
from byzopt_algorithms.coded.legacy import LocatorOnlyDecoder
from byzopt_model import limits
from byzopt_model.vectors import TINY
from byzopt_planner.plan import make_plan
from tests.scenarios import coded, simulate

TOLERANCE = 2.0**-46


def fan(n, width=1.0):
    """Two functions. In a narrow fan, the mixtures of opposite gradients all nearly cancel."""
    tilts = np.linspace(-width / 2, width / 2, n)
    return np.array([0.5 + tilts, 0.5 - tilts])


NARROW = fan(8, 2e-4)

CODES = [
    (repetition(1, 7), 2, "l1"),
    (repetition(2, 10), 2, "subset"),
    (fan(9), 1, "l1"),
    (NARROW, 2, "subset"),
    (banded(6, 10), 2, "subset"),
]


def mixed(assignment, gradients):
    return (assignment[:, :, None] * gradients[:, None]).sum(axis=0)


def attack(rng, assignment, liars, dimension):
    """Gradients whose mixtures nearly cancel in coordinate 0, and lies near the tolerance."""
    gradients = rng.normal(size=(len(assignment), dimension))
    gradients[:, 0] = np.linalg.svd(assignment)[0][:, -1]
    gradients *= 10.0 ** rng.integers(-30, 30)
    rows = mixed(assignment, gradients)
    faulty = rng.choice(len(rows), liars, replace=False)
    sizes = rng.choice([0, 0, 0, 1, 2, 5], (liars, dimension)) * np.abs(gradients).max(axis=0)
    rows[faulty] += TOLERANCE * sizes * rng.uniform(-2, 2, sizes.shape)
    return gradients, rows, faulty.tolist()


def some_set_passes(assignment, rows, f, erased, floor):
    return any(
        set(erased) <= set(suspects) and fit_without(assignment, rows, suspects).passes(floor)
        for suspects in combinations(range(len(rows)), f)
    )


@pytest.mark.parametrize(("assignment", "f", "locator"), CODES)
def test_f_lies_near_the_tolerance_never_stop_the_decoder(assignment, f, locator):
    rng = np.random.default_rng(0)
    bound = certify(assignment, locator, f).bound
    decoder = Decoder(assignment, f, locator)
    released = LocatorOnlyDecoder(assignment, f, locator)
    rescued = 0
    for _ in range(60):  # the Byzantine agents change, so last round's suspects mislead
        gradients, rows, faulty = attack(rng, assignment, f, 3)
        assert fit_without(assignment, rows, tuple(sorted(faulty))).passes(TINY)
        released.suspects = decoder.suspects
        released.peak = decoder.peak = TINY
        erased = faulty[: rng.choice([0, 0, 0, 1])]
        rows[erased] = 0
        decoded = decoder.decode(rows, erased)
        error = np.abs(decoded.gradient - gradients.sum(axis=0))
        assert error.max() <= bound * np.abs(gradients).max()
        assert decoded.accused == erased
        if before := released.decode(rows, erased):
            assert before.gradient.tobytes() == decoded.gradient.tobytes()
        else:
            rescued += 1
    assert rescued or assignment is not NARROW


@pytest.mark.parametrize(("assignment", "f", "locator"), CODES)
def test_the_search_succeeds_exactly_where_brute_force_does(assignment, f, locator):
    rng = np.random.default_rng(1)
    find = search.make_search(assignment, f)
    outcomes = set()
    for _ in range(30):
        _, rows, faulty = attack(rng, assignment, f + rng.integers(3), rng.integers(1, 4))
        erased = faulty[: rng.integers(2)]
        expected = some_set_passes(assignment, rows, f, erased, TINY)
        fit = find(rows, erased, TINY)
        assert (fit is not None) == expected
        assert not fit or (len(fit.suspects) <= f and set(erased) <= set(fit.suspects))
        outcomes.add(expected)
    assert outcomes == {True, False}


def test_a_group_may_pass_only_by_keeping_the_agent_farthest_from_its_median():
    # The median is 0. Only without the last are all within the tolerance of their mean, 0.625.
    rows = 1 + TOLERANCE * np.array([[0, 0, 0, 1.25, 1.25, 1.25, -1]]).T
    decoded = Decoder(repetition(1, 7), 1, "l1").decode(rows, [])
    assert decoded.gradient == pytest.approx([1 + 0.625 * TOLERANCE], rel=0, abs=TOLERANCE / 16)


def test_a_group_with_too_many_sets_to_try_is_searched_in_one_fit():
    rng = np.random.default_rng(2)
    assignment = repetition(2, 90)
    gradients, rows, _ = attack(rng, assignment, 22, 5)
    fit = search.make_search(assignment, 22)(rows, [], TINY)
    error = np.abs(fit.gradient - gradients.sum(axis=0))
    assert (error <= 3 * TOLERANCE * np.abs(gradients).max(axis=0)).all()


def test_a_failing_search_of_a_large_group_ends():
    # No agent is an outlier, and each is out of tolerance in a coordinate of its own.
    rows = 1 + 1.5 * TOLERANCE * np.eye(60)
    assert Decoder(repetition(1, 60), 19, "l1").decode(rows, []) is None


def test_honest_rounding_far_below_the_largest_gradient_passes_the_search():
    # Locators measure each coordinate by its own size, so the noise in the first hides the lie.
    rows = np.array([[0, 1], [1e-17, 1], [-1e-17, 1], [5e-17, 1], [0, 1 + 1e-6]])
    decoded = Decoder(repetition(1, 5), 1, "l1", magnitude=1.0).decode(rows, [])
    assert (decoded.gradient, decoded.accused) == (pytest.approx([0, 1], abs=1e-15), [4])


def test_a_locator_that_is_misled_again_and_again_is_abandoned():
    # Excluding agent i makes coordinate i the worst, so every proposal brings a new coordinate.
    rows = 1 + 1e-3 * np.eye(30, 29)
    rows[-1] = 2
    proposals = iter(range(29))
    decoder = Decoder(repetition(1, 30), 1, "l1")
    decoder.suspects = (next(proposals),)
    decoder._locate = lambda *_: (next(proposals),)
    assert decoder.decode(rows, []) is None
    assert next(proposals) < 10


class Offset(byzopt.Adversary):
    def __init__(self, by: np.ndarray):
        self.by = by

    def value(self, honest, to, context):
        return honest + self.by


def misleading(**keys):
    """Opposite gradients in coordinate 0, and a lie of a few tolerances in each coordinate."""
    centers = [[1.1, 0.9], [-1.1, 0.7]]
    return coded(
        f=2,
        rounds=1,
        start=[0.0, 0.0],
        graph={"kind": "complete", "n": 8},
        problem={"functions": [{"kind": "quadratic", "center": each} for each in centers]},
        assignment={"matrix": NARROW},
        adversary=[
            {"agent": 1, "kind": Offset, "by": [8 * TOLERANCE, 0]},
            {"agent": 5, "kind": Offset, "by": [0, 3 * TOLERANCE]},
        ],
        **keys,
    )


def test_a_run_survives_lies_that_mislead_the_locator():
    result = simulate(misleading())
    assert (result.violation, result.accused) == (None, [])
    assert result.estimates["0"] == pytest.approx([0, 0.1 * (0.9 + 0.7)], abs=1e-9)


def test_under_the_first_rules_the_decoder_gives_up():
    assert simulate(misleading(rules=1, recover=False)).verdict == "violated"


def test_a_code_that_is_too_large_to_search_is_refused_except_under_the_first_rules(monkeypatch):
    monkeypatch.setattr(limits, "SUBSETS", limits.SUBSETS._replace(most=8))
    keys = {
        "graph": {"kind": "complete", "n": 9},
        "problem": {"functions": [{"kind": "quadratic", "center": each} for each in (1, 2)]},
        "assignment": {"matrix": fan(9)},
    }
    with pytest.raises(byzopt.ScenarioError, match=r"cannot search.*assignment.kind"):
        simulate(coded(**keys))
    design = make_plan(coded(**keys, rules=1)).design
    assert not design.failed_conditions and "cannot search" in design.unmet[0]
