"""An adversary that holds back its reports. Agents load this file as a plugin."""

import time

from byzopt_agent.adversaries.base import Adversary, Context

_LONGEST_S = 1.2
"""A longer call would exceed an adversary's own timeout."""


class SlowReporter(Adversary):
    """Sleeps for that many deadlines, less what the round has already taken."""

    def __init__(self, deadlines: float, elapsed_ms: float) -> None:
        self.deadlines = deadlines
        self.elapsed_ms = elapsed_ms

    def report(self, honest: bytes, context: Context) -> bytes:
        sleep_ms = self.deadlines * context.deadline_ms - self.elapsed_ms
        time.sleep(min(max(0.0, sleep_ms / 1e3), _LONGEST_S))
        return honest
