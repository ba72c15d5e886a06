"""A cluster of processes under ordinary conditions: job control, ulimits, odd streams and paths."""

import gzip
import json
import os
import resource
import signal
import subprocess
import sys

import psutil
import pytest

import byzopt
from tests.projects import with_plugin, with_table
from tests.scenarios import BYZOPT, cli, cli_json, coded, wait_for, write

pytestmark = pytest.mark.slow

ORDINARY = """
import atexit, gzip, multiprocessing, os, subprocess
CENTER = 3

def square(number):
    return number * number

if multiprocessing.parent_process() is None and os.getpid() != {launcher}:
    log = gzip.open(f"{{__file__}}.{{os.getpid()}}.gz", "wt")
    child = subprocess.Popen(["sleep", "600"], start_new_session=True)
    log.write(f"{{child.pid}} ")
    atexit.register(log.write, "closed")

def pooled():
    if os.getpid() != {launcher} and not hasattr(square, "done"):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            square.done = pool.map(square, [3])
    return CENTER
"""


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_plugins_pool_works_its_files_are_closed_and_its_children_end(tmp_path):
    scenario = with_plugin(tmp_path, {}, ORDINARY.format(launcher=os.getpid()), "pooled()")
    result = byzopt.run(scenario)
    assert (result.estimates["0"], result.lost) == ([3 + 4 / 2**3], [])
    logs = [gzip.decompress(file.read_bytes()).split() for file in tmp_path.glob("*.gz")]
    assert len(logs) >= 3
    assert all(last == b"closed" and has_ended(int(child)) for child, last in logs)


def test_ctrl_z_stops_every_member_and_fg_continues(tmp_path):
    scenario = write(coded(rounds=50, network={"delay_ms": 10}), tmp_path / "study.toml")
    command = [*BYZOPT, "run", scenario, "--out", tmp_path / "run", "--json"]
    with subprocess.Popen(command, process_group=0, stdout=subprocess.PIPE) as launcher:
        wait_for((tmp_path / "run" / "cluster.json").exists)
        cluster = json.loads((tmp_path / "run" / "cluster.json").read_text())
        members = [psutil.Process(each["pid"]) for each in cluster["agents"].values()]
        os.killpg(launcher.pid, signal.SIGTSTP)
        try:
            everyone = [*members, psutil.Process(launcher.pid)]
            wait_for(lambda: {each.status() for each in everyone} == {psutil.STATUS_STOPPED})
        finally:
            os.killpg(launcher.pid, signal.SIGCONT)
        result = json.loads(launcher.stdout.read())
    assert (result["verdict"], result["lost"]) == ("solved", [])


@pytest.mark.parametrize(("streams", "status"), [(">&- 2>&-", 1), (">/dev/full 2>/dev/full", 3)])
def test_closed_or_full_output_streams_do_not_end_a_run(tmp_path, streams, status):
    scenario = with_plugin(tmp_path, {}, "print('loading', flush=True)\nCENTER = 3")
    command = [*BYZOPT, "run", scenario, "--runtime", "sim", "--out", tmp_path / "run"]
    assert subprocess.run(["sh", "-c", f'"$@" {streams}', "sh", *command]).returncode == status
    assert json.loads((tmp_path / "run" / "result.json").read_text())["rounds"] == 3


def test_a_low_limit_on_open_files_is_raised_or_named(tmp_path):
    def under(hard):
        def limit():
            resource.setrlimit(resource.RLIMIT_NOFILE, (20, hard))

        return cli("run", write(coded(), tmp_path / "study.toml"), cwd=tmp_path, preexec_fn=limit)

    assert under(200).returncode == 0
    assert "ulimit -n" in under(20).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every name is UTF-8")
def test_a_folder_whose_name_is_not_utf_8(tmp_path):
    folder = tmp_path / os.fsdecode(b"caf\xe9")
    with_plugin(folder, {"settings.py": "CENTER = 3"})
    assert cli_json("run", "study.toml", "--out", "run", cwd=folder)[1]["estimates"]["0"] == [3.5]
    assert byzopt.replay(folder / "run").same
    arguments = [with_table(folder), "--vary", "f=1,9", "--out", folder / "sweep"]
    assert cli_json("sweep", *arguments)[1]["folder"] == str(folder / "sweep")
