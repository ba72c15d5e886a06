"""An agent dials a member that accepts connections and never answers, as a frozen one does."""

import asyncio
import gc
from contextlib import suppress
from types import SimpleNamespace

import pytest

from byzopt_agent.node.coordinator_client import CoordinatorClient
from byzopt_agent.node.faults import Faults, Link
from byzopt_agent.node.outgoing import Outgoing
from byzopt_model.bundle_folder import Endpoint
from byzopt_proto.certificates import issue


async def dial_a_receiver(address, identity):
    outgoing = Outgoing(0, address, identity, 2**16, Link(Faults(1), 1, 0), resend_rounds=1)
    try:
        await asyncio.Event().wait()
    finally:
        outgoing.close()


async def dial_the_coordinator(address, identity):
    bundle = SimpleNamespace(recovery=None, index=1)
    responder = SimpleNamespace(greeting=bytes)
    endpoint = Endpoint("127.0.0.1:0", "127.0.0.1", address, startup_s=600)
    await CoordinatorClient(bundle, endpoint, identity, responder, Faults(1), None).serve()


@pytest.mark.parametrize("keep_dialling", [dial_a_receiver, dial_the_coordinator])
def test_no_socket_of_an_earlier_attempt_stays_open(keep_dialling, monkeypatch):
    for module in ("outgoing", "coordinator_client"):
        monkeypatch.setattr(f"byzopt_agent.node.{module}.ATTEMPT_S", 0.1)

    async def first_attempts_end():
        attempts = asyncio.Queue()

        async def ignore(reader, writer):
            attempts.put_nowait(asyncio.current_task())
            with suppress(OSError):
                await reader.read()
            writer.close()

        async with await asyncio.start_server(ignore, "127.0.0.1", 0) as frozen:
            address = f"127.0.0.1:{frozen.sockets[0].getsockname()[1]}"
            dialling = asyncio.create_task(keep_dialling(address, issue(["agent-1"])["agent-1"]))
            first = [await asyncio.wait_for(attempts.get(), 60) for _ in range(3)]
            # gRPC itself abandons a handshake after 20 s.
            _, still_open = await asyncio.wait(first, timeout=10)
            dialling.cancel()
            return not still_open

    gc.disable()  # an agent's steady rounds seldom trigger garbage collection
    try:
        assert asyncio.run(first_attempts_end())
    finally:
        gc.enable()
