"""Imposes an unannounced fault on a live run, through its folder."""

import time
from pathlib import Path

from byzopt.api.progress import print_progress
from byzopt_formats.runs import injections, layout
from byzopt_formats.runs.events import Fault
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.fault_requests import FaultRequest

ANSWER_S = 15.0
"""A live coordinator answers, and updates its status, far sooner."""

_POLL_S = 0.05


def inject(folder: Path, request: FaultRequest) -> Fault:
    """Returns the fault's event, once it is in effect."""
    request.check()
    _await_first_round(folder)
    if (folder / layout.CLUSTER).exists() and layout.was_simulated(folder):
        remedy = "Script the fault with [[fault]] and at_s, or use the runtime process."
        raise ScenarioError("the run is simulated, on a clock of its own", remedy, file=folder)
    try:
        token = injections.submit(folder, request)
    except OSError as error:
        remedy = "Only those who may write to a run's folder may inject."
        raise ScenarioError(
            f"it cannot be written ({error.strerror})", remedy, file=folder
        ) from None
    try:
        answer = _await_answer(folder, token)
    finally:
        is_withdrawn = injections.withdraw(folder, token)
    if answer is None and is_withdrawn:
        raise _not_answering(folder)
    if answer is None:
        raise RunError(f"{folder}: the run took the request, and did not answer. See its events.")
    if answer.event is None:
        raise ScenarioError(answer.cause, answer.remedy, file=folder)
    return answer.event


def _await_first_round(folder: Path) -> None:
    has_said = False
    while (phase := _phase(folder)) == "starting":
        if time.time() - (folder / layout.STATUS).stat().st_mtime > ANSWER_S:
            raise _not_answering(folder)
        if not has_said:
            print_progress("waiting for the run to start")
            has_said = True
        time.sleep(_POLL_S)
    if phase == "ended":
        raise ScenarioError("the run has ended", "Inject while it runs.", file=folder)


def _phase(folder: Path) -> str:
    if status := layout.read_status(folder):
        return status.phase
    if (folder / layout.RESULT).exists():
        return "ended"
    remedy = "Give the folder that `byzopt run` is writing, once it has started."
    raise ScenarioError(f"no run is live here: there is no {layout.STATUS}", remedy, file=folder)


def _await_answer(folder: Path, token: str) -> injections.Answer | None:
    deadline = time.monotonic() + ANSWER_S
    while time.monotonic() < deadline:
        has_ended = _phase(folder) == "ended"
        if answer := injections.take_answer(folder, token):
            return answer
        if has_ended:
            return injections.Answer(cause="the run has ended", remedy="Inject while it runs.")
        time.sleep(_POLL_S)
    return None


def _not_answering(folder: Path) -> RunError:
    return RunError(
        f"{folder}: the coordinator has not answered for {ANSWER_S:g} s, and nothing was injected. "
        "If it is paused or restarting, try again later; if it has died, use --resume."
    )
