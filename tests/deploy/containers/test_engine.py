"""Without a usable engine, the user gets status 3 and one line on what to do."""

import json
import os
import shutil
import socketserver
import subprocess
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from byzopt_deploy.containers.engine import engine as connected
from byzopt_model.errors import RunError
from tests.deploy.authority import serve_tls, verify_as_python_3_13
from tests.scenarios import BYZOPT


class Engine(BaseHTTPRequestHandler):
    """Answers every request with its version and its Swarm state."""

    def do_GET(self):
        body = json.dumps({"ApiVersion": "1.41", "Swarm": self.server.swarm}).encode()
        self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + body)


@pytest.fixture
def socket_file():
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        yield Path(folder, "engine")


@pytest.fixture
def engine(socket_file):
    with socketserver.UnixStreamServer(str(socket_file), Engine) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        server.swarm = {"ControlAvailable": False}
        yield server
        server.shutdown()


def error_line(socket_file, *command):
    environment = os.environ | {"DOCKER_HOST": f"unix://{socket_file}", "BYZOPT_REGISTRY": ""}
    done = subprocess.run(
        command, cwd=socket_file.parent, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 3
    (line,) = done.stderr.splitlines()
    return line


def test_no_engine(socket_file):
    assert "start Docker" in error_line(socket_file, *BYZOPT, "run", "--runtime", "docker")


def test_a_denied_socket(engine, socket_file):
    socket_file.chmod(0)
    as_a_user = []
    if os.getuid() == 0:
        if not shutil.which("setpriv"):
            pytest.skip("root is denied nothing without setpriv")
        as_a_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]

    assert "group `docker`" in error_line(socket_file, *as_a_user, *BYZOPT, "clean")


def test_no_swarm(engine, socket_file):
    assert "docker swarm init" in error_line(socket_file, *BYZOPT, "run", "--runtime", "swarm")


@pytest.mark.slow
def test_several_nodes_and_no_registry(engine, socket_file):
    engine.swarm = {"ControlAvailable": True, "Nodes": 3}

    assert "BYZOPT_REGISTRY" in error_line(socket_file, *BYZOPT, "run", "--runtime", "swarm")


def test_ssh_without_its_library(monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", "ssh://nobody@127.0.0.1")
    monkeypatch.setenv("PATH", "")  # so that nothing can be dialled
    monkeypatch.delattr("docker.api.client.SSHHTTPAdapter", raising=False)  # as without paramiko

    with pytest.raises(RunError, match=r"pip install 'docker\[ssh\]'"), connected():
        pass


def test_an_authority_that_python_3_13_rejects(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Engine) as server:
        serve_tls(server, tmp_path)
        threading.Thread(target=server.handle_request, daemon=True).start()
        monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("DOCKER_CERT_PATH", str(tmp_path))
        monkeypatch.setenv("DOCKER_TLS_VERIFY", "1")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        verify_as_python_3_13(monkeypatch)

        with pytest.raises(RunError, match=r"key usage extension\): Python 3.13"), connected():
            pass
