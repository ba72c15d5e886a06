"""The gradient that honest agents recover is the true one. The checker verifies lockstep."""

from byzopt_algorithms.invariants import TrueGradient

Invariants = TrueGradient
