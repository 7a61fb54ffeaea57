"""How the exchange reaches the bidder: by HTTP, or by gRPC's Bid and Notify."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, Literal, Protocol

import grpc
import msgspec

from bidder.generated import bidder_pb2, openrtb_pb2
from bidlift.errors import InputError
from loadtest import grpc_client, http_client
from loadtest.market.rules import Offer
from loadtest.target import Target

Receipt = Literal["taken", "retry", "refused", "foreign"]
ANSWER_SECONDS = 30
_CHANNELS = 4


class NoAnswerError(Exception):
    """One bid request failed. The message is the cause, in a few words."""


class Link(Protocol):
    async def bid(self, request: dict[str, Any]) -> Offer | None: ...

    async def notify(self, urls: list[str]) -> list[Receipt]: ...


@asynccontextmanager
async def open_links(target: Target, count: int) -> AsyncIterator[list[Link]]:
    """Links for ``count`` tasks, each of which makes one call at a time."""
    if target.protocol == "shade":
        raise InputError("The market needs whole bids: use the protocol http or grpc.")
    if target.protocol == "grpc":
        if target.profile != "openrtb":
            raise InputError(
                f"The market plays {target.profile} only over http. For gRPC add --profile openrtb."
            )
        async with grpc_client.open_channels(target, _CHANNELS) as channels:
            yield [_GrpcLink(target, channels[number % _CHANNELS]) for number in range(count)]
        return
    links = [_HttpLink(target) for _ in range(count)]
    try:
        try:
            await links[0].connection.open(target)
        except OSError as error:
            raise target.unreachable(http_client.failure_text(error)) from None
        yield list(links)
    finally:
        for link in links:
            link.connection.close()


class _JsonOffer(Offer, frozen=True):
    adm_native: msgspec.Raw = msgspec.Raw()


class _Seat(msgspec.Struct):
    bid: list[_JsonOffer] = msgspec.field(default_factory=list)


class _Response(msgspec.Struct):
    seatbid: list[_Seat] = msgspec.field(default_factory=list)


def _misaddressed(target: Target, answer: str) -> InputError:
    return InputError(
        f"{target.authority} answered {answer} to the exchange {target.exchange!r}. "
        "Check the address, the protocol, the exchange's name and the tokens, or give --config."
    )


class _HttpLink:
    _answer: asyncio.Future[tuple[int, bytes]]

    def __init__(self, target: Target) -> None:
        self._target = target
        self.connection = http_client.Connection(self._on_answer)

    async def bid(self, request: dict[str, Any]) -> Offer | None:
        status, body = await self._call(http_client.bid_request(self._target, msgspec.json.encode(request)))
        if status == 204:
            return None
        if status in (401, 404):
            raise _misaddressed(self._target, f"HTTP {status}")
        if status != 200:
            raise NoAnswerError("connection lost" if status == http_client.LOST else f"HTTP {status}")
        try:
            response = msgspec.json.decode(body, type=_Response)
        except msgspec.DecodeError:
            raise NoAnswerError("malformed response") from None
        offer = next((offer for seat in response.seatbid for offer in seat.bid), None)
        if offer is None:
            return None
        return msgspec.structs.replace(offer, adm=offer.adm or bytes(offer.adm_native).decode(), body=body)

    async def notify(self, urls: list[str]) -> list[Receipt]:
        return [await self._notify(url) for url in urls]

    async def _notify(self, url: str) -> Receipt:
        path = self._target.own_path(url)
        if path is None:
            return "foreign"
        # A click is answered with a redirect to the advertiser, which is never followed.
        status, _ = await self._call(http_client.get_request(self._target, path))
        return "taken" if 200 <= status < 400 else "refused" if 400 <= status < 500 else "retry"

    async def _call(self, request: bytes) -> tuple[int, bytes]:
        try:
            if not self.connection.is_open:
                self.connection = http_client.Connection(self._on_answer)
                await self.connection.open(self._target)
            self._answer = asyncio.get_running_loop().create_future()
            self.connection.send(request)
            async with asyncio.timeout(ANSWER_SECONDS):
                return await self._answer
        except OSError:
            self.connection.close()
            return http_client.LOST, b""

    def _on_answer(self, connection: http_client.Connection, status: int, body: bytes) -> None:
        if not self._answer.done():
            self._answer.set_result((status, body))


class _GrpcLink:
    _MISADDRESSED = frozenset(
        grpc.StatusCode[name]
        for name in ("UNAUTHENTICATED", "PERMISSION_DENIED", "NOT_FOUND", "UNIMPLEMENTED")
    )

    def __init__(self, target: Target, channel: grpc.aio.Channel) -> None:
        self._target = target
        self._bid: Any = channel.unary_unary(grpc_client.BID, None, openrtb_pb2.BidResponse.FromString)
        self._notify: Any = channel.unary_unary(
            grpc_client.NOTIFY, None, bidder_pb2.NotifyResponse.FromString
        )

    async def bid(self, request: dict[str, Any]) -> Offer | None:
        response = await self._call(self._bid, openrtb_pb2.BidRequest(**request), self._target.token)
        bids = (bid for seat in response.seatbid for bid in seat.bid)
        return next((Offer(b.id, b.price, b.cid, b.adm, b.nurl, b.lurl, b.burl) for b in bids), None)

    async def notify(self, urls: list[str]) -> list[Receipt]:
        # The URLs are only text here: the server checks their signatures, and nobody fetches them.
        request = bidder_pb2.NotifyRequest(notices=[bidder_pb2.Notice(url=url) for url in urls])
        try:
            response = await self._call(self._notify, request, self._target.admin_token)
        except NoAnswerError:
            return ["retry"] * len(urls)
        return [
            "taken" if result == response.TAKEN else "retry" if result == response.RETRY else "refused"
            for result in response.results
        ]

    async def _call(self, method: Any, message: Any, token: str | None) -> Any:
        metadata = grpc_client.metadata(self._target, token)
        try:
            return await method(message.SerializeToString(), metadata=metadata, timeout=ANSWER_SECONDS)
        except grpc.aio.AioRpcError as error:
            if error.code() in self._MISADDRESSED:
                raise _misaddressed(self._target, f"{error.code().name} ({error.details()})") from None
            raise NoAnswerError(error.code().name) from None
