"""What the trials have reached, and which trials to vary because they reached something new."""

import random
from collections import Counter
from itertools import combinations_with_replacement

from byzopt.studies.search.generate import Seeds

Pair = tuple[str, str]

_VARIED_SHARE = 0.3


def pairs_in(reached: frozenset[str]) -> set[Pair]:
    """Bugs hide where mechanisms meet, so a trial is new if it is the first to combine two."""
    return set(combinations_with_replacement(sorted(reached), 2))


class Coverage:
    def __init__(self, seed: int) -> None:
        self.reached = Counter[str]()
        """The number of trials that reached each."""
        self.pairs: set[Pair] = set()
        self._seed = seed
        self._novel: list[tuple[Seeds, frozenset[str]]] = []

    def add(self, seeds: Seeds, reached: frozenset[str]) -> None:
        self.reached.update(reached)
        if new := pairs_in(reached) - self.pairs:
            self.pairs |= new
            self._novel.append((seeds, reached))

    def propose(self, trial: int) -> Seeds:
        """A fresh attack, or a novel one with one part redrawn. The rarer, the likelier."""
        fresh = Seeds.of(self._seed, trial)
        rng = random.Random(f"{self._seed} {trial}")
        if not self._novel or rng.random() >= _VARIED_SHARE:
            return fresh
        weights = [1 / min(self.reached[each] for each in reached) for _, reached in self._novel]
        ((parent, _),) = rng.choices(self._novel, weights)
        part = rng.choice(["setting", "strategy", "parameters", "parameters", "nemesis"])
        return parent._replace(**{part: getattr(fresh, part), "faults": fresh.faults})
