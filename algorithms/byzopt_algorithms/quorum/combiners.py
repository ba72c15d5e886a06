"""Combiners: a few agents add up the gradients for everyone, so a round's frames are linear in `n`.

Guarantee: that of `protocol.py`, with the same bits. A round takes two network delays, not one.

The *combiners* are `2f+1` holders of the first function. Holders send along fans to them alone. A
combiner adds the `k` gradients in the usual order, and sends the total along a fan to every other
agent, which accepts what `f+1` paths deliver.

Safety. An honest combiner accepts only true gradients, as any receiver does, so all honest
combiners compute the same total: the bits that each agent would compute without them. The total is
thus one more function, whose holders are the combiners, and the same argument applies to its fans.
A total that is not finite is sent as +∞, on which every agent acts as it would on its own sum.

Liveness. At least `f+1` combiners are honest. Each gets every gradient without the help of another
combiner's total, and then `f+1` paths of each fan deliver its own.

Digests. With long vectors, `f+1` paths of a fan carry the vector, and the other `f` its digest. A
vector is accepted once `f+1` paths have delivered it or its digest. One of those is honest, so it
is the true vector. One of the paths with the vector is honest, and so are `f+1` in all, so nobody
needs a timer or has to fetch anything. The paths take turns, round by round, which spreads the load
and lets every receiver check every holder's vectors.

Accusations. Gradients may cancel, so the size of a total does not show how much of it is rounding
error. Where a user's code may round differently on some host, only combiners accuse, since only
they know the size of every term. They then send their totals to each other for that purpose.
"""

from collections.abc import Mapping, Sequence
from functools import cache

from byzopt_algorithms.protocol import TOTAL, Content, Hop, Value
from byzopt_algorithms.quorum.copies import Copies, Outgoing, encoded, total_of
from byzopt_algorithms.quorum.settings import Combining, QuorumSettings
from byzopt_model.vectors import digest


class CombinedCopies(Copies):
    """Only a combiner gets a copy of every gradient. Any other agent gets copies of the total."""

    def __init__(self, me: int, f: int, settings: QuorumSettings, combining: Combining) -> None:
        super().__init__(me, f, settings)
        self.digests = combining.digests
        self._f = f
        self._is_combiner = combining.is_combiner
        self._gathering_hops = combining.gathering_hops
        self._total_legs = [each for each in self._own if each.path.function == TOTAL]
        self._own = [each for each in self._own if each.path.function != TOTAL]
        if self._is_combiner:
            self._needed.pop(TOTAL, None)  # it only checks the others' totals against its own

    def accepted(self, round: int) -> list[Value] | None:
        state = self._rounds[round]
        is_adding = self._is_combiner and TOTAL not in state.accepted
        if is_adding and (gradients := super().accepted(round)):
            total = gradients[0] if len(gradients) == 1 else encoded(total_of(gradients))
            self._accept(state, TOTAL, total)
        return [state.accepted[TOTAL]] if TOTAL in state.accepted else None

    def conclude(self, round: int) -> tuple[int, Hop] | None:
        if not self._total_legs:
            return None
        hop = self._originate(round, self._total_legs, self._rounds[round].accepted)
        return self._gathering_hops + 1, hop

    def _originate(self, round: int, legs: Sequence[Outgoing], own: Mapping[int, Value]) -> Hop:
        if not self.digests:
            return super()._originate(round, legs, own)
        vectors: dict[Value, Value] = {}

        @cache
        def name_of(function: int) -> Value:
            name = digest(own[function])
            vectors[name] = own[function]
            return name

        sends = []
        for each in legs:
            function = each.path.function
            is_spared = not carries_vector(each.path.turn, round, self._f)
            sends.append((each, name_of(function) if is_spared else own[function]))
        return self._hop(Content.OWN, sends)._replace(vectors=vectors)

    def _hops_before(self, function: int) -> int:
        return self._gathering_hops if function == TOTAL else 0

    def _hop(self, content: Content, sends: Sequence[tuple[Outgoing, Value]]) -> Hop:
        has_totals = any(each.path.function == TOTAL for each, _ in sends)
        hop = super()._hop(content, sends)
        return hop._replace(some_digests=self.digests, first_exchange=2 if has_totals else 1)


def carries_vector(turn: int | None, round: int, f: int) -> bool:
    """True for `f+1` of any `2f+1` consecutive turns."""
    return turn is None or (turn + round) % (2 * f + 1) <= f
