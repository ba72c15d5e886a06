"""Infers a table's format from its content, and opens it as columns."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from byzopt_formats.readers.arrays import Arrays
from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.delimited import read_delimited
from byzopt_formats.readers.grid import Grid
from byzopt_formats.readers.json_xml import is_json
from byzopt_formats.readers.labels import folded
from byzopt_formats.readers.memory import TABLE, Costs
from byzopt_formats.readers.options import FROM_CONTENT, ReadOptions
from byzopt_formats.readers.tables.arff import arff_columns, is_arff
from byzopt_formats.readers.tables.cells import Cells
from byzopt_formats.readers.tables.column import Columns
from byzopt_formats.readers.tables.layout import Known, find_layout
from byzopt_formats.readers.tables.libsvm import is_libsvm, libsvm_columns
from byzopt_formats.readers.tables.typed import typed_columns
from byzopt_model.errors import ScenarioError

_NOTHING = Known()


def read_columns(
    path: Path,
    options: ReadOptions = FROM_CONTENT,
    missing: Sequence[str] = (),
    known: Known = _NOTHING,
) -> Columns:
    """Call this and `Columns.read` inside `errors_in_file(path)`."""
    return columns_of(read_content(path, options), options, missing, known=known)


def columns_of(
    content: Arrays | Grid | Text,
    options: ReadOptions,
    missing: Sequence[str],
    wanted: Sequence[str] = (),
    costs: Costs = TABLE,
    known: Known = _NOTHING,
) -> Columns:
    """`wanted` are titles that the user gave, which help to choose among likely headers."""
    if isinstance(content, Arrays):
        return typed_columns(content, missing)
    if isinstance(content, Text):
        text, notes = content
        if is_json(text):
            raise ScenarioError("a table cannot be JSON", "Save it as CSV, xlsx or Parquet.")
        if is_arff(text):
            return arff_columns(text, missing)._replace(notes=notes)
        if options.separator is None and is_libsvm(text):
            return libsvm_columns(text, missing)
        grid = replace(read_delimited(text, options, costs, known.titles), notes=notes)
    else:
        grid = replace(content.within(costs), options=options)
    titles = known.titles.union(map(folded, wanted))
    layout = find_layout(grid, set(map(folded, missing)), titles, known)
    return Cells(grid, layout, missing).columns()
