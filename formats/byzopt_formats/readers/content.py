"""Opens a file as typed columns, as a workbook's cells or as text, whichever it holds."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from byzopt_formats.readers.arrays import Arrays, read_arrays
from byzopt_formats.readers.binary import refuse_binary
from byzopt_formats.readers.grid import Grid
from byzopt_formats.readers.text import decode, read_bytes
from byzopt_formats.readers.workbook import read_workbook
from byzopt_planner.scenario.reading import ReadingKeys


class Text(NamedTuple):
    text: str
    notes: tuple[str, ...]


def read_content(path: Path, keys: ReadingKeys) -> Arrays | Grid | Text:
    raw = read_bytes(path)
    refuse_binary(raw)
    if raw.startswith(b"PK\x03\x04"):
        return read_arrays(raw) or replace(read_workbook(raw), keys=keys)
    return read_arrays(raw) or Text(*decode(raw))
