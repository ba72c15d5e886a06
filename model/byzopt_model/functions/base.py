"""The base classes of input functions."""

from byzopt_model.vectors import Vector


class Function:
    """A convex function of a float64 vector. The constructor takes the scenario's other keys.

    Define `value` and `gradient`, and set the attributes that differ from these defaults.
    """

    smooth: bool = True
    """False if it is non-smooth, which Algorithm 1 does not allow."""
    curvature: float | None = None
    """A Lipschitz constant of the gradient, for the default step size. Estimated if None."""
    lipschitz: bool = False
    """True if the gradient is bounded, as Algorithm 2's guarantee needs."""
    separable: bool = False
    """True if it is a sum over coordinates, as Algorithm 2's guarantee needs on vectors."""
    convex: bool = True
    """False turns the audit off: a run may then end in a local minimum."""

    def value(self, x: Vector) -> float:
        """The function at `x`."""
        raise NotImplementedError("define value(self, x)")

    def gradient(self, x: Vector) -> Vector:
        """The gradient at `x`; at a non-smooth point, the subgradient of least magnitude."""
        raise NotImplementedError("define gradient(self, x)")


class InputFunction(Function):
    """A function as the runtime calls it. Its gradient may depend on the round."""

    def gradient_in(self, round: int, x: Vector) -> Vector:
        """The gradient for that round's step. All holders of a function get the same one."""
        return self.gradient(x)

    def flipped(self) -> "InputFunction":
        """The function of the same data with the labels flipped. A formula is mirrored at 0."""
        return _Mirrored(self)


class _Mirrored(InputFunction):
    def __init__(self, function: Function) -> None:
        self._function = function

    def value(self, x: Vector) -> float:
        return self._function.value(-x)

    def gradient(self, x: Vector) -> Vector:
        return -self._function.gradient(-x)
