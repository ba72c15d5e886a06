"""Imposes unannounced faults on an agent's own streams, and on its process if no launcher can.

A thread follows the coordinator's fault control stream, which no emulated fault blocks, so that
even a paused agent hears when its fault heals. The protocol core sees none of this.
"""

import asyncio
import math
import os
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

import grpc
from msgspec import json

from byzopt_model.bundle import AgentBundle
from byzopt_model.faults import KEEPALIVE_S, Conditions, Crash, FaultKind, Span
from byzopt_model.logs import log_event
from byzopt_model.packing import unpack
from byzopt_proto.channels import ATTEMPT_S, FAULT_CONTROL, dial_blocking
from byzopt_proto.identity import COORDINATOR, Identity
from byzopt_proto.wire_pb2 import FaultSpans

_RETRY_DELAY_S = 0.1
_MAX_SPANS_BYTES = 2**26

_INHERITED = "BYZOPT_FAULTS"
"""The variable in which a process that restarts itself leaves its own spans for the next one."""


class Faults:
    def __init__(self, agent: int, crash: Crash | None = None) -> None:
        inherited = json.decode(os.environ.pop(_INHERITED, "[]"), type=list[Span])
        self.conditions = Conditions(inherited)
        """On the monotonic clock. The thread replaces it, and the event loop reads it."""
        self.has_restarted = bool(inherited)
        self._agent = agent
        self._crash = crash
        self._survived = self.conditions.crashes(agent, time.monotonic())
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._replaced = threading.Event()
        self._changed = asyncio.Event()
        self._informed = asyncio.Event()
        self._informed.set()
        self._is_first = True
        self._in_effect: dict[int, FaultKind] = {}
        """The kinds of the faults that concern this agent, by id, as last logged."""

    async def await_change(self) -> None:
        await self._changed.wait()

    async def await_informed(self) -> None:
        """A fault may be due in the very first round."""
        with suppress(TimeoutError):
            async with asyncio.timeout(ATTEMPT_S):
                await self._informed.wait()

    def impose(self) -> None:
        """Blocks the event loop for as long as the process is paused or down."""
        while True:
            self._replaced.clear()
            conditions = self.conditions
            now = time.monotonic()
            self._crash_if_due(conditions, now)
            self._log_changes(conditions, now)
            wait_s = conditions.next_change(now) - now
            if conditions.state_of(self._agent, now) == "running":
                break
            self._replaced.wait(wait_s if wait_s < math.inf else None)
        self._changed.set()
        self._changed = asyncio.Event()
        if self._timer:
            self._timer.cancel()
        if wait_s < math.inf:
            self._timer = self._loop.call_later(max(wait_s, 1e-3), self.impose)

    # For the thread.

    def replace(self, conditions: Conditions) -> None:
        if self._is_first:  # this process began after them
            self._survived |= conditions.crashes(self._agent, time.monotonic())
            self._is_first = False
        self.conditions = conditions
        self._replaced.set()
        self._loop.call_soon_threadsafe(self.impose)

    def set_informed(self, informed: bool) -> None:
        self._loop.call_soon_threadsafe(self._informed.set if informed else self._informed.clear)

    def _log_changes(self, conditions: Conditions, now: float) -> None:
        spans = (span for span in conditions.spans if span.covers(now))
        current = {span.id: span.fault.kind for span in spans if self._agent in span.fault.members}
        for id, kind in self._in_effect.items() - current.items():
            log_event("healed", f"fault healed: {kind}", fault=kind, id=id)
        for id, kind in current.items() - self._in_effect.items():
            log_event("fault", f"fault in effect on this agent: {kind}", fault=kind, id=id)
        self._in_effect = current

    def _crash_if_due(self, conditions: Conditions, now: float) -> None:
        own = conditions.stopping(self._agent)
        if not (own and self._crash):
            return
        if any(span.fault.kind == "kill" and span.covers(now) for span in own):
            self._crash(False)
        if conditions.crashes(self._agent, now) - self._survived:
            os.environ[_INHERITED] = json.encode(own).decode()
            self._crash(True)


class Link:
    """One direction between the agent and another member."""

    def __init__(self, faults: Faults, sender: int, receiver: int) -> None:
        self._faults = faults
        self._ends = sender, receiver

    @property
    def is_blocked(self) -> bool:
        conditions = self._faults.conditions
        return bool(conditions.spans) and conditions.blocks(*self._ends, time.monotonic())

    async def await_clear(self) -> bool:
        """Until traffic passes. Returns whether a stream on the link has broken meanwhile."""
        if not self.is_blocked:
            return False
        now = time.monotonic()
        spans = (span for span in self._faults.conditions.spans if span.fault.blocks(*self._ends))
        since = min((span.begins for span in spans if span.covers(now)), default=now)
        while self.is_blocked:
            await self._faults.await_change()
        return time.monotonic() - since >= KEEPALIVE_S


class FaultControlClient:
    """Keeps `faults` up to date, from a thread, within a `with` block."""

    def __init__(
        self, faults: Faults, bundle: AgentBundle, identity: Identity, address: str
    ) -> None:
        self._faults = faults
        self._identity = identity
        self._address = address
        self._patience_s = bundle.recovery.patience_s if bundle.recovery else None
        self._stopped = threading.Event()
        self._channel: grpc.Channel | None = None
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._follow, daemon=True)

    def __enter__(self) -> None:
        if self._patience_s is not None:  # without recovery there are no such faults
            self._faults.set_informed(False)
            self._thread.start()

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._stopped.set()
            if self._channel:
                self._channel.close()
        if self._thread.is_alive():
            self._thread.join(ATTEMPT_S)

    def _follow(self) -> None:
        patience_s = (self._patience_s or 0.0) + ATTEMPT_S
        give_up_at = time.monotonic() + patience_s if self._faults.has_restarted else math.inf
        while not self._stopped.is_set():
            heard = False
            with suppress(grpc.RpcError, ValueError):  # the latter if the channel has been closed
                for spans in self._stream():
                    self._faults.replace(Conditions(spans).shifted(time.monotonic()))
                    self._faults.set_informed(True)
                    heard = True
            if heard:
                self._faults.set_informed(False)
                give_up_at = time.monotonic() + patience_s
            elif time.monotonic() > give_up_at:  # so that the agent notices, and exits
                self._faults.replace(Conditions())
                give_up_at = math.inf
            self._stopped.wait(_RETRY_DELAY_S)

    def _stream(self) -> Iterator[list[Span]]:
        """Each message is acknowledged once the caller has dealt with it."""
        acknowledgements = queue.SimpleQueue[bytes | None]()
        with self._lock:
            if self._stopped.is_set():
                return
            self._channel, call = dial_blocking(
                FAULT_CONTROL, COORDINATOR, self._identity, self._address, _MAX_SPANS_BYTES
            )
        try:
            for data in call(iter(acknowledgements.get, None)):
                yield unpack(FaultSpans.FromString(data).packed, list[Span])
                acknowledgements.put(b"")
        finally:
            acknowledgements.put(None)
            self._channel.close()
