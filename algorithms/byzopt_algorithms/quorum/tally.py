"""The copies of one vector that a receiver has, until enough of them match."""

from collections.abc import Iterator

from byzopt_algorithms.protocol import Value
from byzopt_model.vectors import DIGEST_BYTES, digest


class _Candidate:
    __slots__ = ("holders", "name", "value")

    def __init__(self, value: Value) -> None:
        self.value = value
        self.holders: list[int | None] = []
        self.name: Value | None = None
        """Its digest, which is computed only if the outcome depends on it."""


class Tally:
    """It keeps each distinct vector once. Its caller adds at most one copy for each path."""

    __slots__ = ("_candidates", "_digests", "_takes_digests")

    def __init__(self, takes_digests: bool) -> None:
        self._takes_digests = takes_digests
        self._candidates: list[_Candidate] = []
        self._digests: list[Value] = []

    def add(self, value: Value, holder: int | None) -> None:
        """`holder` is given if the copy came directly from it."""
        if self._takes_digests and len(value) == DIGEST_BYTES:
            self._digests.append(value)
            return
        for candidate in self._candidates:
            if candidate.value == value:
                break
        else:
            candidate = _Candidate(value)
            self._candidates.append(candidate)
        candidate.holders.append(holder)

    def backed_by(self, needed: int) -> Value | None:
        """A vector that so many paths have delivered, or have vouched for with its digest."""
        for candidate in self._candidates:
            lacking = needed - len(candidate.holders)
            if 0 < lacking <= len(self._digests):
                candidate.name = candidate.name or digest(candidate.value)
                lacking -= self._digests.count(candidate.name)
            if lacking <= 0:
                return candidate.value
        return None

    def dissent_from(self, accepted: Value) -> Iterator[tuple[int | None, Value]]:
        """Each vector that differs from it, after its holder."""
        for candidate in self._candidates:
            if candidate.value != accepted:
                yield from ((holder, candidate.value) for holder in candidate.holders)
