"""A problem that is a model's mean loss on a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from byzopt_formats.readers.options import TableOptions
from byzopt_formats.readers.text import display_name, errors_in_file
from byzopt_model import limits
from byzopt_model.bundle import Algorithm
from byzopt_model.errors import ScenarioError
from byzopt_model.functions.losses import LOSSES
from byzopt_model.functions.predictor import Encoding, Predictor, Units, design_of
from byzopt_model.functions.rows import Part, Rows
from byzopt_model.network.graph import Graph
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum import proximal_optimum, table_optimum
from byzopt_planner.optimum.failures import enforce_audit_limit
from byzopt_planner.problem.description import Audit, Problem, Table, run_audit
from byzopt_planner.problem.models import Fitting, plan_fitting
from byzopt_planner.problem.splitting import default_parts, held_out, split_rows
from byzopt_planner.scenario.base import options_from
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.schema import Scenario

Test = tuple[Matrix, Vector]


def from_table(scenario: Scenario, graph: Graph, algorithm: Algorithm) -> Problem:
    from byzopt_formats.readers.tables import encode, encoding_of, read_observations

    keys = scenario.problem
    file = Path(scenario.problem.data or "")
    if keys.split == "column" and keys.by is None:
        remedy = 'Name it, as in by = "site".'
        raise ScenarioError("a column split needs a column to split by", remedy, "problem.by")
    options = options_from(keys, TableOptions)
    if keys.split != "column":
        options = replace(options, by=None)
    training = read_observations(file, options)
    holdout = None
    if isinstance(keys.test, float):
        is_test = held_out(len(training.lines), keys.test, scenario.seed)
        holdout = training.take(is_test)
        training = training.take(~is_test)
    with errors_in_file(file):
        encoding = encoding_of(training, options)
        features, target = encode(training, encoding, keys.loss)
        test = encode(holdout, encoding, keys.loss) if holdout else None
    notes = [f"{display_name(file)}: {note}" for note in training.notes]
    test = read_test_file(keys, encoding, notes) or test
    pooled = bool(keys.model and training.shape)
    units, constant, noise = _standardised(features, pooled)
    fitting = plan_fitting(scenario, graph, algorithm, encoding, units, training.shape)
    total = len(target)
    design = design_of(features, units.means, units.spreads)
    design[:, :-1] *= ~constant
    default_k = default_parts(graph.n, scenario.f, algorithm)
    split = split_rows(keys, target, training.groups, default_k, scenario.seed)
    parts = [
        Rows(part_of(scenario, fitting, j, len(split)), design[rows], target[rows], total)
        for j, rows in enumerate(split)
    ]
    all_rows = Rows(Part(fitting.model, keys.l2), design, target, total)
    wanted = False if fitting.model.neural else scenario.audit
    audit = run_audit(wanted, lambda: _audit(all_rows, parts, fitting, encoding, noise))
    class_counts = []
    if encoding.classes:
        labels = np.unique(target)
        class_counts = [(part.target[:, None] == labels).sum(0).tolist() for part in parts]
    scales_with_target = keys.loss in ("squared", "huber")
    return Problem(
        terms=list(parts),
        coordinates=fitting.coordinates,
        starts=fitting.starts,
        audit=audit,
        curvatures=[table_optimum.curvature(part) for part in parts],
        curvature=table_optimum.curvature(all_rows),
        non_smooth=[],
        lipschitz=is_lipschitz(keys),
        separable=False,
        proximal=fitting.proximal,
        magnitude=_magnitude(all_rows),
        units=fitting.units,
        table=Table(
            predictor_of(encoding, fitting, units),
            rows=total,
            test=standardised_test(test, units),
            class_counts=class_counts,
            random=fitting.random,
            spread=float(target.std()) if scales_with_target and np.ptp(target) else 0.0,
        ),
        notes=[*notes, *fitting.notes, *audit.notes],
    )


def part_of(scenario: Scenario, fitting: Fitting, number: int, parts: int) -> Part:
    keys = scenario.problem
    return Part(fitting.model, keys.l2 / parts, number, keys.batch, scenario.seed)


def predictor_of(encoding: Encoding, fitting: Fitting, units: Units) -> Predictor:
    means = units.means.tolist()
    spreads = units.spreads.tolist()
    return Predictor(encoding=encoding, model=fitting.model, means=means, spreads=spreads)


def is_lipschitz(keys: ProblemTable) -> bool:
    return LOSSES[keys.loss].lipschitz and not keys.l2 and keys.model is None


def read_test_file(keys: ProblemTable, encoding: Encoding, notes: list[str]) -> Test | None:
    if not isinstance(keys.test, str):
        return None
    from byzopt_formats.readers.tables import encode, read_new_rows

    file = Path(keys.test)
    with errors_in_file(file):
        rows = read_new_rows(file, encoding, with_target=True)
        test = encode(rows, encoding, keys.loss)
    notes += [f"{display_name(file)}: {note}" for note in rows.notes]
    return test


def standardised_test(test: Test | None, units: Units) -> Test | None:
    if test is None:
        return None
    features, target = test
    return design_of(features, units.means, units.spreads), target


def _standardised(features: Matrix, pooled: bool) -> tuple[Units, np.ndarray, float]:
    """The units, which columns are constant, and the features' rounding error in those units.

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
    all_rows: Rows, parts: list[Rows], fitting: Fitting, encoding: Encoding, noise: float
) -> Audit:
    remedy = "Select fewer with problem.features, or set audit = false."
    enforce_audit_limit(limits.FEATURES, len(fitting.coordinates) - 1, remedy, "problem")
    magnitude = _magnitude(all_rows)
    if fitting.proximal:
        optimum, notes = proximal_optimum.solve(all_rows, fitting.proximal, noise, magnitude)
    else:
        optimum, notes = table_optimum.solve(all_rows, [*encoding.names, "intercept"], noise)
    return Audit(optimum, table_optimum.case(parts, optimum, magnitude), notes)
