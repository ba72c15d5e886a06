"""A pytest test that searches for an attack on your own filter: `pytest test_own_filter.py`."""

import numpy as np

import byzopt


class Midrange(byzopt.Filter):
    """Trims `drop` values from each end, and moves halfway to the midrange of the rest."""

    def __init__(self, drop: int):
        self.drop = drop

    def combine(self, own, received, f):
        ordered = np.sort(received, axis=0)
        return (own + (ordered[self.drop] + ordered[-1 - self.drop]) / 2) / 2


def scenario(drop):
    return byzopt.Scenario(
        algorithm="trimmed",
        f=1,
        rounds=40,
        tolerance=1e-3,
        start={0: -4.0, 1: 7.0, 2: 3.5, 3: -1.0, 4: 6.0},
        graph={"kind": "complete", "n": 5},
        problem={"functions": [{"kind": "interval", "low": 1, "high": 2}]},
        filter={"kind": Midrange, "drop": drop},
    )


def test_the_filter_tolerates_one_byzantine_agent():
    search = byzopt.attack(scenario(drop=1), trials=30)
    assert not search.found, (search.reason, search.adversaries, search.faults)


def test_an_attack_is_found_if_the_filter_drops_nothing():
    assert byzopt.attack(scenario(drop=0), trials=30).found
