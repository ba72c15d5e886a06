"""The class that every step rule derives from."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from msgspec import Struct

from byzopt_model.packing import pack, unpack
from byzopt_model.steps import Steps
from byzopt_model.vectors import Vector


class RuleState(Struct, frozen=True):
    """All that a rule remembers, as plain data."""

    estimate: Vector


S = TypeVar("S", bound=RuleState)


class StepRule(ABC, Generic[S]):
    """Given the total gradient at its `query`, it moves its `estimate` and sets the next query.

    Honest agents must keep the same bits, so a rule uses only arithmetic that rounds identically
    on every CPU: elementwise operations, `sqrt` and `sum`.
    """

    state_type: type[S]

    def __init__(self, steps: Steps, start: Vector) -> None:
        self.steps = steps
        self.state = self.state_type(start)

    @property
    def estimate(self) -> Vector:
        return self.state.estimate

    @property
    def query(self) -> Vector:
        return self.state.estimate

    @abstractmethod
    def step(self, round: int, gradient: Vector) -> None:
        """Replace `state`."""

    def shorten(self) -> bool:
        """Backtrack after a non-finite gradient. Returns whether a nearer query was set."""
        return False

    def save(self) -> bytes:
        return pack(self.state)

    def restore(self, saved: bytes) -> None:
        self.state = unpack(saved, self.state_type)
