"""An earlier revision, extracted from the repository's history and run by this interpreter."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.harness.figures import Skipped

FIRST_RELEASE = "bcea45b"
CHECKOUT = Path(__file__).parents[2]


def baseline_commit() -> str:
    """The full hash of the revision that `BASELINE` names, by default the first release."""
    revision = os.environ.get("BASELINE") or FIRST_RELEASE
    command = ["git", "rev-parse", "--verify", "--quiet", f"{revision}^{{commit}}"]
    resolved = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    if resolved.returncode:
        raise Skipped(f"this checkout has no commit {revision}")
    return resolved.stdout.strip()


def check_out(commit: str, folder: Path) -> None:
    command = ["git", "archive", commit]
    archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True)
    folder.mkdir()
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)


def environment(root: Path) -> dict[str, str]:
    """Environment variables with which Python finds the packages under `root` first."""
    paths = [root, *(package.parent for package in root.glob("*/byzopt_*"))]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}
