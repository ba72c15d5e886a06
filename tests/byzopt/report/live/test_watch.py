"""The live page: what it shows of a run in progress, and which requests its server answers."""

import json
import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect

import byzopt
from byzopt.report.live.page import live_page
from byzopt.report.live.server import PageServer
from byzopt_formats.runs.events import Recovered
from byzopt_formats.runs.layout import HISTORY, read_events, read_rows
from tests.byzopt.report.live.servers import get, started
from tests.scenarios import cli, coded, wait_for, write

NAMES = ["<img src=x>", "</td><script>", "東京", "d", "e", "f", "g"]
TIMEOUT_MS = 120_000
"""It only keeps a broken test from hanging."""


@pytest.mark.slow
def test_an_agent_is_paused_and_resumed_while_a_browser_watches(browser, tmp_path):
    scenario = coded(
        f=2,
        rounds=10**6,
        graph={"edges": [[one, other] for one in NAMES for other in NAMES if one != other]},
        adversary=[{"agent": NAMES[0], "kind": "constant"}],
        network={"delay_ms": 100},
    )
    file = write(scenario, tmp_path / "study.toml")
    out = tmp_path / "out"
    page = browser.new_page()
    messages = []
    requests = set()
    page.on("pageerror", messages.append)
    page.on("console", lambda message: messages.append(message.text))
    page.on("request", lambda request: requests.add(request.url))

    def shows(selector, text):
        expect(page.locator(selector).first).to_contain_text(text, timeout=TIMEOUT_MS)

    with started("run", file, "--watch", "--out", out, "--json") as run:
        page.goto(url := run.stderr.readline().split()[-1], timeout=TIMEOUT_MS)
        shows("dt:text-is('detected') + dd", f"agent {NAMES[0]}")
        pid = json.loads((out / "cluster.json").read_text())["agents"][NAMES[1]]["pid"]
        os.kill(pid, signal.SIGSTOP)
        shows("dt:text-is('out') + dd", f"agent {NAMES[1]}")
        shows("figure ul", "out")
        os.kill(pid, signal.SIGCONT)
        shows("table", f"agent {NAMES[1]} is in sync again")
        # An interrupted result is that of the last commit, so one must follow the agent's return.
        returned = [event.round for event in read_events(out) if isinstance(event, Recovered)][-1]
        wait_for(lambda: len(list(read_rows(out / HISTORY))) >= returned)
        assert set(NAMES) <= set(page.locator("svg text").all_text_contents())
        assert (page.locator("main script, img").count(), messages, requests) == (0, [], {url})

        children = psutil.Process(run.pid).children()
        run.send_signal(signal.SIGINT)
        shows("h1", "Interrupted after")
        shows("dt:text-is('recovered') + dd", NAMES[1])
        assert json.loads(run.communicate()[0])["accused"] == [NAMES[0]]
        assert not any(child.is_running() for child in children)
        expect(page.locator("#disconnected")).to_be_visible(timeout=TIMEOUT_MS)


@pytest.mark.slow
def test_the_command_listens_on_loopback_alone_and_writes_nothing(tmp_path):
    byzopt.run(coded(), "sim", out=tmp_path)
    before = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}
    with started("watch", tmp_path) as watch:
        port = urlsplit(watch.stdout.readline()).port
        assert "Solved from round 45 of 60" in get(port)[1]
        sockets = psutil.Process(watch.pid).net_connections()
        assert [each.laddr for each in sockets if each.status == "LISTEN"] == [("127.0.0.1", port)]
        taken = cli("watch", tmp_path, "--port", port)
        assert taken.returncode == 2 and f"port {port} cannot be used" in taken.stderr
    assert {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")} == before


@contextmanager
def serving(folder, names=(), public=False):
    """A public server's socket is bound to loopback all the same, and only claims otherwise."""

    class Listener(socket.socket):
        def getsockname(self):
            host, port = super().getsockname()
            return "0.0.0.0" if public else host, port

    listener = Listener(fileno=socket.create_server(("127.0.0.1", 0)).detach())
    with PageServer(listener, folder, names) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield listener.getsockname()[1]
        finally:
            server.shutdown()


def test_the_server_serves_only_the_page_and_the_metrics(tmp_path):
    (tmp_path / "secret.txt").write_text("secret")
    with serving(tmp_path) as port:
        assert "<h1>Starting</h1>" in get(port)[1]
        assert "\nbyzopt_round 0.0\n" in get(port, "/metrics")[1]
        for path in ("/secret.txt", "/../secret.txt", "/result.json"):
            assert get(port, path)[0] == 404
        assert get(port, method="POST")[0] == 501
        (tmp_path / "result.json").write_text("{")
        assert get(port, "/metrics")[0] == 503


@pytest.mark.parametrize(
    ("public", "names", "accepted"),
    [
        (False, [], set()),
        (False, ["Watch"], {"watch"}),
        (True, ["watch"], {"watch"}),
        (True, [], None),
    ],
)
def test_which_host_names_are_answered(tmp_path, public, names, accepted):
    others = {"watch", "example.org", "127.0.0.1.example.org", "localhost.example.org"}
    with serving(tmp_path, names, public) as port:
        for host in ("localhost:8000", "192.0.2.1", "[::1]:80"):
            assert get(port, "/metrics", host)[0] == 200
        answered = {host for host in others if get(port, "/metrics", host)[0] == 200}
    assert answered == (others if accepted is None else accepted)


def test_the_server_of_a_project_moves_on_to_its_next_run(tmp_path):
    with serving(tmp_path) as port:
        for rounds in (3, 2):
            byzopt.run(
                coded(rounds=rounds),
                "sim",
                out=tmp_path / f"runs/compose-20270101-00000{9 - rounds}",
            )
            assert f"\nbyzopt_round {rounds}.0\n" in get(port, "/metrics")[1]


@pytest.mark.slow
def test_listen_chooses_the_address(tmp_path):
    with started("watch", tmp_path, "--listen", "localhost:0", "--json") as watch:
        url = urlsplit(json.loads(watch.stdout.readline())["metrics"])
        assert get(url.port, url.path)[0] == 200
    for options in (["8000"], ["::1:80"], ["a:70000"], ["127.0.0.1:0", "--port", "1"]):
        refused = cli("watch", tmp_path, "--listen", *options)
        assert refused.returncode == 2 and "--listen" in refused.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["missing", "."])
def test_a_folder_without_a_run_is_refused(tmp_path, name):
    (tmp_path / "notes.txt").touch()
    done = cli("watch", tmp_path / name)
    assert done.returncode == 2 and "Give the --out of" in done.stderr


def test_a_run_that_waits_or_has_died_is_not_shown_as_running(tmp_path):
    byzopt.run(coded(rounds=3), "sim", out=tmp_path)
    changes = {
        "result.json": {"verdict": "interrupted"},
        "status.json": {"phase": "running", "rounds": 9, "waiting": "waiting for agent 2"},
    }
    for name, keys in changes.items():
        (tmp_path / name).write_text(json.dumps(json.loads((tmp_path / name).read_text()) | keys))
    os.utime(tmp_path / "status.json", (2**32, 2**32))
    assert live_page(tmp_path).headline.endswith("in round 4 of 9: waiting for agent 2")
    os.utime(tmp_path / "status.json", (0, 0))
    assert live_page(tmp_path).headline == "No update since round 3 of 9"
    (tmp_path / "result.json").write_text("{")
    assert "result.json: it is damaged" in live_page(tmp_path).subject


@pytest.mark.slow
def test_a_sweep_shows_the_runs_so_far(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        byzopt.sweep(coded(), {"seed": range(3)}, out=tmp_path, executor=pool)
    journal = tmp_path / "journal.jsonl"
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    assert live_page(tmp_path).headline == "1 of 3 runs solved; 2 still to run"
