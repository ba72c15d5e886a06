"""The gradient that honest agents add up is the true one. The checker verifies lockstep."""

from byzopt_algorithms.invariants import TrueGradient

Invariants = TrueGradient
