"""The wait for the agents' containers, with a resolver that the test plays."""

import asyncio
import socket
from collections import Counter

from byzopt_coordinator import departure


def wait(lookups_left, on_lookup=lambda given_up: None):
    """Each name resolves so many more times. Gives how often each was looked up."""
    asked = Counter()

    async def main():
        given_up = asyncio.Event()

        async def look_up(name, port):
            asked[name] += 1
            on_lookup(given_up)
            if asked[name] > lookups_left[name.removesuffix(".")]:
                raise socket.gaierror

        asyncio.get_running_loop().getaddrinfo = look_up
        await departure.await_departure([f"{host}:7400" for host in lookups_left], given_up)

    asyncio.run(main())
    return asked


def test_it_lasts_until_the_last_name_is_gone(caplog):
    assert wait({"agent-0": 0, "agent-1": 3}) == {"agent-0.": 1, "agent-1.": 4}
    assert not caplog.messages


def test_an_agent_that_stays_is_named_and_cannot_hold_the_coordinator(monkeypatch, caplog):
    monkeypatch.setattr(departure, "_LIMIT_S", 0.0)

    assert wait({"agent-0": 0, "agent-1": 50})["agent-1."] < 50
    (warning,) = caplog.messages
    assert warning.endswith("docker compose stop agent-1")


def test_a_signal_ends_it():
    assert wait({"agent-0": 50}, asyncio.Event.set) == {"agent-0.": 1}
