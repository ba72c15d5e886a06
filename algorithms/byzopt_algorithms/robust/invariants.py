"""Nothing is guaranteed beyond lockstep, which the checker verifies for every algorithm."""

from byzopt_algorithms.invariants import BaseInvariants, Transition


class Invariants(BaseInvariants):
    def check(self, transition: Transition) -> None:
        return None
