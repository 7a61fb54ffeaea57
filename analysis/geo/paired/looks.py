"""The weekly look at a paired geo test."""

from datetime import date
from functools import partial

import numpy as np

from analysis.geo.arrays import Days, Floats
from analysis.geo.paired.estimator import trimmed_match
from analysis.geo.panels.experiment import GeoExperiment
from analysis.interval import Interval
from analysis.looks.look import Look, overrun, take_look
from analysis.looks.schedule import Schedule


def look_at_pairs(
    experiment: GeoExperiment,
    gaps: Floats,
    planned_end: date,
    trim_rate: float | None,
    level: float,
    seed: int,
) -> tuple[Look, list[str]]:
    """The latest look, with warnings. ``gaps`` is spend above response, by pair and period of the panel."""
    calendar = experiment.panel.calendar
    measured = experiment.window.measured
    first, last = calendar.span(measured)
    schedule = Schedule(first, planned_end, level)
    starts = calendar.starts[measured]
    measure = partial(_measure, gaps[..., measured], starts, trim_rate, seed)
    look = take_look(schedule, schedule.due(last), measure)
    warnings = [overrun(schedule)] if starts[-1].item() > planned_end else []
    if look.obstacle:
        warnings.append(f"Look {look.number} has no estimate. {look.obstacle}")
    if look.number and experiment.panel.spend_given is None and look.through != last and not look.is_last:
        warnings.append(
            f"The spend has no dates, so the part of it up to {look.through} is a guess, and so is the size "
            "of this look's iROAS. Give the spend by date."
        )
    return look, warnings


def _measure(
    gaps: Floats, starts: Days, trim_rate: float | None, seed: int, through: date, level: float
) -> tuple[float, Interval]:
    spend, response = gaps[..., starts <= np.datetime64(through)].sum(axis=2)
    fit = trimmed_match(spend, response, trim_rate, level)
    return fit.estimate, fit.exact_interval(seed)
