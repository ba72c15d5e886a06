"""An assignment matrix from a file: a row for each part, and a column for each agent."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.grid import Grid, Row
from byzopt_formats.readers.labelled_matrix import (
    Labelled,
    framed,
    has_worded_header,
    is_entry,
    united,
    worded_columns,
)
from byzopt_formats.readers.labels import titled_pair
from byzopt_formats.readers.matrices.long_form import LongForm
from byzopt_formats.readers.numerals import is_integer, number
from byzopt_model.errors import ScenarioError, counted, nearest

_PART = frozenset({"part", "function", "row", "shard", "partition", "task"})
_AGENT = frozenset({"agent", "column", "col", "node", "worker"})
_WEIGHT = frozenset({"weight", "value", "share", "coefficient"})


def assignment_matrix(
    content: Labelled | Grid, agents: Sequence[str], mixes: bool
) -> NDArray[np.float64]:
    """An entry that the file leaves out is 0. Unless agents mix parts, 1 only marks a holder."""
    if isinstance(content, Labelled):
        return _arranged(content, agents)
    head, *rest = content.rows
    told = content.options.header
    headed = bool(rest) and (not any(map(is_entry, head.cells)) if told is None else told)
    header, body = (head.cells, rest) if headed else ([], content.rows)
    ends = titled_pair(header, body, _PART, _AGENT)
    if ends is None and not _are_triples(body, agents):
        return _arranged(_wide_form(content, agents), agents)
    # A long form's cells may also be a narrow matrix's, which then has columns that sum to 1.
    with suppress(ScenarioError):
        wide = _arranged(_wide_form(content, agents), agents)
        marks_holders = not mixes and ends is None and np.isin(wide, (0, 1)).all()
        if marks_holders or _sums_to_one(wide):
            return wide
    form = LongForm(header, body, ends or (0, 1))
    form.check_rows()
    column = form.value_column([_WEIGHT], frozenset(), "Title the one column of shares `weight`.")
    return _arranged(form.matrix(column, content, repeats_allowed=False), agents)


def _arranged(matrix: Labelled, agents: Sequence[str]) -> NDArray[np.float64]:
    rows, columns, values = matrix.rows, matrix.columns, np.nan_to_num(matrix.values)
    by_row = _are_agents(rows, agents) and not _are_agents(columns, agents)
    if by_row and (columns or values.shape[1] != len(agents) or not _sums_to_one(values)):
        rows, columns, values = columns, rows, values.T
    values = values[_part_order(rows)] if rows else values
    if columns is None:
        if values.shape[1] != len(agents):
            cause = f"it has {counted(values.shape[1], 'column')} for {len(agents)} agents"
            raise ScenarioError(cause, "Give a row for each part and a column for each agent.")
        return values
    labels, positions = united(agents, columns)
    if unknown := labels[len(agents) :]:
        raise ScenarioError(f"there is no agent {unknown[0]!r}", nearest(unknown[0], agents))
    if absent := set(range(len(agents))) - set(positions):
        raise ScenarioError(f"agent {agents[min(absent)]!r} has no column", "Add its weights.")
    return values[:, np.argsort(positions)]


def _are_triples(rows: list[Row], agents: Sequence[str]) -> bool:
    """Whether the rows may be part, agent and weight, with the first two in either order."""
    if any(len(row.cells) != 3 for row in rows):
        return False
    return any(_are_agents(list({row.cells[at] for row in rows}), agents) for at in (0, 1))


def _wide_form(grid: Grid, agents: Sequence[str]) -> Labelled:
    told = grid.options.header
    header = len(grid.rows) > 1 and (
        has_worded_header(grid) or _has_numbered_header(grid, agents) if told is None else told
    )
    titles, body = grid.rows[0].cells, grid.rows[header:]
    firsts = [row.cells[0] for row in body]
    one_more = len(body[0].cells) == len(agents) + 1
    if 0 in worded_columns(body):
        side = True
    elif not _are_distinct_integers(firsts):
        side = False
    elif header:
        by_row = _are_agents(firsts, agents) and not _are_agents(titles, agents)
        side = one_more or by_row or not titles[0]
    else:
        side = one_more and len(firsts) > 2 and firsts == sorted(firsts, key=int)
    return framed(grid, header, side)


def _has_numbered_header(grid: Grid, agents: Sequence[str]) -> bool:
    n = len(agents)
    titles = grid.rows[0].cells[-n:]
    if n > 2:
        return len(titles) > 2 and _are_distinct_integers(titles)
    # The names 0 and 1 may be weights as well.
    whole = [list(map(number, row.cells[-n:])) for row in grid.rows if len(row.cells) >= n]
    return _are_agents(titles, agents) and not _sums_to_one(np.array(whole))


def _are_distinct_integers(cells: list[str]) -> bool:
    return all(map(is_integer, cells)) and len(set(cells)) == len(cells)


def _are_agents(labels: Sequence[str] | None, agents: Sequence[str]) -> bool:
    if labels is None or len(set(labels)) != len(agents) or len(labels) != len(agents):
        return False
    return len(united(agents, labels)[0]) == len(agents)


def _sums_to_one(values: NDArray[np.float64]) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.allclose(np.nansum(values, axis=0), 1))


def _part_order(parts: list[str]) -> list[int]:
    """By number where the parts are numbered alike, as in p1, p2, p10. Else as in the file."""
    found = [re.fullmatch(r"(\D*+)([0-9]{1,18})", part) for part in parts]
    numbered = [(each[1], int(each[2])) for each in found if each]
    if len(numbered) < len(parts) or len({stem for stem, _ in numbered}) > 1:
        return list(range(len(parts)))
    return sorted(range(len(parts)), key=numbered.__getitem__)
