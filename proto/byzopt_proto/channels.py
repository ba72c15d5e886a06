"""gRPC servers and channels under mutual TLS. Streams carry bytes that the protocol encodes.

A ping or its answer queues behind the data on a slow link, and gRPC's timeout for it ignores
progress. So the only ping that can time out is a client's keepalive, which is sent once no byte
has arrived for a while. `connection.py` sees to it that bytes arrive during a long upload.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import grpc

from byzopt_proto import wire_pb2
from byzopt_proto.identity import Identity, agent_of
from byzopt_proto.loopback import check_loopback
from byzopt_proto.newest import NewestStreams

EDGE = wire_pb2.DESCRIPTOR.services_by_name["Edge"].methods[0]
BARRIER = wire_pb2.DESCRIPTOR.services_by_name["Barrier"].methods[0]
FAULT_CONTROL = wire_pb2.DESCRIPTOR.services_by_name["FaultControl"].methods[0]
HEARTBEAT = wire_pb2.DESCRIPTOR.services_by_name["Heartbeat"].methods[0]

CallContext = grpc.aio.ServicerContext[bytes, bytes]
Handler = Callable[[Any, CallContext], Coroutine[Any, Any, Any]]

BROKEN = (grpc.aio.BaseError, grpc.RpcError, asyncio.InvalidStateError)
"""What reading or writing raises once the other end is gone."""

ATTEMPT_S = 5.0
"""The timeout for connecting, and then for the first answer on a stream."""

HEARTBEAT_S = 2.0
"""Well below the ping interval, so that a heartbeat that is late still prevents the ping."""

_STREAMS_PER_CONNECTION = 2

_SHUTDOWN_TIMEOUT_S = 5.0
"""How long a stopped server waits for handlers that have been cancelled."""

_NEVER_MS = 2**31 - 1

_CLOSED_WINDOW_MS = 120_000
"""A client's TCP_USER_TIMEOUT. It also runs while a proxy drains a full buffer, so it is long. A
server keeps gRPC's 20 s, by which it notices a dead client: it has little data in flight."""

_ORDER_WINDOW_BYTES = 2**20
"""Fixed, since gRPC sizes a window with pings. Up to twice this is in flight."""

_OPTIONS = [
    ("grpc.enable_channelz", 0),
    ("grpc.http2.settings_timeout", _NEVER_MS),
]
_SERVER_OPTIONS = [
    *_OPTIONS,
    ("grpc.http2.ping_timeout_ms", _NEVER_MS),
    ("grpc.so_reuseport", 0),  # else two runs can share a port unnoticed
    ("grpc.max_concurrent_streams", _STREAMS_PER_CONNECTION),
    ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
]
_CLIENT_OPTIONS = [
    *_OPTIONS,
    ("grpc.http2.bdp_probe", 0),
    ("grpc.keepalive_timeout_ms", _CLOSED_WINDOW_MS),  # a ping's timeout is `ping_timeout_ms`
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),  # so a new channel inherits no backoff
]
PING_INTERVAL_MS = 5_000
_PING_TIMEOUT_MS = 15_000
RECONNECTING_PING_TIMEOUT_MS = 5_000
"""Shorter, since closing a stream too early costs little if it is then reopened."""


class Server:
    """A gRPC server whose handlers end with it."""

    def __init__(self, server: grpc.aio.Server) -> None:
        self._server = server
        self._calls: set[asyncio.Task[Any]] = set()

    def add(self, method: Any, handler: Handler) -> None:
        async def handle(requests: Any, context: CallContext) -> Any:
            if call := asyncio.current_task():
                self._calls.add(call)
                call.add_done_callback(self._calls.discard)
            return await handler(requests, context)

        wrap: Any = grpc.stream_unary_rpc_method_handler
        if method.server_streaming:
            wrap = grpc.stream_stream_rpc_method_handler
        service = method.containing_service.full_name
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(service, {method.name: wrap(handle)})]
        )

    async def stop(self, grace_s: float | None) -> None:
        await self._server.stop(grace_s)
        # gRPC does not wait for them, and prints a traceback for each that a closing loop cancels.
        if self._calls:
            await asyncio.wait(self._calls, timeout=_SHUTDOWN_TIMEOUT_S)


class _Heartbeats:
    def __init__(self) -> None:
        self._newest = NewestStreams()

    async def handle(self, _: object, context: CallContext) -> None:
        if (agent := caller(context)) is not None:
            await self._newest.serve(agent, self._beat(context))

    async def _beat(self, context: CallContext) -> None:
        with suppress(*BROKEN):
            while True:
                await asyncio.sleep(HEARTBEAT_S)
                await context.write(b"")


async def serve(
    handlers: Mapping[Any, Handler], identity: Identity, address: str, limit: int
) -> tuple[Server, int]:
    """A started server that reads messages of up to `limit` bytes, and its port."""
    check_loopback(address)
    server = grpc.aio.server(options=[*_SERVER_OPTIONS, _receive_limit(limit)])
    served = Server(server)
    served.add(HEARTBEAT, _Heartbeats().handle)
    for method, handler in handlers.items():
        served.add(method, handler)
    credentials = grpc.ssl_server_credentials(
        [(identity.key, identity.certificate)], identity.authority, require_client_auth=True
    )
    try:
        port = server.add_secure_port(address, credentials)
    except RuntimeError as error:
        cause = "it is in use, or belongs to another host"
        raise OSError(f"cannot listen on {address}: {cause}") from error
    await server.start()
    return served, port


def dial(
    method: Any,
    member: str,
    identity: Identity,
    address: str,
    limit: int = 0,
    reconnects: bool = False,
    metadata: tuple[tuple[str, str], ...] = (),
) -> tuple[grpc.aio.Channel, Any]:
    """A channel and a stream on it, which fails unless `member` of this run is at `address`."""
    options = _client_options(method, member, limit, reconnects)
    channel = grpc.aio.secure_channel(address, _client_credentials(identity), options)
    return channel, open_stream(channel, method, metadata)


def open_stream(
    channel: grpc.aio.Channel, method: Any, metadata: tuple[tuple[str, str], ...] = ()
) -> Any:
    stream: Any = channel.stream_stream if method.server_streaming else channel.stream_unary
    return stream(_path(method))(metadata=metadata)


def dial_blocking(
    method: Any, member: str, identity: Identity, address: str, limit: int
) -> tuple[grpc.Channel, Any]:
    """For a thread: a channel, and the function that opens a stream on it, given its requests."""
    options = _client_options(method, member, limit, reconnects=True)
    channel = grpc.secure_channel(address, _client_credentials(identity), options)
    return channel, channel.stream_stream(_path(method))


def ping_timeout_ms(method: Any, reconnects: bool) -> int | None:
    """None for an edge without recovery, which has no keepalive: closing it would lose frames."""
    if reconnects:
        return RECONNECTING_PING_TIMEOUT_MS
    return _PING_TIMEOUT_MS if method.server_streaming else None


def _client_options(
    method: Any, member: str, limit: int, reconnects: bool
) -> list[tuple[str, Any]]:
    options = [*_CLIENT_OPTIONS, _receive_limit(limit), ("grpc.ssl_target_name_override", member)]
    if method.server_streaming:
        options.append(("grpc.http2.lookahead_bytes", _ORDER_WINDOW_BYTES))
    if timeout_ms := ping_timeout_ms(method, reconnects):
        options += [
            ("grpc.keepalive_time_ms", PING_INTERVAL_MS),
            ("grpc.http2.ping_timeout_ms", timeout_ms),
            ("grpc.http2.max_pings_without_data", 0),
        ]
    return options


def _client_credentials(identity: Identity) -> grpc.ChannelCredentials:
    return grpc.ssl_channel_credentials(identity.authority, identity.key, identity.certificate)


def _path(method: Any) -> str:
    return f"/{method.containing_service.full_name}/{method.name}"


def caller(context: CallContext) -> int | None:
    """The agent whose certificate opened the stream."""
    names = list(context.peer_identities() or ())
    return agent_of(names[0].decode(errors="replace")) if len(names) == 1 else None


def caller_host(context: CallContext) -> str:
    """The address that the stream came from, without its port."""
    return unquote(context.peer()).partition(":")[2].rpartition(":")[0]


async def sleep_until(moment: float) -> None:
    """Never wakes early, as a single sleep on uvloop's millisecond timers can."""
    while (remaining := moment - time.monotonic()) > 0:
        await asyncio.sleep(max(remaining, 0.001))


def _receive_limit(limit: int) -> tuple[str, int]:
    return "grpc.max_receive_message_length", min(limit, 2**31 - 1)
