"""Runs a coordinator that has a launcher, which is told why it could not start."""

import os
from contextlib import suppress
from pathlib import Path

from byzopt_coordinator.control import Failed, to_line
from byzopt_coordinator.service.main import run_coordinator
from byzopt_model.bundle_folder import explain_start_failure
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.faults import Crash
from byzopt_model.plugins.guard import PluginError


def run_for_launcher(folder: Path, out: Path, crash: Crash) -> None:
    launcher = os.dup(1)  # the bundle that would say so may be what is refused
    try:
        run_coordinator(folder, out, crash)
    except (PluginError, ScenarioError) as error:
        cause = f"the coordinator could not start: {explain_start_failure(error, folder)}"
        with suppress(OSError):
            os.write(launcher, to_line(Failed(cause)))
        raise RunError(cause) from error
