"""Each filter on an example small enough to work out on paper."""

import numpy as np
import pytest

import byzopt
from byzopt_algorithms.trimmed.filters import FILTERS
from byzopt_model.plugins.family import Plugin
from tests.scenarios import simulate, trimmed


def combine(kind, own, received, f=1, **parameters):
    rows = np.array(received, dtype=float).reshape(len(received), len(own))
    return (
        FILTERS.make(Plugin(kind, parameters)).combine(np.array(own, dtype=float), rows, f).tolist()
    )


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("trim", (1 + 3 + 8) / 3),  # drops 2 and 100
        ("mean", (1 + 2 + 3 + 8 + 100) / 5),
        ("median", 3),
        ("wmsr", (1 + 2 + 3 + 8) / 4),  # nothing is below its own value
        ("krum", 2),  # its two nearest are 1 away each; those of 1 and of 3 are 1 and 2 away
        ("geometric_median", 3),
        ("clipped", 1 + 4 / 5),  # four differences, each clipped to 1
        ("ios", (1 + 2 + 3 + 8) / 4),
    ],
)
def test_on_a_line(kind, expected):
    assert combine(kind, [1], [8, 2, 100, 3]) == pytest.approx([expected])


def test_krum_keeps_f_colluders_out_of_as_few_as_2f_plus_1_values():
    assert combine("krum", [1], [1e9, 1e9, 2, 4], f=2) == [2]


@pytest.mark.parametrize(("rules", "kept_out"), [(1, False), (2, True)])
def test_krum_on_a_forced_graph_follows_the_scenarios_rules(rules, kept_out):
    adversary = [{"agent": agent, "kind": "constant", "value": 1e9} for agent in (0, 1)]
    scenario = trimmed(f=2, rounds=1, rules=rules, filter={"kind": "krum"}, adversary=adversary)
    assert (simulate(scenario, force=True).estimates["2"][0] < 10) == kept_out


def test_wmsr_drops_on_both_sides_but_never_an_equal_value():
    assert combine("wmsr", [5], [0, 5, 6, 9, 9], f=2) == pytest.approx([(5 + 5 + 6) / 3])


def test_the_geometric_median_of_a_right_triangle_is_its_fermat_point():
    fermat = (3 - 3**0.5) / 6
    assert combine("geometric_median", [0, 0], [[1, 0], [0, 1]]) == pytest.approx([fermat] * 2)


def test_the_geometric_median_can_coincide_with_a_value():
    assert combine("geometric_median", [0, 0], [[0, 0], [5, 1]]) == [0, 0]


def test_clipping_shortens_a_vector_and_keeps_its_direction():
    assert combine("clipped", [0, 0], [[30, 40], [0, 1]], radius=5) == pytest.approx([1, 5 / 3])


def test_ios_recomputes_the_mean_after_each_drop():
    # With 100 the mean is 20.6 and -6 is the second farthest; without it the mean is 0.75 and 8 is.
    assert combine("ios", [0], [100, -6, 8, 1], f=2) == pytest.approx([(0 - 6 + 1) / 3])


@pytest.mark.parametrize("kind", FILTERS.built_in)
def test_an_agent_without_senders_keeps_its_value(kind):
    assert combine(kind, [0.1, 7], []) == [0.1, 7]


def test_the_trimmed_mean_of_equal_values_is_exact():
    assert all(combine("trim", [0.1], [0.1] * m) == [0.1] for m in range(3, 40))


def test_a_users_filter_takes_the_place_of_trimming():
    class Highest(byzopt.Filter):
        def __init__(self, margin):
            self.margin = margin

        def combine(self, own, received, f):
            return received.max(axis=0) - self.margin

    flat = {"functions": [{"kind": "interval", "low": -99, "high": 99}]}
    result = simulate(trimmed(rounds=1, problem=flat, filter={"kind": Highest, "margin": 1}))
    assert result.estimates == {"0": [6.0], "1": [5.0], "2": [6.0], "3": [6.0], "4": [6.0]}
    assert not result.guaranteed
