"""An adversary that feels for the largest lie that goes unnoticed."""

from byzopt import Adversary


class Creep(Adversary):
    """Tells everyone the same lie, which grows in every round."""

    def __init__(self, growth: float = 2.0):
        self.growth = growth

    def value(self, honest, to, context):
        return honest + 1e-18 * self.growth**context.round
