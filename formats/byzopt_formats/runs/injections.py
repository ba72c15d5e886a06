"""How `byzopt inject` reaches a live run: a request in the run's folder, and an answer beside it.

So whoever may write there may inject, and no port is opened. Removing a request claims it, so it is
either carried out or withdrawn, never both.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from msgspec import MsgspecError, Struct, json

from byzopt_formats.runs.events import Fault
from byzopt_formats.runs.storage import replace_file
from byzopt_model.fault_requests import FaultRequest

_REQUEST = ".inject"
_ANSWER = ".injected"
_MAX_REQUEST_BYTES = 2**20


class Answer(Struct):
    """The event of the fault, or else why it was refused."""

    event: Fault | None = None
    cause: str = ""
    remedy: str = ""


def submit(folder: Path, request: FaultRequest) -> str:
    """Returns the request's token."""
    token = secrets.token_hex(8)
    _publish(folder / f".{token}{_REQUEST}", request)
    return token


def withdraw(folder: Path, token: str) -> bool:
    """Returns False if the run has already taken the request."""
    try:
        (folder / f".{token}{_REQUEST}").unlink()
    except FileNotFoundError:
        return False
    return True


def take_answer(folder: Path, token: str) -> Answer | None:
    file = folder / f".{token}{_ANSWER}"
    if not file.exists():
        return None
    answer = json.decode(file.read_bytes(), type=Answer)
    file.unlink()
    return answer


def take_requests(folder: Path) -> Iterator[tuple[str, FaultRequest]]:
    """Each with its token. A damaged one is answered here."""
    try:
        names = sorted(name for name in os.listdir(folder) if name.endswith(_REQUEST))  # noqa: PTH208
    except OSError:
        return  # the store reports a folder that has vanished
    for name in names:
        token = name.removesuffix(_REQUEST).removeprefix(".")
        try:
            yield token, json.decode(_claim(folder / name), type=FaultRequest)
        except (MsgspecError, ValueError, RecursionError) as error:
            give_answer(folder, token, Answer(cause=f"the request is damaged ({error})"))
        except OSError:
            continue


def give_answer(folder: Path, token: str, answer: Answer) -> None:
    with suppress(OSError):
        _publish(folder / f".{token}{_ANSWER}", answer)


def discard_requests(folder: Path) -> None:
    """Those that were left for an earlier part of the run."""
    for token, _ in take_requests(folder):
        give_answer(folder, token, Answer(cause="the run has only just started", remedy="Retry."))


def _claim(file: Path) -> bytes:
    # Opening a named pipe would otherwise block the run.
    descriptor = os.open(file, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    try:
        file.unlink()
        return os.read(descriptor, _MAX_REQUEST_BYTES)
    finally:
        os.close(descriptor)


def _publish(file: Path, content: Struct) -> None:
    replace_file(file, json.encode(content))
    with suppress(FileNotFoundError):
        file.chmod(0o644)  # under Compose, the coordinator is another user
