"""Nothing is promised beyond lockstep, which the monitor checks for every algorithm."""

from byzopt_algorithms.invariants import BaseInvariants, Transition


class Invariants(BaseInvariants):
    def check(self, transition: Transition) -> None:
        return None
