"""A resumed run gives bit for bit the result of one that was never interrupted."""

import errno
import os
import re
import resource
import signal
from itertools import count
from pathlib import Path

import pytest

import byzopt
from byzopt_coordinator.store import base as store
from byzopt_coordinator.store import folder as folder_store
from byzopt_coordinator.store.folder import FolderStore
from byzopt_deploy.sim.simulation import Simulation
from byzopt_formats.runs import layout
from byzopt_formats.runs.storage import GrowingFile
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.deploy.clusters import digests, faulty_plugin, gated, launched, simulated
from tests.scenarios import cli, cli_json, coded, quorum, trimmed, wait_for, write

MOMENTUM = {"size": 0.02, "method": "accelerated"}
OUTAGES = [
    {"kind": "pause", "agent": 2, "round": 2, "rounds": 3},
    {"kind": "restart", "agent": 2, "round": 9, "rounds": 2},
    {"kind": "kill", "agent": 2, "round": 19},
]
# The frame that ends the backoff comes after its receiver has reported.
SLOW_CUT = {
    "fault": [{"kind": "cut", "from": 2, "to": 0, "round": 2, "rounds": 5}],
    "network": {"link": [{"from": 2, "to": 0, "delay_ms": 10}]},
}
CASES = {
    "momentum": coded(step=MOMENTUM, adversary=[faulty_plugin("Stateful", agent=4)], rounds=12),
    "starts": coded(start={0: 1.0, 1: 9.0, 2: 4.0, 3: 5.0, 4: 7.0}, fault=OUTAGES, rounds=12),
    "early": coded(stop_early=True, tolerance=0.5),
    "outages": trimmed(fault=OUTAGES, rounds=22),
    "cut": trimmed(**SLOW_CUT, rounds=12),
    "state": trimmed(adversary=[faulty_plugin("Stateful", agent=2)], rounds=8),
    "caught up": trimmed(fault=OUTAGES, rounds=22, recover=True),
    "released": coded(step=MOMENTUM, fault=OUTAGES, rounds=12, recover=False),
    "garbage": trimmed(adversary=[faulty_plugin("MalformedFrames", agent=2)], rounds=12),
    "drop": trimmed(adversary=[{"agent": 2, "kind": "drop", "p": 0.5}], rounds=16),
}


def run_until(last, cluster, folder):
    class Interrupting(FolderStore):
        def add_round(self, row, reports, checker):
            super().add_round(row, reports, checker)
            if row.round == last:
                simulation.coordinator.interrupt()

    simulation = Simulation(cluster, Interrupting(cluster.coordinator, folder, lambda _: None, 0))
    return simulation.run()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_from_any_round(tmp_path, monkeypatch, case):
    cluster = build_cluster(make_plan(CASES[case]))
    uninterrupted = run_until(None, cluster, tmp_path / "uninterrupted")
    monkeypatch.setattr(store, "CHECKPOINT_S", 0)
    monkeypatch.setattr(store, "_CHECKPOINT_S_PER_NUMBER", 0)
    checkpoints = set()
    for last in range(1, uninterrupted.rounds):
        folder = tmp_path / str(last)
        assert run_until(last, cluster, folder).verdict == "interrupted"
        resumed = run_until(None, cluster, folder)
        assert digests(folder) == digests(tmp_path / "uninterrupted"), last
        for key in ("verdict", "estimates", "solved_at", "faulty", "accused", "frames", "bytes"):
            assert getattr(resumed, key) == getattr(uninterrupted, key), (last, key)
        checkpoints.add(resumed.resumed_from)
    assert len(checkpoints) > 2


@pytest.mark.slow
def test_quorum_from_any_round(tmp_path, monkeypatch):
    scenario = quorum(step={"method": "lbfgs"}, fault=OUTAGES, rounds=21, network={"jitter_ms": 5})
    cluster = build_cluster(make_plan(scenario))
    run_until(None, cluster, tmp_path / "uninterrupted")
    monkeypatch.setattr(store, "CHECKPOINT_S", 0)
    monkeypatch.setattr(store, "_CHECKPOINT_S_PER_NUMBER", 0)
    for last in range(3, 21, 2):
        folder = tmp_path / str(last)
        run_until(last, cluster, folder)
        assert run_until(None, cluster, folder).resumed_from
        assert digests(folder) == digests(tmp_path / "uninterrupted"), last


@pytest.mark.slow
def test_after_ctrl_c_in_the_middle_of_an_outage(tmp_path):
    # The rounds before the gate take over a second, so that there is a checkpoint.
    fault = [{"kind": "pause", "agent": 2, "round": 2, "rounds": 30}]
    scenario = gated(
        tmp_path, 20, fault=fault, step=MOMENTUM, tolerance=0.1, network={"barrier_delay_ms": 40}
    )
    with launched(scenario, tmp_path) as run:
        run.connected()
        run.reach_gate()
        run.launcher.send_signal(signal.SIGINT)
        status, result = run.finish()
        assert run.leaves_nothing()
    uninterrupted = simulated(scenario, tmp_path / "sim")
    assert (status, result["verdict"], result["rounds"]) == (130, "interrupted", 18)
    assert result["error"] == uninterrupted.history[17]["error"] and len(result["estimates"]) == 4
    run.open_gate()
    status, result = cli_json("run", "--out", run.out, "--resume")
    assert (status, result["estimates"], result["unmet"]) == (0, uninterrupted.estimates, [])
    assert 2 <= result["resumed_from"] < 18
    assert digests(run.out) == digests(tmp_path / "sim")
    assert byzopt.replay(run.out).same


@pytest.mark.slow
@pytest.mark.parametrize("gate_call", [2, 25], ids=["no checkpoint", "checkpoint"])
def test_after_the_launcher_was_killed(tmp_path, gate_call):
    network = {"barrier_delay_ms": 30 if gate_call > 2 else 0}
    keys = {"adversary": [faulty_plugin("Stateful", agent=4)], "rounds": 30, "tolerance": 1e-3}
    scenario = gated(tmp_path, gate_call, network=network, **keys)
    with launched(scenario, tmp_path) as run:
        agents = run.connected()["agents"]
        run.reach_gate()
        agents["1"]["process"].suspend()
        run.launcher.kill()
        wait_for(run.leaves_nothing)
    assert layout.read_result(run.out).verdict == "interrupted"
    assert len(list(layout.read_rows(run.out / layout.EDGES))) == 20
    run.open_gate()
    result = byzopt.run(run.file, out=run.out, resume=True)
    assert (result.verdict, result.resumed_from is None) == ("solved", gate_call == 2)
    simulated(scenario, tmp_path / "sim")
    assert digests(run.out) == digests(tmp_path / "sim")


def test_only_the_same_scenario_is_resumed_and_a_finished_run_is_left_alone(tmp_path):
    simulated(coded(), tmp_path)
    before = (tmp_path / layout.RESULT).read_bytes()
    with pytest.raises(byzopt.ScenarioError, match="another scenario"):
        byzopt.run(coded(seed=1), "sim", out=tmp_path, resume=True)
    assert byzopt.run(coded(), "sim", out=tmp_path, resume=True).verdict == "solved"
    assert (tmp_path / layout.RESULT).read_bytes() == before


def test_a_sweeps_folder_is_not_resumed_as_a_run(tmp_path):
    (tmp_path / "sweep.json").write_text("{}")
    with pytest.raises(byzopt.ScenarioError, match="a study, not a run"):
        byzopt.run(coded(), "sim", out=tmp_path, resume=True)
    assert [file.name for file in tmp_path.iterdir()] == ["sweep.json"]


@pytest.mark.slow
def test_a_disk_that_fills_at_any_write_leaves_a_run_that_resumes(tmp_path, monkeypatch):
    scenario = coded(rounds=4, tolerance=2.0)
    uninterrupted = simulated(scenario, tmp_path / "uninterrupted")
    monkeypatch.setattr(store, "CHECKPOINT_S", 0)
    monkeypatch.setattr(store, "_CHECKPOINT_S_PER_NUMBER", 0)
    write_bytes = Path.write_bytes
    append = GrowingFile.append

    def count_write():
        if next(writes) >= allowed_writes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def half_written(file, data):
        write_bytes(file, data[: len(data) // 2])
        count_write()
        write_bytes(file, data)

    def append_if_there_is_space(file, lines):
        count_write()
        return append(file, lines)

    for allowed_writes in count():
        folder = tmp_path / str(allowed_writes)
        writes = count()
        with monkeypatch.context() as full:
            full.setattr(Path, "write_bytes", half_written)
            full.setattr(GrowingFile, "append", append_if_there_is_space)
            try:
                simulated(scenario, folder)
                break
            except RuntimeError as error:
                assert "No space left on device" in str(error) and "--resume" in str(error)
        if (folder / layout.RESULT).exists():
            assert layout.read_result(folder).verdict == "interrupted"
        assert (
            byzopt.run(scenario, "sim", out=folder, resume=True).estimates
            == uninterrupted.estimates
        )
        assert digests(folder) == digests(tmp_path / "uninterrupted")
    assert allowed_writes > 20


@pytest.mark.slow
def test_processes_that_run_out_of_disk_space_say_so(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    file = write(trimmed(rounds=300), tmp_path / "scenario.toml")
    out = tmp_path / "out"
    done = cli("run", file, "--out", out, preexec_fn=limit)
    assert done.returncode == 3 and re.search(
        r"\w\.\w+ cannot be written: File too large", done.stdout
    )
    assert layout.read_result(out).verdict == "failed"
    assert not digests(out) or byzopt.replay(out).same
    resumed = byzopt.run(file, "sim", out=out, resume=True)
    assert resumed.estimates == byzopt.run(file, "sim").estimates


@pytest.mark.parametrize("room", range(14_000, 40_000, 5_000))
def test_a_full_disk_gives_failed_and_names_the_file(room, tmp_path, monkeypatch):
    """The disk holds `room` bytes, so the result fits only in space that was set aside."""
    opened = Path.open

    def open_with_quota(file, mode="r", *arguments, **options):
        stream = opened(file, mode, *arguments, **options)
        if file.parent == tmp_path and mode in ("wb", "ab"):
            write = stream.write

            def write_if_it_fits(data):
                if sum(each.stat().st_size for each in tmp_path.iterdir()) + len(data) > room:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                return write(data)

            stream.write = write_if_it_fits
        return stream

    monkeypatch.setattr(Path, "open", open_with_quota)
    monkeypatch.setattr(folder_store, "_FLUSH_S", 0)
    result = byzopt.run(trimmed(rounds=400), "sim", out=tmp_path)
    assert (result.verdict, layout.read_result(tmp_path).verdict) == ("failed", "failed")
    assert re.match(r"\w+\.\w+ cannot be written: No space left", result.reason)
    assert not list(tmp_path.glob(".*"))
