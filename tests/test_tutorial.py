"""The tutorial's commands print what it shows. test_compose.py covers its Compose step."""

import json
import os
import signal
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.scenarios import wait_for
from tests.tutorial import PAGE, Reader, assert_shows, steps

pytestmark = pytest.mark.slow

SINGLE_TERMINAL = ["1. Fit a table", "Write an adversary", "3. Ask what 100 ms costs"]


def test_every_step_except_the_installation_is_tested():
    followed = [*SINGLE_TERMINAL, "Kill an agent", "The same on containers"]
    assert sum(len(steps(heading)) for heading in followed) == PAGE.count("```sh\n") - 1


def test_the_steps_in_one_terminal(tmp_path):
    reader = Reader(tmp_path)
    for heading in SINGLE_TERMINAL:
        for step in steps(heading):
            reader.follow(*step)
    assert all((reader.folder / each / "report.html").exists() for each in ("fit", "delays"))


def test_an_agent_that_is_killed_manually_rejoins(tmp_path):
    reader = Reader(tmp_path)
    shells = []
    reader.run_first_step()
    (cluster, _), (watch, _), (kill, _), (restart, summary) = steps("Kill an agent")
    # The tutorial's run lasts two minutes, to give a person time. The test shortens it.
    cluster, summary = (text.replace("240", "40") for text in (cluster, summary))

    def start(commands):
        shells.append(reader.start(commands))
        return shells[-1]

    def read(name):
        with suppress(FileNotFoundError):
            return (reader.folder / "crash" / name).read_text()
        return ""

    try:
        first_terminal = start(cluster)
        wait_for(lambda: read("history.csv").count("\n") > 1)
        address = start(watch).stdout.readline().strip()
        reader.follow(kill)
        wait_for(lambda: "2" in json.loads(read("status.json"))["agents"])
        assert start(restart).wait() == 0
        assert_shows(first_terminal.communicate()[0], summary)
        with build_opener(ProxyHandler({})).open(address) as page:
            assert page.status == 200
    finally:
        for shell in shells:
            with shell, suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
