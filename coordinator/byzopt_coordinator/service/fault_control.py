"""The fault control service: it tells each agent the unannounced faults that it must impose.

An agent only acknowledges. It is sent the latest state and nothing is queued, so one that does not
read, or does not answer, costs no memory, and delays each change of state by a moment at most.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import grpc

from byzopt_model.faults import THE_COORDINATOR, Conditions, Span
from byzopt_model.packing import pack
from byzopt_proto.channels import BROKEN, CallContext, caller
from byzopt_proto.newest import NewestStreams
from byzopt_proto.wire_pb2 import FaultSpans

ACKNOWLEDGEMENT_S = 0.25


class _Follower:
    def __init__(self) -> None:
        self.outdated = asyncio.Event()
        self.informed = asyncio.Event()
        self.has_faults = False


class FaultControlService:
    def __init__(self, conditions: Callable[[], Conditions], stop_themselves: bool) -> None:
        """`conditions` are relative to the present. Agents `stop_themselves` if no launcher can."""
        self._conditions = conditions
        self._stop_themselves = stop_themselves
        self._followers: dict[int, _Follower] = {}
        self._newest = NewestStreams()
        self._changed = asyncio.Event()
        self._ended = False

    async def handle(self, _: object, context: CallContext) -> None:
        agent = caller(context)
        if agent is None:
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, "only agents may follow")
        await self._newest.serve(agent, self._serve(agent, context))

    async def publish(self) -> None:
        """Returns once the agents have the present conditions, or have had time to get them."""
        self._changed.set()
        self._changed = asyncio.Event()
        awaited = []
        for agent, follower in self._followers.items():
            if self._ended or follower.has_faults or self._spans_of(agent):
                if follower.informed.is_set():  # otherwise it is stopped, or ignores them
                    awaited.append(follower)
                follower.informed.clear()
                follower.outdated.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(ACKNOWLEDGEMENT_S):
                for follower in awaited:
                    await follower.informed.wait()

    async def end(self) -> None:
        """Lift all faults, so that every agent hears of the end of the run."""
        self._ended = True
        await self.publish()

    async def admit(self, agent: int) -> None:
        """Hold a greeting while its link is blocked, which a new process may not know yet."""
        while not self._ended and self._is_blocked(agent):
            await self._changed.wait()

    def _is_blocked(self, agent: int) -> bool:
        blocks = self._conditions().blocks
        return blocks(agent, THE_COORDINATOR, 0.0) or blocks(THE_COORDINATOR, agent, 0.0)

    def _spans_of(self, agent: int) -> list[Span]:
        def concerns(span: Span) -> bool:
            fault = span.fault
            if fault.stops_process:
                return self._stop_themselves and fault.member == agent
            return fault.kind == "isolate" or agent in fault.members

        return [] if self._ended else list(filter(concerns, self._conditions().spans))

    async def _serve(self, agent: int, context: CallContext) -> None:
        follower = self._followers[agent] = _Follower()
        try:
            with suppress(*BROKEN):
                while await self._inform(agent, follower, context):
                    await follower.outdated.wait()
        finally:
            follower.informed.set()
            if self._followers.get(agent) is follower:
                del self._followers[agent]

    async def _inform(self, agent: int, follower: _Follower, context: CallContext) -> bool:
        """Returns whether the stream goes on."""
        follower.outdated.clear()
        is_last = self._ended
        spans = self._spans_of(agent)
        follower.has_faults = bool(spans)
        await context.write(FaultSpans(packed=pack(spans)).SerializeToString())
        if is_last or not isinstance(await context.read(), bytes):
            return False
        if not follower.outdated.is_set():
            follower.informed.set()
        return True
