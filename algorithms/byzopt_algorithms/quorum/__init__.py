"""Exact descent without deadlines or agreement: a gradient is accepted once `f+1` copies match."""

from byzopt_model.bundle import Traits

ALGORITHM = Traits(
    "quorum",
    __name__,
    lockstep=True,
    accuses=True,
    same_bits=True,
    synchronous=False,
    mixes=False,
    keys=("lead", "combiners"),
)
