"""What the planner and the decoder both know about an assignment `A` that serves as a code."""

import math
from typing import Literal

import numpy as np

from byzopt_model import limits
from byzopt_model.vectors import Matrix

DecoderName = Literal["l1", "subset"]

RESIDUAL_TOLERANCE = 2.0**-46
"""A residual up to this fraction of the gradient is rounding error: 64 units in the last place."""

MAX_ERROR_BOUND = 1e-9
"""A code is rejected if an undetected lie could cause a larger relative error in the gradient."""


def is_repetition(assignment: Matrix) -> bool:
    """Whether each agent holds exactly one function."""
    return bool((np.count_nonzero(assignment, axis=0) == 1).all())


def is_searchable(n: int, f: int) -> bool:
    """Whether the decoder can try every set of `f` suspects within a round."""
    return math.comb(n, f) <= limits.SUBSETS.most
