"""Exact descent that never waits for a Byzantine agent. Not in the paper; it votes as in DRACO.

Guarantee: with at most `f` faulty agents, and however late frames are, every honest agent that
finishes round `t` holds the same bits, which are those of the step rule on the true gradients. If
frames between honest agents eventually arrive, each finishes every round.

Each function has `2f+1` *holders*. A *fan* is a path from each of them to one receiver, no two
sharing any other agent. A holder sends its gradient along its path of every fan. A receiver accepts
the bytes that `f+1` paths deliver, or its own if it is a holder, and steps once it has all `k`.

Safety. Suppose that the honest agents that reach round `t` hold the same state. Honest holders then
send the same bytes. Byzantine agents are on at most `f` paths of a fan, so one of any `f+1` is
honest from end to end, and what is accepted is the true gradient. All add the same `k` vectors in
the same order.

Liveness. At least `f+1` paths of each fan are honest throughout, and deliver the same bytes.

`combiners.py` has a variant in which only `2f+1` agents receive the gradients.
"""

from collections.abc import Iterable, Sequence

from byzopt_algorithms.protocol import ArrivalProtocol, Hop, Update, Value
from byzopt_algorithms.quorum.combiners import CombinedCopies
from byzopt_algorithms.quorum.copies import Copies, encoded, total_of
from byzopt_algorithms.quorum.settings import QuorumSettings
from byzopt_algorithms.steps.optimiser import Optimiser
from byzopt_model.bundle import AgentBundle
from byzopt_model.functions.terms import Mixture
from byzopt_model.packing import unpack
from byzopt_model.vectors import DIGEST_BYTES, Vector, from_bytes, is_sane


class Protocol(ArrivalProtocol):
    def __init__(self, bundle: AgentBundle, functions: Sequence[Mixture]) -> None:
        settings = unpack(bundle.settings, QuorumSettings)
        self._held = settings.held
        self._functions = functions
        self._copies = (
            CombinedCopies(bundle.index, bundle.f, settings, settings.combining)
            if settings.combining
            else Copies(bundle.index, bundle.f, settings)
        )
        vector_bytes = bundle.start.nbytes
        self.value_sizes = (vector_bytes, DIGEST_BYTES) if self._copies.digests else (vector_bytes,)
        self._optimiser = Optimiser(bundle.steps, bundle.start, bundle.folder)
        self._own: list[Value] = []

    @property
    def estimate(self) -> Vector:
        return self._optimiser.estimate

    @property
    def query(self) -> Vector:
        return self._optimiser.query

    @property
    def value(self) -> Vector:  # type: ignore[override]
        return from_bytes(b"".join(self._own))

    def prepare(self, round: int) -> None:
        self._own = []  # frees the last round's before the next are computed
        self._own = [encoded(each.gradient_in(round, self.query)) for each in self._functions]

    def begin(self, round: int) -> Hop:
        return self._copies.send(round, dict(zip(self._held, self._own, strict=True)))

    def legs_from(self, sender: int) -> int:
        return self._copies.legs_from(sender)

    def receive(
        self, sender: int, round: int, copies: Iterable[tuple[int, Value]]
    ) -> tuple[int, Hop] | None:
        return self._copies.receive(sender, round, copies)

    def needs(self, sender: int, round: int, number: int) -> bool:
        return self._copies.needs(sender, round, number)

    def delivered(self, round: int) -> list[Value] | None:
        return self._copies.accepted(round)

    def conclude(self, round: int) -> tuple[int, Hop] | None:
        return self._copies.conclude(round)

    def take_accused(self) -> list[int]:
        accused = self._copies.accused
        self._copies.accused = set()
        return sorted(accused)

    def retain(self, rounds: range, again: bool = False) -> None:
        self._copies.retain(rounds, again)

    def update(self, round: int, values: list[Value]) -> Update:
        query = self.query
        gradient = total_of(values)
        self._copies.consumed(round)
        if not is_sane(gradient):
            shortened = self._optimiser.shorten()
            return Update(query, undecodable=not shortened, overflow=not shortened)
        self._optimiser.step(round, gradient)
        return Update(query, gradient)

    @property
    def state(self) -> object:
        return self._optimiser.state

    def restore(self, state: bytes) -> None:
        self._optimiser.restore(state)
