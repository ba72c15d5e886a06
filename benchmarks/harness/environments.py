"""A virtualenv for each peer, whose requirements would conflict with byzopt's or burden it."""

import subprocess
import sys
from pathlib import Path

from benchmarks.harness.figures import Skipped


def environment(name: str, *requirements: str) -> Path:
    """The interpreter of `.venv-NAME`. The requirements are installed when first asked for."""
    folder = Path(__file__).parents[2] / f".venv-{name}"
    python = folder / "bin" / "python"
    ready = folder / "ready"
    wanted = " ".join(requirements)
    if ready.exists() and ready.read_text() == wanted:
        return python
    print(f"installing {wanted} into {folder.name}", file=sys.stderr)
    for command in (
        [sys.executable, "-m", "venv", folder],
        [python, "-m", "pip", "install", "--quiet", *requirements],
    ):
        if subprocess.run(command, stdout=sys.stderr).returncode:
            raise Skipped(f"{wanted} could not be installed.")
    ready.write_text(wanted)
    return python
