"""Which arm of an experiment a request belongs to, and what that arm changes."""

import hashlib
import logging
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from bidder import names
from bidder.config import Experiment
from bidder.log import TrafficRecord
from bidder.openrtb import BidRequest
from bidlift.designs import design_behind, read_outline
from bidlift.errors import InputError, listing

logger = logging.getLogger(__name__)

TEST, CONTROL, OUTSIDE, UNKNOWN = "test", "control", "", "unknown"
_ARMS_BY_ASSIGNMENT = {"treatment": TEST, "control": CONTROL, "excluded": OUTSIDE}


class Place(NamedTuple):
    """A request's place in one experiment. Only a geo experiment has OUTSIDE, UNKNOWN and a geo."""

    arm: str
    geo: str = ""


Markets = Mapping[str, Place]
"""The markets of a geo experiment, by their name in lower case."""

_PATIENCE = 1000  # requests
_IN_TEST, _IN_CONTROL = Place(TEST), Place(CONTROL)
_OUTSIDE, _UNKNOWN = Place(OUTSIDE), Place(UNKNOWN)


class Assigner:
    """Assigns requests to arms, the same way on every node, and counts them for the traffic check."""

    def __init__(self, experiment: Experiment, markets: Markets) -> None:
        self.experiment = experiment
        self._markets = markets
        self._hash = hashlib.blake2b(key=experiment.id.encode(), digest_size=8)
        self._threshold = round(experiment.test_share * 2**64)
        self._counts: Counter[str] = Counter()
        self._unmatched: int | None = 0
        """Requests in none of the markets, until one is in a market or the warning is given."""

    def assign(self, request: BidRequest) -> Place:
        place = self._by_market(request) if self.experiment.design == "geo" else self._by_hash(request)
        if not request.test:
            self._counts[place.arm] += 1
        return place

    def _by_hash(self, request: BidRequest) -> Place:
        digest = self._hash.copy()
        digest.update(request.id.encode())
        return _IN_TEST if int.from_bytes(digest.digest()) < self._threshold else _IN_CONTROL

    def _by_market(self, request: BidRequest) -> Place:
        market = getattr(request, self.experiment.geo_level)
        if not market:
            return _UNKNOWN
        # Two countries can have regions with one code, so a name that gives the country comes first.
        within_country = self._markets.get(f"{request.country}-{market}".casefold())
        return within_country or self._markets.get(market.casefold(), _OUTSIDE)

    def value_factors(self) -> dict[str, float]:
        """What each arm multiplies a campaign's value by. Zero holds the ads back."""
        if self.experiment.design != "geo":
            return {TEST: 1, CONTROL: 1}
        factors = {
            "holdback": {TEST: 1.0, CONTROL: 0.0},
            "go-dark": {TEST: 0.0, CONTROL: 1.0},
            "heavy-up": {TEST: self.experiment.boost, CONTROL: 1.0},
        }[self.experiment.kind]
        factors[OUTSIDE] = float(self.experiment.bid_outside)
        # A request that names no market may come from one that must see no ads.
        factors[UNKNOWN] = min(factors.values())
        return factors

    def take_counts(self, now: float) -> TrafficRecord | None:
        """The requests assigned since the last call, if there were any."""
        counts, self._counts = self._counts, Counter()
        if self.experiment.design == "geo":
            self._watch_markets(counts)
            return None
        if not counts:
            return None
        return TrafficRecord(
            time=now,
            experiment=self.experiment.id,
            design=self.experiment.design,
            test_share=self.experiment.test_share,
            test=counts[TEST],
            control=counts[CONTROL],
        )

    def _watch_markets(self, counts: Counter[str]) -> None:
        """An assignment that names "New York" where requests say 501 would hold nothing back, in silence."""
        if self._unmatched is None or counts[TEST] or counts[CONTROL]:
            self._unmatched = None
            return
        self._unmatched += counts.total()
        if self._unmatched >= _PATIENCE:
            logger.warning(
                "Experiment %r: none of %d requests came from a market in its assignment. "
                "Check that the markets are named as requests name their %s.",
                self.experiment.id,
                self._unmatched,
                self.experiment.geo_level,
            )
            self._unmatched = None


def read_markets(experiment: Experiment) -> Markets:
    """The markets in a geo experiment's assignment file; none for another design."""
    if experiment.assignment is None:
        return {}
    # Imported here so that workers, which are handed the result, never load polars.
    from bidlift.arms import ASSIGNMENT, ASSIGNMENT_ADVICE, GEO, assigned_arm
    from bidlift.tables import open_table

    path = Path(experiment.assignment)
    if path.suffix.lower() == ".json":
        rows = [(one.geo, one.assignment) for one in read_outline(path).assignment]
    else:
        rows = open_table(path).read([GEO, ASSIGNMENT]).select("geo", "assignment").rows()
    markets: dict[str, Place] = {}
    for geo, word in rows:
        if (assigned := assigned_arm(word)) is None:
            raise InputError(f"{path}: {geo!r} is assigned {word!r}. {ASSIGNMENT_ADVICE}")
        arm = _ARMS_BY_ASSIGNMENT[assigned]
        if markets.setdefault(_request_name(experiment, geo), Place(arm, geo)).arm != arm:
            raise InputError(f"{path}: {geo!r} is in two groups. Keep one row for each market.")
    if empty := {TEST, CONTROL} - {place.arm for place in markets.values()}:
        raise InputError(f"{path}: no market is in the {listing(sorted(empty))} group.")
    return markets


def check_kind(experiment: Experiment, markets: Markets) -> None:
    """A go-dark design run as a hold-back would stop the ads in every market that was meant to keep them."""
    if experiment.assignment is None:
        return
    treated = [place.geo for place in markets.values() if place.arm == TEST]
    design = design_behind(Path(experiment.assignment), treated)
    if design is not None and (kind := read_outline(design).settings.kind) != experiment.kind:
        raise InputError(
            f"Experiment {experiment.id!r} would run as a {experiment.kind} test, but {design} plans a "
            f'{kind} test. Set kind = "{kind}", or plan it again with --kind {experiment.kind}. '
            "To go on as it is, name a copy of assignment.csv in another folder."
        )


def _request_name(experiment: Experiment, geo: str) -> str:
    """The market as a decoded request spells it."""
    if experiment.geo_level == "country":
        if names.country(geo) not in names.COUNTRIES:
            raise InputError(f"{experiment.assignment}: {geo!r} is no country code. Give one like US or USA.")
        return names.country(geo).casefold()
    if experiment.geo_level == "region" and names.region(geo) != geo.upper():
        return f"{names.country(geo.partition('-')[0])}-{names.region(geo)}".casefold()
    return geo.casefold()
