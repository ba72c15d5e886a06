"""What Algorithm 1 needs: a broadcast, an assignment that decodes, and smooth functions."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from byzopt_algorithms.broadcast.plan import agents_needed, obstacle, plan_broadcast
from byzopt_algorithms.coded.certificate import choose_code, search_obstacle
from byzopt_algorithms.coded.settings import CodedSettings
from byzopt_algorithms.planning import Design, Task
from byzopt_algorithms.quorum import plan as quorum
from byzopt_model.assignment import Assignment
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.plugins.guard import PluginError

__all__ = ["obstacle", "plan"]


def plan(task: Task) -> Design:
    try:
        design = _design(task)
    except ScenarioError as error:
        if isinstance(error.__cause__, PluginError):
            raise
        raise _with_alternative(error, task) from error
    if not design.failed_conditions:
        return design
    first, *others = design.failed_conditions
    return replace(design, failed_conditions=[_with_alternative(first, task), *others])


def _with_alternative(error: ScenarioError, task: Task) -> ScenarioError:
    with suppress(ScenarioError):
        if not quorum.plan(task).failed_conditions:
            remedy = f'{error.remedy} algorithm = "quorum" would run it unchanged.'
            return ScenarioError(error.cause, remedy, error.place, error.file)
    return error


def _design(task: Task) -> Design:
    broadcast = plan_broadcast(task, task.dimension)
    code = choose_code(task.assignment, task.keys["decoder"], task.k, task.graph.n, task.f)
    legacy = task.rules == 1
    failed_code = code.failed_condition
    unmet = []
    if unsearchable := search_obstacle(code.assignment, task.f):
        if legacy:
            unmet.append(unsearchable.cause)
        else:
            failed_code = failed_code or unsearchable
    return Design(
        Assignment.of(code.assignment),
        broadcast.traffic,
        settings=[
            CodedSettings(code.assignment, code.decoder, task.magnitude, each, legacy)
            for each in broadcast.settings
        ],
        plugins={"agreement": broadcast.agreement},
        choices={**broadcast.choices, "decoder": code.decoder},
        decay=task.decay or 0.0,
        optimistic_hops=broadcast.optimistic_hops,
        first_round=0 if task.starts_differ else 1,
        bound=code.bound,
        failed_conditions=[
            *_failed_conditions(task),
            *filter(None, (broadcast.failed_condition, failed_code)),
        ],
        unmet=unmet,
    )


def _failed_conditions(task: Task) -> Iterator[ScenarioError]:
    n = task.graph.n
    k = task.k
    f = task.f
    for_broadcast, why = agents_needed(task)
    needed = max(for_broadcast, k + 2 * f)
    if n < needed:
        if needed > for_broadcast:
            why = f"{counted(k, 'function')} (k + 2f)"
        cause = f"too few agents: at f = {f}, {needed} are needed for {why}, and there are {n}"
        fewer = ", use fewer functions" if n >= for_broadcast else ""
        yield ScenarioError(cause, f"Add agents{fewer} or lower f.", "graph")
    if task.non_smooth:
        cause = "this function is non-smooth, and coded needs differentiable functions"
        remedy = 'Smooth it with kind = "huber" or delta > 0, or use algorithm = "trimmed".'
        yield ScenarioError(cause, remedy, f"problem.functions[{task.non_smooth[0]}]")
