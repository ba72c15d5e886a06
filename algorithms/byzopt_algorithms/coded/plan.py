"""What Algorithm 1 needs: a broadcast, an assignment that decodes, and smooth functions."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from byzopt_algorithms.broadcast.plan import obstacle, plan_broadcast
from byzopt_algorithms.coded.certificate import choose_code
from byzopt_algorithms.coded.settings import CodedSettings
from byzopt_algorithms.planning import Design, Task
from byzopt_algorithms.quorum import plan as quorum
from byzopt_model.errors import ScenarioError, counted

__all__ = ["obstacle", "plan"]


def plan(task: Task) -> Design:
    try:
        design = _design(task)
    except ScenarioError as refusal:
        raise _with_alternative(refusal, task) from refusal
    flaws = [_with_alternative(flaw, task) for flaw in design.flaws[:1]]
    return replace(design, flaws=[*flaws, *design.flaws[1:]])


def _with_alternative(refusal: ScenarioError, task: Task) -> ScenarioError:
    with suppress(ScenarioError):
        if not quorum.plan(task).flaws:
            remedy = f'{refusal.remedy} algorithm = "quorum" would run it as it is.'
            return ScenarioError(refusal.cause, remedy, refusal.place, refusal.file)
    return refusal


def _design(task: Task) -> Design:
    broadcast = plan_broadcast(
        task.graph, task.f, task.keys["agreement"], task.dimension, task.digests
    )
    code = choose_code(task.assignment, task.keys["decoder"], task.k, task.graph.n, task.f)
    return Design(
        code.assignment,
        broadcast.traffic,
        settings=[
            CodedSettings(code.assignment, code.decoder, task.magnitude, each)
            for each in broadcast.settings
        ],
        choices={"agreement": broadcast.agreement, "decoder": code.decoder},
        decay=task.decay or 0.0,
        first_round=0 if task.starts_differ else 1,
        bound=code.bound,
        flaws=[*_flaws(task), *filter(None, (broadcast.flaw, code.flaw))],
    )


def _flaws(task: Task) -> Iterator[ScenarioError]:
    n, k, f = task.graph.n, task.k, task.f
    if n < (needed := max(3 * f + 1, k + 2 * f)):
        why = f"{counted(k, 'function')} (k + 2f)" if k > f + 1 else "agreement (3f + 1)"
        cause = f"too few agents: at f = {f}, {needed} are needed for {why}, and there are {n}"
        fewer = ", use fewer functions" if n > 3 * f else ""
        yield ScenarioError(cause, f"Add agents{fewer} or lower f.", "graph")
    if task.kinked:
        cause = "this function has a kink, and coded needs differentiable ones"
        remedy = 'Smooth it, as huber or with delta above 0, or use algorithm = "trimmed".'
        yield ScenarioError(cause, remedy, f"problem.functions[{task.kinked[0]}]")
