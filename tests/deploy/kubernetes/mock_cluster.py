"""An API server on loopback that stores objects, runs commands here, and fails on request."""

import base64
import hashlib
import json
import socket
import struct
import subprocess
import threading
from collections import defaultdict
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

_WEBSOCKET_GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
_BINARY = 2
_PING = 9


class VirtualTime:
    """A clock that only sleeping advances."""

    def __init__(self):
        self.time = 0.0
        self._alarms = []

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += max(seconds, 1e-6)
        while self._alarms and self._alarms[0][0] <= self.time:
            self._alarms.pop(0)[1]()

    def at(self, time, action):
        """Call it in the order of the times."""
        self._alarms.append((time, action))


class Request(NamedTuple):
    verb: str
    """create, list, delete, log or exec."""
    plural: str
    query: dict


def refuse(status, message="busy", reason="", **headers):
    content = {"kind": "Status", "message": message, "reason": reason}
    names = {name.replace("_", "-"): value for name, value in headers.items()}
    return lambda call: call.answer(status, content, names)


def drop(call):
    call.close_connection = True


def lose_answer(call):
    call.wfile = _Unheard()
    call.serve()
    call.close_connection = True


def cut_body(call):
    call.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 1000\r\n\r\n{")
    call.close_connection = True


def hang(call):
    call.server.closed.wait()


def cannot_dial(message):
    """The server accepts the WebSocket, and then fails to reach the container."""

    def fail(call):
        call.upgrade()
        call.send_status({"status": "Failure", "message": message})

    return fail


def cut_stream(call):
    call.execute(messages=2)


class _Unheard:
    closed = True

    def write(self, data):
        pass

    def flush(self):
        pass

    close = flush


class MockCluster(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Call)
        self.objects = defaultdict(list)
        """By plural."""
        self.faults = defaultdict(list)
        """By verb, or by verb and plural: what happens to the next requests. None serves one."""
        self.requests = []
        self.pinged = threading.Event()
        self.closed = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.005], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closed.set()
        self.shutdown()
        self.server_close()

    def write_kubeconfig(self, file, user=None, authority=None):
        scheme = "https" if authority else "http"
        cluster = {"server": f"{scheme}://127.0.0.1:{self.server_port}"}
        if authority:
            cluster["certificate-authority"] = str(authority)
        config = {
            "current-context": "mock",
            "contexts": [{"name": "mock", "context": {"cluster": "mock", "user": "mock"}}],
            "clusters": [{"name": "mock", "cluster": cluster}],
            "users": [{"name": "mock", "user": user or {"token": "mock"}}],
        }
        file.write_text(json.dumps(config))

    def count(self, verb):
        return sum(request.verb == verb for request in self.requests)

    def add(self, plural, resource):
        resource.setdefault("metadata", {})["creationTimestamp"] = "2026-01-01T00:00:00Z"
        resource.setdefault("status", {})
        self.objects[plural].append(resource)


def pod(member, phase="Running", run="byzopt-test", **states):
    """`states` are by container. As in a real status, the containers are sorted by name."""
    labels = {"byzopt.run": run, "byzopt.member": member}
    containers = [{"name": name, "state": state} for name, state in sorted(states.items())]
    return {
        "metadata": {"name": f"{run}-{member}-abcde", "labels": labels},
        "spec": {"nodeName": "n1", "containers": [{"name": "byzopt"}]},
        "status": {"phase": phase, "containerStatuses": containers},
    }


class _Call(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def dispatch(self):
        url = urlsplit(self.path)
        plural, *rest = url.path.split("/namespaces/default/")[1].split("/")
        verbs = {"GET": "list", "POST": "create", "DELETE": "delete"}
        self.call = Request(rest[1] if rest else verbs[self.command], plural, parse_qs(url.query))
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(self.call)
        faults = self.server.faults[self.call.verb, plural] or self.server.faults[self.call.verb]
        fault = faults.pop(0) if faults else None
        (fault or _Call.serve)(self)

    do_GET = do_POST = do_DELETE = dispatch

    def serve(self):
        verb, plural, query = self.call
        stored = self.server.objects[plural]
        if self.headers["Authorization"] != "Bearer mock":
            refuse(403, f'{plural} is forbidden: User "system:anonymous" cannot {verb} it')(self)
        elif verb in ("log", "exec") and query.get("container") != ["byzopt"]:
            refuse(400, "a container name must be specified, choose one of: [a-proxy byzopt]")(self)
        elif verb == "log":
            self.answer(200, "a line")
        elif verb == "exec":
            self.execute()
        elif verb == "list":
            self.answer(200, {"items": list(filter(self._is_selected, stored))})
        elif verb == "delete":
            stored[:] = [each for each in stored if not self._is_selected(each)]
            self.answer(200, {})
        else:
            resource = json.loads(self.body)
            if any(each["metadata"]["name"] == resource["metadata"]["name"] for each in stored):
                refuse(409, "it already exists", "AlreadyExists")(self)
            else:
                self.server.add(plural, resource)
                self.answer(201, resource)

    def _is_selected(self, resource):
        """Labels are ignored."""
        for selector in self.call.query.get("fieldSelector", []):
            path, value = selector.split("=")
            part, key = path.split(".")
            if resource[part][key] != value:
                return False
        return True

    def answer(self, status, content, headers=None):
        body = (content if isinstance(content, str) else json.dumps(content)).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def upgrade(self):
        key = hashlib.sha1((self.headers["Sec-WebSocket-Key"] + _WEBSOCKET_GUID).encode())
        self.send_response(101)
        self.send_header("Upgrade", "websocket")
        self.send_header("Connection", "Upgrade")
        self.send_header("Sec-WebSocket-Accept", base64.b64encode(key.digest()).decode())
        self.end_headers()
        self.close_connection = True

    def execute(self, messages=None):
        """With `messages`, the connection breaks after so many of them."""
        self.upgrade()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with subprocess.Popen(self.call.query["command"], **pipes) as process:
            feeder = threading.Thread(target=self._feed, args=[process.stdin], daemon=True)
            feeder.start()
            sent = 0
            while sent != messages and (data := process.stdout.read(100)):
                self.send(b"\x01" + data)
                sent += 1
            if messages is None:
                failure = {"status": "Failure", "message": "non-zero exit code"}
                self.send_status(failure if process.wait() else {"status": "Success"})
            with suppress(OSError):
                self.connection.shutdown(socket.SHUT_RDWR)
            feeder.join()

    def send_status(self, status):
        self.send(b"\x03" + json.dumps(status).encode())

    def send(self, message):
        length = (
            bytes([len(message)]) if len(message) < 126 else struct.pack(">BH", 126, len(message))
        )
        with suppress(OSError):
            self.wfile.write(bytes([0x80 | _BINARY]) + length + message)

    def _feed(self, stdin):
        with suppress(OSError), stdin:
            while not isinstance(self.wfile, _Unheard) and len(head := self.rfile.read(2)) == 2:
                length = head[1] & 127
                if length == 126:
                    length = int.from_bytes(self.rfile.read(2))
                mask = self.rfile.read(4)
                data = bytes(byte ^ mask[at % 4] for at, byte in enumerate(self.rfile.read(length)))
                if head[0] & 15 == _PING:
                    self.server.pinged.set()
                elif head[0] & 15 == _BINARY:
                    stdin.write(data[1:])
