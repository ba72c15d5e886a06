"""A member's process in its container.

python -m byzopt_deploy.containers.entry MEMBER
"""

import os
import sys
from contextlib import suppress

from byzopt_deploy.member import become_member, prepare_crash
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.logs import log_error, start_log
from byzopt_proto.identity import COORDINATOR


def _run_agent() -> None:
    from byzopt_agent.node.main import run_agent
    from byzopt_deploy.containers.inside import BUNDLE

    run_agent(BUNDLE, prepare_crash())


def _run_coordinator() -> None:
    """If it cannot start, the launcher is told why, so that the cause is not only in a log."""
    from byzopt_coordinator.control import Failed, to_line
    from byzopt_coordinator.service.main import run_coordinator
    from byzopt_deploy.containers.inside import BUNDLE, RESULTS
    from byzopt_model.bundle_folder import explain_start_failure
    from byzopt_model.plugins.guard import PluginError

    launcher = os.dup(1)
    try:
        run_coordinator(BUNDLE, RESULTS, prepare_crash())
    except (PluginError, ScenarioError) as error:
        cause = f"the coordinator could not start: {explain_start_failure(error, BUNDLE)}"
        with suppress(OSError):
            os.write(launcher, to_line(Failed(cause)))
        raise RunError(cause) from error


if __name__ == "__main__":
    become_member()
    start_log(sys.argv[1])
    try:
        if sys.argv[1] == COORDINATOR:
            _run_coordinator()
        else:
            _run_agent()
    except (RunError, ScenarioError, OSError) as error:
        log_error(error)
        sys.exit(3)
