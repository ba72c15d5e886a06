"""A coordinator that a test drives by hand, in place of the simulator or the gRPC service."""

from collections import deque

import numpy as np

from byzopt_coordinator.assembly import assemble_coordinator
from byzopt_coordinator.commands import Dismiss, Driver, SendOrders
from byzopt_coordinator.control import Act
from byzopt_coordinator.store.base import Store
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Greeting, Notice


def bundle_of(scenario):
    return build_cluster(make_plan(scenario), recorded=False).coordinator


def point(x):
    return np.array([float(x)]).tobytes()


class ByHand:
    """After each input, the coordinator runs on until it must wait for another."""

    def __init__(self, scenario, store=None, simulated=False):
        self.bundle = bundle_of(scenario)
        self.now = 0.0
        self.streams = {}
        """For each connected agent, the orders that it has not read."""
        self.events = []
        self.ended = False
        self.during_act = lambda act: None
        driver = Driver(lambda: self.now, startup_s=400, simulated=simulated)
        self.coordinator = assemble_coordinator(self.bundle, store or Store(), driver)
        self.coordinator.events.listeners.append(self.events.append)
        self._commands = self.coordinator.commands()
        self._run()

    def greet(self, agent, fresh=False):
        self.streams.pop(agent, None)
        if self.coordinator.greet(agent, Notice(greeting=Greeting(fresh=fresh)), str) is None:
            self.streams[agent] = deque()
        self._run()

    def greet_all(self):
        for agent in range(len(self.bundle.agents)):
            self.greet(agent, fresh=True)

    def send(self, agent, notice):
        accepted = self.coordinator.hear(agent, notice)
        self._run()
        return accepted

    def answer(self, agent, report):
        self.streams[agent].popleft()
        return self.send(agent, Notice(report=report))

    def close(self, agent):
        self.streams.pop(agent, None)
        self.coordinator.closed(agent)
        self._run()

    def exit(self, agent, for_good=True):
        self.streams.pop(agent, None)
        self.coordinator.exited(agent, "it died", for_good)
        self._run()

    def time_out(self):
        self.now = max(self.now, self.coordinator.barrier.deadline)
        self.coordinator.tick(self.now)
        self._run()

    def _run(self):
        while self.coordinator.barrier.settled and not self.ended:
            command = next(self._commands, None)
            self.ended = command is None
            if isinstance(command, Dismiss):
                self.streams.pop(command.agent, None)
            elif isinstance(command, Act):
                self.during_act(command)
            elif isinstance(command, SendOrders):
                for agent in command.orders.keys() & self.streams.keys():
                    self.streams[agent].append(command.orders[agent])
