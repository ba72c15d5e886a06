"""A sweep's folder. The journal is the record, and the table follows from it."""

from contextlib import suppress
from itertools import product
from pathlib import Path

from msgspec import MsgspecError, Struct, json

from byzopt.api.folders import RESULTS
from byzopt.studies.sweeps.grid import Cell
from byzopt.studies.sweeps.row import Figures, Row, make_row
from byzopt_coordinator.record.storage import GrowingFile, csv_lines, replace_file
from byzopt_model.errors import ScenarioError

FORMAT = 1

MANIFEST = "sweep.json"
JOURNAL = "journal.jsonl"
TABLE = "sweep.csv"
RUNS = "runs"


class Manifest(Struct, kw_only=True):
    """What makes this sweep the one it is."""

    format: int = FORMAT
    vary: dict[str, list[Cell]]
    runtime: str
    force: bool
    scenario: str
    sha256: dict[str, str]

    def settings(self) -> list[dict[str, Cell]]:
        return [dict(zip(self.vary, each, strict=True)) for each in product(*self.vary.values())]


class _Entry(Struct):
    run: int
    figures: Figures


class SweepRecord:
    """Keeps each run's row as it comes in. Runs are numbered from 1."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        _adopt(folder, manifest)
        self.manifest, self._folder, self._settings = manifest, folder, manifest.settings()
        # As with a single run, one that failed is tried again: the cause may have gone.
        self.figures = {
            run: figures
            for run, figures in _read_journal(folder, len(self._settings)).items()
            if figures.verdict != "failed"
        }
        kept = json.Encoder().encode_lines([_Entry(*each) for each in self.figures.items()])
        replace_file(folder / JOURNAL, kept)
        self._journal = GrowingFile(folder / JOURNAL, len(kept))
        self.sort_table()

    def add(self, run: int, figures: Figures) -> None:
        self._journal.append(json.encode(_Entry(run, figures)) + b"\n")
        self.figures[run] = figures
        self._table.append(csv_lines([make_row(run, self._settings[run - 1], figures).values()]))

    def folder_of(self, run: int) -> Path:
        return self._folder / RUNS / str(run)

    def rows(self) -> list[Row]:
        return _rows(self._settings, self.figures)

    def sort_table(self) -> None:
        columns = make_row(0, self._settings[0], Figures(verdict=""))
        table = csv_lines([columns, *(row.values() for row in self.rows())])
        replace_file(self._folder / TABLE, table)
        self._table = GrowingFile(self._folder / TABLE, len(table))


def read_sweep(folder: Path) -> tuple[Manifest, list[Row]]:
    manifest = _read_manifest(folder / MANIFEST)
    settings = manifest.settings()
    return manifest, _rows(settings, _read_journal(folder, len(settings)))


def _rows(settings: list[dict[str, Cell]], figures: dict[int, Figures]) -> list[Row]:
    return [make_row(run, settings[run - 1], figures[run]) for run in sorted(figures)]


def _adopt(folder: Path, manifest: Manifest) -> None:
    """Refuses to mix two pieces of work in one folder."""
    remedy = "Repeat the first command with --resume, or choose another --out."
    if (folder / MANIFEST).exists():
        if difference := _difference(_read_manifest(folder / MANIFEST), manifest):
            raise ScenarioError(f"it holds a sweep with {difference}", remedy, file=folder)
    elif held := [name for name in (*RESULTS, JOURNAL) if (folder / name).exists()]:
        raise ScenarioError(f"it holds {held[0]}, but no sweep", remedy, file=folder)
    else:
        replace_file(folder / MANIFEST, json.encode(manifest) + b"\n")


def _difference(recorded: Manifest, wanted: Manifest) -> str | None:
    if list(recorded.vary.items()) != list(wanted.vary.items()):
        return "other keys or values"
    if recorded.runtime != wanted.runtime:
        return f"the runtime {recorded.runtime}"
    if recorded.force != wanted.force:
        return "--force" if recorded.force else "no --force"
    if recorded.scenario != wanted.scenario:
        return "another scenario"
    changed = [file for file, sha in recorded.sha256.items() if wanted.sha256.get(file) != sha]
    return f"another content of {changed[0]}" if changed else None


def _read_manifest(file: Path) -> Manifest:
    try:
        data = file.read_bytes()
        if (format := json.decode(data, type=dict).get("format", 0)) <= FORMAT:
            return json.decode(data, type=Manifest)
    except (MsgspecError, ValueError, TypeError) as error:
        remedy = "Restore it, or sweep again."
        raise ScenarioError(f"it is damaged ({error})", remedy, file=file) from None
    raise ScenarioError(f"it has the newer format {format}", "Upgrade byzopt.", file=file)


def _read_journal(folder: Path, runs: int) -> dict[int, Figures]:
    """A line that a kill cut short only means that its run is still to do."""
    file, figures = folder / JOURNAL, {}
    for line in file.read_bytes().splitlines() if file.exists() else []:
        with suppress(MsgspecError, ValueError):
            entry = json.decode(line, type=_Entry)
            if 1 <= entry.run <= runs:
                figures[entry.run] = entry.figures
    return figures
