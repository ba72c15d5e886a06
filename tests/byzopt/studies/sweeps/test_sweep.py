"""`byzopt.sweep`. Under `coded()` the error is 8 · 0.7^t, which is under 1e-6 from round 45."""

import csv
import json
import os
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import networkx
import numpy as np
import pytest

import byzopt
from tests.scenarios import coded, trimmed


class CountingExecutor(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    """They take longer than the runs, and have tests of their own."""
    monkeypatch.setattr("byzopt.studies.sweeps.sweep.write_report", lambda folder: None)


@pytest.fixture
def pool():
    with CountingExecutor(1) as executor:
        yield executor


def table(folder):
    with (folder / "sweep.csv").open(newline="") as opened:
        return list(csv.DictReader(opened))


def column(sweep, name):
    return [row[name] for row in sweep.rows]


def test_every_combination_is_a_row_in_order(tmp_path, pool):
    vary = {"agreement": ["eig", "king"], "network.delay_ms": np.array([10, 50])}
    sweep = byzopt.sweep(coded(stop_early=True), vary, out=tmp_path, executor=pool)
    round_ms = [(exchanges + 2) * delay for exchanges in (2, 9) for delay in (10, 50)]
    assert column(sweep, "round_ms.median") == round_ms
    assert column(sweep, "solved_s") == pytest.approx([45 * each / 1e3 for each in round_ms])
    assert column(sweep, "spent_s.barrier") == pytest.approx([0.9, 4.5, 0.9, 4.5])
    rows = [(row["agreement"], row["network.delay_ms"], row["verdict"]) for row in table(tmp_path)]
    assert rows == [(name, delay, "solved") for name in ("eig", "king") for delay in ("10", "50")]
    assert sweep.folder == tmp_path


def test_keys_vary_together_and_resume_with_more_values(tmp_path, pool):
    def sweep(pairs):
        vary = {("f", "graph.n"): pairs, "seed": [0, 1]}
        return byzopt.sweep(coded(rounds=1), vary, out=tmp_path, executor=pool, resume=True)

    sweep([(1, 6)])
    extended = sweep([(1, 5), (1, 6), (2, 7)])
    assert pool.submitted == 6
    # f + 1 exchanges, on n·(n − 1) edges.
    assert column(extended, "frames") == [2 * 20] * 2 + [2 * 30] * 2 + [3 * 42] * 2
    settings = [row["f"] + row["graph.n"] + row["seed"] for row in table(tmp_path)]
    assert settings == ["150", "151", "160", "161", "270", "271"]
    with pytest.raises(byzopt.ScenarioError, match="other keys or values"):
        sweep([(1, 5), (1, 7), (2, 6)])


def test_keys_that_only_begin_alike_do_not_overlap(pool):
    sweep = byzopt.sweep(coded(rounds=1), {"f": [1], "fault": [[]]}, executor=pool)
    assert column(sweep, "rounds") == [1]


def test_overlapping_keys_of_an_earlier_release_still_resume(tmp_path, pool, monkeypatch):
    vary = {"network": [{}], "network.delay_ms": [10]}
    with monkeypatch.context() as earlier:
        earlier.setattr("byzopt.studies.sweeps.combinations.refuse_overlaps", lambda keys: None)
        byzopt.sweep(coded(rounds=1), vary, out=tmp_path, executor=pool)
    vary["network.delay_ms"].append(20)
    sweep = byzopt.sweep(coded(rounds=1), vary, out=tmp_path, executor=pool, resume=True)
    assert column(sweep, "round_ms.mean") == [40, 80]


def test_curves_have_their_times_and_repeated_rounds_count_once(pool):
    restart = [{"kind": "restart", "agent": "coordinator", "at_s": 0.5, "for_s": 1}]
    scenario = coded(rounds=5, network={"delay_ms": 50})
    sweep = byzopt.sweep(scenario, {"fault": [[], restart]}, executor=pool)
    expected = [(round, 0.2 * round, 8 * 0.7**round) for round in range(1, 6)]
    np.testing.assert_allclose(sweep.curves[1]["error"], expected, rtol=1e-4)
    assert sweep.round_times[1] == [(200, 5)]
    assert [point.round for point in sweep.curves[2]["error"]] == [1, 2, 3, 4, 5]
    assert sum(count for _, count in sweep.round_times[2]) == 5


def test_without_a_folder_nothing_is_kept(tmp_path, monkeypatch, pool):
    monkeypatch.chdir(tmp_path)
    sweep = byzopt.sweep(coded(stop_early=True), {"rounds": [44, 50]}, executor=pool)
    assert column(sweep, "verdict") == ["unsolved", "solved"]
    assert (column(sweep, "rounds"), column(sweep, "result.rounds")) == ([44, 50], [44, 45])
    assert (sweep.folder, list(tmp_path.iterdir())) == (None, [])


def test_a_refused_combination_is_a_row(pool):
    sweep = byzopt.sweep(coded(), {"f": [-1, 2, 1]}, executor=pool)
    assert column(sweep, "verdict") == ["refused", "refused", "solved"]
    assert "is negative" in sweep.rows[0]["reason"]


def test_force_reaches_every_run(pool):
    scenario = coded(rounds=2, adversary=[{"agent": agent, "kind": "nan"} for agent in (0, 1)])
    assert byzopt.sweep(scenario, {"seed": [0]}, executor=pool).rows[0]["verdict"] == "refused"
    forced = byzopt.sweep(scenario, {"seed": [0]}, executor=pool, force=True)
    assert "a forced run" in forced.rows[0]["unmet"]


@pytest.mark.parametrize(
    ("vary", "phrase"),
    [
        ({"seed": [0, 1], "network.delay": [1, 2]}, "Did you mean 'delay_ms'"),
        ({"adversary.0.valu": [1, 2]}, "Did you mean 'value'"),
        ({"adversary.1.value": [1]}, "no entry '1'"),
        ({"algorithm": "coded"}, "not a list of values"),
        ({"seed": 3}, "not a list of values"),
        ({"seed": []}, "no values"),
        ({}, "no key is varied"),
        ({"seed": range(1000), "rounds": range(1, 1000)}, "past the limit"),
        ({"seed": range(10**30)}, "past the limit"),
        ({"network.delay_ms": [1], "network": [{}]}, "network contains network.delay_ms.* Put"),
        ({"adversary.0": [{}], "adversary[0].kind": ["nan"]}, r"0 contains adversary\[0\].kind"),
        ({"adversary.0.value": [1], "adversary[0].value": [2]}, "varied twice, also as"),
        ({"adversary.0.value": [1], "adversary.00.value": [2]}, "varied twice, also as"),
        ({("f", "graph"): [(1, {})], "graph.n": [5]}, "graph contains graph.n"),
        ({("f", "f"): [(1, 1)]}, "f is varied twice"),
        ({("f", "graph.n"): [(1, 4), (2,)]}, r"f\+graph.n: \(2,\) is not a list of 2 values"),
        ({("f", "graph.n"): ["14"]}, "not a list of 2 values"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, pool, vary, phrase):
    scenario = coded(adversary=[{"agent": 4, "kind": "constant", "value": 1.0}])
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        byzopt.sweep(scenario, vary, out=tmp_path / "out", executor=pool)
    assert (pool.submitted, list(tmp_path.iterdir())) == (0, [])


@pytest.mark.slow
def test_a_run_that_kills_its_worker_fails_alone():
    class Crash(byzopt.Adversary):
        def __init__(self, fatal: bool = False):
            self.fatal = fatal

        def value(self, honest, to, context):
            if self.fatal:
                os._exit(1)
            return honest

    scenario = coded(adversary=[{"agent": 4, "kind": Crash}])
    sweep = byzopt.sweep(scenario, {"adversary.0.fatal": [True, False]})
    assert column(sweep, "verdict") == ["failed", "solved"]
    assert "its process died" in sweep.rows[0]["reason"]


def test_a_run_that_the_executor_loses_fails_and_is_retried_on_resume(tmp_path, pool):
    class LossyExecutor(Executor):
        def submit(self, *arguments):
            future = Future()
            future.set_exception(ConnectionError("the worker has gone"))
            return future

    arguments = (coded(), {"seed": [0]})
    [row] = byzopt.sweep(*arguments, out=tmp_path, executor=LossyExecutor()).rows
    assert (row["verdict"], row["reason"]) == ("failed", "the worker has gone")
    byzopt.sweep(*arguments, out=tmp_path, executor=pool, resume=True)
    assert [row["verdict"] for row in table(tmp_path)] == ["solved"]


def test_whole_graphs_are_varied_and_numbered(pool):
    graphs = [networkx.complete_graph(n) for n in (5, 6)]
    sweep = byzopt.sweep(coded(rounds=1), {"graph": graphs}, executor=pool)
    assert column(sweep, "frames") == [2 * 5 * 4, 2 * 6 * 5]
    assert [cell.split()[0] for cell in column(sweep, "graph")] == ["#1", "#2"]


def test_names_are_escaped_in_the_table(tmp_path, pool):
    names = ["=cmd()", "@x", "東京", 'a,"b"\nc', "e"]
    edges = [[one, other] for one in names for other in names if one != other]
    scenario = coded(rounds=2, graph={"edges": edges}, adversary=[{"agent": "e", "kind": "nan"}])
    byzopt.sweep(scenario, {"adversary.0.agent": names[:4]}, out=tmp_path, executor=pool)
    for name in ("adversary.0.agent", "faulty"):
        assert [row[name] for row in table(tmp_path)] == ["'=cmd()", "'@x", *names[2:4]]


def test_resume_runs_only_what_is_missing(tmp_path, pool):
    arguments = (coded(rounds=3), {"seed": range(4)})
    complete = byzopt.sweep(*arguments, out=tmp_path, executor=pool)
    journal = tmp_path / "journal.jsonl"
    before = table(tmp_path)
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(lines[0] + lines[1] + lines[2][:20])
    assert byzopt.sweep(*arguments, out=tmp_path, executor=pool, resume=True).rows == complete.rows
    assert (pool.submitted, table(tmp_path)) == (4 + 2, before)


@pytest.mark.parametrize(
    ("other", "phrase"),
    [
        ({"resume": False}, "already holds"),
        ({"vary": {"seed": [1, 2]}}, "other keys or values"),
        ({"scenario": coded(rounds=3)}, "another scenario"),
        ({"force": True}, "no --force"),
        ({"runtime": "process", "executor": None}, "the runtime sim"),
    ],
)
def test_a_folder_holds_one_sweep(tmp_path, pool, other, phrase):
    first = {"scenario": coded(rounds=2), "vary": {"seed": [0]}, "out": tmp_path, "executor": pool}
    byzopt.sweep(**first)
    before = table(tmp_path)
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        byzopt.sweep(**first | {"resume": True} | other)
    assert table(tmp_path) == before


def test_resume_refuses_a_changed_input_file_or_a_newer_format(tmp_path, pool):
    graph = tmp_path / "graph.edges"
    out = tmp_path / "out"
    graph.write_text("0 1\n1 0\n")

    def sweep():
        scenario = trimmed(f=0, start=0.0, rounds=2)
        vary = {"graph": [{"file": graph}]}
        byzopt.sweep(scenario, vary, out=out, executor=pool, resume=True)

    sweep()
    graph.write_text("0 1\n1 2\n2 0\n")
    with pytest.raises(byzopt.ScenarioError, match=r"different version of .*graph\.edges"):
        sweep()
    (out / "sweep.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(byzopt.ScenarioError, match="newer format 2"):
        sweep()


def test_resume_leaves_a_runs_folder_alone(tmp_path, pool):
    byzopt.run(coded(rounds=2), "sim", out=tmp_path)
    with pytest.raises(byzopt.ScenarioError, match="but no sweep"):
        byzopt.sweep(coded(), {"seed": [0]}, out=tmp_path, executor=pool, resume=True)


@pytest.mark.slow
def test_real_time_runs_are_sequential_and_keep_their_folders(tmp_path, pool):
    scenario = trimmed(f=0, start=0.0, rounds=2, graph={"kind": "complete", "n": 2})
    vary = {"network.delay_ms": [5, 10]}
    with pytest.raises(byzopt.ScenarioError, match="one at a time"):
        byzopt.sweep(scenario, vary, runtime="process", executor=pool)
    sweep = byzopt.sweep(scenario, vary, runtime="process", out=tmp_path)
    assert column(sweep, "frames") == [4, 4]
    ended = tmp_path / "runs/1/result.json"
    began = tmp_path / "runs/2/scenario.toml"
    assert ended.stat().st_mtime_ns <= began.stat().st_mtime_ns


@pytest.mark.slow
def test_a_dask_cluster_runs_it():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    vary = {"network.delay_ms": [10, 50], "f": [1, 2]}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        with pytest.raises(byzopt.ScenarioError, match="get_executor"):
            byzopt.sweep(coded(), vary, executor=client)
        sweep = byzopt.sweep(coded(), vary, executor=client.get_executor())
    assert column(sweep, "verdict") == ["solved", "refused"] * 2
    assert column(sweep, "round_ms.median") == [40, None, 200, None]
