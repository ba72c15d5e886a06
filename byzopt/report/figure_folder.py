"""`figures/`: which formats were asked for, and which of its files are byzopt's to replace."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from msgspec import MsgspecError, Struct, json

from byzopt_formats.runs.storage import replace_file
from byzopt_model.errors import ScenarioError

Format = Literal["svg", "pdf"]

FIGURES = "figures"
_INDEX = "index.json"


class FigureFile(NamedTuple):
    name: str
    data: bytes
    caption: str


class _Index(Struct, forbid_unknown_fields=True):
    formats: list[Format]
    captions: dict[str, str]
    """By file name."""


def check_format(format: str) -> Format:
    for known in get_args(Format):
        if format == known:
            chosen: Format = known
            return chosen
    raise ScenarioError(f"{format!r} is not a format", "Choose svg or pdf.", "figures")


def request_figures(folder: Path, format: str) -> None:
    """From now on every report of the folder draws them, so that none outlives its data."""
    place = folder / FIGURES
    index = _read_index(folder)
    if (place.exists() and not place.is_dir()) or (index is None and (place / _INDEX).exists()):
        cause = f"it is not a folder, or its {_INDEX} is not byzopt's"
        raise ScenarioError(cause, "Rename or remove it.", file=place)
    index = index or _Index([], {})
    index.formats = sorted({*index.formats, check_format(format)})
    place.mkdir(exist_ok=True)
    _write_index(folder, index)


def requested_formats(folder: Path) -> list[Format]:
    index = _read_index(folder)
    return index.formats if index else []


def figure_paths(folder: Path) -> list[Path]:
    index = _read_index(folder)
    return [folder / FIGURES / name for name in index.captions] if index else []


def replace_figures(folder: Path, files: Iterable[FigureFile]) -> None:
    """Removes the figures that are no longer drawn, and leaves the user's own files."""
    earlier = _read_index(folder) or _Index([], {})
    captions = {}
    for file in files:
        replace_file(folder / FIGURES / file.name, file.data)
        captions[file.name] = file.caption
    # By the folder's own entries, since a name in the index could lead anywhere.
    for path in list((folder / FIGURES).iterdir()):
        if path.name in earlier.captions and path.name not in captions:
            path.unlink()
    _write_index(folder, _Index(earlier.formats, captions))


def _read_index(folder: Path) -> _Index | None:
    try:
        return json.decode((folder / FIGURES / _INDEX).read_bytes(), type=_Index)
    except (OSError, MsgspecError, ValueError):
        return None


def _write_index(folder: Path, index: _Index) -> None:
    replace_file(folder / FIGURES / _INDEX, json.format(json.encode(index)) + b"\n")
