"""Finds a model's training columns in another table, which holds test rows or rows to predict."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from byzopt_formats.readers.arrays import Arrays, from_array
from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.in_memory import feature_array, frame_columns, is_frame
from byzopt_formats.readers.labels import best_matches
from byzopt_formats.readers.options import FROM_CONTENT, ReadOptions
from byzopt_formats.readers.tables.cells import typed_columns
from byzopt_formats.readers.tables.column import NO_VALUES, Column, Columns
from byzopt_formats.readers.tables.observations import Observations, read_columns, unique_names
from byzopt_model.errors import ScenarioError, listed
from byzopt_model.functions.predictor import Encoding


def read_new_rows(path: Path, encoding: Encoding, with_target: bool) -> Observations:
    """Tries the training table's read options first, and then infers them from the content."""
    wanted = [*(feature.name for feature in encoding.features), encoding.target]
    wanted = [name for name in wanted if not name.isdecimal()]

    def read(options: ReadOptions) -> Observations:
        columns = read_columns(path, options, encoding.missing, wanted)
        rows = _new_rows(columns, encoding, with_target)
        if with_target:
            return rows
        content = read_content(path, options)
        if isinstance(content, Text):
            return rows.with_empty_rows(_skipped_lines(content.text, columns))
        return rows

    try:
        return read(ReadOptions(**encoding.reading))
    except ScenarioError:
        if encoding.reading:
            with suppress(ScenarioError):
                return read(FROM_CONTENT)
        raise


def new_rows_from_memory(table: object, encoding: Encoding) -> Observations:
    """All rows of a data frame or an array, without a target."""
    arrays = Arrays(*frame_columns(table)) if is_frame(table) else from_array(feature_array(table))
    return _new_rows(typed_columns(arrays, encoding.missing), encoding, with_target=False)


def _new_rows(columns: Columns, encoding: Encoding, with_target: bool) -> Observations:
    """Returns only the complete rows if `with_target`, and otherwise all rows."""
    is_categorical = {feature.name: bool(feature.levels) for feature in encoding.features}
    if with_target:
        is_categorical[encoding.target] = bool(encoding.classes)
    names = _names(columns, encoding, with_target)
    lines = np.array(columns.lines)
    read = {}
    for name, as_levels in is_categorical.items():
        matches = best_matches(name, names)
        if len(matches) == 1:
            read[name] = _usable(columns.read(matches[0], as_levels=as_levels), name)
        elif columns.sparse and name.isdecimal():
            read[name] = Column(np.zeros(len(lines)))
    if absent := [name for name in is_categorical if name not in read]:
        cause = f"it lacks the column {listed(map(repr, absent))}, which training had"
        raise ScenarioError(cause, f"Add it. The columns found are {listed(map(repr, names))}.")
    notes = [*columns.notes, *(note for column in read.values() for note in column.notes)]
    target = read.pop(encoding.target, Column(np.zeros(len(lines))))
    rows = Observations(read, target, encoding.target, lines, notes)
    return rows.complete() if with_target else rows


def _names(columns: Columns, encoding: Encoding, with_target: bool) -> list[str]:
    """Names the columns. Untitled ones are matched by position, if their count is unambiguous."""
    names = unique_names(columns.names)
    features = [feature.name for feature in encoding.features]
    numbered = [str(index) for index in range(1, len(names) + 1)]
    is_x_and_y = with_target and names == [*numbered[:-1], "y"]
    trained_without_titles = all(map(str.isdecimal, features)) and not {*features} <= {*names}
    if columns.sparse or not (names == numbered or is_x_and_y or trained_without_titles):
        return names
    layouts = [[*features, encoding.target]] if is_x_and_y else [encoding.titles]
    if not with_target:
        layouts += [[title for title in encoding.titles if title != encoding.target], features]
    elif not encoding.titles:
        layouts.append([*features, encoding.target])
    if layout := next((each for each in layouts if len(each) == len(names)), None):
        return layout
    if not encoding.titles and all(map(str.isdecimal, features)):
        return names
    difference = "has more columns than" if len(names) > len(layouts[0]) else "lacks columns that"
    cause = (
        f"it {difference} training had: there are {len(names)}, and no titles say which they are"
    )
    raise ScenarioError(cause, f"Give the columns {listed(map(repr, layouts[-1]))}.")


def _skipped_lines(text: str, columns: Columns) -> list[int]:
    """The line numbers of rows that the reader dropped, such as `,,`.

    They must be restored, or each would shift all later predictions by a row.
    """
    parsed = set(columns.lines)
    lines = text.split("\n")[: max(parsed)]
    above = enumerate(lines[: min(parsed) - 1], 1)
    header = next((number for number, line in above if _is_header(line, columns)), min(parsed))
    dropped = []
    in_quotes = False
    for number, line in enumerate(lines[header - 1 :], header):
        is_row = line.strip()[:1] not in ("", "#", "%", "@") or len(columns.names) == 1
        if is_row and not (in_quotes or number in parsed or number == header or _is_rule(line)):
            dropped.append(number)
        if line.count('"') % 2:
            in_quotes = not in_quotes
    return dropped


def _is_header(line: str, columns: Columns) -> bool:
    return all(name in line and not name.isdecimal() for name in columns.names[-2:])


def _is_rule(line: str) -> bool:
    return "--" in line and not line.strip("-+=|: ")


def _usable(column: Column, name: str) -> Column:
    """An empty column is accepted: its rows just get no prediction."""
    if column.unusable and column.unusable != NO_VALUES:
        raise ScenarioError(f"column {name!r} {column.unusable}", "Give it as it was in training.")
    return column
