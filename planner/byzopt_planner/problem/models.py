"""The model that is fitted to a table, with its coordinates, starts and bounds."""

from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
from msgspec import structs

from byzopt_model.bundle import Traits
from byzopt_model.errors import ScenarioError
from byzopt_model.functions.model_base import Model, Neural
from byzopt_model.functions.models import Linear
from byzopt_model.functions.predictor import Encoding, Units
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.problem.losses import ChosenLoss
from byzopt_planner.problem.points import common_dimension, given_lengths, proximal_of, starts_of
from byzopt_planner.scenario.schema import Scenario

if TYPE_CHECKING:
    from byzopt_planner.problem.modules import CheckedModule


@dataclass(frozen=True, eq=False)
class Fitting:
    """A model, and the agents' initial weights."""

    model: Model
    coordinates: list[str]
    starts: list[Vector]
    proximal: Proximal | None
    units: Units | None = None
    random: bool = False
    notes: list[str] = field(default_factory=list)


def plan_fitting(
    scenario: Scenario,
    graph: Graph,
    algorithm: Traits,
    chosen: ChosenLoss,
    encoding: Encoding,
    units: Units,
    rows: tuple[Matrix, Vector] | None,
    shape: tuple[int, ...] = (),
) -> Fitting:
    """`rows` are a design and its targets to try a module on, if the launcher has any.

    `shape` is the shape of one sample, if that is not a flat vector.
    """
    keys = scenario.problem
    features = units.means.size
    outputs = len(encoding.classes) if chosen.loss.multiclass else 1
    model = Model(
        chosen.kind, chosen.loss.delta or keys.delta, features, outputs, algorithm.same_bits
    )
    if keys.model is not None:
        neural = Neural(model_plugin(scenario), shape or (features,), scenario.rules)
        model = structs.replace(model, neural=neural)
        _check_keys_for_module(scenario)
        from byzopt_planner.problem.modules import checked_module

        module = checked_module(
            scenario, graph.n, algorithm, model, chosen.loss, encoding, units, rows
        )
        return _neural(scenario, graph, module)
    dimension = (features + 1) * outputs
    common_dimension({"the table with its intercept": dimension} | given_lengths(scenario))
    names = [*encoding.names, "intercept"]
    if outputs > 1:
        names = [f"{name}:{label}" for label in encoding.classes for name in names]
    units = structs.replace(units, outputs=outputs)
    proximal = proximal_of(keys, Linear(model).is_weight, outputs)
    if proximal:
        lower = proximal.lower.reshape(outputs, -1)
        upper = proximal.upper.reshape(outputs, -1)
        units = structs.replace(units, bounds=(lower[:, :-1], upper[:, :-1]), penalised=True)
        spreads = np.append(units.spreads, 1.0)
        proximal = Proximal(proximal.l1, (lower * spreads).ravel(), (upper * spreads).ravel())
    starts = starts_of(scenario, graph, dimension, units, proximal)
    return Fitting(model, names, starts, proximal, units)


def model_plugin(scenario: Scenario) -> Plugin:
    if find_spec("torch") is None:
        remedy = "Install it with: pip install 'byzopt[torch]'"
        raise ScenarioError("a model needs PyTorch", remedy, "problem.model")
    from byzopt_planner.problem.modules.building import checked_plugin

    return checked_plugin(scenario)


def _check_keys_for_module(scenario: Scenario) -> None:
    if scenario.audit is True:
        remedy = "Remove audit, or set it to false."
        raise ScenarioError("no optimum of a PyTorch model can be certified", remedy, "audit")
    if scenario.start:
        remedy = "Remove it. To choose initial weights, set them in the module's constructor."
        raise ScenarioError("a model's initial weights derive from the seed", remedy, "start")


def _neural(scenario: Scenario, graph: Graph, module: "CheckedModule") -> Fitting:
    start = module.start
    common_dimension({"problem.model": start.size} | given_lengths(scenario))
    proximal = proximal_of(scenario.problem, module.is_weight)
    starts = [proximal.clip(start) if proximal else start] * graph.n
    return Fitting(module.model, [], starts, proximal, None, module.random, module.notes)
