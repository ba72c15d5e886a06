"""Builds against a mock engine: every failure is reported, and only the needed login is used."""

import base64
import json
import socketserver
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote, urlsplit

import docker
import pytest

from byzopt_deploy.containers import recipe
from byzopt_deploy.containers.image import ensure_image, push_image
from byzopt_model.errors import RunError, ScenarioError

BASE = "images.example.org/python:3"
SUCCESS = [{"stream": "Successfully built\n"}]


class Engine(BaseHTTPRequestHandler):
    """A build or a push answers with `server.messages`, and only `SUCCESS` leaves an image."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        name = unquote(self.path).partition("/images/")[2].removesuffix("/json")
        self.answer(200 if name in self.server.images else 404, [{"Id": name, "message": ""}])

    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        url = urlsplit(self.path)
        if url.path.endswith("/build"):
            query = parse_qs(url.query)
            logins = self.headers.get("X-Registry-Config")
            self.server.logins.append(
                json.loads(base64.urlsafe_b64decode(logins)) if logins else {}
            )
            if self.server.messages is SUCCESS:
                self.server.images.update(query["t"])
        self.answer(200, self.server.messages)

    def answer(self, status, messages):
        self.send_response(status)
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        for chunk in [*(json.dumps(message).encode() for message in messages), b""]:
            self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))

    def log_message(self, *_):
        pass


@pytest.fixture
def engine(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("BASE_IMAGE", BASE)
    monkeypatch.delenv("WHEELS", raising=False)
    monkeypatch.setattr(recipe, "source_context", dict)
    with (
        tempfile.TemporaryDirectory() as folder,  # a socket's path must be short
        socketserver.ThreadingUnixStreamServer(f"{folder}/engine", Engine) as server,
    ):
        server.daemon_threads = True
        server.images = set()
        server.logins = []
        server.messages = SUCCESS
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def build(engine, libraries="", status=len):
    return ensure_image(client_of(engine), launch(status), libraries)


def client_of(engine):
    return docker.DockerClient(f"unix://{engine.server_address}", version="1.41")


def launch(status=len):
    return SimpleNamespace(status=status, interrupted=threading.Event())


def configure(folder, **keys):
    (folder / "config.json").write_text(json.dumps(keys))


def test_only_the_helper_of_the_base_s_registry_is_asked(engine, tmp_path):
    helper = tmp_path / "docker-credential-good"
    helper.write_text("""#!/bin/sh\necho '{"Username": "me", "Secret": "word"}'""")
    helper.chmod(0o755)
    helpers = {"images.example.org": "good", "other.example.org": "absent"}
    configure(tmp_path, credsStore="absent", credHelpers=helpers)

    assert build(engine) in engine.images
    pulling, on_local_image = engine.logins
    assert {registry: each["Password"] for registry, each in pulling.items()} == {
        "images.example.org": "word"
    }
    assert on_local_image == {}


def test_a_missing_helper_blocks_no_public_image_and_is_named_if_access_is_denied(engine, tmp_path):
    configure(tmp_path, credsStore="absent")
    engine.messages = [{"error": "access denied"}]
    cause = r"access denied.*docker-credential-absent not installed"

    with pytest.raises(RunError, match=cause):
        build(engine)
    with pytest.raises(RunError, match=cause):
        push_image(client_of(engine), launch(), "byzopt:1", "images.example.org")

    engine.messages = SUCCESS
    assert build(engine) in engine.images


def failed_step(*output):
    failure = {"error": "returned a non-zero code: 1", "errorDetail": {"code": 1}}
    lines = ["Step 1/2", "ERROR: of an earlier step", "Step 2/2", " ---> Running in 12", *output]
    return [*({"stream": f"{line}\n"} for line in lines), failure]


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([{"errorDetail": {"message": "no space left"}}], "no space left"),
        ([{"stream": "Step 1/2\n"}], "the engine stopped without an image, and gave no reason"),
        (failed_step("\x1b[91msh: python3: not found\x1b[0m"), "sh: python3: not found"),
        (failed_step("Collecting x", "ERROR: No x"), "No x"),
    ],
)
def test_a_failed_build_gives_its_cause(engine, messages, cause):
    engine.messages = messages

    with pytest.raises(RunError) as failure:
        build(engine)

    assert f"built on {BASE}: {cause}. " in str(failure.value)


def test_an_unexpected_exception_is_no_success(engine, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("of the SDK's own")

    monkeypatch.setattr(docker.APIClient, "push", fail)

    with pytest.raises(RunError, match="of the SDK's own"):
        push_image(client_of(engine), launch(), "byzopt:1", "images.example.org")


@pytest.mark.parametrize(("level", "tag"), [("final", "3.14-slim"), ("beta", "3.14-rc-slim")])
def test_the_default_base_has_the_launcher_s_python(level, tag, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delenv("BASE_IMAGE", raising=False)
        patch.setattr(sys, "version_info", SimpleNamespace(major=3, minor=14, releaselevel=level))
        base = recipe.base_image()

    assert base == f"python:{tag}"


def test_pytorch_alone_comes_from_its_index_and_without_one_the_user_is_told(engine, monkeypatch):
    libraries = "torch>=2.4\ntorchmetrics\nTorchVision\ntorch-geometric\n"
    said = []
    monkeypatch.delenv("TORCH_INDEX", raising=False)
    with_cuda = build(engine, libraries, said.append)
    monkeypatch.setenv("TORCH_INDEX", "https://wheels.example.org/cpu")

    assert build(engine, libraries, said.append) != with_cuda
    assert sum("TORCH_INDEX" in line for line in said) == 1
    first = base64.b64decode(recipe.build_arguments(libraries)["TORCH_REQUIREMENTS"])
    assert first == b"--index-url https://wheels.example.org/cpu\ntorch>=2.4\nTorchVision\n"
    assert "TORCH_REQUIREMENTS" not in recipe.build_arguments("numpy\n")


@pytest.mark.parametrize("index", ["cpu", "https://me:word@example.org", "https://a\n-e ."])
def test_an_index_that_is_no_plain_url_is_refused_and_not_repeated(index, monkeypatch):
    monkeypatch.setenv("TORCH_INDEX", index)

    with pytest.raises(ScenarioError, match="TORCH_INDEX") as refusal:
        recipe.build_arguments("torch\n")

    assert "word" not in str(refusal.value)
