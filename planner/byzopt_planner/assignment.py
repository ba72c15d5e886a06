"""The `[assignment]` of a scenario, with its matrix read and checked."""

from pathlib import Path

import numpy as np

from byzopt_algorithms.assignments import RequestedAssignment, normalised
from byzopt_formats.readers.options import ReadOptions
from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.network.graph import Graph
from byzopt_model.vectors import Matrix
from byzopt_planner.memory import enforce_assignment_memory
from byzopt_planner.scenario.base import ReadingKeys, check_for_file, options_from
from byzopt_planner.scenario.schema import AssignmentTable

_SUM_TOLERANCE = 1e-6
"""A column whose sum is this close to 1 is accepted and normalised, since typed numbers round."""


def wanted_assignment(
    table: AssignmentTable, k: int, graph: Graph, mixes: bool = True, is_stored: bool = True
) -> RequestedAssignment:
    """Unless each agent `mixes` its parts, a matrix only says who holds which. One that `is_stored`
    is written out in full, in the run's scenario."""
    requested = RequestedAssignment(table.kind, table.sparsity)
    if is_stored or requested.needs_matrix or table.matrix or table.file:
        limits.CELLS.enforce(k * graph.n, "Use fewer functions or agents.", "assignment")
        enforce_assignment_memory(k, graph.n)
    sources = [table.kind != "auto", table.matrix is not None, table.file is not None]
    if sum(sources) > 1:
        remedy = "Give only one of kind, matrix and file."
        raise ScenarioError("more than one matrix is given", remedy, "assignment")
    check_for_file(table, ReadingKeys, table.file, "assignment.file")
    matrix = None
    if table.file is not None:
        from byzopt_formats.readers.matrices import read_assignment

        options = options_from(table, ReadOptions)
        rows = read_assignment(Path(table.file), graph.agents, options, mixes).tolist()
        matrix = _validated(rows, k, graph, mixes, "", table.file)
    elif table.matrix is not None:
        matrix = _validated(table.matrix, k, graph, mixes, "assignment.matrix", None)
    return requested._replace(matrix=matrix)


def _validated(
    rows: list[list[float]], k: int, graph: Graph, mixes: bool, place: str, file: str | None
) -> Matrix:
    if len(rows) != k or any(len(row) != graph.n for row in rows):
        widths = " or ".join(map(str, sorted({len(row) for row in rows})))
        cause = f"the matrix has {len(rows)} rows of {widths} columns, not {k} of {graph.n}"
        remedy = "Give a row for each function and a column for each agent."
        raise ScenarioError(cause, remedy, place, file)
    matrix = np.array(rows, dtype=float)
    for agent, column in zip(graph.agents, matrix.T, strict=True):
        if not (column >= 0).all():
            cause = f"the column of agent {agent} has a negative or missing entry"
            raise ScenarioError(cause, "Give shares of 0 or more.", place, file)
        if mixes and not abs(column.sum() - 1) <= _SUM_TOLERANCE:
            cause = f"the column of agent {agent} sums to {column.sum():.9g}, not 1"
            raise ScenarioError(cause, "Divide each column by its sum.", place, file)
    return normalised(matrix) if mixes else matrix
