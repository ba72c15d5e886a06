"""An assignment matrix from a file: a row for each part, and a column for each agent."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.grid import Grid, Row
from byzopt_formats.readers.labelled_matrix import (
    LabelledMatrix,
    has_name_header,
    is_entry,
    merge_labels,
    name_columns,
    split_labels,
)
from byzopt_formats.readers.labels import titled_pair
from byzopt_formats.readers.matrices.long_form import LongForm, split_header
from byzopt_formats.readers.numerals import is_integer, number
from byzopt_model.errors import ScenarioError, counted, nearest

_PART = frozenset({"part", "function", "row", "shard", "partition", "task"})
_AGENT = frozenset({"agent", "column", "col", "node", "worker"})
_WEIGHT = frozenset({"weight", "value", "share", "coefficient"})


def assignment_matrix(
    content: LabelledMatrix | Grid, agents: Sequence[str], mixes: bool
) -> NDArray[np.float64]:
    """Omitted entries are 0. Unless agents mix parts (`mixes`), a 1 simply marks a holder."""
    if isinstance(content, LabelledMatrix):
        return _in_agent_order(content, agents)
    head = content.rows[0]
    has_header = content.options.header
    if has_header is None:
        has_header = not any(map(is_entry, head.cells))
    header, body = split_header(content.rows, has_header)
    ends = titled_pair(header, body, _PART, _AGENT)
    if ends is None and not _are_triples(body, agents):
        return _in_agent_order(_wide_form(content, agents), agents)
    # The cells may also be a narrow matrix. Prefer that reading if it is a valid assignment.
    with suppress(ScenarioError):
        wide = _in_agent_order(_wide_form(content, agents), agents)
        marks_holders = not mixes and ends is None and np.isin(wide, (0, 1)).all()
        if marks_holders or _sums_to_one(wide):
            return wide
    form = LongForm(header, body, ends or (0, 1))
    form.check_rows()
    remedy = "Give the column of shares the title `weight`."
    column = form.value_column([_WEIGHT], frozenset(), remedy)
    return _in_agent_order(form.matrix(column, content, repeats_allowed=False), agents)


def _in_agent_order(matrix: LabelledMatrix, agents: Sequence[str]) -> NDArray[np.float64]:
    rows = matrix.rows
    columns = matrix.columns
    values = np.nan_to_num(matrix.values)
    by_row = _are_agents(rows, agents) and not _are_agents(columns, agents)
    if by_row and (columns or values.shape[1] != len(agents) or not _sums_to_one(values)):
        rows, columns = columns, rows
        values = values.T
    if rows:
        values = values[_part_order(rows)]
    if columns is None:
        if values.shape[1] != len(agents):
            cause = f"it has {counted(values.shape[1], 'column')} for {len(agents)} agents"
            raise ScenarioError(cause, "Give a row for each part and a column for each agent.")
        return values
    labels, positions = merge_labels(agents, columns)
    if unknown := labels[len(agents) :]:
        raise ScenarioError(f"there is no agent {unknown[0]!r}", nearest(unknown[0], agents))
    if absent := set(range(len(agents))) - set(positions):
        raise ScenarioError(f"agent {agents[min(absent)]!r} has no column", "Add its weights.")
    return values[:, np.argsort(positions)]


def _are_triples(rows: list[Row], agents: Sequence[str]) -> bool:
    """Whether the rows may be part, agent and weight, with the first two in either order."""
    if any(len(row.cells) != 3 for row in rows):
        return False
    return any(_are_agents(list({row.cells[index] for row in rows}), agents) for index in (0, 1))


def _wide_form(grid: Grid, agents: Sequence[str]) -> LabelledMatrix:
    has_header = grid.options.header
    if len(grid.rows) <= 1:
        has_header = False
    elif has_header is None:
        has_header = has_name_header(grid) or _has_numbered_header(grid, agents)
    titles = grid.rows[0].cells
    body = grid.rows[1:] if has_header else grid.rows
    first_column = [row.cells[0] for row in body]
    has_extra_column = len(body[0].cells) == len(agents) + 1
    if 0 in name_columns(body):
        has_row_labels = True
    elif not _are_distinct_integers(first_column):
        has_row_labels = False
    elif has_header:
        by_row = _are_agents(first_column, agents) and not _are_agents(titles, agents)
        has_row_labels = has_extra_column or by_row or not titles[0]
    else:
        ascending = first_column == sorted(first_column, key=int)
        has_row_labels = has_extra_column and len(first_column) > 2 and ascending
    return split_labels(grid, has_header, has_row_labels)


def _has_numbered_header(grid: Grid, agents: Sequence[str]) -> bool:
    n = len(agents)
    titles = grid.rows[0].cells[-n:]
    if n > 2:
        return len(titles) > 2 and _are_distinct_integers(titles)
    # A first row of 0 and 1 could be agent names or weights.
    all_rows = [list(map(number, row.cells[-n:])) for row in grid.rows if len(row.cells) >= n]
    return _are_agents(titles, agents) and not _sums_to_one(np.array(all_rows))


def _are_distinct_integers(cells: list[str]) -> bool:
    return all(map(is_integer, cells)) and len(set(cells)) == len(cells)


def _are_agents(labels: Sequence[str] | None, agents: Sequence[str]) -> bool:
    if labels is None or len(set(labels)) != len(agents) or len(labels) != len(agents):
        return False
    return len(merge_labels(agents, labels)[0]) == len(agents)


def _sums_to_one(values: NDArray[np.float64]) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.allclose(np.nansum(values, axis=0), 1))


def _part_order(parts: list[str]) -> list[int]:
    """Numeric order if all parts share a prefix, as in p1, p2, p10. Otherwise file order."""
    matches = [re.fullmatch(r"(\D*+)([0-9]{1,18})", part) for part in parts]
    numbered = [(match[1], int(match[2])) for match in matches if match]
    if len(numbered) < len(parts) or len({stem for stem, _ in numbered}) > 1:
        return list(range(len(parts)))
    return sorted(range(len(parts)), key=numbered.__getitem__)
