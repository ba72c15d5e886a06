"""The server side of an agent's incoming edges: one stream for each, read within a quota."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

import grpc

from byzopt_model.logs import log_event
from byzopt_model.network.real_time import DownlinkGate
from byzopt_proto.channels import BROKEN, CallContext, caller
from byzopt_proto.identity import member_name
from byzopt_proto.newest import NewestStreams

SESSION = "byzopt-session"
"""Metadata from the sender: an identifier that stays the same when a stream is reopened."""

RECEIVED = "byzopt-received"
"""Metadata from the receiver, on accepting a stream: how many of the session's frames it read."""

FRAMES_PER_HOP = 4
"""A sender's read quota per hop, on all its streams. Once it is spent, reading waits a round."""


class Incoming:
    def __init__(
        self,
        senders: Sequence[int],
        hops: int,
        receive: Callable[[int, bytes], None],
        set_open: Callable[[int, bool], None],
        grace_s: float = 0.0,
        rounds_ahead: int = 1,
        gate: DownlinkGate | None = None,
    ) -> None:
        """A stream counts as closed only if it has not opened again within `grace_s`."""
        self._receive = receive
        self._set_open = set_open
        self._grace_s = grace_s
        self._gate = gate
        self._per_round = FRAMES_PER_HOP * hops
        self._max_carry_over = rounds_ahead * self._per_round
        self._quotas = dict.fromkeys(senders, self._max_carry_over + self._per_round)
        self._sessions: dict[int, object] = {}
        self._received = dict.fromkeys(senders, 0)
        self._newest = NewestStreams()
        self._readers: dict[int, asyncio.Task[object] | None] = {}
        self._refilled = asyncio.Event()
        self._refused: set[int | None] = set()
        self._round = 0

    def refill(self, round: int) -> None:
        """Grant a quota for every round that has passed, since an outage leaves a backlog."""
        grant = max(1, round - self._round) * self._per_round
        self._round = round
        for sender, remaining in self._quotas.items():
            self._quotas[sender] = min(remaining, self._max_carry_over) + grant
        self._refilled.set()

    async def handle(self, _: object, context: CallContext) -> bytes:
        sender = caller(context)
        if sender is None or sender not in self._quotas:
            if sender not in self._refused:  # logged once, or the sender could flood the log
                self._refused.add(sender)
                who = "a member" if sender is None else member_name(sender)
                message = f"refused a stream from {who}, which has no edge to this agent"
                log_event("refused", message, logging.WARNING)
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, "there is no such edge")
        await self._newest.serve(sender, self._serve(sender, context))
        return b""

    async def _serve(self, sender: int, context: CallContext) -> None:
        reader = asyncio.current_task()
        self._readers[sender] = reader
        session = dict(list(context.invocation_metadata() or ())).get(SESSION)
        if session != self._sessions.get(sender):
            self._sessions[sender] = session
            self._received[sender] = 0
        try:
            self._set_open(sender, True)
            with suppress(*BROKEN):
                await context.send_initial_metadata(((RECEIVED, str(self._received[sender])),))
                await self._read(sender, context)
        finally:
            if self._grace_s:
                asyncio.get_running_loop().call_later(self._grace_s, self._close, sender, reader)
            else:
                self._close(sender, reader)

    async def _read(self, sender: int, context: CallContext) -> None:
        while True:
            while self._quotas[sender] <= 0:
                self._refilled.clear()
                await self._refilled.wait()
            data = await context.read()
            if not isinstance(data, bytes):
                return
            self._quotas[sender] -= 1
            if self._gate:
                await self._gate.admit(sender, len(data))
            self._received[sender] += 1
            self._receive(sender, data)
            del data  # or a long frame would stay in memory until the next has arrived

    def _close(self, sender: int, reader: asyncio.Task[object] | None) -> None:
        if self._readers[sender] is reader:
            self._readers[sender] = None
            self._set_open(sender, False)
