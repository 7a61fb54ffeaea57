"""The page and the JSON of `geo select`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import msgspec

from analysis.geo.plots import legend_above
from analysis.geo.unpaired.plots import actual_and_counterfactual
from analysis.geo.unpaired.selection.stored import Selection
from bidlift.errors import listing
from bidlift.report import Page, Plot, Table, number, percent
from bidlift.wording import with_flags

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ACTIONS = {
    "holdback": "Run the ads in {where} for {days} days, and in no control market.",
    "heavy-up": "Raise the spend in {where} for {days} days, and keep it as usual elsewhere.",
    "go-dark": "Stop the ads in {where} for {days} days, and keep them as usual elsewhere.",
}
_NOTES = (
    "Groups of markets were ranked by how well the others predict them, and this one was drawn by lot from "
    "the best tenth. Do not swap markets afterwards, or try seeds until the draw pleases: the exact test "
    "relies on the lot.",
    "The error and the detectable lift come from rehearsals: a shortlist was ranked without some dates, and "
    "then tried on them. They are averages over the shortlist, and hold as far as the test period resembles "
    "those dates. The plot shows dates that the fit has seen, so it looks better than the test will be.",
)


def data(selection: Selection) -> dict[str, object]:
    fields: dict[str, object] = msgspec.to_builtins(selection, enc_hook=with_flags)
    stored_only = ("format_version", "design", "history", "shortlist", "units")
    shown = {key: value for key, value in fields.items() if key not in stored_only}
    return {**shown, "groups_shortlisted": len(selection.shortlist)}


def page(selection: Selection) -> Page:
    caption = "The chosen markets' total, and its prediction from the control markets."
    return Page(
        title="Markets for a geo test",
        conclusion=_conclusion(selection),
        warnings=selection.warnings,
        plots=[Plot("How well the controls follow", partial(_history, selection=selection), caption)],
        tables=[_summary(selection), _markets(selection), _rehearsals(selection)],
        notes=_NOTES,
    )


def _conclusion(selection: Selection) -> str:
    settings, units = selection.settings, selection.units
    where = listing(selection.treated) if settings.markets <= 5 else f"the {settings.markets} treatment geos"
    text = (
        f"{_ACTIONS[settings.kind].format(where=where, days=settings.test_days)} The test can detect a "
        f"change of {percent(selection.minimum_detectable_lift)} or more in {units.name} there, with "
        f"{100 * settings.power:g}% power at {100 * settings.confidence:g}% confidence."
    )
    if settings.budget is not None:
        iroas = number(selection.minimum_detectable_iroas, 3)
        text += f" With a budget of {units.spend(settings.budget)}, that is an iROAS of {iroas}."
    if selection.budget_needed is not None:
        needed = units.spend(selection.budget_needed)
        text += f" Detecting an iROAS of {settings.target_iroas:g} takes a budget of {needed}."
    return text


def _history(axes: Axes, selection: Selection) -> None:
    history = selection.history
    actual_and_counterfactual(axes, history.dates, history.actual, history.counterfactual)
    axes.set_ylabel(f"{selection.units.label} per {history.unit}")
    legend_above(axes, 2)


def _summary(selection: Selection) -> Table:
    units = selection.units
    rows: list[list[object]] = [
        ["Typical error of the lift (RMSE)", percent(selection.rmse, 2)],
        ["Minimum detectable lift", percent(selection.minimum_detectable_lift, 2)],
        [f"Treated share of {units.name}", percent(selection.response_share)],
        [f"Their expected {units.noun} over the test", units.response(selection.expected_response)],
        ["Control geos", sum(one.assignment == "control" for one in selection.assignment)],
    ]
    note = (
        f"Drawn with seed {selection.settings.seed} from the best {len(selection.shortlist):,} of "
        f"{selection.groups_ranked:,} groups."
    )
    return Table("Chosen design", ["", "Value"], rows, note)


def _markets(selection: Selection) -> Table:
    units = selection.units
    treated = [one for one in selection.assignment if one.assignment == "treatment"]
    rows = [
        [one.geo, units.response(one.response), *([] if one.budget is None else [units.spend(one.budget)])]
        for one in treated
    ]
    excluded = listing((one.geo for one in selection.assignment if one.assignment == "excluded"), 100)
    headings = ["Geo", f"Expected {units.noun}", "Budget"][: len(rows[0])]
    return Table("Treatment markets", headings, rows, f"Excluded: {excluded or 'none'}.")


def _rehearsals(selection: Selection) -> Table:
    rows = [[one.start, one.end, percent(one.rmse, 2)] for one in selection.rehearsals]
    return Table("Rehearsals", ["From", "To", "RMSE"], rows, page_only=True)
