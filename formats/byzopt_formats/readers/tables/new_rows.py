"""Finds the columns that a fit was trained on in another table: test rows, or rows to predict."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from byzopt_formats.readers.arrays import Arrays, of_array
from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.in_memory import feature_array, frame_columns, is_frame
from byzopt_formats.readers.labels import meant
from byzopt_formats.readers.options import FROM_CONTENT, ReadOptions
from byzopt_formats.readers.tables.cells import typed_columns
from byzopt_formats.readers.tables.column import Column, Columns
from byzopt_formats.readers.tables.observations import Observations, distinct, read_columns
from byzopt_model.errors import ScenarioError, listed
from byzopt_model.functions.predictor import Encoding


def read_new_rows(path: Path, encoding: Encoding, with_target: bool) -> Observations:
    """The file is read with the training table's keys, or else as its content shows."""
    wanted = [*(each.name for each in encoding.features), encoding.target]
    wanted = [name for name in wanted if not name.isdecimal()]

    def read(options: ReadOptions) -> Observations:
        columns = read_columns(path, options, encoding.missing, wanted)
        rows = _new_rows(columns, encoding, with_target)
        if with_target or not isinstance(content := read_content(path, options), Text):
            return rows
        return rows.with_empty_rows(_skipped_lines(content.text, columns))

    try:
        return read(ReadOptions(**encoding.reading))
    except ScenarioError:
        if encoding.reading:
            with suppress(ScenarioError):
                return read(FROM_CONTENT)
        raise


def new_rows_from_memory(table: object, encoding: Encoding) -> Observations:
    """All rows of a data frame or an array, without a target."""
    arrays = Arrays(*frame_columns(table)) if is_frame(table) else of_array(feature_array(table))
    return _new_rows(typed_columns(arrays, encoding.missing), encoding, with_target=False)


def _new_rows(columns: Columns, encoding: Encoding, with_target: bool) -> Observations:
    """With the target, only the complete rows. Without, all of them."""
    texts = {each.name: bool(each.levels) for each in encoding.features}
    if with_target:
        texts[encoding.target] = bool(encoding.classes)
    names, lines, read = _names(columns, encoding, with_target), np.array(columns.lines), {}
    for name, is_text in texts.items():
        if len(found := meant(name, names)) == 1:
            read[name] = _usable(columns.read(found[0], as_levels=is_text), name)
        elif columns.sparse and name.isdecimal():
            read[name] = Column(np.zeros(len(lines)))
    if lacking := [name for name in texts if name not in read]:
        cause = f"it lacks the column {listed(map(repr, lacking))}, which training had"
        raise ScenarioError(cause, f"Add it. The columns found are {listed(map(repr, names))}.")
    notes = [*columns.notes, *(note for column in read.values() for note in column.notes)]
    target = read.pop(encoding.target, Column(np.zeros(len(lines))))
    rows = Observations(read, target, encoding.target, lines, notes)
    return rows.complete() if with_target else rows


def _names(columns: Columns, encoding: Encoding, with_target: bool) -> list[str]:
    """Columns without titles are known by their places, if their number leaves no doubt."""
    names = distinct(columns.names)
    features = [each.name for each in encoding.features]
    numbered = [str(at) for at in range(1, len(names) + 1)]
    arrays = with_target and names == [*numbered[:-1], "y"]
    trained_without_titles = all(map(str.isdecimal, features)) and not {*features} <= {*names}
    if columns.sparse or not (names == numbered or arrays or trained_without_titles):
        return names
    layouts = [[*features, encoding.target]] if arrays else [encoding.titles]
    if not with_target:
        layouts += [[title for title in encoding.titles if title != encoding.target], features]
    elif not encoding.titles:
        layouts.append([*features, encoding.target])
    if layout := next((each for each in layouts if len(each) == len(names)), None):
        return layout
    if not encoding.titles and all(map(str.isdecimal, features)):
        return names
    fault = "has more columns than" if len(names) > len(layouts[0]) else "lacks columns that"
    cause = f"it {fault} training had: there are {len(names)}, and no titles say which they are"
    raise ScenarioError(cause, f"Give the columns {listed(map(repr, layouts[-1]))}.")


def _skipped_lines(text: str, columns: Columns) -> list[int]:
    """Of the rows that the reader left out, such as `,,`. Later predictions would shift by each."""
    lines, read = text.split("\n")[: max(columns.lines)], set(columns.lines)
    titled = (at for at, line in enumerate(lines[: min(read) - 1], 1) if _is_header(line, columns))
    header, skipped, quoted = next(titled, min(read)), [], False
    for at, line in enumerate(lines[header - 1 :], header):
        is_row = line.strip()[:1] not in ("", "#", "%", "@") or len(columns.names) == 1
        if is_row and not (quoted or at in read or at == header or _is_rule(line)):
            skipped.append(at)
        quoted ^= bool(line.count('"') % 2)
    return skipped


def _is_header(line: str, columns: Columns) -> bool:
    return all(name in line and not name.isdecimal() for name in columns.names[-2:])


def _is_rule(line: str) -> bool:
    return "--" in line and not line.strip("-+=|: ")


def _usable(column: Column, name: str) -> Column:
    """A column without values is of use: its rows get no prediction."""
    if column.unfit and column.unfit != "has no values":
        raise ScenarioError(f"column {name!r} {column.unfit}", "Give it as it was in training.")
    return column
