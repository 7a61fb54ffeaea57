"""`select_markets`: from a panel of the past to the markets to treat."""

import math
import operator
from collections.abc import Sequence
from typing import get_args

import numpy as np

from analysis.geo import limits
from analysis.geo.arrays import Floats, Integers, Seed, fixed_seed
from analysis.geo.panels.experiment import geo_positions, read_history
from analysis.geo.panels.panel import Panel
from analysis.geo.panels.sales_checks import partial_end, summed_amounts
from analysis.geo.unpaired.methods import fit_groups
from analysis.geo.unpaired.sample import Sample, take_sample
from analysis.geo.unpaired.selection.allowed import allowed_groups
from analysis.geo.unpaired.selection.shortlist import LEAST_RANKING_PERIODS, Rehearsals, rehearse, shortlist
from analysis.geo.unpaired.selection.stored import (
    EarlierFit,
    Rehearsal,
    SelectedGeo,
    Selection,
    SelectionSettings,
)
from analysis.interval import check_confidence_level
from bidlift.designs import Kind
from bidlift.errors import InputError
from bidlift.tables import ReadOptions, TableLike
from bidlift.wording import names_keywords


@names_keywords
def select_markets(
    panel: TableLike,
    *,
    markets: int,
    test_days: int,
    kind: Kind = "holdback",
    include: Sequence[str] = (),
    never_treat: Sequence[str] = (),
    exclude: Sequence[str] = (),
    min_share: float | None = None,
    max_share: float | None = None,
    budget: float | None = None,
    target_iroas: float | None = None,
    power: float = 0.8,
    confidence_level: float = 0.9,
    week_ending: bool = False,
    rng: Seed = 0,
    reading: ReadOptions | None = None,
) -> Selection:
    """Choose a few markets to treat in a test without pairs, as ``bidlift geo select``.

    Groups within the limits are ranked by how well the other markets predict them, and one is drawn by lot
    from the best tenth. `save_design` writes the result, and `analyze_panel` takes it as its assignment.

    Args:
        panel: Past response by geo and date. A path, a pandas or polars DataFrame, or a mapping of columns.
        markets: How many to treat.
        test_days: How long the test will run.
        kind: Whether treatment starts the spend ("holdback"), raises it ("heavy-up") or stops it ("go-dark").
        include: Geos that must be treated.
        never_treat: Geos that may only be controls.
        exclude: Geos to leave out of both arms.
        min_share: The least share of all response in the treated geos, such as 0.05.
        max_share: The most, such as 0.2.
        budget: The extra spend over the test, or in a go-dark test the saving. Gives the detectable iROAS.
        target_iroas: Find the budget that would detect this iROAS.
        power: The chance of detection to plan for.
        confidence_level: The level of the intervals, between 0 and 1.
        week_ending: A weekly row's date is the last day of its week, not the first.
        rng: A seed, or a NumPy generator.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> selection = bidlift.select_markets("examples/geo-pretest.csv", markets=3, test_days=14)
    >>> len(selection.treated)
    3
    """
    settings = SelectionSettings(
        markets=operator.index(markets),
        test_days=operator.index(test_days),
        kind=kind,
        include=_names(include),
        never_treat=_names(never_treat),
        exclude=_names(exclude),
        min_share=None if min_share is None else float(min_share),
        max_share=None if max_share is None else float(max_share),
        budget=None if budget is None else float(budget),
        target_iroas=None if target_iroas is None else float(target_iroas),
        power=float(power),
        confidence=float(confidence_level),
        seed=fixed_seed(rng),
    )
    _check(settings)
    return _select(read_history(panel, week_ending=week_ending, reading=reading), settings)


def _names(given: Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


def _check(settings: SelectionSettings) -> None:
    check_confidence_level(settings.confidence)
    share = 0, 1, "a share from 0 to 1, such as 0.1"
    most = limits.MAX_SELECTED
    ranges = {
        "markets": (1, most, f"from 1 to {most} (for more, use `bidlift geo design`)"),
        "min_share": share,
        "max_share": share,
    }
    limits.check_ranges(settings, limits.PLAN_RANGES | ranges)
    if settings.kind not in get_args(Kind):
        raise InputError(f"kind must be one of {', '.join(get_args(Kind))}, not {settings.kind!r}.")


def _select(panel: Panel, settings: SelectionSettings) -> Selection:
    rng = np.random.default_rng(settings.seed)
    length = panel.calendar.periods_in(settings.test_days)
    sample, warnings = _history(panel, settings, length)
    past = sample.series
    groups = allowed_groups(panel, sample, settings, rng)
    best = shortlist(past, groups, length)
    treated = best[rng.integers(len(best))]
    rehearsals = rehearse(past, groups, length, settings.confidence, rng)
    if not math.isfinite(lift := rehearsals.detectable_lift(settings.power)):
        raise InputError(
            f"There are too few control geos, {len(past) - settings.markets}, for the placebos to bound a "
            f"{100 * settings.confidence:g}% interval. Use smaller markets, or lower --confidence."
        )
    expected = (past.response @ past.recency(past.earlier)).clip(min=0) * length
    gain = lift * float(expected[treated].sum())
    needed = None if settings.target_iroas is None else gain / settings.target_iroas
    return Selection(
        settings=settings,
        treated=tuple(panel.geos[at] for at in sample.geos[treated]),
        rmse=rehearsals.rmse,
        minimum_detectable_lift=lift,
        response_share=float(past.means[treated].sum() / past.means.sum()),
        expected_response=float(expected[treated].sum()),
        minimum_detectable_iroas=None if settings.budget is None else gain / settings.budget,
        budget_needed=needed,
        rehearsals=_windows(panel, sample, rehearsals, length),
        groups_ranked=len(groups),
        assignment=_assignment(panel, sample, treated, expected, settings.budget or needed),
        shortlist=tuple(map(tuple, sample.geos[best].tolist())),
        history=_earlier_fit(panel, sample, treated),
        units=panel.units,
        columns={role: name for role, name in panel.findings.columns.items() if role != "spend"},
        faults=(*panel.findings.faults, *summed_amounts(panel, sample.geos)),
        warnings=(
            *panel.findings.warnings,
            *warnings,
            *sample.warnings,
            *_lottery_warnings(best, settings),
            *_saving_warnings(panel, sample.geos[treated], settings, needed),
        ),
    )


def _history(panel: Panel, settings: SelectionSettings, length: int) -> tuple[Sample, list[str]]:
    calendar = panel.calendar
    end = len(panel.calendar)
    geos = np.setdiff1d(np.flatnonzero(panel.markets), geo_positions(panel, settings.exclude, "--exclude"))
    if len(geos) - settings.markets < max(limits.MIN_CONTROLS, settings.markets):
        raise InputError(
            f"{panel.path} has too few control geos: {len(geos):,} markets that are not excluded, of which "
            f"--markets {settings.markets} would be treated. At most half can be, and {limits.MIN_CONTROLS} "
            "must be left."
        )
    panel.require_readable(geos, slice(None))
    required = np.intersect1d(geos, geo_positions(panel, settings.include, "--include")).astype(np.int64)
    sample = take_sample(panel, required, geos, slice(end, end))
    if sample.series.earlier < (least := 2 * length + LEAST_RANKING_PERIODS):
        raise InputError(
            f"{panel.path} has too few earlier periods: {calendar.count(sample.series.earlier)} with sales. "
            f"Choosing markets for --test-days {settings.test_days} needs {calendar.count(least)}, to rank "
            "them on some and measure the error on others. Add history, or shorten the test."
        )
    warnings = partial_end(panel, (geos,), slice(0, end))
    if calendar.unit != "month" and length * calendar.period_days != settings.test_days:
        warnings.append(
            f"To fit the panel, --test-days {settings.test_days} is taken as {calendar.count(length)}."
        )
    return sample, warnings


def _windows(panel: Panel, sample: Sample, rehearsals: Rehearsals, length: int) -> tuple[Rehearsal, ...]:
    spans = (slice(sample.periods[at], sample.periods[at + length - 1] + 1) for at in rehearsals.starts)
    errors = np.sqrt(np.mean(rehearsals.errors**2, axis=1)).tolist()
    return tuple(
        Rehearsal(*panel.calendar.span(span), rmse) for span, rmse in zip(spans, errors, strict=True)
    )


def _assignment(
    panel: Panel, sample: Sample, treated: Integers, expected: Floats, budget: float | None
) -> tuple[SelectedGeo, ...]:
    """In the panel's order. The budget is shared out in proportion to the response."""
    geos = [SelectedGeo(name, "excluded", 0.0, None) for name in panel.geos]
    for row, (at, response) in enumerate(zip(sample.geos, expected.tolist(), strict=True)):
        if row in treated:
            own = None if budget is None else budget * response / (float(expected[treated].sum()) or 1)
            geos[at] = SelectedGeo(panel.geos[at], "treatment", response, own)
        else:
            geos[at] = SelectedGeo(panel.geos[at], "control", response, None)
    return tuple(geos)


def _earlier_fit(panel: Panel, sample: Sample, treated: Integers) -> EarlierFit:
    actual = sample.series.response[treated].sum(axis=0)
    counterfactual = actual - actual.mean() * fit_groups(sample.series, treated[None], "ridge").gaps[0]
    dates = panel.calendar.dates[sample.periods].tolist()
    return EarlierFit(
        panel.calendar.unit, tuple(dates), tuple(actual.tolist()), tuple(counterfactual.tolist())
    )


def _saving_warnings(
    panel: Panel, treated: Integers, settings: SelectionSettings, needed: float | None
) -> list[str]:
    """Going dark can withhold no more than the treated geos usually spend."""
    if settings.kind != "go-dark" or panel.spend is None or (budget := settings.budget or needed) is None:
        return []
    usual = float(panel.spend[treated, -panel.calendar.periods_in(settings.test_days) :].sum())
    if not 0 < usual < 0.95 * budget:
        return []
    return [
        f"The figures assume that going dark withholds {panel.units.spend(budget)}, but these markets "
        f"lately spent only {panel.units.spend(usual)} in that time, so the test can detect less."
    ]


def _lottery_warnings(best: Integers, settings: SelectionSettings) -> list[str]:
    if len(best) == 1:
        return ["The limits leave no lot to draw, so these markets count as hand-picked, with no exact test."]
    if len(best) * (1 - settings.confidence) < 1 - 1e-9:
        return [
            f"The lot was drawn from a shortlist of only {len(best)}, too few for the exact test to show "
            "anything. The interval still holds, but the promised error is rough. More markets or looser "
            "limits would lengthen it."
        ]
    if settings.include:
        return [
            "Every shortlisted group has the geos of --include, so the exact test says little about those."
        ]
    return []
