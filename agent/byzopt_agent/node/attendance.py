"""An agent's stream to the coordinator: greeting it, and answering each order with a notice."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

import grpc

from byzopt_model.bundle_folder import Endpoint
from byzopt_model.errors import RunError
from byzopt_proto.channels import ATTEMPT_S, BARRIER, BROKEN, dial
from byzopt_proto.identity import COORDINATOR, Identity
from byzopt_proto.wire_pb2 import Notice, Order, Report

_PAUSE_S = 0.1
_ORDER_BYTES = 2**31
"""The coordinator is trusted, and may send a checkpoint or every honest value."""

log = logging.getLogger(__name__)


async def attend(
    endpoint: Endpoint,
    identity: Identity,
    greeting: Notice,
    answer: Callable[[Order], Awaitable[Notice]],
) -> None:
    """Serve the coordinator until it says goodbye, through any outage that it announces."""
    limit_s, silent_s = endpoint.startup_s, 0.0
    while True:
        began = time.monotonic()
        channel, stream = dial(BARRIER, COORDINATOR, identity, endpoint.coordinator, _ORDER_BYTES)
        try:
            await _greet(stream, greeting)
        except (*BROKEN, TimeoutError) as error:
            code = error.code() if isinstance(error, grpc.aio.AioRpcError) else None
            # Time spent stopped says nothing of the coordinator, so an attempt's time is capped.
            silent_s += min(time.monotonic() - began, ATTEMPT_S) + _PAUSE_S
            if code == grpc.StatusCode.FAILED_PRECONDITION:  # alive, but it is not our turn
                silent_s = 0.0
            if silent_s > limit_s:
                why = error.details() if isinstance(error, grpc.aio.AioRpcError) else "no answer"
                raise RunError(
                    f"no coordinator at {endpoint.coordinator} for {limit_s:g} s ({why}). "
                    "Start it, from the same `byzopt prepare` as this agent."
                ) from None
            await asyncio.sleep(_PAUSE_S)
        else:
            log.info("joined the coordinator at %s", endpoint.coordinator)
            if (outage_s := await _serve(stream, answer)) is None:
                return
            log.info("told to outlast an outage")
            limit_s, silent_s = outage_s, 0.0
        finally:
            await channel.close(None)


async def _greet(stream: grpc.aio.StreamStreamCall[bytes, bytes], greeting: Notice) -> None:
    async with asyncio.timeout(ATTEMPT_S):
        with suppress(*BROKEN):  # the read says why
            await stream.write(greeting.SerializeToString())
        if not isinstance(await stream.read(), bytes):
            raise TimeoutError


async def _serve(
    stream: grpc.aio.StreamStreamCall[bytes, bytes], answer: Callable[[Order], Awaitable[Notice]]
) -> float | None:
    """Returns how long an announced outage may last, or None at the end of the run."""
    outage_s = None

    async def converse() -> None:
        nonlocal outage_s
        with suppress(*BROKEN):
            while isinstance(data := await stream.read(), bytes):
                order = Order.FromString(data)
                if order.HasField("leave"):
                    outage_s, notice = order.leave.limit_s, Notice(report=Report())
                else:
                    notice = await answer(order)
                await stream.write(notice.SerializeToString())

    def abandon(_: object) -> None:
        conversation.cancel()  # a round can take long, and must not outlive the coordinator

    conversation = asyncio.create_task(converse())
    stream.add_done_callback(abandon)
    with suppress(asyncio.CancelledError):
        await conversation
    if outage_s is None and (not stream.done() or await stream.code() != grpc.StatusCode.OK):
        stream.cancel()
        raise RunError(f"the run went on or ended without this agent: {await stream.details()}")
    return outage_s
