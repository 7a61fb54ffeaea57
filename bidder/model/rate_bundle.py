"""A rate model on disk. It has a price model's three files, under a format of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import msgspec

from bidder.model import bundle
from bidder.model.bundle import GRAPH, INPUTS, MANIFEST, RATES_FORMAT
from bidder.model.encoder import Feature

FORMAT_VERSION = 1

Event = Literal["clicks", "conversions"]
EVENTS: tuple[Event, ...] = ("clicks", "conversions")
EVENT_OF_GOAL: dict[str, Event] = {"cpc": "clicks", "cpa": "conversions", "cpi": "conversions"}


class CampaignTerm(msgspec.Struct, frozen=True):
    log_odds: float
    """What the campaign adds to the graph's sum."""
    variance: float
    """Of that term."""
    constant_rate: float
    """The one rate that fitted all its impressions best, which the model is measured against."""


class RateInputs(msgspec.Struct, frozen=True):
    """All that decides a rate, beside the graph."""

    event: Event
    features: Sequence[Feature]
    """Where a feature lists the value "", a missing value has a term apart from an unseen one."""
    campaigns: dict[str, CampaignTerm]
    pooled: CampaignTerm
    """Over all campaigns, for a table that names one that the model has not seen."""
    highest_shift: float
    """The most that the features may add to the log odds."""


class RateManifest(bundle.Stamp, frozen=True):
    version: str
    event: Event
    features: list[str]
    checksums: dict[str, str]
    metrics: dict[str, Any]


@dataclass(frozen=True)
class RateBundle:
    manifest: RateManifest
    inputs: RateInputs
    graph: bytes


def make_rate_bundle(inputs: RateInputs, graph: bytes, metrics: dict[str, Any]) -> RateBundle:
    checksums = bundle.checksums_of(inputs, graph)
    manifest = RateManifest(
        format=RATES_FORMAT,
        format_version=FORMAT_VERSION,
        version=bundle.version_of(inputs.event, checksums),
        event=inputs.event,
        features=[feature.name for feature in inputs.features],
        checksums=checksums,
        metrics=metrics,
    )
    return RateBundle(manifest, inputs, graph)


def read_rate_bundle(folder: Path) -> RateBundle:
    """Read a rate model whole, and check it against its checksums."""
    with bundle.decoding(folder):
        text = bundle.manifest_text(folder, RATES_FORMAT, FORMAT_VERSION)
        manifest = msgspec.json.decode(text, type=RateManifest)
        if bundle.version_of(manifest.event, manifest.checksums) != manifest.version:
            raise bundle.damaged(folder, f"{MANIFEST} was changed after training")
        contents = bundle.checked_files(folder, manifest.checksums)
        return RateBundle(manifest, msgspec.json.decode(contents[INPUTS], type=RateInputs), contents[GRAPH])


def write_rate_bundle(rates: RateBundle, folder: Path) -> None:
    bundle.write_files(bundle.files_of(rates.manifest, rates.inputs, rates.graph), folder)
