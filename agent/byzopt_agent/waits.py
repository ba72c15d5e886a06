"""What a round waited for at one agent. The coordinator joins these into a critical path."""

from byzopt_model.network.ties import last_of
from byzopt_model.network.uplink import Uplink
from byzopt_proto.wire_pb2 import Report


class Waits:
    def __init__(self, agent: int, uplink: Uplink | None) -> None:
        self._agent = agent
        self._uplink = uplink
        self.begin(0, 0.0)

    def begin(self, round: int, now: float) -> None:
        self._round = round
        self._released = now
        self._hop_began = now
        self._waited_s: dict[int, float] = {}
        self._hop_ends_s: list[float] = []
        self._last_senders: list[int] = []

    def note(self, sender: int, now: float) -> None:
        """It has waited for the sender until now."""
        if now > self._hop_began:
            self._waited_s[sender] = now - self._hop_began

    def end_hop(self, now: float) -> None:
        last = self._agent
        if self._waited_s:
            last = last_of(self._waited_s, (self._round, len(self._hop_ends_s), self._agent))
            self._waited_s = {}
        self._last_senders.append(last)
        self._hop_ends_s.append(now - self._released)
        self._hop_began = now

    def describe(self, report: Report) -> None:
        if self._hop_began > self._released:
            report.hop_ends_s.extend(self._hop_ends_s)
            report.last_senders.extend(self._last_senders)
        if self._uplink:
            report.backlog_s = self._uplink.backlog_s(self._hop_began + report.compute_s)
