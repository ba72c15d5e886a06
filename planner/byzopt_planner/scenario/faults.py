"""The keys that inject faults: `[[adversary]]`, `[[fault]]` and `[nemesis]`."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from byzopt_model.fault_requests import LONGEST_S
from byzopt_model.faults import FaultKind
from byzopt_planner.scenario.base import Keys, PluginTable
from byzopt_planner.scenario.values import AnyCase, Kind, Name, OneOrMore

Seconds = Annotated[float, Field(ge=0, le=LONGEST_S)]


class AdversaryTable(PluginTable):
    """A Byzantine agent and its attack. All other keys are the plugin's parameters."""

    agent: Name | None = None
    """The agent that the adversary controls. In its place, give a list as `agents`, or `count`: a
    number or `"f"`, for that many of the last agents."""
    kind: Kind
    """A built-in adversary, an entry point, `"module:Class"` or `"file.py:Class"`."""
    from_round: int = Field(default=0, ge=0)
    """The agent is honest until this round. It counts against `f` from the start."""


class FaultTable(Keys):
    """A crash, pause or network fault. With `at_s` or `for_s` it is [unannounced](nemesis.md)."""

    kind: Annotated[
        Literal["kill", "pause", "restart", "isolate", "cut", "late", "partition"], AnyCase
    ]
    """The fault to inject. `late` makes frames time out in the first attempt at a round."""
    round: int | None = Field(default=None, ge=1)
    """The first round affected. Give this or `at_s`."""
    rounds: int | None = Field(default=None, ge=1)
    """Announced: its duration. By default to the end, but one round for `restart`. Not for
    `kill`."""
    at_s: Seconds | None = None
    """When it begins, in seconds from the start of the first round."""
    for_s: Seconds | None = None
    """Its duration in seconds. By default to the end, but 0 for `restart`. Not for `kill`."""
    agent: Name | None = None
    """The agent affected, or `coordinator`. Not for `cut`, `late` and `partition`."""
    sender: Name | None = Field(default=None, alias="from")
    """Cut: the sender. If the cut is announced, it counts as faulty."""
    receiver: Name | None = Field(default=None, alias="to")
    """Cut: the receiver."""
    groups: list[Annotated[list[Name], OneOrMore]] | None = None
    """Partition: lists of members that cannot reach the other lists. A member in none reaches
    everyone."""
    among: list[Name] | None = None
    """Late: the agents whose frames to each other are late. By default all."""
    hop: int | None = Field(default=None, ge=1)
    """Late: the first hop affected in each round. By default 1."""


def _range(bounds: list[float]) -> list[float]:
    if not 1 <= len(bounds) <= 2 or bounds[0] > bounds[-1]:
        raise ValueError("Give one duration, or the shortest and the longest, as in [0.5, 8]")
    return bounds


class NemesisTable(Keys):
    """A random schedule of [unannounced faults](nemesis.md), drawn from `seed`."""

    kinds: Annotated[list[Annotated[FaultKind, AnyCase]], Field(min_length=1), OneOrMore] = [
        "partition",
        "pause",
        "restart",
        "cut",
    ]
    """The faults to draw from. `kill` is drawn only for agents, and only as far as `f` allows."""
    every_s: float = Field(default=5.0, gt=0, le=LONGEST_S)
    """The mean gap between the starts of two faults. Gaps are exponential, so faults overlap."""
    for_s: Annotated[list[Seconds], AfterValidator(_range), OneOrMore] = [0.5, 8.0]
    """The shortest and the longest duration, or one for all."""
    until_s: Seconds = 60.0
    """No fault begins later."""
