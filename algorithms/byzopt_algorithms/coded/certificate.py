"""Whether an assignment decodes against `f` faults, with which decoder, and how accurately.

A decoded gradient fits `n − f` agents up to the decoder's tolerance, so it fits `n − 2f` honest
ones. Its error is thus at most the tolerance, plus half as much for rounding, times the *gain*: the
most that the inverse of any `n − 2f` columns magnifies an error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice

import numpy as np

from byzopt_algorithms import assignments
from byzopt_algorithms.assignments import RequestedAssignment
from byzopt_algorithms.coded.codes import (
    MAX_ERROR_BOUND,
    RESIDUAL_TOLERANCE,
    DecoderName,
    is_repetition,
    is_searchable,
)
from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.portable import least_squares
from byzopt_model.vectors import Matrix

_CYCLIC_TRIES = 20
_SEARCH_WORK = limits.CERTIFICATE_WORK.most // 4
_SLACK = 1.5 * RESIDUAL_TOLERANCE


@dataclass(frozen=True, eq=False)
class Code:
    """An assignment, with the decoder that suits it and the `bound` on its error."""

    assignment: Matrix
    decoder: DecoderName
    bound: float
    failed_condition: ScenarioError | None = None


def choose_code(requested: RequestedAssignment, decoder: str, k: int, n: int, f: int) -> Code:
    if not requested.automatic:
        return certify(assignments.build_assignment(requested, k, n, f), decoder, f)
    if n >= k * (2 * f + 1) or n < k:
        return certify(assignments.repetition(k, n), decoder, f)
    first = certify(assignments.banded(k, n), decoder, f)
    tries = min(_CYCLIC_TRIES, _SEARCH_WORK // _work(k, n, max(k, n - 2 * f)))
    others = (certify(assignments.cyclic(k, n, f, seed), decoder, f) for seed in range(tries))
    return next((code for code in chain([first], others) if not code.failed_condition), first)


def certify(assignment: Matrix, requested: str, f: int) -> Code:
    k, n = assignment.shape
    repetition = is_repetition(assignment)
    searchable = is_searchable(n, f)
    decoder: DecoderName = "subset" if searchable and not repetition else "l1"
    if requested != "auto":
        decoder = "l1" if requested == "l1" else "subset"
    remedy = _remedy(k, n, f)
    if decoder == "subset":
        limits.SUBSETS.enforce(math.comb(n, f), remedy, "decoder")

    def rejected(cause: str, remedy: str = remedy, place: str = "assignment") -> Code:
        return Code(assignment, decoder, math.inf, ScenarioError(cause, remedy, place))

    holders = np.count_nonzero(assignment, axis=1)
    if holders.min() <= 2 * f:
        return rejected(
            f"the matrix does not decode: function {holders.argmin()} is held by {holders.min()} "
            f"agents, and {2 * f + 1} are needed to outvote {f}"
        )
    if repetition:
        return Code(assignment, decoder, _SLACK * k)
    bound = _SLACK * _gain(assignment, f, remedy)
    if bound == math.inf:
        return rejected(f"the matrix does not decode: some {n - 2 * f} columns have rank below {k}")
    if bound > MAX_ERROR_BOUND:
        return rejected(
            f"the matrix does not decode exactly: an undetected lie could move the gradient by "
            f"{bound:.1e} of its size, and the limit is {MAX_ERROR_BOUND:g}"
        )
    if decoder != "l1":
        return Code(assignment, decoder, bound)
    share = _heaviest_share(assignment, f, remedy)
    if share >= 0.5 - 1e-6:
        return rejected(
            f"the matrix does not decode by L1 minimisation: {f} agents can hold {share:.0%} "
            "of a codeword's mass, and it must be under half",
            'Use decoder = "subset".' if searchable else remedy,
            "decoder",
        )
    return Code(assignment, decoder, bound)


def search_obstacle(assignment: Matrix, f: int) -> ScenarioError | None:
    """Why the decoder could not search this code when lies mislead its locator."""
    k, n = assignment.shape
    if is_repetition(assignment) or is_searchable(n, f):
        return None
    cause = (
        f"the decoder cannot search this code, so small lies could stop it: {n} agents have "
        f"more than {limits.SUBSETS.most:,} sets of {f}"
    )
    return ScenarioError(cause, _remedy(k, n, f), "assignment")


def _remedy(k: int, n: int, f: int) -> str:
    needed = k * (2 * f + 1)
    if n >= needed:
        return 'Use assignment.kind = "auto" and decoder = "auto".'
    return f"Use at least {needed} agents, which allows a repetition code, or use fewer functions."


def _gain(assignment: Matrix, f: int, remedy: str) -> float:
    gain = 0.0
    for matrices in _column_choices(assignment, assignment.shape[1] - 2 * f, remedy):
        inverse, _, full_rank = least_squares(matrices)
        if not full_rank.all():
            return math.inf
        gain_of_each = np.abs(inverse).sum(axis=2)
        gain_of_sum = np.abs(inverse.sum(axis=1)).sum(axis=1)
        gain = max(gain, gain_of_each.max(), gain_of_sum.max())
    return gain


def _heaviest_share(assignment: Matrix, f: int, remedy: str) -> float:
    """The largest share of a codeword's L1 mass on `f` agents, attained where `k − 1` are 0."""
    share = 0.0
    for matrices in _column_choices(assignment, len(assignment) - 1, remedy):
        vanishing = np.linalg.svd(matrices)[0][:, :, -1]
        masses = np.sort(np.abs(vanishing @ assignment), axis=1)[:, ::-1]
        share = max(share, (masses[:, :f].sum(axis=1) / masses.sum(axis=1)).max())
    return share


def _work(k: int, n: int, size: int) -> int:
    return math.comb(n, size) * k * (k + size) ** 2


def _column_choices(assignment: Matrix, size: int, remedy: str) -> Iterator[Matrix]:
    """Every choice of `size` columns, in batches of bounded memory."""
    k, n = assignment.shape
    limits.CERTIFICATE_WORK.enforce(min(_work(k, n, size), 10**18), remedy, "assignment")
    choices = combinations(range(n), size)
    while batch := list(islice(choices, 1 + 2**18 // (k + size) ** 2)):
        yield assignment.T[np.array(batch, dtype=int)].transpose(0, 2, 1)
