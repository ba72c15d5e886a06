"""A problem that is a model's mean loss on a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from byzopt_formats.readers.options import TableOptions
from byzopt_formats.readers.text import naming, title_of
from byzopt_model import limits
from byzopt_model.bundle import Algorithm
from byzopt_model.errors import ScenarioError
from byzopt_model.functions.losses import LOSSES
from byzopt_model.functions.predictor import Encoding, Predictor, Units, design_of
from byzopt_model.functions.rows import Part, Rows
from byzopt_model.network.graph import Graph
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum import proximal_optimum, table_optimum
from byzopt_planner.optimum.failures import within
from byzopt_planner.problem.description import Audit, Problem, Table, run_audit
from byzopt_planner.problem.models import Fitting, plan_fitting
from byzopt_planner.problem.splitting import held_out, split_rows, usual_parts
from byzopt_planner.scenario.base import options_from
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.schema import Scenario

Test = tuple[Matrix, Vector]


def from_table(scenario: Scenario, graph: Graph, algorithm: Algorithm) -> Problem:
    from byzopt_formats.readers.tables import encode, encoding_of, read_observations

    keys, file = scenario.problem, Path(scenario.problem.data or "")
    if keys.split == "column" and keys.by is None:
        remedy = 'Name it, as in by = "site".'
        raise ScenarioError("a split by column needs that column", remedy, "problem.by")
    options = options_from(keys, TableOptions)
    if keys.split != "column":
        options = replace(options, by=None)
    training, held = read_observations(file, options), None
    if isinstance(keys.test, float):
        chosen = held_out(len(training.lines), keys.test, scenario.seed)
        training, held = training.take(~chosen), training.take(chosen)
    with naming(file):
        encoding = encoding_of(training, options)
        features, target = encode(training, encoding, keys.loss)
        test = encode(held, encoding, keys.loss) if held else None
    notes = [f"{title_of(file)}: {note}" for note in training.notes]
    test = read_test_file(keys, encoding, notes) or test
    pooled = bool(keys.model and training.shape)
    units, constant, noise = _standardised(features, pooled)
    fitting = plan_fitting(scenario, graph, algorithm, encoding, units, training.shape)
    design, model, total = (
        design_of(features, units.means, units.spreads),
        fitting.model,
        len(target),
    )
    design[:, :-1] *= ~constant
    usual = usual_parts(graph.n, scenario.f, algorithm)
    split = split_rows(keys, target, training.groups, usual, scenario.seed)
    parts = [
        Rows(part_of(scenario, fitting, j, len(split)), design[rows], target[rows], total)
        for j, rows in enumerate(split)
    ]
    whole = Rows(Part(model, keys.l2), design, target, total)
    wanted = False if model.neural else scenario.audit
    audit = run_audit(wanted, lambda: _audit(whole, parts, fitting, encoding, noise))
    labels = np.unique(target) if encoding.classes else ()
    return Problem(
        terms=list(parts),
        coordinates=fitting.coordinates,
        starts=fitting.starts,
        audit=audit,
        curvatures=[table_optimum.curvature(part) for part in parts],
        curvature=table_optimum.curvature(whole),
        kinked=[],
        lipschitz=is_lipschitz(keys),
        separable=False,
        proximal=fitting.proximal,
        magnitude=_magnitude(whole),
        units=fitting.units,
        table=Table(
            predictor_of(encoding, fitting, units),
            total,
            test and (design_of(test[0], units.means, units.spreads), test[1]),
            [(part.target[:, None] == labels).sum(0).tolist() for part in parts if len(labels)],
            fitting.random,
            float(target.std()) if keys.loss in ("squared", "huber") and np.ptp(target) else 0.0,
        ),
        notes=[*notes, *fitting.notes, *audit.notes],
    )


def part_of(scenario: Scenario, fitting: Fitting, number: int, parts: int) -> Part:
    keys = scenario.problem
    return Part(fitting.model, keys.l2 / parts, number, keys.batch, scenario.seed)


def predictor_of(encoding: Encoding, fitting: Fitting, units: Units) -> Predictor:
    means, spreads = units.means.tolist(), units.spreads.tolist()
    return Predictor(encoding=encoding, model=fitting.model, means=means, spreads=spreads)


def is_lipschitz(keys: ProblemTable) -> bool:
    return LOSSES[keys.loss].lipschitz and not keys.l2 and keys.model is None


def read_test_file(keys: ProblemTable, encoding: Encoding, notes: list[str]) -> Test | None:
    if not isinstance(keys.test, str):
        return None
    from byzopt_formats.readers.tables import encode, read_new_rows

    file = Path(keys.test)
    with naming(file):
        rows = read_new_rows(file, encoding, with_target=True)
        test = encode(rows, encoding, keys.loss)
    notes += [f"{title_of(file)}: {note}" for note in rows.notes]
    return test


def _standardised(features: Matrix, pooled: bool) -> tuple[Units, np.ndarray, float]:
    """The units, which columns are constant, and the features' own rounding in those units.

    An image's pixels are `pooled`: scaling each by itself would distort the picture.
    """
    columns = features.reshape(-1, 1) if pooled else features
    rounding = np.finfo(float).eps * np.abs(columns).max(axis=0)
    constant = np.ptp(columns, axis=0) <= 4 * rounding
    means = np.where(constant, columns[0], columns.mean(axis=0))
    spreads = np.where(constant, 1.0, columns.std(axis=0))
    noise = float((~constant * rounding / spreads).max(initial=0.0))
    count = features.shape[1]
    return Units(np.resize(means, count), np.resize(spreads, count)), constant, noise


def _magnitude(rows: Rows) -> float:
    """The size of the terms that a gradient is summed from."""
    return 1.0 if rows.part.model.outputs > 1 else float(np.sqrt((rows.target**2).mean()))


def _audit(
    whole: Rows, parts: list[Rows], fitting: Fitting, encoding: Encoding, noise: float
) -> Audit:
    remedy = "Choose some with problem.features, or set audit = false."
    within(limits.FEATURES, len(fitting.coordinates) - 1, remedy, "problem")
    magnitude = _magnitude(whole)
    if fitting.proximal:
        optimum, notes = proximal_optimum.solve(whole, fitting.proximal, noise, magnitude)
    else:
        optimum, notes = table_optimum.solve(whole, [*encoding.names, "intercept"], noise)
    return Audit(optimum, table_optimum.case(parts, optimum, magnitude), notes)
