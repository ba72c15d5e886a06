"""Assignments, and the certificate that says whether one decodes."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from byzopt_algorithms import assignments
from byzopt_algorithms.coded.certificate import certify, choose_code
from byzopt_model.assignment import Assignment
from byzopt_model.portable import least_squares


def test_the_banded_code_holds_binomial_coefficients():
    raw = np.array([[1, 2, 1, 0, 0], [0, 1, 2, 1, 0], [0, 0, 1, 2, 1]])
    assert assignments.banded(3, 5) == pytest.approx(raw / raw.sum(axis=0))


@pytest.mark.parametrize(("k", "n"), [(3, 7), (4, 10), (1, 4), (5, 5)])
def test_any_k_banded_columns_are_independent(k, n):
    matrix = assignments.banded(k, n)
    assert all(np.linalg.matrix_rank(matrix[:, some]) == k for some in combinations(range(n), k))


@pytest.mark.parametrize(("k", "n"), [(2, 5), (3, 7), (9, 4), (4, 4)])
def test_a_sparse_assignment_has_the_fewest_nonzeros_and_no_empty_column(k, n):
    for wanted in range(1, n + 1):
        matrix = assignments.sparse(k, n, wanted)
        assert Assignment.of(matrix).sparsity == wanted
        assert np.count_nonzero(matrix) == max(n, (n - wanted + 1) * k)
        assert matrix.sum(axis=0) == pytest.approx(np.ones(n))


def l1_recovers(matrix, faulty):
    """No codeword that is 1 at `faulty` has a mass of 1 or less elsewhere, by a linear program."""
    k, n = matrix.shape
    others = np.delete(matrix, faulty, axis=1).T
    bounds = [(None, None)] * k + [(0, None)] * (n - 1)
    above = np.block([[others, -np.eye(n - 1)], [-others, -np.eye(n - 1)]])
    at_faulty = [[*matrix[:, faulty], *[0] * (n - 1)]]
    costs = [0] * k + [1] * (n - 1)
    return linprog(costs, above, np.zeros(2 * n - 2), at_faulty, [1], bounds).fun > 1


def test_the_l1_certificate_agrees_with_a_linear_program():
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(30):
        matrix = rng.random((3, 7))
        matrix /= matrix.sum(axis=0)
        verdicts.append(all(l1_recovers(matrix, faulty) for faulty in range(7)))
        assert (certify(matrix, "l1", 1).failed_condition is None) == verdicts[-1]
    assert 5 < sum(verdicts) < 25


@pytest.mark.parametrize(
    ("matrix", "phrase"),
    [
        (np.full((2, 6), 0.5), "rank below 2"),
        (assignments.repetition(2, 5), "held by 2 agents"),
        (0.5 + 1e-7 * np.array([np.arange(6), -np.arange(6)]), "undetected lie"),
    ],
)
def test_a_matrix_that_does_not_decode_is_refused_with_the_reason(matrix, phrase):
    assert phrase in str(certify(matrix, "auto", 1).failed_condition)


@pytest.mark.parametrize(
    ("k", "n", "f"), [(3, 5, 1), (3, 9, 1), (6, 16, 5), (4, 10, 3), (10, 14, 2), (16, 48, 1)]
)
def test_auto_finds_a_code_within_the_bound(k, n, f):
    code = choose_code(assignments.RequestedAssignment(), "auto", k, n, f)
    assert code.failed_condition is None and code.bound <= 1e-9


def test_the_portable_least_squares_agrees_with_lapack():
    matrices = np.random.default_rng(0).random((5, 3, 6))
    inverse, residual, full_rank = least_squares(matrices)
    expected = np.linalg.pinv(matrices)
    assert full_rank.all()
    assert inverse == pytest.approx(expected.transpose(0, 2, 1), abs=1e-12)
    assert residual == pytest.approx(np.eye(6) - expected @ matrices, abs=1e-12)
