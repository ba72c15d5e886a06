"""Serves the live page of one folder, and nothing else, on loopback only.

It only reads the folder, and renders in a process of low priority.
"""

import math
import os
import socket
import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

_ALLOWED_HOSTS = ("127.0.0.1", "localhost")
"""Any other Host header may be a DNS rebinding attack that tries to read the page."""

_COOLDOWN_FACTOR = 3
"""After rendering the page, the server waits this many times as long before it renders again."""

_MAX_AGE_S = 15.0
"""The page is rendered again after this long even if no file changed, to show a dead run."""

_STALLED_AGE_S = 1.0
"""Likewise while it shows a stall, whose duration grows although a paused coordinator is silent."""

_VIEWER_TIMEOUT_S = 5.0
"""A page that was fetched this recently is probably open, and will be fetched again."""


class PageServer(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket, folder: Path) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self._folder = folder
        self._render_lock = threading.Lock()
        self._page = b""
        self._max_age_s = _MAX_AGE_S
        self._version: list[tuple[str, int]] = []
        self._rendered_at = self._cooldown_until = self._requested_at = -math.inf
        self._ending = False
        self.final_page_sent = threading.Event()

    def page(self) -> tuple[bytes, bool]:
        """The page, and whether it was rendered after the run had ended."""
        self._requested_at = time.monotonic()
        with self._render_lock:
            now = time.monotonic()
            version = self._modification_times()
            ending = self._ending
            changed = version != self._version or now - self._rendered_at > self._max_age_s
            if ending or (changed and now >= self._cooldown_until):
                self._page, stalled = _render(self._folder)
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

    def _modification_times(self) -> list[tuple[str, int]]:
        try:
            return sorted((file.name, file.stat().st_mtime_ns) for file in os.scandir(self._folder))
        except OSError:  # a file was replaced during the scan
            return []


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 30

    def do_GET(self) -> None:
        if self.headers.get("Host", "").partition(":")[0].lower() not in _ALLOWED_HOSTS:
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open the address that byzopt printed")
        elif self.path != "/":
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            page, is_final = self.server.page()
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Content-Length", str(len(page)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("X-Frame-Options", "DENY")
            self.end_headers()
            self.wfile.write(page)
            if is_final:
                self.server.final_page_sent.set()

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _render(folder: Path) -> tuple[bytes, bool]:
    """The page, and whether it shows a stall."""
    # Imported lazily, so that a page that nobody opens costs nothing.
    from byzopt.report.live_page import live_page
    from byzopt.report.page import render
    from byzopt.report.plot_style import styled

    with styled():
        page = live_page(folder)
    return render(page, "live.html").encode(errors="replace"), page.verdict == "stalled"


def serve(listener: socket.socket, folder: Path, beside_run: bool = False) -> None:
    """Serve until Ctrl-C or, beside a run, until its launcher closes standard input."""
    os.nice(10)
    with PageServer(listener, folder) as server:
        if beside_run:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            sys.stdin.buffer.read()
            server.wait_for_final_fetch()
        else:
            server.serve_forever()


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]), beside_run=True)
    os._exit(0)  # a thread may still be rendering
