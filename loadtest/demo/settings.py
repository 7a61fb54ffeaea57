"""The demo's configuration, written to be read and copied."""

import json
from dataclasses import dataclass

import numpy as np

from loadtest.market.world import SIZES, Market

FIRST_FACTOR = 0.7
HOLD_SECONDS = 2
EXPERIMENT = "model-or-factor"
RATE_EXPERIMENT = "learned-or-fixed"
CLICK_RATE = 0.1
"""Far above real banners', so that a minute's impressions have clicks enough to learn from."""
_CAMPAIGNS = 20

_SERVER = """\
# A bidder for the simulated market. Paths are relative to this file.

[server]
grpc = "127.0.0.1:50051"
http = "127.0.0.1:8080"
workers = 1
state = "state"
factor = {factor}  # The share of the value to bid until a model is published.

[exchanges.demo]
hold_seconds = {hold}  # This market bills within a second. Leave it out for a real exchange.
"""
_EXPERIMENT = """
[[experiments]]
id = "{name}"
design = "shared"
test = {{}}  # The published model.
control = {{ factor = {factor} }}
"""
_RATE_EXPERIMENT = """
[[experiments]]
id = "{name}"
design = "shared"
test = {{ rate = "learned" }}  # Each impression's own chance of a click, from the published rate model.
control = {{ rate = "fixed" }}  # The campaign's expected_rate.
"""
_BY_THE_CLICK = """goal = "cpc"
goal_value = {worth:.5f}
expected_rate = {rate}
max_cpm = 20.0"""
_CAMPAIGN = """
[[campaigns]]
id = "{name}"
budget = 500.0
{value}
targeting = {{ domains = {domains} }}
"""
_CREATIVE = """
[[campaigns.creatives]]
id = "{name}-{width}x{height}"
format = "banner"
width = {width}
height = {height}
domains = ["{name}.example"]
landing_url = "https://{name}.example/"
markup = "<a href='{{click_url}}' data-conversion='{{conversion_url}}'>Buy now</a>"
"""


@dataclass(frozen=True)
class Advertiser:
    name: str
    value: float
    domains: list[str]


def advertisers_in(market: Market) -> list[Advertiser]:
    """Each has sites of its own, because the bidder gives a request to the campaign that values it most.

    The sites are dealt back and forth from the cheapest, so that each gets cheap and dear ones.
    """
    values = np.random.default_rng(1).lognormal(np.log(3), 0.08, _CAMPAIGNS).round(2).tolist()
    sites = market.domains
    turn = 2 * _CAMPAIGNS
    return [
        Advertiser(f"brand-{number + 1:02}", value, sites[number::turn] + sites[turn - 1 - number :: turn])
        for number, value in enumerate(values)
    ]


def bidder_toml(
    advertisers: list[Advertiser], control_factor: float | None = None, *, by_the_click: bool = False
) -> str:
    """``by_the_click`` states each value as a click's, and tests learned rates against the fixed one."""
    parts = [_SERVER.format(hold=HOLD_SECONDS, factor=FIRST_FACTOR)]
    if control_factor is not None:
        parts.append(_EXPERIMENT.format(name=EXPERIMENT, factor=control_factor))
    if by_the_click:
        parts.append(_RATE_EXPERIMENT.format(name=RATE_EXPERIMENT))
    for one in advertisers:
        value = f"value_cpm = {one.value}"
        if by_the_click:
            value = _BY_THE_CLICK.format(worth=one.value / 1000 / CLICK_RATE, rate=CLICK_RATE)
        parts.append(_CAMPAIGN.format(name=one.name, value=value, domains=json.dumps(one.domains)))
        for width, height in (size.split("x") for size in SIZES):
            parts.append(_CREATIVE.format(name=one.name, width=width, height=height))
    return "".join(parts)
