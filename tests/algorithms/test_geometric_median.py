"""The geometric median, on inputs where Weiszfeld's iteration converges slowly."""

import math

import numpy as np
import pytest

from byzopt_algorithms.geometry import geometric_median
from byzopt_algorithms.trimmed.filters.builtin import GeometricMedian

pytestmark = pytest.mark.filterwarnings("error")


def as_filter(points, **parameters):
    return GeometricMedian(**parameters).combine(points[0], points[1:], 1)


def rotated(points):
    return np.array(points) @ np.array([[0.6, 0.8], [-0.8, 0.6]])


@pytest.mark.parametrize("find", [geometric_median, as_filter])
@pytest.mark.parametrize("degrees", [60, 119, 119.999, 120.001, 121, 179])
def test_a_triangles_median_is_its_fermat_point_or_its_obtuse_corner(find, degrees):
    half = math.radians(degrees / 2)
    points = rotated([[math.cos(half), math.sin(half)], [math.cos(half), -math.sin(half)], [0, 0]])
    fermat = max(0, math.cos(half) - math.sin(half) / math.sqrt(3))
    assert find(points) == pytest.approx(rotated([fermat, 0]), abs=1e-11)


@pytest.mark.parametrize("find", [geometric_median, as_filter])
@pytest.mark.parametrize("width", [1, 0.1, 1e-2, 1e-3])
def test_a_thin_quadrilaterals_median_is_where_its_diagonals_cross(find, width):
    points = rotated([[-3, 0], [5, 0], [-1, -width], [2, 2 * width]])
    assert find(points) == pytest.approx([0, 0], abs=1e-13 / width**2 + 1e-11)


def test_without_the_finish_the_filter_stops_where_stored_runs_did():
    points = rotated([[-3, 0], [5, 0], [-1, -0.01], [2, 0.02]])
    assert np.abs(as_filter(points, finish=False)).max() > 0.1


def test_on_a_line_it_is_the_midpoint_of_the_middle_two():
    assert geometric_median(rotated([[0, 0], [1, 0], [3, 0], [9, 0]])) == pytest.approx([1.2, 1.6])


@pytest.mark.parametrize("seed", range(6))
def test_the_unit_vectors_to_all_points_cancel_at_it(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        count = rng.integers(3, 10)
        points = rng.normal(size=(count, rng.choice([2, 3, 20]))) * 10.0 ** rng.integers(-1, 2)
        points[1] = points[0] + rng.choice([0, 1e-15, 1e-12, 1]) * points[1]
        points[2] *= rng.choice([1, 1e9, 1e100]) if count > 4 else 1
        offsets = points - geometric_median(points)
        distances = np.linalg.norm(offsets, axis=1)
        distinct = distances > 1e-8
        resultant = np.linalg.norm((offsets[distinct] / distances[distinct, None]).sum(axis=0))
        assert resultant <= (~distinct).sum() + 1e-9
