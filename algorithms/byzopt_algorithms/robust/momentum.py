"""An agent's own average of its gradients (Karimireddy et al. 2021)."""

from byzopt_model.packing import pack, unpack
from byzopt_model.vectors import Vector

_KEPT = 3
"""An agent has prepared the next round when one is repeated, and needs the one before that."""


class Momentum:
    """`m ← β·m + (1−β)·gradient`, from 0. A round that is computed again is not counted twice."""

    def __init__(self, beta: float) -> None:
        self._beta = beta
        self._by_round: dict[int, Vector] = {}

    def average(self, round: int, gradient: Vector) -> Vector:
        if not self._beta:
            return gradient
        earlier = sorted(each for each in self._by_round if each < round)[1 - _KEPT :]
        last = self._by_round[earlier[-1]] if earlier else 0.0
        average = self._beta * last + (1 - self._beta) * gradient
        self._by_round = {each: self._by_round[each] for each in earlier} | {round: average}
        return average

    def save(self) -> bytes:
        return pack(self._by_round)

    def restore(self, saved: bytes) -> None:
        self._by_round = unpack(saved, dict[int, Vector]) if saved else {}
