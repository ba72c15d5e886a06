"""What one agent has sent, by its own word. Its counters start again when it loses its state."""

from itertools import zip_longest

from byzopt_formats.runs.checkpoint import SavedTraffic
from byzopt_proto.wire_pb2 import Report

_MAX_COUNT = 2**63
"""A checkpoint holds 64 bits, however often a Byzantine agent restarts."""


class Traffic:
    def __init__(self, saved: SavedTraffic) -> None:
        self._earlier = saved.earlier
        self._latest = Report(
            frames=[frames for frames, _ in saved.latest], bytes=[size for _, size in saved.latest]
        )

    def save(self) -> SavedTraffic:
        return SavedTraffic(self._earlier, self._counts())

    def hear(self, report: Report) -> None:
        if report.frames:
            self._latest = report

    def restart(self) -> None:
        """The agent is about to count from 0 again."""
        self._earlier = self.totals()
        self._latest = Report()

    def totals(self) -> list[tuple[int, int]]:
        """The frames and bytes on each outgoing edge. Empty until it has reported."""
        return [
            (min(old[0] + new[0], _MAX_COUNT), min(old[1] + new[1], _MAX_COUNT))
            for old, new in zip_longest(self._earlier, self._counts(), fillvalue=(0, 0))
        ]

    def _counts(self) -> list[tuple[int, int]]:
        return list(zip(self._latest.frames, self._latest.bytes, strict=True))
