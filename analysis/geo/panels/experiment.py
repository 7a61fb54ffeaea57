"""The tables of a geo experiment, read and checked for any method of analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import get_args

import numpy as np

from analysis.amounts import ratio_faults
from analysis.dates import as_date
from analysis.geo.arrays import Integers
from analysis.geo.design.stored import Kind
from analysis.geo.panels import assignment as assignments
from analysis.geo.panels import spend as spends
from analysis.geo.panels.assignment import Assignment, Assignments, check_labels, read_assignment
from analysis.geo.panels.panel import Panel, panel_roles, read_panel
from analysis.geo.panels.sales_checks import data_warnings, require_both_arms, sales_faults
from analysis.geo.panels.sources import Sources
from analysis.geo.panels.spend import SpendTable, read_spend, with_spend
from analysis.geo.panels.spend_checks import SpendChecks
from analysis.geo.panels.spend_table_checks import check_dates, check_names
from analysis.geo.panels.units import scale_faults
from analysis.geo.panels.window import Window, find_window, reached
from bidlift.errors import InputError, listing, suggestion
from bidlift.options import split_names
from bidlift.tables import ReadOptions, TableLike, as_origin, as_origins

Spends = TableLike | Sequence[TableLike]


@dataclass(frozen=True, eq=False)
class GeoExperiment:
    panel: Panel
    """With the spend, wherever that came from, and the findings so far."""
    window: Window
    assignment: Assignment
    treated: Integers
    """Positions in the panel. In a paired test both arms are in the order of the pairs."""
    control: Integers


def read_experiment(
    panel: TableLike,
    *,
    test_start: date | str,
    test_end: date | str,
    cooldown_end: date | str | None = None,
    running: bool = False,
    assignment: Assignments | None = None,
    treated: Sequence[str] = (),
    use_pairs: bool = True,
    spend: Spends | None = None,
    kind: Kind | None = None,
    week_ending: bool = False,
    reading: ReadOptions | None = None,
) -> GeoExperiment:
    """The arms are those of ``assignment``, or ``treated`` and all other markets, or else the panel's."""
    start, end = as_date(test_start, "--test-start"), as_date(test_end, "--test-end")
    last = None if cooldown_end is None else as_date(cooldown_end, "--cooldown-end")
    if kind not in (None, *get_args(Kind)):
        raise InputError(f"--kind must be one of {', '.join(get_args(Kind))}, not {kind!r}.")
    if treated and assignment is not None:
        raise InputError("Give --treated or --assignment, not both.")
    with_labels = assignment is None and not treated
    other_roles = [] if assignment is None else [assignments.ROLES]
    sales, sources, tables = _read(panel, spend, with_labels, other_roles, week_ending, reading)
    if assignment is not None:
        arms = read_assignment(assignment, sources, use_pairs=use_pairs)
    elif sales.labels is not None:
        arms = check_labels(sales.path, sales.labels, use_pairs=use_pairs)
    else:
        arms = _treated_among_all(sales, treated)
    sources.require_names_seen()
    places = _locate(sales, arms)
    # A row whose date is bad would otherwise show as a test that lies outside the panel.
    sales.require_readable(np.concatenate(places), slice(0))
    if running:
        end, last = reached(sales, start, end, last)
    window = find_window(sales, start, end, last)
    experiment = GeoExperiment(
        with_spend(sales, tables, window.test) if tables else sales, window, arms, *places
    )
    _check(experiment, tables, kind or arms.kind)
    return experiment


def read_history(
    panel: TableLike,
    *,
    spend: Spends | None = None,
    week_ending: bool = False,
    reading: ReadOptions | None = None,
) -> Panel:
    """The past on which a test is planned. Spend without dates is taken to cover all of it."""
    sales, sources, tables = _read(panel, spend, False, [], week_ending, reading)
    sources.require_names_seen()
    periods = slice(0, len(sales.calendar))
    for table in tables:
        if not table.spent_in(periods).any():
            first, last = sales.calendar.span(periods)
            raise InputError(f"{table.path} has no spend from {first} to {last}, the dates of {sales.path}.")
        check_names(table, sales, periods, np.flatnonzero(sales.markets))
        if not table.is_dated:
            sales.findings.warnings.append(
                f"The totals in {table.path} are taken to cover all of {sales.path}."
            )
    return with_spend(sales, tables, periods) if tables else sales


def geo_positions(panel: Panel, given: Sequence[str], flag: str) -> list[int]:
    """Where the geos are that a flag such as ``--exclude A,B`` names."""
    position = {name: at for at, name in enumerate(panel.geos)}
    # A name may hold a comma itself, as in "Portland, OR".
    names = [name for text in given for name in ([text] if text in position else split_names(text))]
    if unknown := [name for name in names if name not in position]:
        raise InputError(
            f"{flag} names geos that {panel.path} lacks: {listing(map(repr, unknown))}."
            f"{suggestion(unknown[0], panel.geos)} Repeat the flag for names that hold a comma."
        )
    return list(dict.fromkeys(position[name] for name in names))


def _read(
    panel: TableLike,
    spend: Spends | None,
    with_labels: bool,
    other_roles: Sequence[Sequence[str]],
    week_ending: bool,
    reading: ReadOptions | None,
) -> tuple[Panel, Sources, list[SpendTable]]:
    origins = [] if spend is None else as_origins(spend, "spend")
    own_roles = panel_roles(with_spend=not origins, with_labels=with_labels)
    sources = Sources(reading, [own_roles, *other_roles, *[spends.ROLES] * len(origins)])
    sales = read_panel(
        as_origin(panel, "panel"),
        sources,
        with_spend=not origins,
        with_labels=with_labels,
        week_ending=week_ending,
    )
    tables = read_spend(origins, sources, sales)
    columns = sources.findings.columns
    sources.findings.faults += ratio_faults(columns)
    if "spend" in columns:
        names = [table.rows.shape.columns()["spend"] for table in tables] or [columns["spend"]]
        sources.findings.faults += scale_faults(columns["response"], names)
    return sales, sources, tables


def _treated_among_all(panel: Panel, names: Sequence[str]) -> Assignment:
    treated = geo_positions(panel, [names] if isinstance(names, str) else list(map(str, names)), "--treated")
    control = np.setdiff1d(np.flatnonzero(panel.markets), treated)
    if not control.size:
        raise InputError(f"--treated names every market of {panel.path}, which leaves none as a control.")
    return Assignment(tuple(panel.geos[at] for at in treated), tuple(panel.geos[at] for at in control))


def _locate(panel: Panel, arms: Assignment) -> tuple[Integers, Integers]:
    position = {name: at for at, name in enumerate(panel.geos)}
    assigned = (*arms.treated, *arms.control)
    markets = {panel.geos[at] for at in np.flatnonzero(panel.markets)}
    unassigned = sorted(markets - {*assigned, *arms.excluded})
    if missing := [name for name in assigned if name not in position]:
        raise InputError(
            f"The assignment names geos that have no row in {panel.path}: {listing(map(repr, missing))}. "
            "Correct the names, or exclude them with any geos paired with "
            f"them.{suggestion(missing[0], unassigned)}"
        )
    if unassigned:
        panel.findings.warnings.append(
            f"Geos with no assignment are left out: {listing(map(repr, unassigned))}."
        )
    if unreal := [name for name in assigned if name not in markets]:
        panel.findings.warnings.append(
            f"The assignment names {listing(map(repr, unreal))}, which no ads can be aimed at. It is used as "
            "assigned; exclude it, with any geo paired with it."
        )
    return np.array([position[name] for name in arms.treated]), np.array(
        [position[name] for name in arms.control]
    )


def _check(experiment: GeoExperiment, tables: Sequence[SpendTable], kind: Kind | None) -> None:
    panel = experiment.panel
    window = experiment.window
    arms = (experiment.treated, experiment.control)
    geos = np.concatenate(arms)
    findings = panel.findings
    # Without pairs, the estimate also rests on the dates before the test.
    panel.require_readable(
        geos, window.measured if experiment.assignment.pairs else slice(window.measured.stop)
    )
    require_both_arms(panel, arms, window)
    findings.warnings += [*window.warnings, *data_warnings(panel, geos, window.measured)]
    findings.faults += sales_faults(panel, arms, window)
    if panel.spend is None:
        return
    checks = SpendChecks(panel, panel.spend, window, arms)
    checks.refuse_copy_of_response()
    uncovered = check_dates(tables, panel, window, geos)
    for table in tables:
        check_names(table, panel, window.measured, geos)
    findings.faults += [
        *checks.in_gaps_of_sales(),
        *checks.missing_geos(),
        *(uncovered or checks.missing_dates()),
        *checks.running_totals(),
        *(checks.follows_response() or checks.reversed_arms(kind)),
    ]
