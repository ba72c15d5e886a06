"""Long vectors take faster paths, which must give the bits of the plain numpy expressions."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from byzopt_agent.adversaries.value_attacks import Alie
from byzopt_algorithms import geometry
from byzopt_algorithms.coordinatewise import middle
from byzopt_algorithms.robust.aggregators.builtin import rescaled
from byzopt_algorithms.robust.aggregators.preaggregators import Nnm

SCALE = geometry.HEADROOM


def plain_mean(points):
    own = points[0] / SCALE
    return SCALE * (own + ((points[1:] / SCALE - own) / len(points)).sum(axis=0))


def plain_distances(points):
    return np.array([((points - each) ** 2).sum(axis=1) for each in points])


def samples():
    rng = np.random.default_rng(0)
    for count, dimension in [(1, 1024), (2, 1023), (7, 9363), (12, 5461), (16, 4097)]:
        points = rng.normal(size=(count, dimension))
        yield points
        yield np.asfortranarray(points)
        yield points.round()  # ties, and zeros of both signs


def same_bits(found, expected):
    return found.shape == expected.shape and found.tobytes() == expected.tobytes()


@pytest.mark.parametrize("count", range(1, 17))
def test_the_network_sorts_all_zeros_and_ones_and_so_every_input(count):
    columns = np.array(list(product([0.0, 1.0], repeat=count))).T
    points = np.ascontiguousarray(np.tile(columns, max(1, 1024 // 2**count)))
    assert np.array_equal(middle(points, 0), np.sort(points, axis=0))


@pytest.mark.parametrize("count", [17, 31, 33, 100])
def test_the_network_sorts_many_rows(count):
    points = np.random.default_rng(count).normal(size=(count, 2000))
    assert np.array_equal(middle(points, 3), np.sort(points, axis=0)[3:-3])


def test_means_and_medians_keep_their_bits():
    for points in samples():
        f = len(points) // 5
        kept = np.sort(points, axis=0, kind="stable")[f : len(points) - f]
        assert same_bits(geometry.mean(points), plain_mean(points))
        assert same_bits(geometry.trimmed_mean(points, f), plain_mean(kept))
        assert same_bits(geometry.median(points), np.median(points, axis=0))


def test_distances_and_nnm_keep_their_bits():
    for points in samples():
        f = len(points) // 5
        distances = plain_distances(points)
        assert same_bits(geometry.squared_distances(points), distances)
        nearest = np.sort(np.argsort(distances, kind="stable")[:, : len(points) - f])
        expected = np.array([plain_mean(points[rows]) for rows in nearest])
        assert same_bits(Nnm().apply(points, f), expected)


def test_alie_keeps_its_bits():
    for points in map(np.ascontiguousarray, samples()):
        context = SimpleNamespace(honest_values=dict(enumerate(points)))
        expected = points.mean(axis=0) - 1.5 * points.std(axis=0)
        assert same_bits(Alie(1.5).lie(points[0], context), expected)


@pytest.mark.parametrize("size", [1e-310, 1e-200, 1.0, 1e200, 1.7e308])
def test_rescaling_shifts_exponents_and_clips_outliers(size):
    points = size * np.random.default_rng(0).uniform(-1, 1, (4, 9))
    points[0, 0] = -1.7e308
    typical = max(np.sort(np.abs(points).max(axis=1))[-2], 1e-290)
    with np.errstate(over="ignore"):
        expected = np.clip(np.ldexp(points, -np.frexp(typical)[1]), -1e140, 1e140)
    assert same_bits(rescaled(points, 1), expected)
