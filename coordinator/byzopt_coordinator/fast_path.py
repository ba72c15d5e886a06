"""When a round is tried optimistically, and when that attempt falls back to full agreement.

Guarantee: a failed attempt puts no agent out of sync that reported, and in `R` rounds a Byzantine
agent can cause about `log₂R + R/100` of them. `broadcast/optimistic.py` shows why a commit is safe.

An attempt commits only if every released agent reports the same step and the same values. If
`n − f` were enough, an agent that equivocates could put `f` honest ones out of sync at will.

Each failure doubles the gap before the next attempt. A success never resets it, or an agent could
spoil every second attempt. The gap halves after 100 optimistic commits in a row.
"""

from collections.abc import Sequence

from byzopt_coordinator.commit import Attempt, CommitRule
from byzopt_coordinator.event_log import EventLog
from byzopt_formats.runs.checkpoint import SavedFastPath
from byzopt_formats.runs.events import Fallback

FORGIVING_COMMITS = 100


class FastPath:
    """This one is never taken."""

    is_taken = False
    """Whether the attempt that is under way is optimistic."""

    def begin(self, round: int) -> None:
        """An attempt at the round is about to be released."""

    def witnesses(self, usual: Sequence[int]) -> Sequence[int]:
        """Of the commit rule's witnesses, those that this attempt needs."""
        return usual

    def falls_back(self, attempt: Attempt) -> bool:
        """Given the reports of that attempt. If so, it is no longer optimistic."""
        return False

    def save(self) -> SavedFastPath:
        return SavedFastPath()


class Optimistic(FastPath):
    def __init__(self, n: int, rule: CommitRule, events: EventLog, saved: SavedFastPath) -> None:
        self._n = n
        self._rule = rule
        self._events = events
        self._gap = saved.gap
        """How many rounds of full agreement followed the last failure."""
        self._next_round = saved.next_round
        self._commits_in_a_row = saved.commits_in_a_row

    def begin(self, round: int) -> None:
        self.is_taken = round >= self._next_round  # so never in a retry, which follows a fallback

    def witnesses(self, usual: Sequence[int]) -> Sequence[int]:
        """One is enough: if it withholds the step, the attempt fails, as any agent can make it."""
        return usual[:1] if self.is_taken else usual

    def falls_back(self, attempt: Attempt) -> bool:
        if not self.is_taken:
            return False
        if self._is_unanimous(attempt):
            self._commits_in_a_row += 1
            if self._commits_in_a_row % FORGIVING_COMMITS == 0:
                self._gap //= 2
            return False
        self.is_taken = False
        self._commits_in_a_row = 0
        self._gap = 2 * self._gap or 1
        self._next_round = attempt.round + 1 + self._gap
        self._events.emit(Fallback(self._gap))
        return True

    def save(self) -> SavedFastPath:
        return SavedFastPath(self._gap, self._next_round, self._commits_in_a_row)

    def _is_unanimous(self, attempt: Attempt) -> bool:
        released = self._n - len(attempt.absent)
        in_sync = self._rule.decide(attempt.reports)
        return len(in_sync) == released and len({each.received for each in in_sync.values()}) == 1
