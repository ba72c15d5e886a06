"""The class that every input function derives from."""

from byzopt_model.vectors import Vector


class Function:
    """A convex function of a float64 vector. The constructor takes the scenario's other keys.

    Define `value` and `gradient`, and set the attributes that differ from these defaults.
    """

    smooth: bool = True
    """False if it has a kink, which Algorithm 1 does not allow."""
    curvature: float | None = None
    """A Lipschitz constant of the gradient, for the default step. Estimated if not given."""
    lipschitz: bool = False
    """True if the gradient is bounded, as Algorithm 2's guarantee needs."""
    separable: bool = False
    """True if it is a sum over coordinates, as Algorithm 2's guarantee needs on vectors."""

    def value(self, x: Vector) -> float:
        """The function at `x`."""
        raise NotImplementedError("define value(self, x)")

    def gradient(self, x: Vector) -> Vector:
        """The gradient at `x`; at a kink, the subgradient of least magnitude."""
        raise NotImplementedError("define gradient(self, x)")
