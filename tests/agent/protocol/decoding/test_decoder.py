import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from byzopt_agent.protocol.decoding.decoder import Decoder, believable
from byzopt_model.planning.assignments import banded, repetition
from byzopt_model.planning.certificate import certify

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
    return decoder.decode(*believable([row.tobytes() for row in rows], rows.shape[1]))


@pytest.mark.parametrize(("assignment", "f", "locator"), CODES)
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_any_f_lies_of_any_size_move_the_gradient_by_no_more_than_the_bound(
    assignment, f, locator, seed
):
    rng, (k, n) = np.random.default_rng(seed), assignment.shape
    code = certify(assignment, locator, f)
    assert code.flaw is None
    decoder, scales = Decoder(assignment, f, locator), 10.0 ** rng.integers(-40, 40, size=3)
    for _ in range(4):  # the liars change, so that last round's suspects mislead
        gradients = rng.normal(size=(k, 3)) * scales
        rows, liars = assignment.T @ gradients, rng.choice(n, f, replace=False)
        powers = rng.choice([-16, -14.5, -14, -13.5, -13, -12, -10, -8, -4, 0, 3, 21, 90], (f, 3))
        lies = rng.normal(size=(f, 3)) * 10.0**powers * scales * (rng.random((f, 3)) < 0.7)
        rows[liars] += lies
        decoded = decode(decoder, rows)
        off = np.abs(decoded.gradient - gradients.sum(axis=0))
        assert (off <= code.bound * np.abs(gradients).max(axis=0)).all()
        blatant = liars[np.abs(lies).max(axis=1) > 1e-4 * scales.max()]
        assert set(blatant) <= set(decoded.accused) <= set(liars)


@pytest.mark.parametrize("lie", [np.nan, np.inf, -1e308, 1e200])
def test_what_is_not_finite_or_absurd_is_an_erasure(lie):
    rows = banded(3, 5).T @ np.array([[1.0, 1], [2, 1], [4, 1]])
    rows[1, 0] = lie
    decoded = decode(Decoder(banded(3, 5), 1, "subset"), rows)
    assert (decoded.gradient.tolist(), decoded.accused) == (pytest.approx([7, 3]), [1])


@pytest.mark.parametrize(("assignment", "f", "locator"), CODES[:7])
def test_one_lie_too_many_is_not_decoded_into_something(assignment, f, locator):
    rows = assignment.T @ np.ones((len(assignment), 1))
    rows[: f + 1, 0] += np.sqrt(np.arange(2, f + 3))
    assert decode(Decoder(assignment, f, locator), rows) is None


def test_honest_agents_that_round_differently_near_the_optimum_are_not_accused():
    decoder = Decoder(repetition(1, 4), 1, "l1", magnitude=1.0)
    decoded = decode(decoder, np.array([[1e-16], [3e-16], [-2e-16], [0.5]]))
    assert decoded.accused == [3]
    assert abs(decoded.gradient[0]) < 3e-16


def test_the_solver_is_not_asked_again_while_the_liar_stays_the_same():
    decoder, calls = Decoder(FAN, 1, "l1"), []
    locate = decoder._locate
    decoder._locate = lambda *arguments: calls.append(1) or locate(*arguments)
    for step in range(1, 6):
        rows = FAN.T @ np.array([[step], [2.0]])
        rows[4] += step
        assert decode(decoder, rows).gradient == pytest.approx([step + 2])
    assert len(calls) == 1
