"""The gradient that honest agents recover is the true one. The monitor checks their lockstep."""

from byzopt_algorithms.invariants import TrueGradient

Invariants = TrueGradient
