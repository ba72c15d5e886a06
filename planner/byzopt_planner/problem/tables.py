"""A problem that is a model's mean loss on a table."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from byzopt_formats.readers.options import ReadOptions, TableOptions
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
from byzopt_planner.problem.scaling import Scaled, scale
from byzopt_planner.problem.splitting import Indices, default_parts, held_out, split_rows
from byzopt_planner.problem.weighting import level_order_notes, row_weights, uneven_notes
from byzopt_planner.scenario.base import options_from
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.schema import Scenario

Test = tuple[Matrix, Vector]


def from_table(scenario: Scenario, graph: Graph, algorithm: Traits) -> Problem:
    from byzopt_formats.readers.tables import encode, encoding_of, read_observations

    keys = scenario.problem
    file = Path(scenario.problem.data or "")
    if keys.split == "column" and keys.by is None:
        remedy = 'Name it, as in by = "site".'
        raise ScenarioError("a column split needs a column to split by", remedy, "problem.by")
    chosen = choose_loss(scenario)
    loss = chosen.loss
    options = TableOptions(
        **options_from(keys, ReadOptions).explicit(),
        target=keys.target,
        features=keys.features,
        drop=keys.drop,
        missing=keys.missing,
        loss=loss,
        by=keys.by if keys.split == "column" else None,
        categorical=keys.levels,
        legacy=scenario.rules == 1,
    )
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
    columns = scale(scenario, encoding, features, is_image=bool(training.shape))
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
    sizes = list(map(len, split))
    weights = row_weights(scenario, sizes)
    parts = [
        Rows(
            part_of(scenario, fitting, j, len(split)), design[rows], target[rows], total, weights[j]
        )
        for j, rows in enumerate(split)
    ]
    all_rows = Rows(
        Part(fitting.model, keys.l2), design, target, total, by_row=_by_row(weights, split)
    )
    notes += [*uneven_notes(scenario, sizes, algorithm), *order_notes(scenario, encoding, fitting)]
    notes += level_order_notes(scenario, split)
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


def _by_row(weights: list[float], split: list[Indices]) -> Vector | None:
    if set(weights) == {1.0}:
        return None
    by_row = np.empty(sum(map(len, split)))
    for weight, rows in zip(weights, split, strict=True):
        by_row[rows] = weight
    return by_row


def order_notes(scenario: Scenario, encoding: Encoding, fitting: Fitting) -> Iterator[str]:
    """Says which order a list of numbers was taken in, where it could follow another."""
    keys = scenario.problem
    starts = scenario.start.values() if isinstance(scenario.start, dict) else [scenario.start]
    given = [("problem.lower", keys.lower), ("problem.upper", keys.upper)]
    given += [("start", start) for start in starts]
    lists = {key: each for key, each in given if isinstance(each, list) and len(set(each)) > 1}
    if not (lists and fitting.coordinates):
        return
    if keys.is_private:  # The files may have another order, which nobody here knows.
        yield f"the order of {listed(lists)} was taken to be that of problem.features"
    elif encoding.source.reordered:
        yield (
            f"the order of {listed(lists)} was taken to be that of the table's columns, and not of "
            f"problem.features: {listed(encoding.names)}"
        )
    if by_class := [key for key, each in lists.items() if len(each) > len(encoding.names) + 1]:
        yield (
            f"the order of {listed(by_class)} was taken to be class by class: "
            f"{listed(fitting.coordinates, most=4)}"
        )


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
    all_rows: Rows, parts: list[Rows], fitting: Fitting, encoding: Encoding, columns: Scaled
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
    # With other spreads than the columns' own, a small column looks like one with outliers.
    if outliers and (far := outliers.dominated(columns.features, columns.units)).any():
        dominated = listed(names[int(j)] for j in np.flatnonzero(far))
        notes.append(
            f"outliers dominate the standard deviation of {dominated}, so the other rows hardly "
            "differ once standardised; correct or transform those values"
        )
    return Audit(optimum, table_optimum.case(loss, parts, optimum, magnitude), notes)
