"""`faults.json`: time zero and the faults that have fired, so that a restart repeats none."""

import math
from typing import Literal

from msgspec import Struct

from byzopt_model.faults import THE_COORDINATOR, Conditions, Span, UnannouncedFault


class Episode(Struct):
    """A fault whose start is fixed. Times are those of the event log."""

    id: int
    fault: UnannouncedFault
    begins_s: float
    injected: bool = False
    logged: Literal["nothing", "fault", "healed"] = "nothing"
    """The latest of its two events."""
    is_fatal: bool = False
    """Whether it was cut off when the coordinator had been away for `patience_s`. Its agents give
    up then, so it returns only to record the failure."""

    @property
    def heals_s(self) -> float:
        return self.begins_s + (math.inf if self.fault.for_s is None else self.fault.for_s)

    @property
    def span(self) -> Span:
        fault = self.fault
        if fault.kind == "kill" and fault.member == THE_COORDINATOR:
            # Nothing could write the result afterwards, so the run fails in its place.
            return Span(self.id, UnannouncedFault("kill"), self.begins_s, None)
        ends_s = None if fault.for_s is None else self.begins_s + fault.effect_s
        return Span(self.id, fault, self.begins_s, ends_s)

    @property
    def restarts_coordinator(self) -> bool:
        return self.fault.kind == "restart" and self.fault.member == THE_COORDINATOR


class FaultLog(Struct):
    fired: set[int] = set()
    """The ids of all episodes so far. The scenario's faults have the first, in its order."""
    episodes: list[Episode] = []
    """Those that were not over at the last commit."""
    saved_s: float = 0.0
    zero: float = 0.0
    """The Unix time at which the event log's clock read 0, had it never stood still."""

    @property
    def conditions(self) -> Conditions:
        return Conditions(each.span for each in self.episodes)
