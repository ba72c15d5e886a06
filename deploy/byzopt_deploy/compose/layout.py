"""The layout of a Compose project's folder. A checkout is one too, and runs the demo."""

from pathlib import Path

FILE = "docker-compose.yml"

BUNDLES = "bundles"
"""A folder for each member. A checkout has none."""

RUNS = "runs"
RUN_NAME = "compose-%Y%m%d-%H%M%S"
"""In UTC, so the names sort by time."""

OUT = "out"
"""The file in the coordinator's volume that holds the path of the run folder."""


def newest_run(project: Path) -> Path | None:
    return max(
        filter(Path.is_dir, project.glob(f"{RUNS}/compose-{'[0-9]' * 8}-{'[0-9]' * 6}")),
        default=None,
    )


def checkout_folder(package: str) -> Path:
    """Where a checkout, and so a project, keeps the package."""
    return Path(package.partition("_")[2])
