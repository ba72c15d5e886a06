"""The wait for the agents' containers, with a resolver that the test plays."""

import asyncio
import socket
import threading
from collections import Counter
from types import SimpleNamespace

import pytest

from byzopt_coordinator.service import departure


@pytest.fixture
def wait(monkeypatch):
    """Each name resolves so many more times. Gives how often each was looked up."""
    ended = threading.Event()

    def wait(lookups_left, says_no=True, signalled=False):
        asked = Counter()
        cancelled = asyncio.Event()

        def look_up(name, port):
            asked[name] += 1
            if asked[name] > lookups_left[name.removesuffix(".")]:
                if not says_no:
                    ended.wait()
                raise socket.gaierror

        monkeypatch.setattr(departure, "socket", SimpleNamespace(getaddrinfo=look_up))
        if signalled:
            cancelled.set()
        asyncio.run(departure.await_departure([f"{host}:7400" for host in lookups_left], cancelled))
        return asked

    yield wait
    ended.set()


@pytest.mark.slow
@pytest.mark.parametrize("says_no", [True, False])
def test_it_lasts_until_the_last_name_is_gone(wait, caplog, says_no):
    assert wait({"agent-0": 0, "agent-1": 12}, says_no) == {"agent-0.": 1, "agent-1.": 13}
    assert not caplog.messages


def test_an_agent_that_stays_is_named_and_cannot_hold_the_coordinator(wait, monkeypatch, caplog):
    monkeypatch.setattr(departure, "_LIMIT_S", 0.0)

    assert wait({"agent-0": 50})["agent-0."] < 50
    (warning,) = caplog.messages
    assert warning.endswith("docker compose stop agent-0")


def test_a_signal_ends_it(wait):
    assert wait({"agent-0": 50}, signalled=True)["agent-0."] < 50
