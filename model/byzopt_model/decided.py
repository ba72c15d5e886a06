"""What a run was set to do, once every default was filled in."""

from msgspec import Struct


class Decided(Struct, frozen=True, kw_only=True):
    """For the summary and the report. The keys from `data` on are null or empty for functions."""

    method: str = ""
    """The coordinator adds it, from the steps."""
    parts: int
    """`k`. If it is 1, every agent holds the whole problem."""
    tolerance: float | None
    """Null where none applied."""
    attacks: dict[str, str] | None
    """Each scripted adversary's kind, by agent. Null in a blind run."""
    outages: list[str] = []
    """The agents that a scripted fault stops or cuts off."""
    data: str | None = None
    """The name of the table's file."""
    rows: int | None = None
    """Those that were trained on. Null for private tables."""
    test_rows: int | None = None
    target: str | None = None
    loss: str | None = None
    model: str | None = None
    """The class of a PyTorch model."""
    split: str | None = None
    batch: int | None = None
    classes: list[str] = []
    class_counts: list[list[int]] = []
    """For each part, its rows of each class."""
