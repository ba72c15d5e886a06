"""A member's process in its container.

python -m byzopt_deploy.containers.entry MEMBER
"""

import sys

from byzopt_deploy.member import become_member, prepare_crash
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.logs import log_error, start_log
from byzopt_proto.identity import COORDINATOR


def run_member(member: str) -> None:
    from byzopt_deploy.containers.inside import BUNDLE, RESULTS

    if member == COORDINATOR:
        from byzopt_coordinator.service.launched import run_for_launcher

        run_for_launcher(BUNDLE, RESULTS, prepare_crash())
    else:
        from byzopt_agent.node.main import run_agent

        run_agent(BUNDLE, prepare_crash())


if __name__ == "__main__":
    become_member()
    start_log(sys.argv[1])
    try:
        run_member(sys.argv[1])
    except (RunError, ScenarioError, OSError) as error:
        log_error(error)
        sys.exit(3)
    except Exception as error:
        log_error("crashed", error)
        sys.exit(1)
