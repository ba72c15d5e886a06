"""The set `X` of optima, as the checker measures against it."""

import numpy as np
from msgspec import Struct

from byzopt_model.functions.base import Function
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Matrix, Vector

_DESCENT_STEPS = 500
_MAX_GRADIENT_RATIO = 1e12
"""Descent is abandoned where the gradient exceeds `level` by this factor."""

_PROJECTIONS = 2000


class Subspace(Struct, frozen=True):
    """A set of moves. If its rows are shorter than a point, it applies to each output's weights."""

    rows: Matrix
    """An orthonormal basis."""
    complement: bool = False
    """Whether the moves are instead those orthogonal to the rows. A wide table has far more."""

    def project(self, moves: Matrix) -> Matrix:
        blocks = moves.reshape(-1, self.rows.shape[1])
        along = blocks @ self.rows.T @ self.rows
        return np.asarray(blocks - along if self.complement else along).reshape(moves.shape)

    def shares(self) -> Vector:
        """The squared length of each coordinate axis, once projected."""
        along = (self.rows**2).sum(axis=0)
        return np.asarray(1 - along if self.complement else along)


class Optimum(Struct, frozen=True):
    """A box; or, if `flat` is given, the plane in those directions through the point `low`."""

    low: Vector
    high: Vector
    flat: Subspace | None = None
    level: float | None = None
    """If given, there may be more optima than these: all points with a gradient up to this."""
    within: tuple[Vector, Vector] | None = None
    """A box, outside which `l1` or the bounds make the plane's points suboptimal."""

    @property
    def unique(self) -> bool:
        is_box = self.flat is None and self.level is None
        return is_box and bool(np.allclose(self.low, self.high, rtol=1e-14, atol=1e-300))

    def nearest(self, points: Matrix) -> Matrix:
        """The closest optimum to a point, or to each row of points."""
        if self.flat is None:
            return np.minimum(np.maximum(points, self.low), self.high)
        planar: Matrix = self.low + self.flat.project(points - self.low)
        if self.within is None:
            return planar
        # Dykstra's method: project alternately on box and plane, carrying the box's correction.
        correction = np.zeros_like(points)
        tolerance = 1e-14 * np.abs(planar).max()
        for _ in range(_PROJECTIONS):
            boxed = np.clip(planar + correction, *self.within)
            correction = planar + correction - boxed
            gap = np.abs(planar - boxed).max()
            if not gap > tolerance:
                break
            planar = self.low + self.flat.project(boxed - self.low)
        return np.asarray(boxed)

    def refined_near(
        self, estimate: Vector, total: Function, curvature: float, bounds: Proximal | None
    ) -> "Optimum":
        """An optimum near `estimate`, if accelerated descent from there reaches a flat point."""
        if self.level is None:
            return self
        point = estimate
        lookahead = estimate
        since_restart = 0
        for _ in range(_DESCENT_STEPS):
            if bounds:
                lookahead = bounds.clip(lookahead)
            gradient = total.gradient(lookahead)
            if bounds:
                gradient = bounds.gradient(lookahead, gradient, 1 / curvature)
            gradient_norm = np.abs(gradient).max()
            if gradient_norm <= self.level:
                return Optimum(lookahead, lookahead, self.flat, self.level)
            if not gradient_norm < _MAX_GRADIENT_RATIO * self.level:
                break
            move = lookahead - gradient / curvature - point
            since_restart = 0 if gradient @ move > 0 else since_restart + 1
            lookahead = point + move * (1 + since_restart / (since_restart + 3))
            point = point + move
        return self
