"""Robust aggregation: each agent has its own function, and all aggregate the same gradients."""

from byzopt_model.bundle import Traits

ALGORITHM = Traits(
    "robust", __name__, lockstep=True, exact=False, keys=("agreement", "optimistic", "aggregator")
)
