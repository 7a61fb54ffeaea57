"""What the engine makes of one request: once as a server would, then for each campaign on its own."""

from dataclasses import dataclass
from pathlib import Path

from bidder.config import Config
from bidder.dryrun.advice import Case, advice_for
from bidder.dryrun.books import current_books, dry_banker
from bidder.dryrun.rehearsal import Rehearsal, altered
from bidder.log import BidRecord
from bidder.money.status import status_of
from bidder.openrtb import BidRequest, MalformedRequest, decode_json, decode_protobuf
from bidder.registry import configured_policy, published_models
from bidder.server.service import MAX_BODY_BYTES
from bidder.server.setup import Setup
from bidlift.errors import InputError, listing, suggestion
from bidlift.report import number


@dataclass(frozen=True)
class Verdict:
    """One campaign on one impression. Prices are CPM in the server's currency."""

    id: str
    bid: float | None = None
    reason: str | None = None
    advice: str | None = None
    value: float | None = None
    chance: float | None = None
    floor: float | None = None
    creative: str | None = None
    deal: str | None = None


@dataclass(frozen=True)
class Impression:
    id: str
    campaigns: list[Verdict]


@dataclass(frozen=True)
class Explanation:
    exchange: str
    currency: str
    model_version: str
    reason: str | None
    """Without a bid: the one that a server would count."""
    impressions: list[Impression]
    warnings: list[str]


def explain_request(setup: Setup, request: BidRequest, exchange: str | None, now: float) -> Explanation:
    config = setup.config
    exchange = _exchange(config, exchange)
    books, away = current_books(config.server)
    warnings = [f"{away} This takes nothing to be spent, and no model to be published."] if away else []
    published, rates = (None, {}) if away else published_models(config, warnings.append)
    policy = published or configured_policy(config.server)
    with dry_banker(config, books, now) as banker:
        rehearsal = Rehearsal(setup, exchange, policy, rates, banker, now)
        answer = rehearsal.run(rehearsal.config, request)
    statuses = status_of(config, books, now).campaigns
    impressions = []
    # A second copy of the books, in which those bids hold nothing.
    with dry_banker(config, books, now) as banker:
        rehearsal = Rehearsal(setup, exchange, policy, rates, banker, now)
        for imp in request.imp:
            sent = [bid for imp_id, bid in answer.bids if imp_id == imp.id]
            verdicts = [
                _verdict(Case(rehearsal, campaign, status, altered(request, imp=(imp,))), sent)
                for campaign, status in zip(config.campaigns, statuses, strict=True)
            ]
            impressions.append(Impression(imp.id, verdicts))
    reason = None if answer.bids else answer.reason
    return Explanation(exchange, config.server.currency, policy.version, reason, impressions, warnings)


def read_request(path: Path) -> BidRequest:
    """A request's body as an exchange sends it, in JSON or protobuf."""
    try:
        with path.open("rb") as file:
            body = file.read(MAX_BODY_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Name a bid request.") from error
    if len(body) > MAX_BODY_BYTES:
        raise InputError(f"A server would refuse {path}: it is over {MAX_BODY_BYTES // 1024} KiB.")
    try:
        return _decoded(body)
    except MalformedRequest as error:
        raise InputError(f"A server would refuse {path}: {error}.") from error


def _decoded(body: bytes) -> BidRequest:
    try:
        return decode_json(body)
    except MalformedRequest:
        # A message starts with its id's tag. That byte is a line feed, so JSON may start with it too.
        if not body.startswith(b"\n"):
            raise
        return decode_protobuf(body)


def _exchange(config: Config, name: str | None) -> str:
    known = listing(config.exchanges, 10)
    if name is None and len(config.exchanges) > 1:
        raise InputError(f"Say with --exchange where the request came from: {known}.")
    if name is not None and name not in config.exchanges:
        raise InputError(
            f"No exchange is named {name!r}.{suggestion(name, config.exchanges)} Known: {known}."
        )
    return name or next(iter(config.exchanges))


def _verdict(case: Case, sent: list[BidRecord]) -> Verdict:
    rehearsal, campaign = case.rehearsal, case.campaign
    if bid := next((one for one in sent if one.campaign == campaign.id), None):
        return Verdict(
            campaign.id,
            bid=bid.bid,
            value=bid.value,
            chance=rehearsal.chance(bid),
            floor=bid.floor,
            creative=bid.creative,
            deal=bid.deal or None,
        )
    alone = rehearsal.run(rehearsal.alone(campaign), case.request)
    if not alone.bids:
        value = case.value() if alone.reason in ("floor", "no_surplus", "budget") else None
        return Verdict(campaign.id, reason=alone.reason, advice=advice_for(alone.reason, case), value=value)
    _, bid = alone.bids[0]
    cause = (
        f"{listing(one.campaign for one in sent)} bids instead, by a higher value or in a guaranteed deal."
        if sent
        else "Another campaign or bid came first: see its reason, the pod, and the exchange's max_bids."
    )
    advice = f"Alone it would bid {number(bid.bid)}. {cause}"
    return Verdict(campaign.id, reason="outranked", advice=advice, value=bid.value, floor=bid.floor)
