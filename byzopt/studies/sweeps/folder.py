"""A sweep's folder. The journal is the source of truth, and the table is derived from it.

Adding values to a sweep renumbers its runs. Each journal line and each run folder also names its
setting, so a crash during the renumbering cannot mix up runs.
"""

import hashlib
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from msgspec import MsgspecError, Struct, json, structs

from byzopt.api.folders import MANIFEST, RESULT_FILES
from byzopt.api.inputs.fingerprint import fingerprint_of
from byzopt.studies.sweeps.combinations import DIGEST_CELL, Cell, crossed, dimensions
from byzopt.studies.sweeps.row import MISSING, Figures, SweepRow, make_row
from byzopt.studies.sweeps.tables import remove_tables
from byzopt_formats.runs.storage import GrowingFile, csv_lines, replace_file
from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.recorded import from_record
from byzopt_planner.scenario.schema import Scenario

FORMAT = 1

JOURNAL = "journal.jsonl"
TABLE = "sweep.csv"
RUNS = "runs"

_SETTING = ".setting"

_MAX_RUNS_WITH_CURVES = 2000
"""Later runs drop their curves, which are many times the size of a row."""


class Manifest(Struct, kw_only=True):
    """`sweep.json`: identifies a sweep, so that a resume can be checked against it."""

    format: int = FORMAT
    vary: dict[str, list[Cell]]
    runtime: str
    force: bool
    scenario: str
    sha256: dict[str, str]
    together: list[list[str]] = []
    """The keys of `vary` that take their values from the same position."""
    outlines: dict[str, str] = {}
    """See `Combinations.outlines`."""

    def __post_init__(self) -> None:
        for group in self.together:
            if (
                len({len(self.vary.get(key, ())) for key in group}) != 1
                or group[0] not in self.vary
            ):
                raise ValueError("`together` does not match `vary`")

    def settings(self) -> list[dict[str, Cell]]:
        return list(crossed(dimensions(self.vary, self.together)))

    def planned_rows(self, figures: Mapping[int, Figures]) -> list[SweepRow]:
        """A row for every run, whether or not it has been made."""
        missing = Figures(verdict=MISSING)
        numbered = enumerate(self.settings(), start=1)
        return [make_row(run, setting, figures.get(run, missing)) for run, setting in numbered]

    def numbers(self) -> dict[str, int]:
        """Each run's number, by a name for its setting that stays the same if values are added."""
        named = map(_value_names, dimensions(self.vary, self.together))
        texts = (repr(sorted(setting.values())).encode() for setting in crossed(named))
        return {
            hashlib.sha256(text).hexdigest()[:16]: run for run, text in enumerate(texts, start=1)
        }


class _Entry(Struct):
    run: int
    figures: Figures
    setting: str = ""


class SweepRecord:
    """Writes each run's row as it arrives. Runs are numbered from 1."""

    def __init__(self, folder: Path, manifest: Manifest, base: Scenario) -> None:
        self.manifest = manifest
        self._folder = folder
        self._settings = manifest.settings()
        self._names = list(manifest.numbers())
        if earlier := _earlier_sweep(folder, manifest, base):
            self._add_setting_names(earlier)
        remove_tables(folder)
        replace_file(folder / MANIFEST, json.encode(manifest) + b"\n")
        self._renumber_folders()
        # As with a single run, a failed one is retried: the cause may have been temporary.
        self.figures = {
            run: figures
            for run, figures in _read_journal(folder, manifest).items()
            if figures.verdict != "failed"
        }
        self._journal = _write_journal(folder, self._names, self.figures)
        self.sort_table()

    def add(self, run: int, figures: Figures) -> None:
        if run > _MAX_RUNS_WITH_CURVES:
            figures = structs.replace(figures, curves={}, curve_seconds={}, round_times=[])
        self._journal.append(json.encode(_Entry(run, figures, self._names[run - 1])) + b"\n")
        self.figures[run] = figures
        self._table.append(csv_lines([make_row(run, self._settings[run - 1], figures).values()]))

    def folder_of(self, run: int) -> Path:
        folder = self._folder / RUNS / str(run)
        folder.mkdir(parents=True, exist_ok=True)
        replace_file(folder / _SETTING, self._names[run - 1].encode())
        return folder

    def remove_unused_folder(self, run: int) -> None:
        """A run that never began leaves no folder."""
        folder = self._folder / RUNS / str(run)
        if list(folder.iterdir()) == [folder / _SETTING]:
            (folder / _SETTING).unlink()
            folder.rmdir()

    def rows(self) -> list[SweepRow]:
        finished = sorted(self.figures.items())
        return [make_row(run, self._settings[run - 1], figures) for run, figures in finished]

    def sort_table(self) -> None:
        columns = make_row(0, self._settings[0], Figures(verdict=""))
        table = csv_lines([columns, *(row.values() for row in self.rows())])
        replace_file(self._folder / TABLE, table)
        self._table = GrowingFile(self._folder / TABLE, len(table))

    def _add_setting_names(self, earlier: Manifest) -> None:
        """The first release identified runs only by their numbers."""
        names = list(earlier.numbers())
        _write_journal(self._folder, names, _read_journal(self._folder, earlier))
        for folder in self._folder.glob(f"{RUNS}/*/"):
            run = int(folder.name) if folder.name.isdecimal() else 0
            if 1 <= run <= len(names) and not (folder / _SETTING).exists():
                replace_file(folder / _SETTING, names[run - 1].encode())

    def _renumber_folders(self) -> None:
        numbers = self.manifest.numbers()
        moved = {}
        for file in list(self._folder.glob(f"{RUNS}/*/{_SETTING}")):
            name = file.read_text()
            if name in numbers and file.parent.name != str(numbers[name]):
                moved[numbers[name]] = file.parent.rename(file.parent.with_name(f"moving-{name}"))
        for run, folder in moved.items():
            folder.rename(folder.with_name(str(run)))


def read_sweep(folder: Path) -> tuple[Manifest, dict[int, Figures]]:
    """The manifest, and each finished run's figures by its number."""
    manifest = read_manifest(folder / MANIFEST)
    return manifest, _read_journal(folder, manifest)


def _value_names(choices: list[dict[str, Cell]]) -> list[dict[str, str]]:
    """A value that is listed twice has two runs."""
    names = []
    seen = Counter[tuple[str, ...]]()
    for choice in choices:
        texts = tuple(map(_value_text, choice.values()))
        seen[texts] += 1
        pairs = zip(choice, texts, strict=True)
        names.append({key: f"{key}={text}#{seen[texts]}" for key, text in pairs})
    return names


def _value_text(value: Cell) -> str:
    """`1` and `1.0` are one value, and a digest's position may change."""
    if isinstance(value, float) and value.is_integer():
        return f"{value:.0f}"
    digest = DIGEST_CELL.fullmatch(value) if isinstance(value, str) else None
    return repr(digest[2] if digest else value)


def _earlier_sweep(folder: Path, wanted: Manifest, base: Scenario) -> Manifest | None:
    """The manifest of the sweep in the folder, if any. Raises if the folder holds other work."""
    remedy = "Repeat the first command with --resume and any more values, or choose another --out."
    if (folder / MANIFEST).exists():
        recorded = read_manifest(folder / MANIFEST)
        if difference := _difference(recorded, wanted, folder / MANIFEST, base):
            raise ScenarioError(f"it holds a sweep with {difference}", remedy, file=folder)
        return recorded
    if existing := [name for name in (*RESULT_FILES, JOURNAL) if (folder / name).exists()]:
        raise ScenarioError(f"it holds {existing[0]}, but no sweep", remedy, file=folder)
    return None


def _difference(recorded: Manifest, wanted: Manifest, file: Path, base: Scenario) -> str | None:
    if not recorded.numbers().keys() <= wanted.numbers().keys():
        return "other keys or values"
    if recorded.runtime != wanted.runtime:
        return f"the runtime {recorded.runtime}"
    if recorded.force != wanted.force:
        return "--force" if recorded.force else "no --force"
    recorded_keys = fingerprint_of(from_record(recorded.scenario, file), like=base).keys
    if recorded_keys != fingerprint_of(base).keys:
        return "another scenario"
    for path, digest in recorded.sha256.items():
        # In a project that has moved, a file is identified by its content.
        if digest != wanted.sha256.get(path, digest) or digest not in wanted.sha256.values():
            return f"a different version of {Path(path).name}"
    return None


def read_manifest(file: Path) -> Manifest:
    try:
        data = file.read_bytes()
        format = json.decode(data, type=dict).get("format", 0)
        if format <= FORMAT:
            return json.decode(data, type=Manifest)
    except (MsgspecError, ValueError, TypeError) as error:
        remedy = "Restore it, or sweep again."
        raise ScenarioError(f"it is damaged ({error})", remedy, file=file) from None
    raise ScenarioError(f"it has the newer format {format}", "Upgrade byzopt.", file=file)


def _read_journal(folder: Path, manifest: Manifest) -> dict[int, Figures]:
    """A line truncated by a crash is skipped, so its run is repeated."""
    file = folder / JOURNAL
    numbers = manifest.numbers()
    figures = {}
    for line in file.read_bytes().splitlines() if file.exists() else []:
        with suppress(MsgspecError, ValueError):
            entry = json.decode(line, type=_Entry)
            run = numbers.get(entry.setting, 0) if entry.setting else entry.run
            if 1 <= run <= len(numbers):
                figures[run] = entry.figures
    return figures


def _write_journal(folder: Path, names: list[str], figures: dict[int, Figures]) -> GrowingFile:
    entries = [_Entry(run, each, names[run - 1]) for run, each in figures.items()]
    lines = json.Encoder().encode_lines(entries)
    replace_file(folder / JOURNAL, lines)
    return GrowingFile(folder / JOURNAL, len(lines))
