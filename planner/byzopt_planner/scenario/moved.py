"""Finds the files of a counterexample whose folder has been moved away from them."""

import glob
import os
from pathlib import Path
from typing import Any

from byzopt_formats.runs.layout import KEPT
from byzopt_planner.scenario.keys import with_paths


def relocated(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Only a missing file outside the folder is looked for, and only if the folder has its copy.

    The original is preferred, in any folder above, since a regression test must see it change.
    """

    def find(path: str) -> str | Path:
        parts = Path(path).parts
        if parts[:1] != ("..",) or os.path.exists(folder / path):  # noqa: PTH110, as in `anchored`
            return path
        copies = list((folder / KEPT).rglob(glob.escape(parts[-1])))
        if not copies:
            return path
        tail = Path(*(part for part in parts if part != ".."))
        originals = (parent / tail for parent in folder.resolve().parents)
        return next(filter(os.path.isfile, originals), copies[0] if len(copies) == 1 else path)

    folder = folder.absolute()
    return with_paths(keys, find) if (folder / KEPT).is_dir() else keys
