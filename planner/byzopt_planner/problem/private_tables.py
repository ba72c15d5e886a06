"""A federated problem on private tables, which the scenario describes and only agents open."""

from pathlib import Path

import numpy as np

from byzopt_formats.readers.options import ReadOptions
from byzopt_model.bundle import Traits
from byzopt_model.errors import ScenarioError, encodable, match, nearest
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.predictor import Encoding, Feature
from byzopt_model.functions.private import PrivateRows
from byzopt_model.network.graph import Graph
from byzopt_model.vectors import Vector
from byzopt_planner.problem.description import Audit, Problem, Table
from byzopt_planner.problem.losses import check_loss, choose_loss, convexity_notes
from byzopt_planner.problem.models import plan_fitting
from byzopt_planner.problem.scaling import given_units
from byzopt_planner.problem.splitting import default_parts
from byzopt_planner.problem.tables import (
    Test,
    is_lipschitz,
    order_notes,
    part_of,
    predictor_of,
    read_test_file,
    standardised_test,
)
from byzopt_planner.problem.weighting import private_weights
from byzopt_planner.scenario.base import options_from
from byzopt_planner.scenario.keys import PART
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.schema import Scenario, folder_of

_DESCRIBE = "`byzopt describe FILE` prints them."


def from_private_tables(scenario: Scenario, graph: Graph, algorithm: Traits) -> Problem:
    keys = scenario.problem
    chosen = choose_loss(scenario)
    loss = chosen.loss
    _check(scenario, loss)
    encoding = _encoding(scenario, loss)
    units = given_units(keys, encoding)
    k = keys.parts or default_parts(graph.n, scenario.f, algorithm)
    notes = [] if scenario.audit is False else ["there is no audit: the tables are private"]
    if not keys.parts and Path(_paths(scenario, k)[0]).exists():
        notes.append(
            f"{_label(keys, k)} is not used, since problem.parts is {k} by default; "
            "set it to the number of files"
        )
    test = standardised_test(read_test_file(keys, loss, encoding, notes), units)
    fitting = plan_fitting(scenario, graph, algorithm, chosen, encoding, units, test)
    check_loss(chosen, _likely_targets(loss, test), fitting.starts)
    notes += order_notes(scenario, encoding, fitting)
    columns = [*(keys.features or ()), keys.target or 0]
    return Problem(
        terms=[
            PrivateRows(
                part=part_of(scenario, fitting, j, k),
                parts=k,
                paths=_paths(scenario, j),
                encoding=encoding,
                columns=columns,
                units=units,
                weight=weight,
                name=_label(keys, j),
                rules=scenario.rules,
            )
            for j, weight in enumerate(private_weights(scenario, k, algorithm))
        ],
        coordinates=fitting.coordinates,
        starts=fitting.starts,
        audit=Audit(),
        curvatures=[0.0] * k,
        curvature=0.0,
        non_smooth=[] if loss.smooth else list(range(k)),
        lipschitz=is_lipschitz(keys, loss),
        separable=False,
        proximal=fitting.proximal,
        magnitude=float(loss.classifies),
        units=fitting.units,
        table=Table(
            predictor_of(encoding, fitting, units),
            may_lack_minimum=loss.may_lack_minimum,
            uses_delta=loss.delta is not None,
            test=test,
            random=fitting.random,
        ),
        notes=[*notes, *fitting.notes, *convexity_notes(loss)],
    )


def _likely_targets(loss: TableLoss, test: Test | None) -> Vector:
    """Stand-ins for the private targets. Nearly every loss is defined between 0 and 1."""
    if loss.binary:
        return np.array([-1.0, 1.0])
    return test[1] if test else np.array([0.25, 0.5, 0.75])


def _check(scenario: Scenario, loss: TableLoss) -> None:
    keys = scenario.problem
    unsupported = {
        "audit": (scenario.audit is True, "audit them", "Set audit = false."),
        "problem.features": (not keys.features, "find their features", "List the columns."),
        "problem.target": (keys.target is None, "find their target", "Name the column."),
        "problem.drop": (bool(keys.drop), "drop columns", "List only the features that you want."),
        "problem.split": (keys.split != "rows", "split them", "Remove it: each file is a part."),
        "problem.test": (
            isinstance(keys.test, float),
            "hold rows out",
            "Name a file of test rows.",
        ),
        "problem.standardise": (
            keys.standardise is True,
            "find their means and spreads",
            f"List them, as in {{ age = [55, 12] }}. {_DESCRIBE}",
        ),
        "problem.categorical": (
            not all(keys.levels.values()),
            "find their levels",
            f'List them, as in {{ sex = ["F", "M"] }}. {_DESCRIBE}',
        ),
        "problem.classes": (
            loss.classifies and not (keys.classes or str(keys.target) in keys.levels),
            "find their classes",
            "List the classes.",
        ),
    }
    for place, (applies, action, remedy) in unsupported.items():
        if applies:
            cause = f"the launcher does not open private tables, so it cannot {action}"
            raise ScenarioError(cause, remedy, place)
    columns = [*map(str, keys.features or ()), str(keys.target)]
    duplicates = [name for name in columns if columns.count(name) > 1]
    if duplicates:
        cause = f"column {duplicates[0]!r} is named twice among the features and the target"
        raise ScenarioError(cause, "Name it once.", "problem.features")


def _encoding(scenario: Scenario, loss: TableLoss) -> Encoding:
    from byzopt_formats.readers.tables.levels import are_codes, in_order, listed_feature

    keys = scenario.problem
    names = [*map(str, keys.features or ()), str(keys.target)]
    levels = {}
    for given, each in keys.levels.items():
        if (name := match(str(given), names)) is None:
            cause = f"{given!r} is neither in problem.features nor the target"
            raise ScenarioError(cause, nearest(str(given), names), "problem.categorical")
        levels[name] = each
    *features, target = (listed_feature(name, levels.get(name, ())) for name in names)
    if not loss.classifies and target.levels:
        cause = f"the target {target.name!r} has levels, and the {loss.name} loss needs numbers"
        raise ScenarioError(cause, "Remove it, or change problem.loss.", "problem.categorical")
    if loss.classifies and not target.levels:
        classes = in_order(keys.classes)
        target = Feature(target.name, classes, scenario.rules > 1 and are_codes(classes))
    if loss.classifies:
        _check_classes(target.levels, loss)
    encoding = Encoding(
        features=features,
        target=target.name,
        classes=target.levels,
        text_classes=target.is_text,
        missing=keys.missing,
        reading=options_from(keys, ReadOptions).explicit(),
    )
    if not encoding.names:
        remedy = "List all the levels, or another feature."
        raise ScenarioError("every feature has one level only", remedy, "problem.categorical")
    return encoding


def _check_classes(classes: list[str], loss: TableLoss) -> None:
    if len(classes) < 2 or (loss.binary and len(classes) > 2):
        remedy = 'List two for loss = "logistic", or more for "softmax".'
        if loss.opaque:
            remedy = f"List two, since {loss.name} is binary."
        raise ScenarioError(f"the number of classes is {len(classes)}", remedy, "problem.classes")


def _label(keys: ProblemTable, part: int) -> str:
    """The end of the path, from the folder or the file that has the part's number."""
    names = Path(keys.data or "").parts
    last = max(index for index, name in enumerate(names) if PART in name)
    return encodable("/".join(names[last:]).replace(PART, str(part)))


def _paths(scenario: Scenario, part: int) -> list[str]:
    """Where to look: beside the scenario, then in the agent's working directory on other hosts."""
    given = Path((scenario.problem.data or "").replace(PART, str(part)))
    beside = (folder_of(scenario) / given).absolute()
    return list(dict.fromkeys(map(str, (beside, given, given.name))))
