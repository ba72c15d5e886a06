"""`byzopt watch`, and the same live page for `byzopt run --watch`."""

import os
import re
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

_SERVER = "byzopt.report.live.server"
_LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:\[(.+)\]|([^:\s]+)):([0-9]{1,5})")


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="Default: any.")
@click.option(
    "--listen", metavar="HOST:PORT", help="In place of loopback. Whoever reaches it can read it."
)
@click.option(
    "--allow-host",
    "names",
    multiple=True,
    metavar="NAME",
    help="Answer requests for this host name, and no other but localhost.",
)
@options.as_json
def watch(
    folder: Path, port: int | None, listen: str | None, names: tuple[str, ...], as_json: bool
) -> None:
    """Serve a live page of a run, a sweep or a Compose project, and /metrics, until Ctrl-C."""
    from byzopt.api.folders import watchable_run
    from byzopt.report.live.server import serve

    if listen is not None and port is not None:
        raise ScenarioError("--listen already names a port", "Leave out --port.", "--port")
    watchable_run(folder)  # only to refuse other folders: the server follows each new run
    if listen is None:
        listener = _listen(_LOOPBACK, port or 0, "--port")
    else:
        listener = _listen(*_address(listen), "--listen")
    with listener:
        url = _url(listener)
        if as_json:
            echo_json({"url": url, "metrics": f"{url}metrics"})
        else:
            echo(url)
        serve(listener, folder.absolute(), names)


@contextmanager
def live_server(folder: Path) -> Iterator[None]:
    """The server has a process of its own, since the simulator keeps this one busy."""
    from byzopt.api.progress import print_progress

    with _listen(_LOOPBACK, 0, "--watch") as listener:
        handle = listener.fileno()
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", _SERVER, str(handle), folder.absolute()],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[handle],
            start_new_session=True,  # survives Ctrl-C, so that the page shows the interruption
        )
        print_progress(f"watch it at {_url(listener)}")
    with server:
        yield


def _address(text: str) -> tuple[str, int]:
    parsed = _ADDRESS.fullmatch(text.strip())
    if not parsed or int(parsed[3]) > 65535:
        remedy = "Write HOST:PORT, as in 0.0.0.0:8740, with an IPv6 address in brackets."
        raise ScenarioError(f"{text!r} is not a valid address", remedy, "--listen")
    return parsed[1] or parsed[2], int(parsed[3])


def _listen(host: str, port: int, option: str) -> socket.socket:
    from byzopt_proto.loopback import check_loopback

    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        address = socket.getaddrinfo(host, port, family)[0][4]
    except (OSError, UnicodeError):
        remedy = "Give a name or an address of this machine."
        raise ScenarioError(f"the host {host!r} is not known", remedy, option) from None
    check_loopback(_joined(str(address[0]), port))
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = f"port {port} cannot be used on {host} ({os.strerror(error.errno or 0)})"
        raise ScenarioError(cause, f"Give another, or leave out {option}.", option) from None


def _url(listener: socket.socket) -> str:
    """A listener on every interface is reached on loopback too."""
    host, port, *_ = listener.getsockname()
    host = {"0.0.0.0": _LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://{_joined(host, port)}/"


def _joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
