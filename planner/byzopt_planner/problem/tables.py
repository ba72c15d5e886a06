"""A problem that is a model's mean loss on a table."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.options import TableOptions
from byzopt_formats.readers.text import display_name, errors_in_file
from byzopt_model import limits
from byzopt_model.bundle import Traits
from byzopt_model.errors import ScenarioError, listed
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.losses.guarded import GuardedLoss
from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.predictor import Encoding, Predictor, Units, design_of
from byzopt_model.functions.rows import Part, Rows
from byzopt_model.network.graph import Graph
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum import loss_certificate, newton, proximal_optimum, table_optimum
from byzopt_planner.optimum.failures import enforce_audit_limit
from byzopt_planner.optimum.outliers import find_outliers
from byzopt_planner.problem.description import Audit, Problem, Table, run_audit
from byzopt_planner.problem.losses import check_loss, choose_loss, convexity_notes
from byzopt_planner.problem.models import Fitting, plan_fitting
from byzopt_planner.problem.splitting import default_parts, held_out, split_rows
from byzopt_planner.scenario.base import options_from
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.schema import Scenario

Test = tuple[Matrix, Vector]

_VALUE_ROUNDINGS = 4
"""A column is constant if its range is within this many rounding errors of its largest value."""

_TOTAL_ROUNDINGS = 64
"""The same for a column that may be computed: a long sum, or one written with 15 digits."""

_LARGEST_ID = 1e16
"""Smaller whole numbers are taken as written, since ids may differ in their last digit alone."""

_MAX_INFLATION = 10
"""A column whose mean's rounding inflates its spread by more would mimic the intercept."""


class _Columns(NamedTuple):
    features: Matrix
    units: Units
    constant: NDArray[np.bool_]
    noise: Vector
    """Each column's rounding error, once it is standardised."""


def from_table(scenario: Scenario, graph: Graph, algorithm: Traits) -> Problem:
    from byzopt_formats.readers.tables import encode, encoding_of, read_observations

    keys = scenario.problem
    file = Path(scenario.problem.data or "")
    if keys.split == "column" and keys.by is None:
        remedy = 'Name it, as in by = "site".'
        raise ScenarioError("a column split needs a column to split by", remedy, "problem.by")
    chosen = choose_loss(scenario)
    loss = chosen.loss
    options = replace(options_from(keys, TableOptions), loss=loss)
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
        features, target = encode(training, encoding, loss)
        test = encode(holdout, encoding, loss) if holdout else None
    notes = [f"{display_name(file)}: {note}" for note in training.notes]
    test = read_test_file(keys, loss, encoding, notes) or test
    pooled = bool(keys.model and training.shape)
    if keys.standardise:
        columns = _standardised(features, pooled, scenario.rules)
    else:
        columns = _unchanged(features)
    units = columns.units
    design = design_of(features, units.means, units.spreads)
    design[:, :-1] *= ~columns.constant
    fitting = plan_fitting(
        scenario, graph, algorithm, chosen, encoding, units, (design, target), training.shape
    )
    check_loss(chosen, target, fitting.starts)
    total = len(target)
    default_k = default_parts(graph.n, scenario.f, algorithm)
    split = split_rows(keys, loss, target, training.groups, default_k, scenario.seed)
    parts = [
        Rows(part_of(scenario, fitting, j, len(split)), design[rows], target[rows], total)
        for j, rows in enumerate(split)
    ]
    all_rows = Rows(Part(fitting.model, keys.l2), design, target, total)
    wanted = False if fitting.model.neural else scenario.audit
    audit = run_audit(wanted, lambda: _audit(all_rows, parts, fitting, encoding, columns))
    class_counts = []
    if encoding.classes:
        labels = np.unique(target)
        class_counts = [(part.target[:, None] == labels).sum(0).tolist() for part in parts]
    if wanted is False:
        notes += convexity_notes(loss)
    return Problem(
        terms=list(parts),
        coordinates=fitting.coordinates,
        starts=fitting.starts,
        audit=audit,
        curvatures=[table_optimum.curvature(loss, part) for part in parts],
        curvature=table_optimum.curvature(loss, all_rows),
        non_smooth=[] if loss.smooth else list(range(len(parts))),
        lipschitz=is_lipschitz(keys, loss),
        separable=False,
        proximal=fitting.proximal,
        magnitude=_magnitude(loss, target),
        units=fitting.units,
        table=Table(
            predictor_of(encoding, fitting, units),
            may_lack_minimum=loss.may_lack_minimum,
            uses_delta=loss.delta is not None,
            rows=total,
            test=standardised_test(test, units),
            class_counts=class_counts,
            random=fitting.random,
            spread=float(target.std()) if loss.in_target_units and np.ptp(target) else 0.0,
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


def is_lipschitz(keys: ProblemTable, loss: TableLoss) -> bool:
    return loss.lipschitz and not keys.l2 and keys.model is None


def read_test_file(
    keys: ProblemTable, loss: TableLoss, encoding: Encoding, notes: list[str]
) -> Test | None:
    if not isinstance(keys.test, str):
        return None
    from byzopt_formats.readers.tables import encode, read_new_rows

    file = Path(keys.test)
    with errors_in_file(file):
        rows = read_new_rows(file, encoding, with_target=True)
        test = encode(rows, encoding, loss)
    notes += [f"{display_name(file)}: {note}" for note in rows.notes]
    return test


def standardised_test(test: Test | None, units: Units) -> Test | None:
    if test is None:
        return None
    features, target = test
    return design_of(features, units.means, units.spreads), target


def _unchanged(features: Matrix) -> _Columns:
    count = features.shape[1]
    rounding = np.finfo(float).eps * np.abs(features).max(axis=0)
    units = Units(np.zeros(count), np.ones(count))
    return _Columns(features, units, np.zeros(count, bool), rounding)


def _standardised(features: Matrix, pooled: bool, rules: int) -> _Columns:
    """An image's pixels are `pooled`: scaling each by itself would distort the picture."""
    columns = features.reshape(-1, 1) if pooled else features
    largest = np.abs(columns).max(axis=0)
    rounding = np.finfo(float).eps * largest
    ranges = np.ptp(columns, axis=0)
    constant = ranges <= _VALUE_ROUNDINGS * rounding
    if rules >= 2:
        for j in np.flatnonzero(~constant & (ranges <= _TOTAL_ROUNDINGS * rounding)):
            constant[j] = largest[j] >= _LARGEST_ID or (columns[:, j] % 1).any()
    means = np.where(constant, columns[0], columns.mean(axis=0))
    spreads = np.where(constant, 1.0, columns.std(axis=0))
    for j in np.flatnonzero(~constant & ((ranges < 1e-6 * largest) | (spreads == 0))):
        # A long sum rounds away the last digits, and tiny squares underflow. Avoid both.
        deviations = (columns[:, j] - columns[0, j]) / ranges[j]
        spread = deviations.std() * ranges[j]
        if spreads[j] == 0 or (rules >= 2 and spreads[j] > _MAX_INFLATION * spread):
            means[j] = columns[0, j] + deviations.mean() * ranges[j]
            spreads[j] = spread
    count = features.shape[1]
    units = Units(np.resize(means, count), np.resize(spreads, count))
    return _Columns(features, units, constant, ~constant * rounding / spreads)


def _magnitude(loss: TableLoss, target: Vector) -> float:
    """The size of the terms that a gradient is summed from."""
    size = 1.0 if loss.multiclass else float(np.sqrt((target**2).mean()))
    if not loss.opaque:
        return size
    # A user's loss may have any scale.
    return max(size * (loss.curvature or 1.0), _typical_slope(loss, target))


def _typical_slope(loss: TableLoss, target: Vector) -> float:
    slopes = np.abs(loss.gradient(np.zeros_like(target), target))
    usable = slopes[np.isfinite(slopes) & (slopes > 0)]
    return float(np.median(usable)) if usable.size else 0.0


def _audit(
    all_rows: Rows, parts: list[Rows], fitting: Fitting, encoding: Encoding, columns: _Columns
) -> Audit:
    remedy = "Select fewer with problem.features, or set audit = false."
    enforce_audit_limit(limits.FEATURES, len(fitting.coordinates) - 1, remedy, "problem")
    loss = fitting.model.make_loss()
    target = all_rows.target
    if loss.opaque:
        magnitude = _typical_slope(loss, target)
    else:
        magnitude = min(_magnitude(loss, target), newton.target_size(loss, target))
    names = [*encoding.names, "intercept"]
    noise = np.append(columns.noise, 0.0)
    outliers = find_outliers(columns.features, columns.units, columns.constant)
    proximal = fitting.proximal

    def solve() -> tuple[Optimum, list[str]]:
        if proximal:
            return proximal_optimum.solve(loss, all_rows, proximal, noise, outliers, magnitude)
        return table_optimum.solve(loss, all_rows, names, noise, outliers)

    if isinstance(loss, GuardedLoss):
        optimum, notes = loss_certificate.certified(solve, loss, all_rows, proximal, noise)
    else:
        optimum, notes = solve()
    if outliers:
        dominated = listed(names[int(j)] for j in np.flatnonzero(outliers.typical < 1))
        notes.append(
            f"outliers dominate the standard deviation of {dominated}, so the other rows hardly "
            "differ once standardised; correct or transform those values"
        )
    return Audit(optimum, table_optimum.case(loss, parts, optimum, magnitude), notes)
