"""Long vectors take shorter ways to a fit, which must end on the bits of the plain product."""

import numpy as np
import pytest

from byzopt_algorithms.assignments import banded, repetition
from byzopt_algorithms.coded.decoder import Decoder, sanitise
from byzopt_algorithms.coded.fits import BLOCK, fit_of_replicas, fit_without

SIZE = 5 * BLOCK + 3
WEIGHTED = repetition(2, 7) * np.array([1, 1, 1, 1, 1, 0.3, 0.7])


def honest_rows(assignment, rng):
    gradients = rng.normal(size=(len(assignment), SIZE)) * 10.0 ** rng.integers(-320, 140, SIZE)
    gradients[:, :50] = rng.choice([0.0, -0.0], (len(assignment), 50))
    return np.array([(shares * gradients.T).sum(axis=1, initial=-0.0) for shares in assignment.T])


def sanitised(rows):
    return sanitise([row.tobytes() for row in rows], SIZE)


def fit_in_short_pieces(assignment, rows, suspects):
    """The gradient, deviations, residuals and scales."""
    pieces = np.array_split(rows, 6, axis=1)
    fits = [fit_without(assignment, piece, suspects) for piece in pieces]
    _, gradients, deviations, residuals, scales = zip(*fits, strict=True)
    return np.hstack(gradients), np.max(deviations, axis=0), np.hstack(residuals), np.hstack(scales)


@pytest.mark.parametrize("suspects", [(), (2,), (0, 6)])
@pytest.mark.parametrize("assignment", [repetition(2, 7), WEIGHTED, banded(3, 7), banded(9, 13)])
def test_a_long_fit_has_the_bits_of_short_ones(assignment, suspects):
    rng = np.random.default_rng(1)
    rows = honest_rows(assignment, rng)
    rows[2, 100:] += rng.normal(size=SIZE - 100)
    _, *fit = fit_without(assignment, sanitised(rows)[0], suspects)
    expected = fit_in_short_pieces(assignment, rows, suspects)
    assert [part.tobytes() for part in fit] == [part.tobytes() for part in expected]


@pytest.mark.parametrize("suspects", [(), (2,), (0, 6)])
@pytest.mark.parametrize("assignment", [repetition(1, 7), repetition(2, 7), repetition(3, 40)])
def test_equal_replicas_give_the_bits_of_a_fit_that_passes(assignment, suspects):
    rng = np.random.default_rng(2)
    rows = honest_rows(assignment, rng) + 0.0
    rows[list(suspects)] = rng.normal(size=(len(suspects), SIZE))
    gradient, deviations, residuals, scales = fit_in_short_pieces(assignment, rows, suspects)
    fit = fit_of_replicas(assignment, sanitised(rows)[0], suspects)
    assert (residuals / scales).max() <= 2.0**-46
    assert fit.gradient.tobytes() == gradient.tobytes()
    assert fit.scales.max() == scales.max()
    assert fit.deviations[list(suspects)].tolist() == deviations[list(suspects)].tolist()


@pytest.mark.parametrize("liar", range(7))
def test_a_lie_in_the_last_coordinate_of_a_long_vector_is_corrected(liar):
    rows = repetition(2, 7).T @ np.array([[1.0], [2.0]]) * np.ones(SIZE)
    rows[liar, -1] += 1
    decoded = Decoder(repetition(2, 7), 1, "l1").decode(*sanitised(rows))
    assert decoded.accused == [liar]
    assert decoded.gradient == pytest.approx(np.full(SIZE, 3), rel=1e-14)


def test_equal_vectors_with_unequal_shares_are_not_replicas():
    assert fit_of_replicas(WEIGHTED, sanitised(np.ones((7, SIZE)))[0], ()) is None


def test_equal_vectors_with_equal_shares_are_not_replicas_under_a_mixing_code():
    mixing = np.array([[1.0, 1, 1, 0, 0], [0, 0, 1, 1, 1]])
    assert fit_of_replicas(mixing, sanitised(np.ones((5, SIZE)))[0], ()) is None


def test_every_copy_of_a_long_vector_that_is_not_finite_is_erased():
    good = np.ones(SIZE).tobytes()
    bad = np.append(np.ones(SIZE - 1), np.nan).tobytes()
    vectors, erased = sanitise([bad, good, b"", bad, good, b""], SIZE)
    assert erased == [0, 2, 3, 5]
    assert [vector.sum() for vector in vectors] == [0, SIZE, 0, 0, SIZE, 0]
