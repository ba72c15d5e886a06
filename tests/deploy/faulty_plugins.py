"""Plugins that misbehave on demand. Scenarios load this file by its path."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

from byzopt import Adversary, Filter, Function
from byzopt_proto.wire_pb2 import Frame


def member():
    """Such as "agent-3", in a member of a local cluster."""
    name = Path("/proc/self/comm").read_text().strip()
    return name.removeprefix("byz-") if name.startswith("byz-") else None


def misbehave(how, size=1):
    if how == "raise":
        raise ValueError("out of ideas")
    if how == "exit":
        sys.exit(4)
    if how == "interrupt":
        raise KeyboardInterrupt
    while how == "hang":
        time.sleep(0.05)
    if how.startswith("SIG"):
        os.kill(os.getpid(), getattr(signal, how))
    return np.zeros(size + 1)


class Quadratic(Function):
    """In each of `members`, it misbehaves at call number `call`; 0 is construction.

    With a `gate`, every agent waits at its call `gate_call` for that file to exist.
    """

    curvature = 1.0

    def __init__(self, center, members=(), call=0, how="", gate="", gate_call=25):
        self.center = center
        self.calls = 0
        self.how = how
        self.call = call if member() in members else None
        in_agent = (member() or "").startswith("agent")
        self.gate = Path(gate) if gate and in_agent else None
        self.gate_call = gate_call
        if self.call == 0:
            misbehave(how)

    def value(self, x):
        return float(((x - self.center) ** 2).sum() / 2)

    def gradient(self, x):
        self.calls += 1
        if self.gate and self.calls == self.gate_call:
            self.gate.with_suffix(".reached").touch()
            while not self.gate.exists():
                time.sleep(0.05)
        if self.calls == self.call:
            if self.how != "slow":
                return misbehave(self.how)
            time.sleep(9)
        return x - self.center


class StopAfterGreeting(Quadratic):
    """Agent 0 holds up the start until agent 3 has greeted the coordinator, and then stops it."""

    def __init__(self, center, out):
        super().__init__(center)
        log = Path(out, "logs", "agent-3.log")
        pid = Path(out, "victim")
        if member() == "agent-3":
            pid.write_text(str(os.getpid()))
        elif member() == "agent-0":
            while not (log.exists() and "joined" in log.read_text()):
                time.sleep(0.05)
            os.kill(int(pid.read_text()), signal.SIGSTOP)


class Fragile(Filter):
    """The median, except that it misbehaves in the agent whose estimate is `at`."""

    def __init__(self, how, at):
        self.how = how
        self.at = at

    def combine(self, own, received, f):
        if own[0] == self.at:
            return misbehave(self.how)
        return np.median([own, *received], axis=0)


class Broken(Adversary):
    def __init__(self, how):
        self.how = how

    def value(self, honest, to, context):
        if context.round < 3:
            return honest
        if self.how == "unserialisable":
            context.state["seen"] = [{1, 2}]
            return honest
        return misbehave(self.how)


class Stateful(Adversary):
    """Its lie depends on all that it has sent, and is small enough to pass the filter."""

    def value(self, honest, to, context):
        context.state["sum"] = context.state.get("sum", 0.0) + context.rng.random()
        return honest + np.sin(context.state["sum"])


class MalformedFrames(Adversary):
    """How its frames of one round are handled depends on those that it sent in earlier rounds."""

    def frame(self, honest, to, context):
        if context.round == 2 and to == "0":
            return [Frame(round=9, hop=1).SerializeToString()]
        if context.round in (2, 3, 4):
            return [b""]
        return [b"", honest] if context.round == 5 else [honest]


class LateFrames(Adversary):
    def delay(self, to, context):
        return 1000 * context.deadline_ms if context.round == 3 else 0


class Flood(Adversary):
    """Floods agent 0 in rounds 3 to 22."""

    def __init__(self, how):
        self.how = how

    def frame(self, honest, to, context):
        if to != "0" or not 3 <= context.round <= 22:
            return [honest]
        if self.how == "huge":
            return [bytes(2**28)] if context.round == 3 else [honest]
        if self.how == "many":
            return [honest, *[bytes(2**16)] * 50]
        frame = Frame.FromString(honest)
        frames = []
        for _ in range(2000):
            frame.round += 1 + context.round
            frames.append(frame.SerializeToString())
        return frames


class LateThenSilent(Adversary):
    """Delays a late hop to agent 0, within its deadline. After round 1 it sends it nothing."""

    def __init__(self, hop: int):
        self.hop = hop

    def frame(self, honest, to, context):
        self.sending = Frame.FromString(honest).hop
        return [] if to == "0" and context.round > 1 else [honest]

    def delay(self, to, context):
        return 1.2 * context.deadline_ms if to == "0" and self.sending == self.hop else 0.0
