"""A user's PyTorch module, built and tried before a cluster starts.

Import this package only for a scenario with a model: torch takes seconds to load.
"""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec import structs

from byzopt_model import limits
from byzopt_model.bundle import Traits
from byzopt_model.errors import ScenarioError
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.model_base import Model
from byzopt_model.functions.predictor import Encoding, Units
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.problem.modules.building import build, size_notes
from byzopt_planner.problem.modules.gradients import check_gradients, check_trainable
from byzopt_planner.problem.modules.ids import check_ids
from byzopt_planner.problem.modules.outputs import check_outputs
from byzopt_planner.problem.modules.predicting import prediction_notes
from byzopt_planner.problem.modules.state import (
    check_batch_sizes,
    check_state,
    draws_in_training,
    shared_checksums,
)
from byzopt_planner.problem.modules.trial import PLACE, Fault, Trial, refusal
from byzopt_planner.scenario.schema import Scenario


class CheckedModule(NamedTuple):
    model: Model
    start: Vector
    is_weight: Vector
    random: bool
    notes: list[str]


def checked_module(
    scenario: Scenario,
    agents: int,
    algorithm: Traits,
    model: Model,
    loss: TableLoss,
    encoding: Encoding,
    units: Units,
    rows: tuple[Matrix, Vector] | None,
) -> CheckedModule:
    design, target = rows or (None, None)
    model, module = build(model, units, design)
    trial = Trial(model, module, design)
    limits.CELLS.enforce(agents * trial.start.size, "Use a smaller model.", PLACE)
    assert model.neural

    def findings() -> Iterator[Fault | str]:
        yield from size_notes(model)
        check_batch_sizes(trial)
        yield from check_ids(trial, encoding, units)
        yield from check_trainable(trial)
        yield from check_state(trial, has_copies=algorithm.exact and scenario.f > 0)
        yield from check_gradients(trial, bool(scenario.problem.l1 or scenario.problem.l2))
        yield from prediction_notes(module, trial.point, trial.rows)
        yield from check_outputs(trial, loss, target)

    notes = []
    try:
        checksums = shared_checksums(trial) if scenario.rules >= 2 else {}
        for finding in findings():
            # A stored run must replay and resume, so the faults that its release missed are notes.
            if isinstance(finding, Fault) and scenario.rules >= 2:
                raise ScenarioError(finding.cause, finding.remedy, PLACE)
            notes.append(str(finding))
        random = draws_in_training(trial)
    except PluginError as error:
        raise refusal(error, model, units) from error
    neural = structs.replace(model.neural, checksums=checksums, private=scenario.problem.is_private)
    model = structs.replace(model, neural=neural)
    return CheckedModule(model, trial.start, module.is_weight, random, notes)
