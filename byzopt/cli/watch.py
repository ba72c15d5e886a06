"""`byzopt watch`, and the same live page for `byzopt run --watch`."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json
from byzopt_model.errors import ScenarioError


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="Default: any.")
@options.as_json
def watch(folder: Path, port: int, as_json: bool) -> None:
    """Serve a live page of the run or the sweep in a folder, on loopback, until Ctrl-C."""
    from byzopt.api.folders import RESULT_FILES
    from byzopt.report.server import serve
    from byzopt_formats.runs.layout import KEPT, LOGS

    remedy = "Give the --out of `byzopt run` or `byzopt sweep`."
    if not folder.is_dir():
        raise ScenarioError("there is no such folder", remedy, file=folder)
    entries = {file.name for file in folder.glob("[!.]*")}
    if entries and entries.isdisjoint([*RESULT_FILES, KEPT, LOGS]):
        raise ScenarioError("it holds no run or sweep", remedy, file=folder)
    with _listen(port) as listener:
        if as_json:
            echo_json({"url": _url(listener)})
        else:
            echo(_url(listener))
        serve(listener, folder.absolute())


@contextmanager
def live_server(folder: Path) -> Iterator[None]:
    """The server has a process of its own, since the simulator keeps this one busy."""
    from byzopt.api.progress import print_progress

    with _listen(0) as listener:
        handle = listener.fileno()
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "byzopt.report.server", str(handle), folder.absolute()],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[handle],
            start_new_session=True,  # survives Ctrl-C, so that the page shows the interruption
        )
        print_progress(f"watch it at {_url(listener)}")
    with server:
        yield


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = f"port {port} cannot be used ({os.strerror(error.errno or 0)})"
        raise ScenarioError(cause, "Give another port, or leave out --port.", "--port") from None


def _url(listener: socket.socket) -> str:
    return f"http://127.0.0.1:{listener.getsockname()[1]}/"
