"""Retries calls to the cluster with exponential backoff, without holding up Ctrl-C.

urllib3's `Retry` would not do: it sees neither a WebSocket nor the reason in a response's body, and
its sleep cannot be interrupted.
"""

import logging
import math
import random
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import NamedTuple, TypeVar

from byzopt_model.errors import RunError

T = TypeVar("T")

TIMEOUT_S = 120.0
"""How long a call is retried. That outlasts an election in etcd, or a restart of the server."""

_FIRST_BACKOFF_S = 0.25
_MAX_BACKOFF_S = 10.0

_INTERRUPTED_TIMEOUT_S = 3.0
"""After Ctrl-C the results must still be fetched and the pods removed, so retries only shorten."""

_INTERRUPTED_ANSWER_S = 10.0
_POLL_S = 0.1
_REPORT_S = 5.0

log = logging.getLogger(__name__)


class Clock(NamedTuple):
    now: Callable[[], float] = time.monotonic
    sleep: Callable[[float], None] = time.sleep


REAL_TIME = Clock()


class TransientError(RunError):
    """A failure that may pass. `timeout_s` replaces the call's own timeout."""

    def __init__(
        self, cause: str, remedy: str, retry_after_s: float = 0.0, timeout_s: float | None = None
    ) -> None:
        super().__init__(f"{cause}. {remedy}")
        self.cause = cause
        self.remedy = remedy
        self.retry_after_s = retry_after_s
        self.timeout_s = timeout_s


class CutShortError(RunError):
    """A call was given up early, because the user has interrupted."""


class Retries:
    """Shared by all threads that call one cluster."""

    def __init__(
        self,
        interrupted: threading.Event | None = None,
        report: Callable[[str], None] = log.warning,
        clock: Clock = REAL_TIME,
    ) -> None:
        self._interrupted = interrupted or threading.Event()
        self._report = report
        self._clock = clock
        self._jitter = random.Random(0)  # separates parallel calls that have conflicted
        self._reported = -math.inf
        self._has_abandoned = False

    def call(self, attempt: Callable[[], T], timeout_s: float = TIMEOUT_S) -> T:
        """Repeats `attempt` while it raises `TransientError`. Gives up with a `RunError`."""
        began = self._clock.now()
        backoff_s = _FIRST_BACKOFF_S
        while True:
            try:
                return attempt()
            except TransientError as error:
                delay_s = max(error.retry_after_s, backoff_s * self._jitter.uniform(0.5, 1))
                limit_s = timeout_s if error.timeout_s is None else error.timeout_s
                self._back_off(error, delay_s, began, limit_s)
                backoff_s = min(2 * backoff_s, _MAX_BACKOFF_S)

    def await_answer(self, request: Callable[[], T], timeout_s: float = math.inf) -> T:
        """Raises `TimeoutError`. A thread makes the request, so that it can be abandoned."""
        answer: Future[T] = Future()

        def ask() -> None:
            try:
                answer.set_result(request())
            except BaseException as error:
                answer.set_exception(error)

        if self._has_abandoned:  # or each step of the shutdown would wait in turn
            raise CutShortError("the cluster does not answer")
        began = self._clock.now()
        threading.Thread(target=ask, daemon=True).start()
        while not wait([answer], _POLL_S).done:
            waited_s = self._clock.now() - began
            if self._interrupted.is_set() and waited_s > _INTERRUPTED_ANSWER_S:
                self._has_abandoned = True
                raise CutShortError("the cluster does not answer")
            if waited_s > timeout_s:
                raise TimeoutError("timed out")
        return answer.result()

    def _back_off(
        self, error: TransientError, delay_s: float, began: float, limit_s: float
    ) -> None:
        now = self._clock.now()
        retry_at = now + delay_s
        if retry_at - began <= limit_s and now - self._reported >= _REPORT_S:
            self._reported = now
            self._report(f"retrying ({now - began:.0f} s of {limit_s:g} s): {error.cause}")
        while (now := self._clock.now()) < retry_at:
            if self._interrupted.is_set() and retry_at - began > _INTERRUPTED_TIMEOUT_S:
                raise CutShortError(error.cause) from error
            if retry_at - began > limit_s:
                message = f"{error.cause}. Gave up after {now - began:.0f} s. {error.remedy}"
                raise RunError(message) from error
            self._clock.sleep(min(_POLL_S, retry_at - now))
