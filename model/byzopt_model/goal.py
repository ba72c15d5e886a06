"""What the coordinator is told about the problem."""

from msgspec import Struct

from byzopt_model.decided import Decided
from byzopt_model.functions.terms import Term
from byzopt_model.optimum import Optimum
from byzopt_model.predictor import Predictor
from byzopt_model.units import Units
from byzopt_model.vectors import Matrix, Vector


class Goal(Struct, frozen=True, kw_only=True):
    """What the monitor measures a run against. Without an audit, no function or training row."""

    terms: list[Term]
    optimum: Optimum | None
    dimension: int
    coordinates: list[str]
    """Their names. A PyTorch model's have none."""
    units: Units | None
    magnitude: float
    curvature: float
    """The Lipschitz constant `L` of the sum's gradient; 0 if it is unknown."""
    decided: Decided
    has_minimum: bool | None
    """None for a loss that may lack one, if no audit has looked."""
    fastest: str | None
    """The step rule that usually needs the fewest rounds, where the scenario has a choice."""
    predictor: Predictor | None
    """Of a table, without its weights."""
    test: tuple[Matrix, Vector] | None
    """The design and the target of the test rows. A class that training never saw is NaN."""

    @property
    def tolerance(self) -> float | None:
        return self.decided.tolerance
