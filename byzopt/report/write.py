"""Writes `report.html` for the run or the sweep in a folder, and any figures."""

from pathlib import Path

from byzopt.api.folders import MANIFEST
from byzopt.report.figure_folder import replace_figures, request_figures, requested_formats
from byzopt_formats.runs.layout import RESULT
from byzopt_formats.runs.storage import replace_file
from byzopt_model.errors import ScenarioError

REPORT = "report.html"


def write_report(folder: Path, trace: bool = False, figures: str | None = None) -> Path:
    """With `trace`, a failed run is replayed for its diagram even if that runs its plugins.

    `figures` adds a format to those in which the folder keeps its plots as files.
    """
    is_sweep = (folder / MANIFEST).is_file()
    if not (is_sweep or (folder / RESULT).is_file()):
        cause = (
            f"it has no {RESULT} or {MANIFEST}" if folder.is_dir() else "there is no such folder"
        )
        remedy = "Give the folder that `byzopt run` or `byzopt sweep` wrote."
        raise ScenarioError(cause, remedy, file=folder)

    if figures:
        request_figures(folder, figures)

    # Imported lazily, since matplotlib takes longer to load than many sweeps take to run.
    from byzopt.report.export import figure_files
    from byzopt.report.page import render
    from byzopt.report.plot_style import styled
    from byzopt.report.run_page import run_page
    from byzopt.report.run_record import read_run
    from byzopt.report.sweep_page import sweep_page

    with styled():
        page = sweep_page(folder) if is_sweep else run_page(read_run(folder), folder, trace)
        replace_file(folder / REPORT, render(page).encode(errors="replace"))
        if formats := requested_formats(folder):
            replace_figures(folder, figure_files(page, formats))
    return folder / REPORT
