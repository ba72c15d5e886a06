import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from byzopt_algorithms.assignments import banded, repetition
from byzopt_algorithms.coded.certificate import certify
from byzopt_algorithms.coded.decoder import LOCATORS, Decoder, sanitise

# Directions spread over a quarter circle, so that no one of them carries half of any codeword.
FAN = np.array([np.linspace(0, 1, 9), np.linspace(1, 0, 9)])

CODES = [
    (repetition(3, 9), 1, "l1"),
    (repetition(2, 15), 3, "l1"),
    (repetition(2, 7), 1, "subset"),
    (FAN, 1, "l1"),
    (FAN, 2, "l1"),
    (banded(3, 5), 1, "subset"),
    (banded(3, 7), 2, "subset"),
    (banded(4, 10), 3, "subset"),
    (banded(6, 16), 5, "subset"),
]


def decode(decoder, rows):
    return decoder.decode(*sanitise([row.tobytes() for row in rows], rows.shape[1]))


@pytest.mark.parametrize(("assignment", "f", "locator"), CODES)
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_any_f_lies_of_any_size_move_the_gradient_by_no_more_than_the_bound(
    assignment, f, locator, seed
):
    rng = np.random.default_rng(seed)
    k, n = assignment.shape
    code = certify(assignment, locator, f)
    assert code.failed_condition is None
    decoder = Decoder(assignment, f, locator)
    scales = 10.0 ** rng.integers(-40, 40, size=3)
    for _ in range(4):  # the Byzantine agents change, so last round's suspects mislead
        gradients = rng.normal(size=(k, 3)) * scales
        rows = assignment.T @ gradients
        faulty = rng.choice(n, f, replace=False)
        powers = rng.choice([-16, -14.5, -14, -13.5, -13, -12, -10, -8, -4, 0, 3, 21, 90], (f, 3))
        lies = rng.normal(size=(f, 3)) * 10.0**powers * scales * (rng.random((f, 3)) < 0.7)
        rows[faulty] += lies
        decoded = decode(decoder, rows)
        error = np.abs(decoded.gradient - gradients.sum(axis=0))
        assert (error <= code.bound * np.abs(gradients).max(axis=0)).all()
        blatant = faulty[np.abs(lies).max(axis=1) > 1e-4 * scales.max()]
        assert set(blatant) <= set(decoded.accused) <= set(faulty)


@pytest.mark.parametrize("lie", [np.nan, np.inf, -1e308, 1e200])
def test_a_non_finite_or_huge_vector_is_an_erasure(lie):
    rows = banded(3, 5).T @ np.array([[1.0, 1], [2, 1], [4, 1]])
    rows[1, 0] = lie
    decoded = decode(Decoder(banded(3, 5), 1, "subset"), rows)
    assert (decoded.gradient.tolist(), decoded.accused) == (pytest.approx([7, 3]), [1])


@pytest.mark.parametrize(("assignment", "f", "locator"), CODES[:7])
def test_one_lie_too_many_fails_to_decode(assignment, f, locator):
    rows = assignment.T @ np.ones((len(assignment), 1))
    rows[: f + 1, 0] += np.sqrt(np.arange(2, f + 3))
    assert decode(Decoder(assignment, f, locator), rows) is None


def test_honest_agents_that_round_differently_near_the_optimum_are_not_accused():
    decoder = Decoder(repetition(1, 4), 1, "l1", magnitude=1.0)
    decoded = decode(decoder, np.array([[1e-16], [3e-16], [-2e-16], [0.5]]))
    assert decoded.accused == [3]
    assert abs(decoded.gradient[0]) < 3e-16


def test_the_solver_runs_once_while_the_byzantine_agent_stays_the_same():
    decoder = Decoder(FAN, 1, "l1")
    calls = []
    locate = decoder._locate

    def counting_locate(*arguments):
        calls.append(1)
        return locate(*arguments)

    decoder._locate = counting_locate
    for step in range(1, 6):
        rows = FAN.T @ np.array([[step], [2.0]])
        rows[4] += step
        assert decode(decoder, rows).gradient == pytest.approx([step + 2])
    assert len(calls) == 1


def test_sanitising_erases_a_missing_or_huge_vector():
    values = [np.array([x]).tobytes() for x in (1.0, 1e149, -1e150)]
    received, erased = sanitise([*values, b""], 1)
    assert (np.array(received).tolist(), erased) == ([[1], [1e149], [0], [0]], [2, 3])


def test_an_erased_agent_is_accused_even_where_the_truth_is_zero():
    rows = np.array([[0], [np.nan], [0], [0]])
    assert decode(Decoder(repetition(1, 4), 1, "l1"), rows).accused == [1]


def test_more_than_f_erasures_are_not_decoded():
    rows = np.array([[np.nan], [np.nan], [0], [0]])
    assert decode(Decoder(repetition(1, 4), 1, "l1"), rows) is None


def test_old_suspects_and_new_erasures_never_leave_a_fit_unchecked():
    decoder = Decoder(banded(3, 5), 1, "subset")
    truth = banded(3, 5).T @ np.ones((3, 1))
    assert decode(decoder, truth + np.array([[1], [0], [0], [0], [0]])).accused == [0]
    # Any three vectors fit, so without agents 0 and 1 the lie of agent 2 would pass.
    assert decode(decoder, truth + np.array([[0], [np.nan], [1], [0], [0]])) is None


def test_rounding_is_measured_against_the_largest_gradient_of_the_run():
    decoder = Decoder(repetition(1, 4), 1, "l1")
    for size in (1.0, 1e-9):
        decode(decoder, np.full((4, 1), size))
    assert decode(decoder, np.array([[1e-16], [3e-16], [-2e-16], [0]])).accused == []


def test_nothing_is_decoded_once_a_function_has_lost_all_its_holders():
    rows = np.array([[np.nan], [1], [1], [1]])
    assert decode(Decoder(np.array([[1.0, 0, 0, 0], [0, 1, 1, 1]]), 1, "l1"), rows) is None


@pytest.mark.parametrize("locator", LOCATORS.values())
def test_an_erased_agent_is_a_suspect_even_if_its_placeholder_is_correct(locator):
    assert locator(repetition(1, 7), 2)(np.array([[0.0]] * 6 + [[5]]), [1]) == (1, 6)


def test_l1_suspects_no_agent_that_fits():
    assert LOCATORS["l1"](repetition(1, 7), 2)(np.array([[1.0]] * 6 + [[5]]), []) == (6,)
