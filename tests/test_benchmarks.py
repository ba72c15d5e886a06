"""The benchmarks import, and their calculations are correct. Nothing here depends on speed."""

from importlib import import_module
from pathlib import Path

import pytest

import benchmarks
from benchmarks import traffic
from benchmarks.__main__ import BENCHMARKS
from benchmarks.harness.figures import InvalidRun, Skipped, markdown
from benchmarks.harness.pairs import compare
from benchmarks.harness.release import baseline_commit
from benchmarks.harness.runs import solve
from benchmarks.harness.sample_files import SAMPLE_FORMATS
from benchmarks.harness.scenarios import ALGORITHMS, scenario


def test_every_benchmark_is_listed_and_imports():
    modules = {file.stem for file in Path(benchmarks.__file__).parent.glob("[!_]*.py")}
    assert modules == set(BENCHMARKS)
    for name in BENCHMARKS:
        module = import_module(f"benchmarks.{name}")
        assert module.__doc__ and callable(module.measure)


@pytest.mark.parametrize("protocol", traffic.PROTOCOLS)
@pytest.mark.parametrize(("n", "f"), [(4, 1), (7, 1), (10, 2), (10, 3)])
def test_the_formula_gives_the_simulators_traffic(protocol, n, f):
    assert traffic.by_formula(protocol, n, f) == traffic.measured(protocol, n, f)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_run_that_does_not_reach_the_optimum_yields_no_figure(algorithm):
    with pytest.raises(InvalidRun, match="unsolved"):
        solve(scenario(algorithm, 4, rounds=5, step={"size": 1e-3}), "sim")


@pytest.mark.parametrize("name", SAMPLE_FORMATS)
def test_a_sample_file_is_read_back_in_full(name, tmp_path):
    sample = SAMPLE_FORMATS[name]
    file = tmp_path / f"sample{sample.suffix}"
    written = sample.write(file, 200)
    assert sample.read(file) == written


def test_a_baseline_that_is_not_a_commit_skips_the_comparison(monkeypatch):
    monkeypatch.setenv("BASELINE", "no-such-revision")
    with pytest.raises(Skipped, match="no-such-revision"):
        baseline_commit()


def test_a_ratio_is_the_median_over_pairs_and_can_miss_its_target():
    pairs = compare(3, iter([2, 30, 4]).__next__, iter([1, 10, 4]).__next__)
    row = markdown([pairs.figure("A round", "ms", max_ratio=1.5)]).splitlines()[-1]
    assert row == "| A round | 2.00× (4 ms against 4 ms) | at most 1.5× | **no** |"
