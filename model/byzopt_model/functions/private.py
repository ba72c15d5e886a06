"""A part whose rows are in a file that only its holders open, on their own hosts."""

from msgspec import Struct

from byzopt_model.functions.predictor import Encoding, Units
from byzopt_model.functions.rows import Part


class PrivateRows(Struct, frozen=True, tag=True):
    part: Part
    parts: int
    paths: list[str]
    """Candidate paths. A relative one is tried from the working directory, then from the bundle."""
    encoding: Encoding
    columns: list[str | int]
    """The features and the target, each by title or by number as the scenario has it."""
    units: Units
    weight: float | None
    """The part's weight relative to the mean of all. None stands for its number of rows."""
    name: str
    """What messages call its file."""
    rules: int

    @property
    def share(self) -> float:
        """Its share of the objective, as far as that is known without its rows."""
        return (self.weight or 1.0) / self.parts
