"""What the planner and the decoder both know about an assignment `A` that serves as a code."""

import numpy as np

from byzopt_model.vectors import Matrix

RESIDUAL_TOLERANCE = 2.0**-46
"""A residual up to this share of the gradient is rounding: 64 units in the last place."""

WORST_BOUND = 1e-9
"""No code is used under which a hidden lie could move the gradient by a larger share of itself."""

TINY = 1e-290
"""Below this magnitude doubles lose digits, and relative tolerances lose their meaning."""


def is_repetition(assignment: Matrix) -> bool:
    """Whether each agent holds exactly one function."""
    return bool((np.count_nonzero(assignment, axis=0) == 1).all())


def sparsity(assignment: Matrix) -> int:
    """`sp(A)`: any so many agents together know every function."""
    return 1 + int((assignment == 0).sum(axis=1).max())
