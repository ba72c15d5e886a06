"""Algorithm 1 of Su and Vaidya: broadcast mixed gradients, decode them, and step."""

from byzopt_model.bundle import Traits

ALGORITHM = Traits(
    "coded",
    __name__,
    lockstep=True,
    accuses=True,
    from_paper=True,
    keys=("agreement", "optimistic", "decoder"),
)
