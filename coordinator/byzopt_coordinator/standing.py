"""How the agents stand at one moment, for someone who watches the run."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from byzopt_coordinator.findings import Findings
from byzopt_model.bundle import Script

State = Literal["in step", "out", "catching up", "caught"]

Away = Mapping[int, tuple[State, str]]
"""The agents that take no part in rounds, each with the reason."""


class Standing(NamedTuple):
    """An agent that it does not name is in step."""

    away: Away
    caught: frozenset[int]
    repeated: int


def standing_of(script: Script, findings: Findings, away: Away) -> Standing:
    """Silence accuses an agent that is scripted to go out, or is lost. That is no lie."""
    caught = frozenset(findings.accused)
    if others := caught.difference(script.adversaries):
        caught -= {
            agent for agent in others if agent in script.faulty_from or agent in findings.lost
        }
    return Standing(away, caught, findings.repeated)
