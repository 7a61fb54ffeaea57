"""A user's limits on the treated markets, checked against the panel."""

import numpy as np

from analysis.geo.arrays import Integers
from analysis.geo.panels.experiment import geo_positions
from analysis.geo.panels.panel import Panel
from analysis.geo.unpaired.sample import Sample
from analysis.geo.unpaired.selection.candidates import GroupLimits, candidate_groups
from analysis.geo.unpaired.selection.stored import SelectionSettings
from bidlift.errors import InputError, listing
from bidlift.report import percent


def allowed_groups(
    panel: Panel, sample: Sample, settings: SelectionSettings, rng: np.random.Generator
) -> Integers:
    """Groups to rank, as rows of the sample. Limits that none meets are refused."""
    limits = _limits(panel, sample, settings)
    if len(groups := candidate_groups(limits, rng)):
        return groups
    least, most = limits.shares[limits.extremes()].sum(axis=1)
    raise InputError(
        f"No group of {settings.markets} has from {percent(limits.least_share)} to "
        f"{percent(limits.most_share)} of the response: they range from {percent(least)} to {percent(most)}. "
        "Change --min-share, --max-share or --markets."
    )


def _limits(panel: Panel, sample: Sample, settings: SelectionSettings) -> GroupLimits:
    included = geo_positions(panel, settings.include, "--include")
    barred = geo_positions(panel, settings.never_treat, "--never-treat")
    if both := [panel.geos[at] for at in included if at in barred or at not in sample.geos]:
        raise InputError(
            f"--include names {listing(map(repr, both))}, which is also excluded or never treated."
        )
    if len(included) > settings.markets:
        raise InputError(
            f"--include names {len(included)} geos, which is more than --markets {settings.markets}."
        )
    past = sample.series
    is_free = ~np.isin(sample.geos, included + barred)
    if len(included) + is_free.sum() < settings.markets or len(past) < 2 * settings.markets:
        raise InputError(
            f"Too few geos are left for --markets {settings.markets}: {len(past)} have unbroken sales, and "
            f"{len(included) + is_free.sum()} of those may be treated."
        )
    return GroupLimits(
        size=settings.markets,
        required=sample.rows(np.array(included, dtype=np.int64)),
        optional=np.flatnonzero(is_free),
        shares=past.means / past.means.sum(),
        least_share=settings.min_share or 0.0,
        most_share=1.0 if settings.max_share is None else settings.max_share,
    )
