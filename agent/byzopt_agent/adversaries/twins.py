"""The parameters of `twins` (Bano et al., "Twins: BFT Systems Made Robust").

`twin_copies.py` runs the two copies.
"""

import random

import numpy as np

from byzopt_agent.adversaries.base import Adversary, Context
from byzopt_model.plugins.family import AgentNames, Numbers
from byzopt_model.plugins.guard import derived_seed


class Twins(Adversary):
    """Runs two honest copies; second_to (default: drawn) see one with by added to its input."""

    def __init__(
        self, by: Numbers = 1.0, second_to: AgentNames = None, redraw: bool = False
    ) -> None:
        self.by = np.array(by, dtype=float)
        if not np.isfinite(self.by).all():
            raise ValueError("by must be finite")
        if redraw and second_to is not None:
            raise ValueError("give either second_to or redraw = true, not both")
        self.second_to = second_to
        self.redraw = redraw

    def second_receivers(self, receivers: set[str], seed: int, context: Context) -> set[str]:
        """Who sees the second copy. A drawn split leaves each copy a receiver, if there are two."""
        if self.second_to is not None:
            return {str(name) for name in self.second_to}
        # All agents are shuffled, under a seed that they share, so that several twins collude.
        rng = random.Random(derived_seed(seed, "twins", context.round if self.redraw else 0))
        shuffled = rng.sample(context.agents, len(context.agents))
        count = rng.randint(1, max(1, len(receivers) - 1))
        return set([name for name in shuffled if name in receivers][:count])

    def frame(self, honest: bytes, to: str, context: Context) -> list[bytes]:
        """The frame is already merged. The planner takes an adversary with no hook for honest."""
        return [honest]
