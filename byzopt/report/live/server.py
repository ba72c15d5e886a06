"""Serves the live page and the metrics of one folder, and nothing else.

It only reads the folder, and renders in a process of low priority.
"""

import ipaddress
import math
import os
import socket
import sys
import threading
import time
from collections.abc import Collection
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from byzopt.api.folders import MANIFEST, current_run
from byzopt_model.errors import ScenarioError
from byzopt_proto.loopback import is_loopback

if TYPE_CHECKING:
    from byzopt.report.live.snapshot import RunFollower

_COOLDOWN_FACTOR = 3
"""After rendering the page, the server waits this many times as long before it renders again."""

_MAX_AGE_S = 15.0
"""The page is rendered again after this long even if no file changed, to show a dead run."""

_STALLED_AGE_S = 1.0
"""Likewise while it shows a stall, whose duration grows although a paused coordinator is silent."""

_VIEWER_TIMEOUT_S = 5.0
"""A page that was fetched this recently is probably open, and will be fetched again."""


class PageServer(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket, folder: Path, names: Collection[str] = ()) -> None:
        """Requests may be addressed to `names`. With none, a public listener accepts any."""
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self._folder = folder
        is_public = not is_loopback(listener.getsockname()[0])
        self._accepts_any_name = is_public and not names
        self._names = {"localhost", *map(str.lower, names)}
        self._scrape_lock = threading.Lock()
        self._run: RunFollower | None = None
        self._render_lock = threading.Lock()
        self._page = b""
        self._max_age_s = _MAX_AGE_S
        self._version: list[tuple[str, int]] = []
        self._rendered_at = self._cooldown_until = self._requested_at = -math.inf
        self._ending = False
        self.final_page_sent = threading.Event()

    def accepts(self, host_header: str) -> bool:
        """An unknown name may be a DNS rebinding attack. An IP address cannot be one."""
        try:
            host = urlsplit(f"//{host_header}").hostname or ""
            return self._accepts_any_name or host in self._names or bool(ipaddress.ip_address(host))
        except ValueError:
            return False

    def metrics(self, accept: str) -> tuple[bytes, str]:
        """The body, and its content type."""
        from byzopt.report.live.metrics import exposition
        from byzopt.report.live.snapshot import RunFollower

        folder = current_run(self._folder)
        if (folder / MANIFEST).is_file():
            raise ScenarioError("a sweep has no metrics", "Watch one of its runs.")
        with self._scrape_lock:
            if self._run is None or self._run.folder != folder:
                self._run = RunFollower(folder)
            return exposition(self._run, accept)

    def page(self) -> tuple[bytes, bool]:
        """The page, and whether it was rendered after the run had ended."""
        self._requested_at = time.monotonic()
        with self._render_lock:
            now = time.monotonic()
            folder = current_run(self._folder)
            version = _modification_times(folder)
            ending = self._ending
            changed = version != self._version or now - self._rendered_at > self._max_age_s
            if ending or (changed and now >= self._cooldown_until):
                self._page, stalled = _render(folder)
                self._max_age_s = _STALLED_AGE_S if stalled else _MAX_AGE_S
                self._version = version
                self._rendered_at = self._requested_at = time.monotonic()
                render_s = min(self._rendered_at - now, 2.0)
                self._cooldown_until = self._rendered_at + _COOLDOWN_FACTOR * render_s
            return self._page, ending

    def wait_for_final_fetch(self) -> None:
        """If a browser has the page open, wait until it has fetched the final state of the run."""
        self._ending = True
        while (
            self._render_lock.locked() or time.monotonic() - self._requested_at < _VIEWER_TIMEOUT_S
        ):
            if self.final_page_sent.wait(0.2):
                return

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may disconnect at any moment
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 30

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self.server.accepts(self.headers.get("Host", "")):
            explain = "Open the address that byzopt printed, or give it this name with --allow-host"
            self.send_error(HTTPStatus.FORBIDDEN, explain=explain)
        elif path == "/":
            page, is_final = self.server.page()
            self._send(page, "text/html; charset=utf-8")
            if is_final:
                self.server.final_page_sent.set()
        elif path == "/metrics":
            self._send_metrics()
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send_metrics(self) -> None:
        try:
            metrics = self.server.metrics(self.headers.get("Accept", ""))
        except (ScenarioError, OSError) as error:
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, explain=str(error))
        else:
            self._send(*metrics)

    def _send(self, body: bytes, content_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _modification_times(folder: Path) -> list[tuple[str, int]]:
    try:
        return sorted((file.path, file.stat().st_mtime_ns) for file in os.scandir(folder))
    except OSError:  # a file was replaced during the scan
        return []


def _render(folder: Path) -> tuple[bytes, bool]:
    """The page, and whether it shows a stall."""
    # Imported lazily, so that a page that nobody opens costs nothing.
    from byzopt.report.live.page import live_page
    from byzopt.report.page import render
    from byzopt.report.plot_style import styled

    with styled():
        page = live_page(folder)
    return render(page, "live.html").encode(errors="replace"), page.verdict == "stalled"


def serve(listener: socket.socket, folder: Path, names: Collection[str]) -> None:
    """Until Ctrl-C."""
    os.nice(10)
    with PageServer(listener, folder, names) as server:
        server.serve_forever()


def _serve_beside_run(listener: socket.socket, folder: Path) -> None:
    """Until the run's launcher closes standard input."""
    os.nice(10)
    with PageServer(listener, folder) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        sys.stdin.buffer.read()
        server.wait_for_final_fetch()


if __name__ == "__main__":
    _serve_beside_run(socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]))
    os._exit(0)  # a thread may still be rendering
