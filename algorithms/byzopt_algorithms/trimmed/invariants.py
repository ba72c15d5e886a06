"""Each filtered value is within the honest range, and agents stay on an optimum they agree on."""

import numpy as np

from byzopt_algorithms.invariants import BaseInvariants, Breach, Transition
from byzopt_model.vectors import from_bytes


class Invariants(BaseInvariants):
    def check(self, transition: Transition) -> Breach | None:
        round, reports, before, after, _ = transition
        agents = np.array(list(reports))
        # An agent that claims to be at NaN must not put all others outside the range.
        low = np.fmin.reduce(before)
        high = np.fmax.reduce(before)
        filtered = from_bytes(b"".join([each.base for each in reports.values()]))
        filtered = filtered.reshape(after.shape)
        inside = (low <= filtered) & (filtered <= high)
        if not inside.all():
            outside = agents[~inside.all(axis=1)].tolist()
            return Breach(outside, "a filtered value left the honest range")
        moved = after != before[: len(after)]
        agreed = self.functions and (low == high).all()
        if moved.any() and agreed and not self.gradients(round, low).any():
            movers = agents[moved.any(axis=1)].tolist()
            return Breach(movers, "agents left an optimum that they agreed on")
        return None
