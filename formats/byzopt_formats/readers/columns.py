"""Reads a table's columns, in the format that the file's content shows."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from byzopt_formats.readers.arrays import Arrays
from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.delimited import read_delimited
from byzopt_formats.readers.spelling import folded
from byzopt_formats.readers.tables.arff import arff_columns, is_arff
from byzopt_formats.readers.tables.cells import Cells
from byzopt_formats.readers.tables.column import Columns
from byzopt_formats.readers.tables.layout import find_layout
from byzopt_formats.readers.tables.libsvm import is_libsvm, libsvm_columns
from byzopt_formats.readers.tables.typed import typed_columns
from byzopt_formats.readers.trees import is_json
from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.reading import FROM_CONTENT, ReadingKeys


def read_columns(
    path: Path,
    keys: ReadingKeys = FROM_CONTENT,
    missing: Sequence[str] = (),
    wanted: Sequence[str] = (),
) -> Columns:
    """`wanted` are titles that the user gave. Call this, and `read`, inside `naming(path)`."""
    content = read_content(path, keys)
    if isinstance(content, Arrays):
        return typed_columns(content, missing)
    if isinstance(content, Text):
        text, notes = content
        if is_json(text):
            raise ScenarioError("a table cannot be JSON", "Save it as CSV, xlsx or Parquet.")
        if is_arff(text):
            return arff_columns(text, missing)._replace(notes=notes)
        if keys.separator is None and is_libsvm(text):
            return libsvm_columns(text, missing)
        content = replace(read_delimited(text, keys), notes=notes)
    layout = find_layout(content, set(map(folded, missing)), set(map(folded, wanted)))
    return Cells(content, layout, missing).columns()
