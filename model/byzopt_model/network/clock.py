"""A member's view of the run's time, which links that change and bandwidth traces follow."""

_ROUNDING_S = 1e-9
"""So that a frame that leaves exactly as a link changes meets the new link."""


class RunClock:
    """Members share no clock. Each order tells its receiver how long the run has lasted."""

    def __init__(self) -> None:
        self._zero: float | None = None

    def set(self, now: float, elapsed_s: float) -> None:
        self._zero = now - elapsed_s

    def zero(self, now: float) -> float:
        """When the first round began, on the member's own clock. Until it is told: just now."""
        if self._zero is None:
            self._zero = now
        return self._zero

    def elapsed_s(self, now: float) -> float:
        return now - self.zero(now) + _ROUNDING_S
