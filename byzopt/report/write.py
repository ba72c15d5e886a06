"""Writes `report.html` for the run or the sweep in a folder."""

from pathlib import Path

from byzopt.studies.sweeps.folder import MANIFEST
from byzopt_formats.runs.layout import RESULT
from byzopt_formats.runs.storage import replace_file
from byzopt_model.errors import ScenarioError

REPORT = "report.html"


def write_report(folder: Path, trace: bool = False) -> Path:
    """With `trace`, a failed run is replayed for its diagram even if that runs its plugins."""
    is_sweep = (folder / MANIFEST).is_file()
    if not (is_sweep or (folder / RESULT).is_file()):
        cause = (
            f"it has no {RESULT} or {MANIFEST}" if folder.is_dir() else "there is no such folder"
        )
        remedy = "Give the folder that `byzopt run` or `byzopt sweep` wrote."
        raise ScenarioError(cause, remedy, file=folder)

    # Imported lazily, since matplotlib takes longer to load than many sweeps take to run.
    from byzopt.report.page import render
    from byzopt.report.plot_style import styled
    from byzopt.report.run_page import run_page
    from byzopt.report.run_record import read_run
    from byzopt.report.sweep_page import sweep_page

    with styled():
        page = sweep_page(folder) if is_sweep else run_page(read_run(folder), folder, trace)
    replace_file(folder / REPORT, render(page).encode(errors="replace"))
    return folder / REPORT
