"""What `bidlift models` says of the published versions."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from bidder.config import Config
from bidder.model.rate_bundle import EVENT_OF_GOAL, EVENTS
from bidder.model.rates import RateModel
from bidder.openrtb.features import FEATURES
from bidder.registry.history import ReleaseHistory
from bidder.registry.registry import RateRegistry, open_registry
from bidlift.errors import listing
from bidlift.report import Page, Table

_HEADINGS = ["Version", "Status", "Family", "Published", "Fitted until", "Note"]
_ODD_RATIO = 5


def list_models(config: Config, warnings: Sequence[str] = ()) -> tuple[Page, dict[str, Any]]:
    """The page and the JSON. An event is left out until a rate model has been published for it."""
    server = config.server
    with open_registry(server) as registry:
        prices = _described(registry.history())
    configured = (
        f"the constant factor {server.factor:g}" if server.model is None else f"the model {server.model}"
    )
    sentences = [
        f"Version {prices['current']} is serving."
        if prices["current"]
        else f"No published model is serving, so bids come from {configured}."
    ]
    tables = {"Published versions": prices}
    rates = {}
    for event in EVENTS:
        with RateRegistry(server, event) as rate_registry:
            history = rate_registry.history()
        if history.releases:
            rates[event] = tables[f"Published rate models of {event}"] = _described(history)
            source = f"version {history.current}" if history.current else "each campaign's expected_rate"
            sentences.append(f"Rates of {event} come from {source}.")
    shown = [
        Table(title, _HEADINGS, [list(version.values()) for version in one["versions"]])
        for title, one in tables.items()
        if one["versions"]
    ]
    page = Page("Models", " ".join(sentences), warnings, tables=shown)
    return page, {**prices, "rates": rates} if rates else prices


def rate_warnings(model: RateModel, config: Config) -> Iterator[str]:
    """Signs that a rate model trained elsewhere does not suit this bidder."""
    learning = [one for one in config.learning() if EVENT_OF_GOAL[one.goal] == model.event]
    known = model.inputs.campaigns
    if not learning:
        yield f'No campaign whose goal counts {model.event} has rate = "learned", so none uses this model.'
    if new := [one.id for one in learning if one.id not in known]:
        yield f"The model has not seen these campaigns, so they keep their expected_rate: {listing(new)}."
    ratios = {
        one.id: known[one.id].constant_rate / (one.expected_rate or 1) for one in learning if one.id in known
    }
    if odd := [name for name, ratio in ratios.items() if not 1 / _ODD_RATIO < ratio < _ODD_RATIO]:
        yield (
            f"The model's rates differ by a factor of over {_ODD_RATIO} from the expected_rate of "
            f"{listing(odd)}, and their bids move as far. A sampled log needs a weight column. "
            f"`bidlift models rollback --rates {model.event}` undoes this."
        )
    if absent := [name for name in model.features if name not in FEATURES]:
        yield f"Bid requests do not give the model's features {listing(absent)}, so they count as unknown."


def _described(history: ReleaseHistory) -> dict[str, Any]:
    versions = [
        {
            "version": release.version,
            "status": "serving"
            if release.version == history.current
            else "rolled back"
            if release.rolled_back
            else "replaced",
            "family": release.family,
            "published": _moment(release.published),
            "fitted_until": _moment(release.fitted_until),
            "note": release.note,
        }
        for release in reversed(history.releases)
    ]
    return {"current": history.current, "versions": versions}


def _moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
