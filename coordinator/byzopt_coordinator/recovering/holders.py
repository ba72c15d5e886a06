"""Why no round counts, where that is because the holders of a function compute different bits."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from byzopt_coordinator.words import names_of
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.vectors import from_bytes
from byzopt_proto.wire_pb2 import Report


def discord(bundle: CoordinatorBundle, reports: Mapping[int, Report], needed: int) -> str | None:
    """In words, if `needed` holders differ from their fellows. Liars alone are at most `f`."""
    alike: dict[int, dict[bytes, list[int]]] = defaultdict(lambda: defaultdict(list))
    for agent, report in reports.items():
        gradients = from_bytes(report.value).reshape(-1, bundle.goal.dimension)
        for function, gradient in zip(bundle.held[agent], gradients, strict=False):
            alike[function][gradient.tobytes()].append(agent)
    split = {
        j: sorted(each.values(), key=len) for j, each in sorted(alike.items()) if len(each) > 1
    }
    apart = {agent for groups in split.values() for group in groups[:-1] for agent in group}
    if not split or len(apart) < needed:
        return None
    function, groups = next(iter(split.items()))
    far = np.ptp([from_bytes(value) for value in alike[function]], axis=0).max()
    holders = names_of(bundle, (agent for group in groups for agent in group))
    return (
        f"the holders of function {function} compute different bits: the gradients of {holders} "
        f'differ by up to {far:.3g}. Make it round alike on every host, or use algorithm = "coded"'
    )
