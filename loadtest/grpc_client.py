"""gRPC channels to the server under test."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

import grpc

from loadtest.http_client import CONNECT_SECONDS, trusting
from loadtest.target import Target

BID, NOTIFY, SHADE = (f"/bidlift.v1.Bidder/{name}" for name in ("Bid", "Notify", "Shade"))
OPTIONS = [
    # Otherwise channels to one address share one connection, and so reach one worker.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.max_reconnect_backoff_ms", 1000),
]

Metadata = tuple[tuple[str, str], ...]


@asynccontextmanager
async def open_channels(target: Target, count: int) -> AsyncIterator[list[grpc.aio.Channel]]:
    """Channels that are connected, each on a connection of its own."""
    async with AsyncExitStack() as stack:
        channels = [await stack.enter_async_context(_channel(target)) for _ in range(count)]
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                for channel in channels:
                    await _connect(channel, target)
        except TimeoutError:
            raise target.unreachable("timed out") from None
        yield channels


def metadata(target: Target, token: str | None) -> Metadata:
    exchange = (("x-exchange", target.exchange),)
    return (*exchange, ("authorization", f"Bearer {token}")) if token else exchange


def _channel(target: Target) -> grpc.aio.Channel:
    address = f"dns:///{target.authority}"
    if target.certificate is None:
        return grpc.aio.insecure_channel(address, OPTIONS)
    # Loading it first gives a file that is no certificate the same clear error as over HTTP.
    trusting(target.certificate)
    trust = grpc.ssl_channel_credentials(target.certificate.read_bytes())
    return grpc.aio.secure_channel(address, trust, OPTIONS)


async def _connect(channel: grpc.aio.Channel, target: Target) -> None:
    while (state := channel.get_state(try_to_connect=True)) != grpc.ChannelConnectivity.READY:
        if state == grpc.ChannelConnectivity.TRANSIENT_FAILURE:
            raise target.unreachable("the connection failed")
        await channel.wait_for_state_change(state)
