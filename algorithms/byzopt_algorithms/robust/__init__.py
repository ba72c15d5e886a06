"""Robust aggregation: each agent has a part of its own, and all aggregate the same gradients."""

from byzopt_model.bundle import Algorithm

ALGORITHM = Algorithm(
    "robust", __name__, lockstep=True, exact=False, keys=("agreement", "aggregator")
)
