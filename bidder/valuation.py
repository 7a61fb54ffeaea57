"""What an impression is worth to each campaign, by its fixed rate or by a learned one.

Under a learned rate the value depends on the impression. The matcher first works with each campaign's
ceiling, the most that any impression can be worth to it, so that most no-bids never reach the model. Only
when a learned campaign's ceiling leads and clears the floor does an `Appraiser` work out the true values.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from bidder.compiled import compiled
from bidder.config import Config
from bidder.config.fields import Format
from bidder.model.rate_bundle import EVENT_OF_GOAL, EVENTS, Event
from bidder.model.rates import RateModel
from bidder.openrtb.features import features_of
from bidder.openrtb.request import BidRequest, Imp

Values = NDArray[np.float64]
RateModels = Mapping[Event, RateModel]

EXPLORED_ONE_IN = 20
"""On one request in so many, each rate is raised by two standard errors."""
_STANDARD_ERRORS = 2.0
# The world moves on after a fit, so no log odds are taken as known to better than 0.25.
_LEAST_VARIANCE = 0.25**2
# The columns of a campaign's terms. The event is a position in EVENTS.
_EVENT, _LOG_ODDS, _VARIANCE, _HIGHEST = range(4)
_LOWEST_BIT = np.array([(byte & -byte).bit_length() - 1 for byte in range(256)], np.int8)


class Paced(NamedTuple):
    """Some campaigns' values after pacing, in CPM."""

    ceilings: Values
    """The value under a fixed rate; under a learned one, the most that it can be."""
    worths: Values
    """The value at a rate of 1, or 0 for a campaign whose rate is fixed."""


class Appraisal(msgspec.Struct, gc=False):
    """The campaign that values an impression most."""

    campaign: int
    ads: int
    """The ads that were compared, all of one format."""
    value: float
    features: dict[str, str]
    rate: float
    """0 where the campaign's rate is fixed."""
    version: str


class Valuation:
    """One configuration's campaigns under one set of rate models."""

    def __init__(self, config: Config, models: RateModels) -> None:
        campaigns = config.campaigns
        self.models = models
        self.exploring = config.server.exploration
        self.terms = np.zeros((len(campaigns), 4))
        self.versions = [""] * len(campaigns)
        """Of the model that knows each campaign. Without one, it keeps its expected_rate."""
        for index, campaign in enumerate(campaigns):
            model = models.get(EVENT_OF_GOAL[campaign.goal]) if campaign.goal in EVENT_OF_GOAL else None
            if model is not None and (term := model.inputs.campaigns.get(campaign.id)):
                highest = term.log_odds + model.inputs.highest_shift
                self.terms[index] = EVENTS.index(model.event), term.log_odds, term.variance, highest
                self.versions[index] = model.version
        self._known = np.array(list(map(bool, self.versions)), bool)
        self._asked = np.array([campaign.rate == "learned" for campaign in campaigns], bool)
        self._fixed = np.array([campaign.value for campaign in campaigns], float)
        self._worths = np.array([1000 * (campaign.goal_value or 0) for campaign in campaigns], float)
        self._caps = np.array([campaign.max_cpm or math.inf for campaign in campaigns], float)
        self._highest_rates = 1 / (1 + np.exp(-self.terms[:, _HIGHEST]))

    def paced(self, paces: Values, chosen: NDArray[np.intp] | slice, rate: str | None = None) -> Paced:
        """The ``chosen`` campaigns at these paces. An experiment's arm may overrule their ``rate``."""
        learned = self._known[chosen] & (self._asked[chosen] if rate is None else rate == "learned")
        worths = paces * self._worths[chosen] * learned
        values = np.where(learned, worths * self._highest_rates[chosen], paces * self._fixed[chosen])
        return Paced(np.minimum(values, self._caps[chosen]), worths)


class Appraiser:
    """Finds the true values behind the ceilings, for as long as the paces and the arms stay the same."""

    def __init__(
        self, valuation: Valuation, worths: Values, owners: NDArray[np.intp], formats: Mapping[Format, int]
    ) -> None:
        """``owners`` has each ad's campaign, and ``formats`` the set of ads in each format."""
        self.worths = worths
        self._valuation = valuation
        self._owners = owners
        self._formats = list(formats.items())
        self._bytes = (len(owners) + 7) // 8
        in_use = valuation.terms[worths > 0, _EVENT]
        self._clicks, self._conversions = (
            valuation.models[event] if index in in_use else None for index, event in enumerate(EVENTS)
        )

    def best(
        self, request: BidRequest, imp: Imp, exchange: str, now: float, ads: int, ceilings: Values
    ) -> Appraisal:
        """The best campaign among the owners of these ads. A ceiling of 0 keeps a campaign out."""
        valuation, clicks, conversions = self._valuation, self._clicks, self._conversions
        # By the id, so that a request's deals agree. Its creative is chosen by the hash's low bits.
        exploring = valuation.exploring and (zlib.crc32(request.id.encode()) >> 16) % EXPLORED_ONE_IN == 0
        best = None
        # The format, and with it the size and the position, are features.
        for media, in_format in self._formats:
            if not (group := ads & in_format):
                continue
            features = features_of(request, imp, exchange, now, media)
            campaign, value, rate = _most_valuable(
                group.to_bytes(self._bytes, "little"),
                self._owners,
                valuation.terms,
                ceilings,
                self.worths,
                clicks.shift(features) if clicks else 0.0,
                conversions.shift(features) if conversions else 0.0,
                clicks.variance(features) if exploring and clicks else -1.0,
                conversions.variance(features) if exploring and conversions else -1.0,
            )
            if best is None or value > best.value:
                version = valuation.versions[campaign] if rate else ""
                best = Appraisal(campaign, group, value, features, rate, version)
        assert best is not None
        return best


@compiled
def leader(ads: Sequence[int], owners: NDArray[np.intp], values: Values) -> int:
    """Of the owners of a set of ads, given in bytes, the one with the highest value; of equals, the first."""
    best = 0
    highest = -math.inf
    for byte in range(len(ads)):
        bits = ads[byte]
        while bits:
            owner = owners[8 * byte + _LOWEST_BIT[bits]]
            bits &= bits - 1
            if values[owner] > highest:
                best = owner
                highest = values[owner]
    return best


@compiled
def _most_valuable(
    ads: Sequence[int],
    owners: NDArray[np.intp],
    terms: Values,
    ceilings: Values,
    worths: Values,
    click_shift: float,
    conversion_shift: float,
    click_variance: float,
    conversion_variance: float,
) -> tuple[int, float, float]:
    """The campaign, its value and its rate; of equals, the first. A negative variance means no exploring."""
    best = 0
    best_value = 0.0
    best_rate = 0.0
    last = -1
    for byte in range(len(ads)):
        for bit in range(8 if ads[byte] else 0):
            if not ads[byte] >> bit & 1 or owners[8 * byte + bit] == last:
                continue
            last = owners[8 * byte + bit]
            value = ceilings[last]
            rate = 0.0
            if value > best_value and worths[last] > 0:
                converts = terms[last, _EVENT] == 1
                log_odds = terms[last, _LOG_ODDS] + (conversion_shift if converts else click_shift)
                variance = conversion_variance if converts else click_variance
                if variance >= 0:
                    variance += terms[last, _VARIANCE] + _LEAST_VARIANCE
                    log_odds += _STANDARD_ERRORS * math.sqrt(variance)
                rate = 1 / (1 + math.exp(-min(log_odds, terms[last, _HIGHEST])))
                value = min(value, worths[last] * rate)
            if value > best_value:
                best = last
                best_value = value
                best_rate = rate
    return best, best_value, best_rate


def compile_appraisal() -> None:
    """So that no request waits for the compiler."""
    leader(b"", np.zeros(0, np.intp), np.zeros(0))
    _most_valuable(b"", np.zeros(0, np.intp), np.zeros((0, 4)), np.zeros(0), np.zeros(0), 0.0, 0.0, 0.0, 0.0)
