"""Follows docs/operations.md, from `prepare` to teardown."""

import socket
import subprocess
import time
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.deploy.compose.commands import with_current
from tests.scenarios import wait_for
from tests.tutorial import DOCS, Reader, assert_shows, missing_line, steps

LOOKS = ("byzopt status", "docker compose logs", "curl")
"""Commands that change nothing, and that a reader repeats until the cluster has reacted."""


def follow(reader, commands, shown):
    deadline = time.monotonic() + 120
    while True:
        with reader.start(commands) as shell:
            output = shell.communicate()[0]
        can_repeat = commands.startswith(LOOKS) and time.monotonic() < deadline
        if not (missing_line(output, shown) and can_repeat):
            break
        time.sleep(0.5)
    assert shell.returncode == 0, commands
    assert_shows(output, shown)


@pytest.mark.containers
@pytest.mark.timeout(900)
@with_current
def test_an_operator_follows_the_page(tmp_path, compose, client, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    monkeypatch.setenv("BYZOPT_PORT", port)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    page = (DOCS / "operations.md").read_text().replace("8740", port)
    reader = Reader(tmp_path, page)
    project = reader.folder / "project"

    def live_page():
        return build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/").read().decode()

    try:
        follow(reader, *steps("Start it", page)[0])
        reader.folder = project
        for heading in ("Look at it", "Crash an agent", "Inject a fault"):
            for step in steps(heading, page):
                follow(reader, *step)
        wait_for(lambda: "In effect: kill of agent 2" in live_page())

        label = f"com.docker.compose.project.working_dir={project}"
        containers = client.containers.list(all=True, filters={"label": label})
        ports = [each for container in containers for each in container.ports.values()]
        assert ports == [[{"HostIp": "127.0.0.1", "HostPort": port}]]
        assert all(container.name.startswith("byzopt-project-") for container in containers)

        follow(reader, *steps("Tear it down", page)[0])
        assert not client.containers.list(all=True, filters={"label": label})
    finally:
        if project.exists():
            subprocess.run([*compose.program, "--profile", "watch", "down", "-v"], cwd=project)
