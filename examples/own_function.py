"""A function that is not separable: it is not a sum over coordinates."""

import numpy as np

from byzopt import Function


class Rope(Function):
    """The distance to an anchor, smoothed within `slack` of it so that it is differentiable."""

    lipschitz = True

    def __init__(self, anchor, slack: float = 1.0):
        self.anchor = np.array(anchor)
        self.slack = slack
        self.curvature = 1 / slack

    def value(self, x):
        return np.sqrt(self.slack**2 + ((x - self.anchor) ** 2).sum())

    def gradient(self, x):
        return (x - self.anchor) / self.value(x)
