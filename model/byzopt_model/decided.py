"""A run's effective settings, with every default filled in."""

from msgspec import Struct


class Decided(Struct, frozen=True, kw_only=True):
    """For the summary and the report. The keys from `data` on are null or empty for functions."""

    method: str = ""
    """The step rule, which the coordinator fills in."""
    lockstep: bool = False
    """Whether honest agents hold the same bits."""
    parts: int
    """The number of parts, `k`. If it is 1, every agent holds the entire problem."""
    tolerance: float | None
    """Null where none applied."""
    attacks: dict[str, str] | None
    """Each scripted adversary's kind, by agent. Null in a blind run."""
    outages: list[str] = []
    """The agents that a scripted fault stops or isolates."""
    data: str | None = None
    """The name of the table's file."""
    rows: int | None = None
    """The number of training rows. Null for private tables."""
    test_rows: int | None = None
    target: str | None = None
    loss: str | None = None
    model: str | None = None
    """The class of a PyTorch model."""
    split: str | None = None
    batch: int | None = None
    classes: list[str] = []
    positive_class: str | None = None
    """Under a binary loss, the class that a positive weight makes more likely."""
    class_counts: list[list[int]] = []
    """For each part, its number of rows in each class."""
