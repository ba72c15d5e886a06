"""A toy algorithm: on a complete graph, every agent adds up everyone's gradient. It trusts all."""

from byzopt_model.bundle import Algorithm

ALGORITHM = Algorithm("averaging", __name__, lockstep=True)
