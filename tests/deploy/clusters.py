"""Real clusters that a test starts as a user would, and whose processes it can inspect."""

import json
import os
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import byzopt
from byzopt_formats.runs import layout
from tests.scenarios import BYZOPT, coded, wait_for, write

FAULTY_PLUGINS = Path(__file__).with_name("faulty_plugins.py")


def faulty_plugin(name, **parameters):
    return {"kind": f"{FAULTY_PLUGINS}:{name}", **parameters}


def quadratics(**parameters):
    """The problem of `coded`, as function plugins."""
    return {
        "functions": [
            faulty_plugin("Quadratic", center=center, **parameters) for center in (-1, 2, 5)
        ]
    }


def gated(folder, gate_call=25, **keys):
    """A run that takes a while, and cannot end before the test opens its gate."""
    defaults = {"problem": quadratics(gate=str(folder / "gate"), gate_call=gate_call)}
    return coded(**defaults | {"network": {"delay_ms": 3}} | keys)


def digests(folder):
    return [row["digest"] for row in layout.read_rows(folder / layout.HISTORY)]


def simulated(scenario, folder):
    return byzopt.run(scenario, "sim", out=folder)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Launched:
    def __init__(self, scenario, folder, environment):
        self.folder = folder
        self.out = folder / "out"
        self.keys = folder / "keys"
        self.keys.mkdir(parents=True)
        self.file = write(scenario, folder / "scenario.toml")
        self.launcher = subprocess.Popen(
            [*BYZOPT, "run", self.file, "--out", self.out, "--json"],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"TMPDIR": str(self.keys)} | environment,
        )
        self.processes = []

    def connected(self):
        """`cluster.json`, with each member's process beside its pid."""
        self.wait_for((self.out / layout.CLUSTER).exists)
        self.processes = psutil.Process(self.launcher.pid).children(recursive=True)
        cluster = json.loads((self.out / layout.CLUSTER).read_text())
        for member in [cluster["coordinator"], *cluster["agents"].values()]:
            member["process"] = psutil.Process(member["pid"])
        return cluster

    def wait_for(self, condition):
        wait_for(lambda: condition() or self.launcher.poll() is not None)
        assert condition(), self.launcher.communicate()

    def reach_gate(self):
        self.wait_for((self.folder / "gate.reached").exists)

    def open_gate(self):
        (self.folder / "gate").touch()

    def finish(self):
        """The exit status and the result."""
        stdout, stderr = self.launcher.communicate(timeout=120)
        assert stdout and "Traceback" not in stderr, stderr
        return self.launcher.returncode, json.loads(stdout)

    def leaves_nothing(self):
        return self.processes and not (any(map(alive, self.processes)) or any(self.keys.iterdir()))


@contextmanager
def launched(scenario, folder, **environment):
    run = Launched(scenario, folder, environment)
    try:
        yield run
    finally:
        run.launcher.kill()
        for process in filter(alive, run.processes):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        run.launcher.communicate()
