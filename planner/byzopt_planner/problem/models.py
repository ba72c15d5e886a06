"""The model that is fitted to a table, with its coordinates, starts and bounds."""

from dataclasses import dataclass, field
from importlib.util import find_spec

import numpy as np
from msgspec import structs

from byzopt_model import limits
from byzopt_model.bundle import Traits
from byzopt_model.errors import ScenarioError
from byzopt_model.functions.model_base import MODELS, Model, Neural
from byzopt_model.functions.models import Linear
from byzopt_model.functions.predictor import Encoding, Units
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin, kind_of, signature_of
from byzopt_model.plugins.parameters import check_plugin
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.problem.losses import ChosenLoss
from byzopt_planner.problem.points import common_dimension, given_lengths, proximal_of, starts_of
from byzopt_planner.scenario.schema import Scenario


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
        neural = Neural(model_plugin(scenario), shape or (features,))
        return _neural(scenario, graph, structs.replace(model, neural=neural), rows)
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
    given = scenario.problem.model or ""
    arguments = dict(given) if isinstance(given, dict) else {"kind": given}
    try:
        kind = kind_of(arguments.pop("kind")).strip()
        if ":" not in kind:
            raise ScenarioError(f"{kind!r} does not name a class", 'Write it as "net.py:Net".')
        module_class = MODELS.find(kind)
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, "problem.model") from error
    return check_plugin(
        MODELS,
        kind,
        arguments,
        "problem.model",
        supplied=_size_parameters(module_class),
        top_level_keys=Scenario.model_fields,
        limit_s=scenario.plugin_limit_s,
        seed=scenario.seed,
        build=False,
    )


def _size_parameters(module_class: type) -> list[str]:
    """The constructor's own names for `features` and `outputs`."""
    first_two = list(signature_of(module_class).parameters.values())[:2]
    return [each.name for each in first_two if each.kind <= each.POSITIONAL_OR_KEYWORD]


def _neural(
    scenario: Scenario, graph: Graph, model: Model, known: tuple[Matrix, Vector] | None
) -> Fitting:
    from byzopt_model.functions.neural import Module

    if scenario.audit is True:
        remedy = "Remove audit, or set it to false."
        raise ScenarioError("no optimum of a PyTorch model can be certified", remedy, "audit")
    if scenario.start:
        remedy = "Remove it. To choose initial weights, set them in the module's constructor."
        raise ScenarioError("a model's initial weights derive from the seed", remedy, "start")
    module = Module(model)
    start = module.point()
    before = module.buffers()
    common_dimension({"problem.model": start.size} | given_lengths(scenario))
    limits.CELLS.enforce(graph.n * start.size, "Use a smaller model.", "problem.model")
    rows = known[0][:8] if known else np.random.default_rng(0).normal(size=(8, model.features + 1))
    first = module.gradient(start, rows, np.ones_like, (0, 1))
    second = module.gradient(start, rows, np.ones_like, (0, 2))
    changed = [name for name, value in module.buffers().items() if value != before.get(name)]
    if changed:
        cause = f"the model keeps running statistics ({changed[0]}), which agents would not share"
        remedy = "Use GroupNorm or LayerNorm, or BatchNorm with track_running_stats=False."
        raise ScenarioError(cause, remedy, "problem.model")
    notes = []
    if not module.is_double:
        notes.append(
            "the model cannot compute in float64, so agents on different CPUs may disagree"
        )
    proximal = proximal_of(scenario.problem, module.is_weight)
    starts = [proximal.clip(start) if proximal else start] * graph.n
    random = not np.array_equal(first, second, equal_nan=True)
    return Fitting(model, [], starts, proximal, None, random, notes)
