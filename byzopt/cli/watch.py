"""`byzopt watch`, and the same page beside `byzopt run`."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import say, say_json
from byzopt_model.errors import ScenarioError


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="Default: any.")
@options.as_json
def watch(folder: Path, port: int, as_json: bool) -> None:
    """Serve a live page of the run or the sweep in a folder, on loopback, until Ctrl-C."""
    from byzopt.api.folders import RESULTS
    from byzopt.report.server import serve
    from byzopt_formats.runs.layout import KEPT, LOGS

    remedy = "Give the --out of `byzopt run` or `byzopt sweep`."
    if not folder.is_dir():
        raise ScenarioError("there is no such folder", remedy, file=folder)
    held = {file.name for file in folder.glob("[!.]*")}
    if held and held.isdisjoint([*RESULTS, KEPT, LOGS]):
        raise ScenarioError("it holds no run or sweep", remedy, file=folder)
    with _listening(port) as listening:
        if as_json:
            say_json({"url": _url(listening)})
        else:
            say(_url(listening))
        serve(listening, folder.absolute())


@contextmanager
def watching(folder: Path) -> Iterator[None]:
    """The server has a process of its own, since the simulator keeps this one busy."""
    from byzopt.api.progress import tell

    with _listening(0) as listening:
        handle = listening.fileno()
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "byzopt.report.server", str(handle), folder.absolute()],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[handle],
            start_new_session=True,  # Ctrl-C is for the launcher, and the page shows what follows
        )
        tell(f"watch it at {_url(listening)}")
    with server:
        yield


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = f"port {port} cannot be used ({os.strerror(error.errno or 0)})"
        raise ScenarioError(cause, "Give another, or none.", "--port") from None


def _url(listening: socket.socket) -> str:
    return f"http://127.0.0.1:{listening.getsockname()[1]}/"
