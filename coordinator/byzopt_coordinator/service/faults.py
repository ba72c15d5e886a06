"""Drives the injector on a real clock, and has its conditions imposed: by the agents, by the
launcher, and on the coordinator's own process."""

import asyncio
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from byzopt_coordinator.control import Inject, Injected, Spans
from byzopt_coordinator.run_loop import Coordinator
from byzopt_coordinator.service.clock import RunningClock
from byzopt_coordinator.service.fault_control import FaultControlService
from byzopt_coordinator.service.launcher import Launcher
from byzopt_formats.runs import injections, layout
from byzopt_model.bundle_folder import Endpoint
from byzopt_model.errors import ScenarioError
from byzopt_model.faults import THE_COORDINATOR, Conditions, Crash

_POLL_S = 0.2
"""How often the run's folder is searched for requests of `byzopt inject`."""

_RESTARTED = "BYZOPT_RESTARTED"
"""Set by a coordinator that restarts itself. Without it, the next one was resumed by its user."""


def await_restart(folder: Path, endpoint: Endpoint, launcher: Launcher | None) -> float | None:
    """If a fault has just killed the last coordinator: wait until it heals, and give time zero."""
    if not (os.environ.pop(_RESTARTED, "") or endpoint.restarted):
        return None
    faults = layout.read_faults(folder)
    elapsed_s = time.time() - faults.zero
    now_s = max(elapsed_s, faults.saved_s)  # in case the system's clock has been set back
    sleep = launcher.sleep if launcher else time.sleep
    sleep(faults.conditions.running_from(THE_COORDINATOR, now_s) - now_s)
    return faults.zero + elapsed_s - now_s


class FaultDriver:
    def __init__(
        self,
        coordinator: Coordinator,
        clock: RunningClock,
        endpoint: Endpoint,
        launcher: Launcher | None,
        crash: Crash,
        folder: Path,
    ) -> None:
        self.busy = asyncio.Lock()
        """Held while conditions change. The run loop must not step meanwhile."""
        controls_agents = launcher is not None and endpoint.controls_members
        self.control = FaultControlService(self._conditions, stop_themselves=not controls_agents)
        self._coordinator = coordinator
        self._injector = coordinator.injector
        self._clock = clock
        self._launcher = launcher
        self._crash = None if endpoint.controls_coordinator else crash
        self._folder = folder
        self._requests: list[Inject] = []
        self._answers: list[Injected] = []
        self._wake = asyncio.Event()
        self._due_s = self._injector.next_s

    def request(self, request: Inject) -> None:
        self._requests.append(request)
        self._wake.set()

    async def run(self, changed: Callable[[], None]) -> None:
        """Fire faults as they come due or are requested, and call `changed` after each."""
        loop = asyncio.get_running_loop()
        while True:
            wait_s = self._due_s - self._coordinator.events.elapsed_s
            timer = loop.call_later(min(max(wait_s, 1e-3), _POLL_S), self._wake.set)
            await self._wake.wait()
            self._wake.clear()
            timer.cancel()
            if not self._launcher:  # which would have the user's folder, and pass requests on
                self._requests += (Inject(*each) for each in injections.take_requests(self._folder))
            if self._requests or self._coordinator.events.elapsed_s >= self._due_s:
                async with self.busy:
                    self._inject_requested()
                    await self._impose()
                changed()

    async def impose(self) -> None:
        """Returns once the conditions are in effect, and the coordinator may run."""
        async with self.busy:
            await self._impose()
        self._wake.set()

    async def _impose(self) -> None:
        while True:
            self._injector.advance()
            self._due_s = self._injector.next_s
            stops = self._conditions().stopping(THE_COORDINATOR)
            self._clock.expect_pause(max((span.ends or 0.0 for span in stops), default=0.0))
            await self.control.publish()
            is_stopped = self._is_stopped()
            if is_stopped:
                self._send_answers()
            if self._launcher:
                self._launcher.request(Spans(list(self._conditions().spans)))
            if not (is_stopped and self._sit_out()):
                break
        if self._launcher:
            await self._launcher.await_done()
        self._send_answers()

    def _conditions(self) -> Conditions:
        return self._injector.conditions.shifted(-self._coordinator.events.elapsed_s)

    def _is_stopped(self) -> bool:
        state = self._conditions().state_of(THE_COORDINATOR, 0.0)
        return self._injector.must_restart or state != "running"

    def _sit_out(self) -> bool:
        """Block the event loop while the coordinator is stopped. False if the run is interrupted.

        It does not wait for the launcher's signal, or the run could end before that arrives.
        """
        stopping = self._launcher.stopping if self._launcher else threading.Event()
        with _noting_signals() as signals:
            while self._is_stopped():
                if signals or stopping.is_set():
                    self._coordinator.interrupt()
                    return False
                if self._injector.must_restart and self._crash:
                    os.environ[_RESTARTED] = "1"
                    self._crash(True)
                stopping.wait(min(self._conditions().next_change(0.0), _POLL_S))
        return True

    def _inject_requested(self) -> None:
        for request in self._requests:
            try:
                answer = injections.Answer(self._injector.inject(request.fault))
            except ScenarioError as error:
                answer = injections.Answer(cause=error.cause, remedy=error.remedy)
            self._answers.append(Injected(request.token, answer))
        self._requests.clear()

    def _send_answers(self) -> None:
        for each in self._answers:
            if self._launcher:
                self._launcher.tell(each)
            else:
                injections.give_answer(self._folder, each.token, each.answer)
        self._answers.clear()


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """The event loop's own handlers cannot run while it is blocked."""
    signals: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: signals.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield signals
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
