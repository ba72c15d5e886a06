"""A clock that stops while this process is suspended, so that a suspension causes no timeout."""

import time

TICK_S = 0.25
"""The clock must be read at least this often."""

_GAP_S = 1.0
"""A longer idle gap between two readings is a suspension."""


class RunningClock:
    def __init__(self) -> None:
        self._last_wall = time.monotonic()
        self._last_cpu = time.process_time()
        self._suspended_s = 0.0
        self._paused_until = 0.0

    def expect_pause(self, seconds: float) -> None:
        """Until so long from now, a gap is an injected pause. That costs time, as others run."""
        self._paused_until = max(self._paused_until, time.monotonic() + seconds)

    def __call__(self) -> float:
        now = time.monotonic()
        if now - self._last_wall >= TICK_S:
            cpu = time.process_time()
            # A long computation also keeps the clock from being read, and that time did pass.
            idle_s = now - max(self._last_wall, self._paused_until) - (cpu - self._last_cpu)
            if idle_s > _GAP_S:
                self._suspended_s += idle_s - TICK_S
            self._last_wall = now
            self._last_cpu = cpu
        return now - self._suspended_s
