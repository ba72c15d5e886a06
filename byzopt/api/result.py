"""A run's result in Python: as `run` returns it, or opened from its folder."""

from os import PathLike
from pathlib import Path
from typing import Any

from msgspec import structs, to_builtins
from numpy.typing import NDArray

from byzopt.api.folders import MANIFEST, STUDY_FILES, current_run, expand_path, is_claimed
from byzopt.api.predict import StoredFit, no_fit, predict, stored_fit
from byzopt_formats.runs import layout
from byzopt_formats.runs.result import RunResult
from byzopt_model.errors import ScenarioError, counted

_NOTES_SHOWN = 3


class Result(RunResult, kw_only=True):
    """The keys of `result.json` as attributes, with the run's `history`, `events` and `folder`."""

    folder: Path | None
    _history: list[dict[str, Any]] | None = None
    _events: list[dict[str, Any]] | None = None
    _fit: StoredFit | None = None

    @property
    def history(self) -> list[dict[str, Any]]:
        """The rows of `history.csv`, one for each round."""
        if self._history is None and self.folder:
            self._history = list(layout.read_rows(self.folder / layout.HISTORY))
        return self._history or []

    @property
    def events(self) -> list[dict[str, Any]]:
        """The lines of `events.jsonl`, in order. Each has a `kind`, a `round` and a `time`."""
        if self._events is None and self.folder:
            self._events = to_builtins(layout.read_events(self.folder))
        return self._events or []

    def predict(self, rows: object, probabilities: bool = False) -> NDArray[Any]:
        """A prediction for each row of a data frame, an array or a file, in the table's own units.

        It is a number, or a classifier's label; NaN or None where the row lacks a value. With
        `probabilities`, each row gets one for each of `decided.classes`. Where agents hold
        different models, it uses their median.
        """
        if self._fit is None and self.folder:
            self._fit = stored_fit(self.folder)
        if self._fit is None:
            raise no_fit(self.folder)
        return predict(self._fit, rows, probabilities)

    def _repr_html_(self) -> str:
        from byzopt.report.run_page import notebook_view

        return notebook_view(self, self.history)

    def __repr__(self) -> str:
        from byzopt.report import facts

        parts = [f"{self.verdict} after {self.rounds} rounds"]
        parts += (f"{label} ({text})" for label, text in facts.scores(self))
        parts += [f"error {self.error}", f"unmet {self.unmet}"]
        if len(self.notes) > _NOTES_SHOWN:
            parts.append(f"{counted(len(self.notes), 'note')}, ending in {self.notes[-1]!r}")
        elif self.notes:
            parts.append(f"notes {self.notes}")
        return f"<{', '.join(parts)}>"


def open_run(folder: str | PathLike[str]) -> Result:
    """The result of the run in a folder, as `run` returned it. It changes nothing there.

    No code from the folder runs, until `predict` needs a model or a loss of yours.
    Raises `ScenarioError` if the folder holds no run, a damaged one, or one that is in progress.
    """
    if not isinstance(folder, str | PathLike):
        cause = f"a {type(folder).__name__} is not the path of a folder"
        raise ScenarioError(cause, "Give the `out` of the run. Without one, no files are kept.")
    path = expand_path(folder)
    try:
        return _open(path)
    except OSError as error:
        cause = f"it cannot be read ({error.strerror})"
        file = error.filename or path
        raise ScenarioError(cause, "Check its path and permissions.", file=file) from None


def _open(given: Path) -> Result:
    if not given.is_dir():
        cause = "it is a file, not a folder" if given.exists() else "there is no such folder"
        raise ScenarioError(cause, "Give the folder that `byzopt run` wrote.", file=given)
    if (given / MANIFEST).exists():
        remedy = "Its figures are in sweep.csv. A sweep on a real runtime keeps its runs in runs/."
        raise ScenarioError("it holds a sweep, not a run", remedy, file=given)
    folder = current_run(given)
    has_result = (folder / layout.RESULT).exists()
    if not has_result and any((folder / name).exists() for name in STUDY_FILES):
        remedy = "Give a run folder inside it."
        raise ScenarioError("it holds a study, not a run", remedy, file=given)
    # The lock is tried only if need be, since that could turn away a run that is just starting.
    may_be_running = not has_result or layout.read_result(folder).verdict == "interrupted"
    if may_be_running and is_claimed(folder):
        remedy = "Wait for it to end. `byzopt status` shows its progress."
        raise ScenarioError("its run is still in progress", remedy, file=folder)
    return result_in(folder.absolute())


def result_in(folder: Path) -> Result:
    return Result(**structs.asdict(layout.read_result(folder)), folder=folder)
