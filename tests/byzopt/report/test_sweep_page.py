"""The report of a sweep, whatever was varied."""

import math
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt.report.comparison import spread
from tests.scenarios import coded


@pytest.mark.parametrize(
    ("vary", "axes"),
    [
        ({"seed": [0, 1]}, ["seed"]),
        ({"agreement": ["eig", "king"], "decoder": ["auto", "subset"]}, ["agreement"]),
        ({"step.size": [1e-3, 0.1, 1e60], "start": [[1, 2], 3.0], "seed": [0, 1]}, ["step.size"]),
    ],
)
def test_each_key_has_an_axis_or_lines(tmp_path, vary, axes):
    with ThreadPoolExecutor(1) as pool:
        byzopt.sweep(coded(rounds=3), vary, out=tmp_path, executor=pool)
    assert re.findall("<h2>Against (.*)</h2>", (tmp_path / "report.html").read_text()) == axes


def test_the_spread_is_over_the_runs_that_have_the_figure():
    assert spread([{"x": x} for x in (9, None, 1, 2)], "x") == (1, 2, 9)
    assert all(map(math.isnan, spread([{"x": None}], "x")))
