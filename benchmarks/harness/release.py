"""The first release, extracted from the repository's history and run by this interpreter."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.harness.figures import Skipped

RELEASE = "bcea45b"
CHECKOUT = Path(__file__).parents[2]


def check_out(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        raise Skipped(f"this checkout has no commit {RELEASE}")
    folder.mkdir()
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)


def environment(root: Path) -> dict[str, str]:
    """Environment variables with which Python finds the packages under `root` first."""
    paths = [root, *(package.parent for package in root.glob("*/byzopt_*"))]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}
