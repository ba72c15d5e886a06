"""What a varied key is to a sweep: a seed, a part of the attack, or a part of another key."""

from collections.abc import Iterable, Sequence
from itertools import combinations

from byzopt.api.changes import contains, path_of
from byzopt_model.errors import ScenarioError

_SEEDS = (("seed",), ("network", "seed"))


def is_seed(key: str) -> bool:
    return path_of(key) in _SEEDS


def is_attack(key: str) -> bool:
    return path_of(key)[0] == "adversary"


def without_seeds(keys: Iterable[str]) -> list[str]:
    """The keys whose values make a setting. Runs that differ only in seeds are its replicates."""
    return [key for key in keys if not is_seed(key)]


def refuse_overlaps(keys: Sequence[str]) -> None:
    """One of two such keys would overwrite the other, whose column would then be false."""
    for pair in combinations(keys, 2):
        outer, inner = sorted(pair, key=lambda key: len(path_of(key)))
        if path_of(outer) == path_of(inner):
            spelling = "" if outer == inner else f", also as {inner}"
            cause = f"{outer} is varied twice{spelling}"
            raise ScenarioError(cause, "List all its values at once.", "vary")
        if contains(outer, inner):
            cause = f"{outer} contains {inner}, so one would overwrite the other"
            remedy = (
                f"Put the values of {inner} into those of {outer}, or vary only keys inside it."
            )
            raise ScenarioError(cause, remedy, "vary")
