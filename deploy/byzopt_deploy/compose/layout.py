"""The layout of a Compose project's folder. A checkout is one too, and runs the demo."""

from pathlib import Path

from byzopt_formats.runs.layout import LOGS, RESULT

FILE = "docker-compose.yml"

BUNDLES = "bundles"
"""A folder for each member. A checkout has none."""

RUNS = "runs"
RUN_NAME = "compose-%Y%m%d-%H%M%S"
"""In UTC, so the names sort by time."""

OUT = "out"
"""The file in the coordinator's volume that holds the path of the run folder."""


def newest_run(project: Path) -> Path | None:
    """Of those that have begun, if any: starting only the live page makes a folder too."""
    runs = sorted(project.glob(f"{RUNS}/compose-{'[0-9]' * 8}-{'[0-9]' * 6}/"), reverse=True)
    return next(filter(_has_begun, runs), runs[0] if runs else None)


def _has_begun(run: Path) -> bool:
    logs = run.glob(f"{LOGS}/*.log")
    return (run / RESULT).exists() or any(log.stat().st_size for log in logs)


def checkout_folder(package: str) -> Path:
    """Where a checkout, and so a project, keeps the package."""
    return Path(package.partition("_")[2])
