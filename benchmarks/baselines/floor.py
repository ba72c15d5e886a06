"""The floor: a round of bare gRPC streams and a barrier, without TLS. Prints its median in ms.

In each exchange, every agent writes a frame to every other and awaits theirs. Then all report to
the coordinator, which releases them.

    python -m benchmarks.baselines.floor AGENTS EXCHANGES ROUNDS
"""

import asyncio
import multiprocessing
import sys
import time
from collections.abc import Awaitable, Callable
from itertools import pairwise
from statistics import median
from typing import Any

import grpc
import uvloop

_FRAME_BYTES = 32
_TIMEOUT_S = 300
_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.so_reuseport", 0)]
_FORK_CONTEXT = multiprocessing.get_context("fork")

Context = grpc.aio.ServicerContext


class Mesh:
    """Ports shared across the fork. Members `0` to `n−1` are agents, and `n` the coordinator."""

    def __init__(self, n: int) -> None:
        self.n = n
        self._ports = _FORK_CONTEXT.Array("i", n + 1)
        self._listening = _FORK_CONTEXT.Barrier(n + 1)
        self._channels: list[grpc.aio.Channel] = []

    async def listen(self, member: int, accept: Callable[[Any, Context], Awaitable[None]]) -> None:
        """Returns once every member listens."""
        methods = {"Stream": grpc.stream_stream_rpc_method_handler(accept)}
        service = grpc.method_handlers_generic_handler("Floor", methods)
        self.server = grpc.aio.server(handlers=[service], options=_OPTIONS)
        self._ports[member] = self.server.add_insecure_port("127.0.0.1:0")
        await self.server.start()
        self._listening.wait(_TIMEOUT_S)

    def stream_to(self, member: int) -> grpc.aio.StreamStreamCall:
        channel = grpc.aio.insecure_channel(f"127.0.0.1:{self._ports[member]}", _OPTIONS)
        self._channels.append(channel)
        return channel.stream_stream("/Floor/Stream")()


async def _agent(mesh: Mesh, me: int, exchanges: int) -> None:
    received = [0] * exchanges
    complete = [asyncio.Event() for _ in range(exchanges)]

    async def receive(_: Any, edge: Context) -> None:
        while frame := await edge.read():
            exchange = frame[0]
            received[exchange] += 1
            if received[exchange] % (mesh.n - 1) == 0:
                complete[exchange].set()

    await mesh.listen(me, receive)
    edges = [mesh.stream_to(other) for other in range(mesh.n) if other != me]
    barrier = mesh.stream_to(mesh.n)
    while await barrier.read():
        for exchange, arrived in enumerate(complete):
            frame = bytes([exchange]) * _FRAME_BYTES
            for edge in edges:
                await edge.write(frame)
            await arrived.wait()
            arrived.clear()
        await barrier.write(b"report")


async def _coordinator(mesh: Mesh, rounds: int, kill_agents: Callable[[], None]) -> list[float]:
    """Returns the time at which each round ended."""
    all_reported = asyncio.Barrier(mesh.n)
    finished = asyncio.Event()
    timestamps = []

    async def serve_coordinator(_: Any, agent: Context) -> None:
        for _ in range(rounds):
            await agent.write(b"release")
            if not await agent.read():
                return
            if await all_reported.wait() == 0:  # true for exactly one of the waiters
                timestamps.append(time.perf_counter())
        finished.set()

    await mesh.listen(mesh.n, serve_coordinator)
    try:
        await asyncio.wait_for(finished.wait(), _TIMEOUT_S)
    finally:
        kill_agents()
        await mesh.server.stop(1)
    return timestamps


def main(n: int, exchanges: int, rounds: int) -> None:
    mesh = Mesh(n)
    agents = [
        _FORK_CONTEXT.Process(
            target=lambda me=me: uvloop.run(_agent(mesh, me, exchanges)), daemon=True
        )
        for me in range(n)
    ]
    for agent in agents:
        agent.start()

    def kill_agents() -> None:
        for agent in agents:
            agent.kill()

    timestamps = uvloop.run(_coordinator(mesh, rounds, kill_agents))
    print(1e3 * median(later - earlier for earlier, later in pairwise(timestamps)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
