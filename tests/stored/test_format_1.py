"""Runs and sweeps stored in format 1 remain usable. `format-1/` is never regenerated."""

import csv
import shutil
from pathlib import Path

import pytest

import byzopt
from tests.scenarios import cli


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "stored")


def test_an_interrupted_run_is_reported_replayed_and_resumed(stored):
    assert cli("report", stored / "run").returncode == 0
    assert byzopt.replay(stored / "run").same
    result = byzopt.run(stored / "scenario.toml", "sim", out=stored / "run", resume=True)
    assert result.resumed_from
    # Each round multiplies the error, x − 2, by 0.75.
    errors = [8 * 0.75**round for round in range(1, 13)]
    assert [row["error"] for row in result.history] == pytest.approx(errors)


def test_a_sweep_is_reported_and_read_back(stored):
    assert cli("report", stored / "sweep").returncode == 0
    with (stored / "sweep/summary.csv").open() as summary:
        means = [float(row["error.mean"]) for row in csv.DictReader(summary)]
    assert means == pytest.approx([8 * 0.75**12, 0])
    vary = {"step.size": [0.25, 1.0]}
    rows = byzopt.sweep(stored / "scenario.toml", vary, out=stored / "sweep", resume=True).rows
    assert [row["error"] for row in rows] == pytest.approx([8 * 0.75**12, 0])
