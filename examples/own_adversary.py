"""An adversary that probes for the largest error that goes undetected."""

from byzopt import Adversary


class Creep(Adversary):
    """Adds the same offset for every receiver. The offset grows geometrically with the round."""

    def __init__(self, growth: float = 2.0):
        self.growth = growth

    def value(self, honest, to, context):
        return honest + 1e-18 * self.growth**context.round
