"""An assignment matrix from a file: a row for each part, and a column for each agent."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from byzopt_model.errors import ScenarioError, counted, nearest
from byzopt_model.files.grid import Grid
from byzopt_model.files.labelled import Labelled, framed, has_worded_header, is_entry, united
from byzopt_model.files.numerals import is_integer, number
from byzopt_model.files.pairs import LongForm, worded_columns
from byzopt_model.files.spelling import titled_pair
from byzopt_model.limits import CELLS

_PART = frozenset({"part", "function", "row", "shard", "partition", "task"})
_AGENT = frozenset({"agent", "column", "col", "node", "worker"})
_WEIGHT = frozenset({"weight", "value", "share", "coefficient"})


def assignment(content: Labelled | Grid, agents: Sequence[str]) -> NDArray[np.float64]:
    """An entry that the file leaves out is 0."""
    if isinstance(content, Grid):
        content = _long_form(content, agents) or _wide_form(content, agents)
    rows, columns, values = content.rows, content.columns, np.nan_to_num(content.values)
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
    CELLS.enforce(len(values) * len(agents), "Use fewer parts.")
    return values[:, np.argsort(positions)]


def _long_form(grid: Grid, agents: Sequence[str]) -> Labelled | None:
    head, *rest = grid.rows
    headed = bool(rest) and not any(map(is_entry, head.cells))
    header, body = (head.cells, rest) if headed else ([], grid.rows)
    if _are_agents(header, agents) or _are_agents(header[1:], agents):
        return None
    ends = titled_pair(header, body, _PART, _AGENT)
    if ends is None and _are_triples([row.cells for row in body], agents):
        ends = (0, 1)
    if ends is None:
        return None
    form = LongForm(header, body, ends)
    return form.matrix(form.value_column([_WEIGHT]), grid, repeats_allowed=False)


def _are_triples(rows: list[list[str]], agents: Sequence[str]) -> bool:
    """Whether rows with no telling header are part, agent and weight, in either order of two."""
    if any(len(cells) != 3 for cells in rows):
        return False
    sides = [list(dict.fromkeys(cells[at] for cells in rows)) for at in (0, 1)]
    if not any(_are_agents(side, agents) for side in sides):
        return False
    # Two agents named 0 and 1 are also what a column of a labelled identity holds.
    return len(agents) > 2 or not _sums_to_one(np.array([list(map(number, c[1:])) for c in rows]))


def _wide_form(grid: Grid, agents: Sequence[str]) -> Labelled:
    head, *rest = grid.rows
    n = len(agents)
    header = bool(rest) and has_worded_header(grid)
    if rest and not header and _are_agents(head.cells[-n:], agents):
        # A first row of 0 and 1 may be weights as well as names.
        whole = [list(map(number, row.cells[-n:])) for row in grid.rows if len(row.cells) >= n]
        header = not _sums_to_one(np.array(whole))
    elif rest and not header:
        titles = head.cells[-n:]
        header = n > 2 and all(map(is_integer, titles)) and len(set(titles)) == n
    body = grid.rows[header:]
    firsts = [row.cells[0] for row in body]
    numbered = all(map(is_integer, firsts)) and len(set(firsts)) == len(firsts)
    if header:
        wider = len(body[0].cells) > len(head.cells)
        numbered &= wider or not head.cells[0] or len(head.cells) == n + 1
    else:
        counting = numbered and list(map(int, firsts)) == sorted(map(int, firsts))
        numbered = counting and len(head.cells) == n + 1 and len(body) > 2
    return framed(grid, header, side=numbered or 0 in worded_columns(body))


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
