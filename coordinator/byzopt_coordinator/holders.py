"""The diagnosis of a stalled pipeline: whether a function's holders compute different bits.

Of two holders that report different gradients, one lies or the function is not portable. So the
function is blamed only if no `f` agents account for every such pair. That does not depend on the
order of the reports, nor on which holders are missing.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from byzopt_coordinator.commit import Reports
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import named_agents
from byzopt_model.vectors import from_bytes


class Gradients:
    """Those that the holders reported as they caught up."""

    def __init__(self, bundle: CoordinatorBundle, reports: Reports) -> None:
        self._bundle = bundle
        held: dict[int, dict[int, bytes]] = defaultdict(dict)
        for agent in sorted(reports):
            gradients = from_bytes(reports[agent].value).reshape(-1, bundle.goal.dimension)
            for function, gradient in zip(bundle.held[agent], gradients, strict=False):
                held[function][agent] = gradient.tobytes()
        self._disputed = {
            function: by_holder
            for function, by_holder in sorted(held.items())
            if len(set(by_holder.values())) > 1
        }

    def diagnosis(self) -> str | None:
        """The reason to fail the run, if honest holders are sure to differ."""
        opponents: dict[int, set[int]] = defaultdict(set)
        for by_holder in self._disputed.values():
            for agent, own in by_holder.items():
                opponents[agent] |= {other for other, each in by_holder.items() if each != own}
        if _can_account_for(opponents, self._bundle.f):
            return None
        function = max(self._disputed, key=lambda each: len(set(self._disputed[each].values())))
        return (
            f"the holders of function {function} compute different bits: {self._gap(function)}. "
            'Make it round alike on every host, or use algorithm = "coded"'
        )

    def suspicion(self) -> str:
        """To append to the reason for a failure, if there is a difference that may be a lie."""
        if not self._disputed:
            return ""
        return f"; by a lie or by rounding, {self._gap(min(self._disputed))}"

    def _gap(self, function: int) -> str:
        by_holder = self._disputed[function]
        spread = np.ptp([from_bytes(each) for each in by_holder.values()], axis=0).max()
        names = named_agents(self._bundle.names_of(by_holder))
        return f"the gradients of {names} differ by up to {spread:.3g}"


def _can_account_for(opponents: Mapping[int, set[int]], most: int) -> bool:
    """Whether `most` agents include one of each pair of opponents: a vertex cover."""
    agent = max(opponents, key=lambda each: len(opponents[each]), default=None)
    if agent is None or not opponents[agent]:
        return True
    pairs = sum(map(len, opponents.values())) // 2
    if pairs > most * len(opponents[agent]):
        return False
    return any(
        _can_account_for(
            {each: others - liars for each, others in opponents.items() if each not in liars},
            most - len(liars),
        )
        for liars in ({agent}, opponents[agent])
        if len(liars) <= most
    )
