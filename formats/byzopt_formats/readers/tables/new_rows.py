"""Reads test rows, or rows to predict, as the training rows were read.

Guarantee: row `i` of the result is row `i` of the table, since one that cannot be used keeps its
place. A column is found by its title or, if either table has none, by its position; never by being
like the one that is missing.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from byzopt_formats.readers.arrays import from_array
from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.delimited import SEPARATORS, likeliest_separator
from byzopt_formats.readers.grid import WHITESPACE
from byzopt_formats.readers.in_memory import feature_array, frame_arrays, is_frame
from byzopt_formats.readers.labels import best_matches, folded
from byzopt_formats.readers.numerals import is_word
from byzopt_formats.readers.options import FROM_CONTENT, ReadOptions
from byzopt_formats.readers.tables.column import NO_VALUES, Column, Columns
from byzopt_formats.readers.tables.formats import columns_of
from byzopt_formats.readers.tables.layout import Known
from byzopt_formats.readers.tables.observations import Observations, read_feature
from byzopt_formats.readers.tables.selection import unique_names
from byzopt_formats.readers.tables.typed import typed_columns
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.functions.predictor import Encoding, Feature


class _WrongColumns(ScenarioError):
    """Perhaps because the file was split at the wrong separator."""


def read_new_rows(
    path: Path, encoding: Encoding, with_target: bool, given: ReadOptions = FROM_CONTENT
) -> Observations:
    """Only the complete rows if `with_target`, and otherwise all rows."""
    content = read_content(path, given)
    text = content.text if isinstance(content, Text) else ""
    known = known_from(encoding)
    errors: list[ScenarioError] = []
    for options in _likely_options(text, encoding, given):
        try:
            columns = columns_of(content, options, encoding.missing, known=known)
            rows = _new_rows(columns, encoding, with_target)
        except ScenarioError as error:
            errors.append(error)
            continue
        if columns.separator and columns.titled and not encoding.is_titled:
            rows.notes.append("its first row was taken as titles, although training had none")
        return rows.complete() if with_target else _with_gaps(rows, columns)
    raise min(errors, key=lambda error: isinstance(error, _WrongColumns))


def new_rows_from_memory(table: object, encoding: Encoding) -> Observations:
    """All rows of a data frame or an array, without a target."""
    arrays = frame_arrays(table) if is_frame(table) else from_array(feature_array(table))
    return _new_rows(typed_columns(arrays, encoding.missing), encoding, with_target=False)


def known_from(encoding: Encoding) -> Known:
    titles = [feature.name for feature in encoding.features] if encoding.is_titled else []
    levels = {level for feature in encoding.columns for level in feature.levels if is_word(level)}
    # "Sex" may be the title, and "sex" one of the levels.
    words = set(map(folded, levels)).difference(map(folded, [*titles, *encoding.titles]))
    return Known(frozenset(map(folded, titles)), frozenset(words), keeps_rows=True)


def _likely_options(text: str, encoding: Encoding, given: ReadOptions) -> Iterator[ReadOptions]:
    """Training's, and those that the content suggests. The caller's `given` ones always apply."""
    trained = ReadOptions(**encoding.reading)
    separator = trained.separator or encoding.source.separator or None
    likeliest = likeliest_separator(text) if text else None
    if not separator and likeliest == WHITESPACE and _is_one_text_column(text, encoding):
        separator = "\t"
    # Training's titles show whether there is a header, and its decimal marks settle only doubts.
    header = False if trained.header is False else None
    candidates = [ReadOptions(separator=separator, header=header), FROM_CONTENT]
    # Commas and spaces also occur inside cells, so a split at them proves little.
    if likeliest and separator in SEPARATORS:
        is_rarer = SEPARATORS.index(likeliest) < SEPARATORS.index(separator)
        candidates = candidates[::-1] if is_rarer else candidates
    yield from dict.fromkeys(replace(each, **given.explicit()) for each in candidates)


def _is_one_text_column(text: str, encoding: Encoding) -> bool:
    """Whether a whole line is the title or a level of the only feature, so spaces split nothing."""
    feature, *others = encoding.features
    if others or not feature.levels:
        return False
    lines = text[: 2**20].splitlines()[:100]
    return not {feature.name, *feature.levels}.isdisjoint(map(str.strip, lines))


def _new_rows(columns: Columns, encoding: Encoding, with_target: bool) -> Observations:
    wanted = encoding.columns if with_target else encoding.features
    notes = list(columns.notes)
    positions = _locate(columns, encoding, [each.name for each in wanted], notes)
    present = [each for each in wanted if each.name in positions]
    marks = encoding.decimal_marks()
    columns.use({positions[each.name]: marks[each.name] for each in present if not each.levels})
    lines = np.array(columns.lines)
    zeros = Column(np.zeros(len(lines)))
    read = {each.name: _read(columns, positions[each.name], each) for each in present}
    notes += [note for column in read.values() for note in column.notes]
    features = {each.name: read.get(each.name, zeros) for each in encoding.features}
    return Observations(features, read.get(encoding.target, zeros), encoding.target, lines, notes)


def _read(columns: Columns, index: int, feature: Feature) -> Column:
    """An empty column is accepted: its rows just get no prediction."""
    column = read_feature(columns, index, feature)
    if column.unusable and column.unusable != NO_VALUES:
        cause = f"column {feature.name!r} {column.unusable}"
        raise ScenarioError(cause, "Give it as it was in training.")
    return column


def _locate(
    columns: Columns, encoding: Encoding, wanted: list[str], notes: list[str]
) -> dict[str, int]:
    """The position of each wanted column. A sparse file may lack some."""
    _check_shape(columns.shape, encoding.source.shape)
    names = unique_names(columns.names)
    if not columns.sparse and not (columns.titled and encoding.is_titled):
        names = _names_by_position(columns, encoding, wanted, notes)
    else:
        _check_twins(columns, encoding, wanted)
    trained = {*encoding.titles, *(each.name for each in encoding.columns)}
    # A title that differs only in case is the same, unless training had that one too.
    others = [name if name not in trained else "" for name in names]
    exact = {name: index for index, name in enumerate(names)}
    positions = {}
    for name in wanted:
        matches = [exact[name]] if name in exact else best_matches(name, others)
        if len(matches) == 1:
            positions[name] = matches[0]
            others[matches[0]] = ""
    absent = [name for name in wanted if name not in positions]
    if absent := [name for name in absent if not (columns.sparse and name.isdecimal())]:
        cause = f"it lacks the column {listed(map(repr, absent))}, which training had"
        raise _WrongColumns(cause, f"Add it. The columns found are {listed(map(repr, names))}.")
    return positions


def _names_by_position(
    columns: Columns, encoding: Encoding, wanted: list[str], notes: list[str]
) -> list[str]:
    """Training's name for each column, if their number shows which they are."""
    names = list(columns.names)
    features = [feature.name for feature in encoding.features]
    with_target = encoding.target in wanted
    if not (encoding.titles or encoding.is_titled) and max(map(int, wanted)) <= len(names):
        return _numbered(len(names))  # Private tables whose columns are given by number.
    if names == [*_numbered(len(names) - 1), "y"] and not columns.titled:
        without_target = [title for title in encoding.titles if title != encoding.target]
        layouts = [[*each, encoding.target] for each in (without_target, features) if each]
    else:
        layouts = [encoding.titles or [*features, encoding.target]]
        if not with_target:
            layouts += [[title for title in layouts[0] if title != encoding.target], features]
    layout = next((each for each in layouts if len(each) == len(names)), None)
    if layout is None:
        excess = "has more columns than" if len(names) > len(layouts[0]) else "lacks columns that"
        cause = (
            f"it {excess} training had: there are {len(names)}, and no titles say which they are"
        )
        raise _WrongColumns(cause, f"Give the columns {listed(map(repr, layouts[-1]))}.")
    if columns.titled and sorted(names) == sorted(layout):
        return names
    is_private = encoding.is_titled and not encoding.titles
    has_other_titles = columns.titled and names != list(map(str, range(len(names))))
    may_differ = encoding.source.reordered or is_private or has_other_titles
    if len(layout) > len(wanted) or (may_differ and len(layout) > 1):
        used = set(wanted)
        ignored = [str(at) for at, name in enumerate(layout, 1) if name not in used]
        unused = f"; the model does not use column {listed(ignored)}" if ignored else ""
        taken = f"its {len(layout)} columns were taken by position, as {listed(map(repr, layout))}"
        notes.append(taken + unused)
    return layout


def _check_twins(columns: Columns, encoding: Encoding, wanted: list[str]) -> None:
    """Columns with one title are told apart by position, so all must be where they were."""
    pairs = zip(columns.names, unique_names(columns.names), strict=True)
    twins = [(title, name) for title, name in pairs if title != name]
    used = {title for title, name in twins if not {title, name}.isdisjoint(wanted)}
    for title, name in twins:
        if title in used and name not in encoding.titles:
            cause = f"several columns have the title {title!r}, and not as in training"
            raise ScenarioError(cause, "Give each its own title, or its place in training.")


def _check_shape(shape: tuple[int, ...], trained: tuple[int, ...]) -> None:
    """An image with its axes in another order has the right size, and every pixel misplaced."""
    axes, trained_axes = ([size for size in each if size > 1] for each in (shape, trained))
    if len(axes) > 1 and len(trained_axes) > 1 and axes != trained_axes:
        cause = f"each of its rows has the shape {shape}, and those of training had {trained}"
        raise ScenarioError(cause, "Give its axes in the same order.")


def _with_gaps(rows: Observations, columns: Columns) -> Observations:
    """A row that the reader dropped would shift all later predictions."""
    last = columns.lines[-1]
    if trailing := sum(line > last for line in columns.gaps.empty):
        rows.notes.append(f"skipped {counted(trailing, 'empty row')} at the end")
    gaps = sorted(line for line in (*columns.gaps.skipped, *columns.gaps.empty) if line < last)
    return rows.with_empty_rows(gaps)


def _numbered(count: int) -> list[str]:
    return [str(index) for index in range(1, count + 1)]
