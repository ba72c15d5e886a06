"""A member's process in its container.

python -m byzopt_deploy.containers.entry MEMBER
"""

import logging
import sys

from byzopt_deploy.member import become_member, prepare_crash
from byzopt_model.errors import RunError, ScenarioError
from byzopt_proto.identity import COORDINATOR


def run_member(member: str) -> None:
    from byzopt_deploy.containers.inside import BUNDLE, RESULTS

    if member == COORDINATOR:
        from byzopt_coordinator.service.main import run_coordinator

        run_coordinator(BUNDLE, RESULTS, prepare_crash())
    else:
        from byzopt_agent.node.main import run_agent

        run_agent(BUNDLE, prepare_crash())


if __name__ == "__main__":
    become_member()
    try:
        run_member(sys.argv[1])
    except (RunError, ScenarioError, OSError) as error:
        logging.error("%s", error)
        sys.exit(3)
