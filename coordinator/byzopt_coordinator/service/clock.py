"""A clock that stands still while this process does, so that a suspension uses up no limit."""

import time

TICK_S = 0.25
"""The clock must be read at least this often."""

_GAP_S = 1.0


class RunningClock:
    def __init__(self) -> None:
        self._read, self._worked, self._stopped_s = time.monotonic(), time.process_time(), 0.0

    def __call__(self) -> float:
        if (now := time.monotonic()) - self._read < TICK_S:
            return now - self._stopped_s
        earlier, self._read = self._read, time.monotonic()
        worked, self._worked = self._worked, time.process_time()
        # A long computation also keeps the clock from being read, and that time did pass.
        if (idle_s := self._read - earlier - (self._worked - worked)) > _GAP_S:
            self._stopped_s += idle_s - TICK_S
        return self._read - self._stopped_s
