"""What would help a run that ended `unsolved`, and what a score leaves unsaid."""

import math
from collections.abc import Iterator

from byzopt_formats.runs.result import Score, figures_in
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.steps import Steps

Mark = tuple[int, float]
"""A round, and the smallest error or gradient so far: a point of the convergence curve."""

_SPACING = 1.15
"""The ratio between the rounds of successive marks, so that their number is logarithmic."""

_RECENT = 0.7
"""The rate is measured from this share of the rounds on."""

_WARM_UP = 0.1
"""Down to this share of the first distance, Nesterov's method is still building momentum."""

_MARGIN = 1.25
_MAX_ROUNDS = 10**8
"""No advice suggests more rounds than this."""

_ROUNDING = 1e-12
"""A distance that has fallen to this share of the first may be rounding error."""

_NOISE = 1e-14
"""Below this share, a new minimum is noise, and shows no convergence rate."""

_MATERIAL = 0.01
"""A difference in accuracy or R² that is worth a note."""


def add_mark(marks: list[Mark], round: int, distance: float | None) -> None:
    """The last mark is always that of the latest round."""
    if round < 1 or distance is None or not math.isfinite(distance):
        return
    least = min(distance, marks[-1][1]) if marks else distance
    if len(marks) > 1 and marks[-1][0] < _SPACING * marks[-2][0]:
        marks.pop()
    marks.append((round, least))


def on_divergence(bundle: CoordinatorBundle, guaranteed: bool) -> str:
    steps = bundle.steps
    rule = "search" if steps.traits.line_search else "step"
    blame = f"the {rule} diverges" if guaranteed else f"lies or the {rule} made it diverge"
    if not bundle.algorithm.exact:
        blame = f"the aggregator let a lie through, or the {rule} made it diverge"
    if steps.traits.line_search:
        return f"{blame}: check that the functions are convex, and have a minimum"
    curvature = bundle.goal.curvature
    default = ", or leave it to its default" if curvature and steps.size * curvature > 1.01 else ""
    other = "" if bundle.algorithm.exact else "another aggregator, or "
    return f"{blame}: try {other}a step.size below {steps.size:g}{default}"


def on_slowness(bundle: CoordinatorBundle, marks: list[Mark], tolerance: float) -> Iterator[str]:
    if not marks:
        return
    goal = bundle.goal
    steps = bundle.steps
    _, least = marks[-1]
    figure = "error" if goal.optimum else "gradient"
    needed = _rounds_needed(marks, tolerance, steps)
    if needed:
        caveat = ", but an assumption is unmet, so it may level off first" if bundle.unmet else ""
        yield (
            f"at its present rate, the {figure} needs about {needed:,} rounds in all{caveat}: "
            f"continue with --resume --set rounds={needed}"
        )
    elif least <= max(tolerance, _ROUNDING * marks[0][1]):
        yield f"the {figure} has been down to {least:.2g}, and no further: try a larger tolerance"
        return
    elif steps.schedule:
        yield f"the {figure} has fallen to {least:.2g} under this schedule: try a longer one"
    elif len(marks) < 3:
        yield "these rounds are too few to show a rate: continue with --resume --set rounds=200"
    else:
        stopped = f"the {figure} has nearly stopped falling at {least:.2g}"
        yield f"{stopped}: at that rate, more rounds will not help"
    if goal.fastest not in (None, steps.method):
        yield f'step.method = "{goal.fastest}" usually needs far fewer rounds than {steps.method}'
    elif goal.decided.batch and not (steps.decay or steps.schedule):
        yield "the noise of batches does not vanish under a constant step: try step.decay = 0.6"
    elif (steps.decay or steps.schedule) and bundle.algorithm.lockstep and not needed:
        yield "a decaying step may have become too small: try a larger step.size"
    if goal.has_minimum is None:
        yield "if features separate the classes or counts, there is no minimum: set problem.l2"
    elif goal.decided.loss and bundle.algorithm.lockstep and not (needed or goal.decided.batch):
        yield "a larger problem.l2 helps where columns are nearly collinear"


def on_score(bundle: CoordinatorBundle, score: Score | None) -> Iterator[str]:
    if not score or "by_agent" not in score:
        return
    name = "accuracy" if "accuracy" in score else "r2"
    headline = figures_in(score)[name]
    figures = {agent: each[name] for agent, each in score["by_agent"].items()}
    ranked = sorted((-math.inf if x is None else x, agent) for agent, x in figures.items())
    lowest, agent = ranked[0]
    if headline is None or headline - lowest <= _MATERIAL:
        return
    note = (
        f"the score is that of the agents' median model, which predict uses too: its {name} is "
        f"{headline:.4g}, but that of agent {agent}'s own model is "
        f"{f'{lowest:.4g}' if math.isfinite(lowest) else 'not finite'}"
    )
    if bundle.blind and 0 < bundle.f < len(ranked):
        note += (
            f". The run is blind, so that model may be a lie: without the worst {bundle.f:,}, "
            f"the lowest is {ranked[bundle.f][0]:.4g}"
        )
    yield note


def _rounds_needed(marks: list[Mark], tolerance: float, steps: Steps) -> int | None:
    """Under a constant step the distance falls geometrically; under a decaying one, as a power."""
    round, least = marks[-1]
    then, earlier = next((each for each in marks[::-1] if each[0] <= _RECENT * round), marks[0])
    if steps.schedule:  # the rate changes with it, and a cosine ends where the run does
        return None
    if not 0 < tolerance < least < earlier or least <= _NOISE * marks[0][1]:
        return None
    periods = math.log(least / tolerance) / math.log(earlier / least)
    if steps.decay:
        needed = round * math.exp(min(periods * math.log(round / then), math.log(_MAX_ROUNDS)))
    elif steps.traits.accelerated and least > _WARM_UP * marks[0][1]:
        needed = math.sqrt(round**2 + periods * (round**2 - then**2))
    else:
        needed = round + periods * (round - then)
    needed = round + _MARGIN * (needed - round)
    unit = 10 ** max(0, int(math.log10(needed)) - 1)
    return int(unit * math.ceil(needed / unit)) if needed < _MAX_ROUNDS else None
