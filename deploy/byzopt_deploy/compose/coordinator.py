"""The coordinator's container: it starts or resumes the run that the set-up job has chosen.

The engine also restarts a coordinator whose exit status is a bad verdict. That must not resume a
failed run, whose agents are gone, and so replace the reason for its failure.
"""

import os
import sys
from pathlib import Path

from byzopt_deploy.compose.layout import OUT
from byzopt_deploy.containers.inside import BUNDLE
from byzopt_formats.runs.layout import RESULT, read_result
from byzopt_formats.runs.result import EXIT_STATUS, Verdict
from byzopt_model.logs import log_event, log_format, start_log
from byzopt_proto.identity import COORDINATOR


def verdict_since_setup(folder: Path, marker: Path) -> Verdict | None:
    """The verdict, if the run has come to one since the set-up job last touched `marker`."""
    result = folder / RESULT
    if not result.exists() or result.stat().st_mtime_ns < marker.stat().st_mtime_ns:
        return None
    verdict = read_result(folder).verdict
    return None if verdict == "interrupted" else verdict


def main() -> None:
    out = (BUNDLE / OUT).read_text()
    verdict = verdict_since_setup(Path(out), BUNDLE / OUT)
    if verdict and EXIT_STATUS[verdict]:
        start_log(COORDINATOR)
        log_event("exited", f"nothing to resume: {out} has ended as {verdict}", verdict=verdict)
        sys.exit(EXIT_STATUS[verdict])
    command = [sys.executable, "-m", "byzopt", "coordinator", str(BUNDLE), "--out", out, "--resume"]
    os.execv(sys.executable, [*command, "--json"] if log_format() == "json" else command)


if __name__ == "__main__":
    main()
