"""Attacks on the protocol itself: on frames, deadlines, agreement and the decoder."""

import numpy as np

from byzopt_agent.adversaries.base import Adversary, Context
from byzopt_algorithms.coded.codes import RESIDUAL_TOLERANCE
from byzopt_model.vectors import Vector


class Replay(Adversary):
    """Sends the frame from age frames ago again, before each honest one or instead of it."""

    def __init__(self, age: int = 2, instead: bool = False) -> None:
        if age < 1:
            raise ValueError("age must be at least 1")
        self.age = age
        self.instead = instead

    def frame(self, honest: bytes, to: str, context: Context) -> list[bytes]:
        history = context.state.get(to, [])
        sent = [*history[-self.age :], honest]
        context.state[to] = sent
        return [sent[0]] if self.instead else [sent[0], honest]


class Garbage(Adversary):
    """Sends malformed, oversized and surplus frames."""

    def frame(self, honest: bytes, to: str, context: Context) -> list[bytes]:
        kind, place, bits = context.rng.random(3).tolist()
        at = int(place * len(honest))
        flipped = honest[:at] + bytes([honest[at] ^ (1 + int(bits * 255))]) + honest[at + 1 :]
        oversized = honest + bytes(2**14)
        choices = [[honest[:at]], [flipped], [oversized], [b"", honest], [honest] * 2, [honest]]
        return choices[int(kind * len(choices))]


class Drop(Adversary):
    """Drops each frame with probability p."""

    def __init__(self, p: float = 0.2) -> None:
        if not 0 <= p <= 1:
            raise ValueError("p must be between 0 and 1")
        self.p = p

    def frame(self, honest: bytes, to: str, context: Context) -> list[bytes]:
        return [] if context.rng.random() < self.p else [honest]


class Chaos(Adversary):
    """Makes a random choice for every value, relay and vote."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale

    def value(self, honest: Vector, to: str, context: Context) -> Vector | None:
        # Few distinct false values, since only values that coincide can form a majority.
        choice = context.rng.random()
        if choice < 0.3:
            return honest
        if choice < 0.9:
            return np.full(honest.shape, self.scale if choice < 0.6 else -self.scale)
        return np.full(honest.shape, np.inf) if choice < 0.95 else None

    relay = value

    def vote(self, honest: bool, to: str, context: Context) -> bool:
        return context.rng.random() < 0.5


class Slow(Adversary):
    """Delays every frame until margin·Δ before its deadline."""

    def __init__(self, margin: float = 0.15) -> None:
        self.margin = margin

    def delay(self, to: str, context: Context) -> float:
        return context.spare_ms - self.margin * context.deadline_ms


class Stealth(Adversary):
    """Sends everyone the same tiny error, of size times the decoder's tolerance."""

    omniscient = True

    def __init__(self, size: float = 0.9) -> None:
        self.size = size

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        scale = np.abs([honest, *context.honest_values.values()]).max(axis=0)
        return np.asarray(honest + self.size * RESIDUAL_TOLERANCE * scale)
