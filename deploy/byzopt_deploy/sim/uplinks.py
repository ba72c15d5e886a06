"""The agents' connections to the coordinator under unannounced faults: keepalive and redialling."""

from collections.abc import Iterable, Iterator

from byzopt_deploy.process_faults import ProcessFaults
from byzopt_deploy.sim.clock import Clock
from byzopt_deploy.sim.links import Links
from byzopt_model.faults import KEEPALIVE_S, THE_COORDINATOR


class Uplinks:
    def __init__(self, clock: Clock, links: Links, processes: ProcessFaults) -> None:
        self.is_listening = True
        """False while the coordinator is down, or is still starting."""
        self.dialling: set[int] = set()
        """The agents that will greet the coordinator as soon as they can reach it."""
        self._clock = clock
        self._links = links
        self._processes = processes
        self._silent_since: dict[int, float] = {}

    def is_up(self, agent: int) -> bool:
        """A connection needs both directions."""
        links = (agent, THE_COORDINATOR), (THE_COORDINATOR, agent)
        return self.is_listening and all(map(self._links.is_clear, links))

    def forget(self, agent: int) -> None:
        """Its process has ended, and the next one starts with a new connection."""
        self.dialling.discard(agent)
        self._silent_since.pop(agent, None)

    def timed_out(self, agents: Iterable[int]) -> Iterator[int]:
        """Call it whenever conditions change. Yields the agents whose keepalive had failed.

        Each is yielded once its connection is up again, since only then can the coordinator know.
        """
        now = self._clock.now
        for agent in agents:
            if self._processes.state_of(agent) != "running":  # it sends no pings
                self._silent_since.pop(agent, None)
            elif not self.is_up(agent):
                self._silent_since.setdefault(agent, now)
            elif now - self._silent_since.pop(agent, now) >= KEEPALIVE_S:
                yield agent
