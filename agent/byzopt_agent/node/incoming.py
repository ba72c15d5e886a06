"""The server side of an agent's incoming edges: one stream for each, read within a quota."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

import grpc

from byzopt_proto.channels import BROKEN, Context, caller

ACCEPTED = ("byzopt-edge", "accepted")

FRAMES_PER_HOP = 4
"""A stream that has sent this many for each hop is not read again before the next round."""

log = logging.getLogger(__name__)


class Incoming:
    def __init__(
        self,
        senders: Sequence[int],
        hops: int,
        receive: Callable[[int, bytes], None],
        set_open: Callable[[int, bool], None],
    ) -> None:
        self._receive, self._set_open = receive, set_open
        self._per_round = FRAMES_PER_HOP * hops
        self._quotas = dict.fromkeys(senders, 2 * self._per_round)
        self._readers: dict[int, asyncio.Task[object] | None] = {}
        self._refilled = asyncio.Event()
        self._round = 0

    def refill(self, round: int) -> None:
        """After an outage there is a backlog to read, so every round that has passed counts."""
        grant, self._round = (round - self._round) * self._per_round, round
        for sender, left in self._quotas.items():
            self._quotas[sender] = min(left, self._per_round) + grant
        self._refilled.set()

    async def handle(self, _: object, context: Context) -> bytes:
        sender = caller(context)
        if sender is None or sender not in self._quotas:
            log.warning("refused a stream from %s, which has no edge to this agent", sender)
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, "there is no such edge")
        if earlier := self._readers.get(sender):
            earlier.cancel()
        reader = self._readers[sender] = asyncio.current_task()
        try:
            self._set_open(sender, True)
            with suppress(*BROKEN):
                await context.send_initial_metadata((ACCEPTED,))
                await self._read(sender, context)
        finally:
            if self._readers[sender] is reader:
                self._readers[sender] = None
                self._set_open(sender, False)
        return b""

    async def _read(self, sender: int, context: Context) -> None:
        while isinstance(data := await context.read(), bytes):
            self._receive(sender, data)
            self._quotas[sender] -= 1
            while self._quotas[sender] <= 0:
                self._refilled.clear()
                await self._refilled.wait()
