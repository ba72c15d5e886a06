"""Serves the live page of one folder, and nothing else, to this machine alone.

It only reads the folder, and draws in a process of low priority.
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

_NAMES = ("127.0.0.1", "localhost")
"""Any other name may be a web site's that has been pointed at loopback, to read the page."""

_RESTING = 3
"""After drawing the page, the server rests this many times as long."""

_STALE_S = 15.0
"""A page says when the news has stopped, so it is drawn anew although no file has changed."""

_WATCHED_S = 5.0
"""A page that was fetched this lately is probably open, and will be fetched again."""


class PageServer(ThreadingHTTPServer):
    def __init__(self, listening: socket.socket, folder: Path) -> None:
        super().__init__(listening.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self._folder = listening, folder
        self._drawing = threading.Lock()
        self._page, self._version = b"", list[tuple[str, int]]()
        self._drawn = self._rested = self._asked = -math.inf
        self._ending, self.told_end = False, threading.Event()

    def page(self) -> tuple[bytes, bool]:
        """With whether it was drawn after the run had ended."""
        self._asked = time.monotonic()
        with self._drawing:
            now, version, ending = time.monotonic(), self._files(), self._ending
            changed = version != self._version or now - self._drawn > _STALE_S
            if ending or (changed and now >= self._rested):
                self._page, self._version = _draw(self._folder), version
                self._drawn = self._asked = time.monotonic()
                self._rested = self._drawn + _RESTING * min(self._drawn - now, 2.0)
            return self._page, ending

    def show_end(self) -> None:
        """Waits until a page that is open has been given the end of the run."""
        self._ending = True
        while self._drawing.locked() or time.monotonic() - self._asked < _WATCHED_S:
            if self.told_end.wait(0.2):
                return

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may leave at any moment
            super().handle_error(request, client_address)

    def _files(self) -> list[tuple[str, int]]:
        try:
            return sorted((file.name, file.stat().st_mtime_ns) for file in os.scandir(self._folder))
        except OSError:  # one was replaced just now
            return []


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 30

    def do_GET(self) -> None:
        if self.headers.get("Host", "").partition(":")[0].lower() not in _NAMES:
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open the address that byzopt printed")
        elif self.path != "/":
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            page, last = self.server.page()
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Content-Length", str(len(page)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("X-Frame-Options", "DENY")
            self.end_headers()
            self.wfile.write(page)
            if last:
                self.server.told_end.set()

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _draw(folder: Path) -> bytes:
    # Only now, so that a page that nobody opens costs nothing.
    from byzopt.report.live_page import live_page
    from byzopt.report.page import render
    from byzopt.report.plot_style import styled

    with styled():
        return render(live_page(folder), "live.html").encode(errors="replace")


def serve(listening: socket.socket, folder: Path, beside_run: bool = False) -> None:
    """Until Ctrl-C or, beside a run, until its launcher closes standard input."""
    os.nice(10)
    with PageServer(listening, folder) as server:
        if beside_run:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            sys.stdin.buffer.read()
            server.show_end()
        else:
            server.serve_forever()


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]), beside_run=True)
    os._exit(0)  # a thread may still be drawing
