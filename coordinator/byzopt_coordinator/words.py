"""What the result says about agents, in plain words."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from byzopt_coordinator.findings import Absence, Edge, Findings
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import listed
from byzopt_model.vectors import from_bytes

_FAR = 10
"""An agent stands apart if it is this many times farther from the median than most are."""


def names_of(bundle: CoordinatorBundle, agents: Iterable[int]) -> str:
    names = [bundle.agents[agent] for agent in sorted(agents)]
    return f"agent{'s' * (len(names) > 1)} {listed(names)}"


def late_edges(bundle: CoordinatorBundle, late: Mapping[Edge, int]) -> str:
    return listed((f"{bundle.agents[sender]} → {bundle.agents[to]}" for sender, to in late), most=4)


def when(absence: Absence) -> str:
    spans = [f"{a:,}" if a == b else f"{a:,} to {b:,}" for a, b in absence.spans]
    if absence.merged:
        spans[-1] = f"several of {spans[-1]}"
    single = absence.spans[0][0] == absence.spans[-1][1]
    return f"round{'' if single else 's'} {listed(spans)}"


def about_agents(bundle: CoordinatorBundle, findings: Findings) -> Iterator[str]:
    names = bundle.agents
    for agent, why in findings.lost.items():
        yield f"agent {names[agent]} was lost {why}"
    for agent in sorted(findings.tardy):
        yield (
            f"frames of the faulty agent {names[agent]} came too late to be used, "
            "so its attack was not really tried"
        )
    for agent, rounds in sorted(findings.slow.items()):
        if 2 * rounds > findings.round > 2:
            yield (
                f"the others had to wait for agent {names[agent]} in "
                f"{min(rounds, findings.round):,} of {findings.round:,} rounds"
            )


def idle_adversaries(bundle: CoordinatorBundle, findings: Findings) -> Iterator[str]:
    for agent in bundle.script.watched:
        if agent not in findings.acted and agent not in findings.lost and findings.round > 0:
            yield f"the adversary of agent {bundle.agents[agent]} changed nothing that it sent"


def standing_apart(bundle: CoordinatorBundle, estimates: Mapping[int, bytes]) -> Iterator[str]:
    """Where agents are not in lockstep, a false report can keep a run from being solved."""
    if not bundle.f or len(estimates) <= 2 * bundle.f:
        return
    points = np.nan_to_num([from_bytes(each) for each in estimates.values()], nan=np.inf)
    distances = np.abs(points - np.sort(points, axis=0)[(len(points) - 1) // 2]).max(axis=1)
    near = max(bundle.goal.tolerance or 0.0, _FAR * np.sort(distances)[-1 - bundle.f])
    if apart := [agent for agent, far in zip(estimates, distances, strict=True) if far > near]:
        yield f"{names_of(bundle, apart)} stood apart from the others, perhaps by a lie"
