"""What the coordinator advises, from the course of a run alone."""

import pytest

from byzopt_coordinator.checker.advice import on_slowness
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.scenarios import coded


@pytest.mark.parametrize(
    ("least", "advised"), [(4e-17, "try a larger tolerance"), (4e-7, "at its present rate")]
)
def test_a_fall_within_rounding_shows_no_rate(least, advised):
    bundle = build_cluster(make_plan(coded())).coordinator
    marks = [(1, 1.0), (50, 1.4 * least), (80, least)]
    assert advised in next(on_slowness(bundle, marks, 1e-30))
