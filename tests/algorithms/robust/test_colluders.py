"""`f` colluders cannot move an aggregate without bound, however few vectors are left."""

from itertools import product

import numpy as np
import pytest

from byzopt_model.vectors import to_bytes
from byzopt_planner.plan import make_plan
from tests.algorithms.robust.test_aggregators import DEFENCES, aggregate, apply
from tests.algorithms.robust.test_robust import protocol_of, robust
from tests.scenarios import simulate

KRUMS = ["krum", "multi_krum"]

# Each leaves only 2f+1 vectors, in every round or when some are missing.
TIGHT = [
    (7, 2, []),
    (10, 3, ["arc"]),
    (7, 2, ["nnm"]),
    (10, 2, ["bucketing"]),
    (11, 2, ["bucketing", "nnm"]),
    (14, 3, ["bucketing"]),
    (18, 2, ["bucketing", "bucketing"]),
]


def scenario(kind, n, f, before, **keys):
    centers = np.arange(n, dtype=float)[:, None]
    return robust(centers, f=f, aggregator={"kind": kind, "before": before}, **keys)


@pytest.mark.parametrize("kind", DEFENCES)
def test_colluders_stay_out_after_any_preaggregator_and_with_missing_vectors(kind):
    rng = np.random.default_rng(0)
    for n, f, before in TIGHT:
        for missing, lie in product(range(f + 1), (1e20, -1e300)):
            vectors = rng.uniform(-1, 1, (n - missing, 2))
            vectors[:f] = lie
            for each in before:
                vectors = apply(each, vectors, f, seed=str(missing))
            assert np.abs(aggregate(kind, vectors, f)).max() < 10


@pytest.mark.parametrize("kind", KRUMS)
def test_an_agent_keeps_colluders_out_of_a_round_with_f_late_vectors(kind):
    values = [to_bytes(np.array([each])) for each in (1e20, 1e20, 1.0, 2.0, 3.0)]
    update = protocol_of(scenario(kind, 7, 2, [])).update(1, [*values, b"", b""])
    assert update.gradient == pytest.approx([7 * 2.0])


def attacked(kind, **keys):
    adversary = [{"agent": agent, "kind": "constant", "value": 1e20} for agent in (0, 1)]
    return simulate(scenario(kind, 9, 2, ["bucketing"], rounds=3, adversary=adversary, **keys))


@pytest.mark.parametrize("kind", KRUMS)
def test_krum_after_bucketing_has_a_defence_except_under_the_first_rules(kind):
    assert abs(attacked(kind).estimates["2"][0]) < 20
    released = attacked(kind, rules=1)
    assert abs(released.estimates["2"][0]) > 1e15
    assert any(f"{kind} under rules = 1" in each for each in released.unmet)


@pytest.mark.parametrize(
    ("n", "f", "before", "weak"),
    [(7, 2, [], True), (8, 2, [], False), (4, 1, [], False), (12, 2, ["bucketing"], True)],
)
def test_the_first_rules_are_flagged_only_where_a_round_can_leave_too_few(n, f, before, weak):
    unmet = make_plan(scenario("krum", n, f, before, rules=1)).design.unmet
    assert any("colluders" in each for each in unmet) == weak
