"""A problem on private tables. The launcher opens none, so the scenario says what they hold."""

from pathlib import Path

import numpy as np

from byzopt_formats.readers.numerals import is_number, number
from byzopt_formats.readers.options import ReadOptions
from byzopt_model.bundle import Algorithm
from byzopt_model.errors import ScenarioError
from byzopt_model.functions.losses import LOSSES
from byzopt_model.functions.predictor import Encoding, Feature, Units, design_of
from byzopt_model.functions.private import PrivateRows
from byzopt_model.network.graph import Graph
from byzopt_planner.problem.description import Audit, Problem, Table
from byzopt_planner.problem.models import plan_fitting
from byzopt_planner.problem.splitting import usual_parts
from byzopt_planner.problem.tables import is_lipschitz, part_of, predictor_of, read_test_file
from byzopt_planner.scenario.base import options_from
from byzopt_planner.scenario.keys import PART
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.schema import Scenario, folder_of


def from_private_tables(scenario: Scenario, graph: Graph, algorithm: Algorithm) -> Problem:
    keys = scenario.problem
    _check(scenario)
    encoding = Encoding(
        features=[Feature(str(name)) for name in keys.features or ()],
        target=str(keys.target),
        classes=_classes(keys),
        missing=keys.missing,
        reading=options_from(keys, ReadOptions).explicit(),
    )
    units = Units(np.zeros(len(encoding.features)), np.ones(len(encoding.features)))
    fitting = plan_fitting(scenario, graph, algorithm, encoding, units)
    k = keys.parts or usual_parts(graph.n, scenario.f, algorithm)
    notes = ["there is no audit: the tables are private"] * (scenario.audit is not False)
    test = read_test_file(keys, encoding, notes)
    return Problem(
        terms=[
            PrivateRows(part_of(scenario, fitting, j, k), k, _paths(scenario, j), encoding)
            for j in range(k)
        ],
        coordinates=fitting.coordinates,
        starts=fitting.starts,
        audit=Audit(),
        curvatures=[0.0] * k,
        curvature=0.0,
        kinked=[],
        lipschitz=is_lipschitz(keys),
        separable=False,
        proximal=fitting.proximal,
        magnitude=float(LOSSES[keys.loss].classifies),
        units=fitting.units,
        table=Table(
            predictor_of(encoding, fitting, units),
            test=test and (design_of(test[0], units.means, units.spreads), test[1]),
            random=fitting.random,
        ),
        notes=notes + fitting.notes,
    )


def _check(scenario: Scenario) -> None:
    keys = scenario.problem
    refusals = {
        "audit": (scenario.audit is True, "audit them", "Set audit = false."),
        "problem.features": (not keys.features, "find their features", "List them."),
        "problem.target": (keys.target is None, "find their target", "Name it."),
        "problem.drop": (bool(keys.drop), "drop columns", "List only the features that you want."),
        "problem.split": (keys.split != "rows", "split them", "Remove it: each file is a part."),
        "problem.test": (
            isinstance(keys.test, float),
            "hold rows out",
            "Name a file of test rows.",
        ),
        "problem.classes": (
            LOSSES[keys.loss].classifies and not keys.classes,
            "find their classes",
            "List them.",
        ),
    }
    for place, (refused, deed, remedy) in refusals.items():
        if refused:
            cause = f"the launcher opens no private table, so it cannot {deed}"
            raise ScenarioError(cause, remedy, place)
    columns = [*map(str, keys.features or ()), str(keys.target)]
    if twice := [name for name in columns if columns.count(name) > 1]:
        cause = f"column {twice[0]!r} is named twice among the features and the target"
        raise ScenarioError(cause, "Name it once.", "problem.features")


def _classes(keys: ProblemTable) -> list[str]:
    if not LOSSES[keys.loss].classifies:
        return []
    numeric = all(map(is_number, keys.classes))
    classes = sorted(set(keys.classes), key=number if numeric else str)
    if len(classes) < 2 or (keys.loss == "logistic" and len(classes) > 2):
        remedy = 'List two for loss = "logistic", or more for "softmax".'
        raise ScenarioError(f"it lists {len(classes)}", remedy, "problem.classes")
    return classes


def _paths(scenario: Scenario, part: int) -> list[str]:
    """Beside the scenario; or, on a host that lacks its folder, where the agent runs."""
    given = Path((scenario.problem.data or "").replace(PART, str(part)))
    beside = (folder_of(scenario) / given).absolute()
    return list(dict.fromkeys(map(str, (beside, given, given.name))))
