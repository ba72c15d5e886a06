"""Round 0, in which agents that start apart broadcast their starts and agree on one."""

from collections.abc import Sequence

import numpy as np

from byzopt_algorithms.protocol import Value
from byzopt_model.vectors import ABSURD, Vector, from_bytes


def median_start(values: Sequence[Value], needed: int) -> Vector | None:
    """The lower median in each coordinate, unless fewer than `needed` starts can be believed."""
    starts = [
        each for each in map(from_bytes, filter(None, values)) if (np.abs(each) < ABSURD).all()
    ]
    if len(starts) < needed:
        return None
    return np.asarray(np.sort(starts, axis=0, kind="stable")[(len(starts) - 1) // 2])
