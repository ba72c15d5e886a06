"""Who misbehaves in a plan, and with which plugins."""

from dataclasses import dataclass

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.base import Adversary
from byzopt_agent.filters import FILTERS
from byzopt_model.errors import ScenarioError, listed
from byzopt_model.planning.faults import Faults, plan_faults
from byzopt_model.planning.plan import Plan, blaming
from byzopt_model.planning.problem import common_dimension
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.parameters import checked, vector_lengths

_HOOKS = ("value", "relay", "vote", "frame", "delay")


@dataclass(frozen=True, eq=False)
class Cast:
    faults: Faults
    filter: Plugin
    adversaries: dict[int, tuple[Plugin, int]]
    """By agent: the plugin, and the round from which it acts."""
    flaws: list[ScenarioError]
    """The plan's failed conditions, and one more if too many agents are faulty."""
    unmet: list[str]
    notes: list[str]
    guaranteed: bool
    """Whether the invariants are promised, as long as at most `f` agents are faulty."""


def cast(plan: Plan) -> Cast:
    scenario, graph = plan.scenario, plan.graph
    with blaming(scenario):
        faults = plan_faults(scenario, graph)
        filter = checked(FILTERS, scenario.filter.kind, scenario.filter.parameters, "filter")
        adversaries, lengths = {}, {"the problem": plan.problem.dimension}
        for position, table in enumerate(scenario.adversary):
            place, own_keys = f"adversary[{position}]", ["agent", "from_round"]
            plugin = checked(
                ADVERSARIES, table.kind, table.parameters, place, graph.index, own_keys
            )
            lengths |= vector_lengths(ADVERSARIES, plugin, place)
            adversaries[faults.adversaries[position]] = plugin, table.from_round
        common_dimension(lengths)

    flaws, unmet, notes = list(plan.flaws), list(plan.unmet), [*plan.notes, *faults.notes]
    notes += [
        f"the adversary {plugin.name} is honest, since it defines none of {', '.join(_HOOKS)}"
        for plugin, _ in adversaries.values()
        if _is_honest(ADVERSARIES.find(plugin.kind))
    ]
    if len(faults.faulty_from) > scenario.f:
        faulty = listed(graph.agents[agent] for agent in sorted(faults.faulty_from))
        cause = f"more than f = {scenario.f} agents are scripted to be faulty: {faulty}"
        flaws.append(ScenarioError(cause, "Raise f, or script fewer."))
    unproven = filter.kind != "trim" and scenario.algorithm == "trimmed"
    if unproven:
        unmet.append(f"the filter {filter.name} has no guarantee: only trim has the paper's")
    elif filter.kind != "trim":
        notes.append(f"the filter {filter.name} is not used: filters are for trimmed")
    return Cast(faults, filter, adversaries, flaws, unmet, notes, not (flaws or unproven))


def _is_honest(adversary: type[Adversary]) -> bool:
    return all(getattr(adversary, hook) is getattr(Adversary, hook) for hook in _HOOKS)
