"""Whether the spend looks like that of the experiment: in the right geos, and all through the test."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.geo.arrays import Floats, Integers
from analysis.geo.design.stored import Kind
from analysis.geo.panels.panel import Panel
from analysis.geo.panels.periods import habitual
from analysis.geo.panels.window import Window
from bidlift.errors import InputError, listing
from bidlift.report import percent

_ARMS = ("treatment", "control")
_SWAP = "If the labels are reversed, swap them in the assignment."


@dataclass(frozen=True, eq=False)
class SpendChecks:
    """Each check gives its faults."""

    panel: Panel
    spend: Floats
    window: Window
    arms: tuple[Integers, Integers]
    """The treated geos and the control geos."""

    def refuse_copy_of_response(self) -> None:
        spend, response = (
            values[self._geos, self.window.measured] for values in (self.spend, self.panel.response)
        )
        if spend.any() and np.array_equal(spend.sum(axis=1), response.sum(axis=1)):
            raise InputError(
                f"The response in {self.panel.path} is the same as the spend. Check the two columns."
            )

    def missing_geos(self) -> list[str]:
        """Geos with no spend, in an arm whose other geos have some."""
        faults = []
        rates = self._rates(self.window.measured)
        for name, geos, rate in zip(_ARMS, self.arms, rates, strict=True):
            is_idle = ~self.spend[geos, self.window.measured].any(axis=1)
            spends = rate == max(rates) or (is_idle.mean() <= 0.4 and rate > 0.1 * max(rates))
            sizes = np.abs(self.panel.response[geos, self.window.measured]).sum(axis=1)
            # The smallest markets can go without a single ad by chance.
            if spends and rate > 0 and sizes[is_idle].sum() > 0.01 * sizes.sum():
                faults.append(
                    f"{is_idle.sum():,} of the {len(geos):,} {name} geos "
                    f"{'has' if is_idle.sum() == 1 else 'have'} no spend at all in the test: "
                    f"{self._names(geos[is_idle], 10)}. Add their spend, under the names that the sales use. "
                    "If no ads could run there, exclude them in the assignment, with any geos paired with "
                    "them."
                )
        return faults

    def missing_dates(self) -> list[str]:
        """Dates of the test on which the arm that has the ads spent nothing."""
        calendar = self.panel.calendar
        test = self.window.test
        given = self.panel.spend_given
        is_live = np.asarray(self.spend[self._buyers].any(axis=0))
        if given is None or not is_live[test].any() or self._is_coarse():
            return []
        is_dark = np.zeros_like(is_live)
        is_dark[test] = ~is_live[test] & self.panel.observed[test]
        is_dark[test] &= ~habitual(calendar.dates[test], is_dark[test])
        first, last = np.flatnonzero(is_live[test])[[0, -1]] + test.start
        periods = np.arange(len(calendar))
        # A 0 in the midst of the test is a pause, but at either end it is as likely what a join left behind.
        is_pause = is_dark & given[self._buyers].any(axis=0) & (first < periods) & (periods < last)
        if is_pause.any():
            self.panel.findings.warnings.append(
                f"Nothing was spent on {listing(calendar.runs(is_pause))}. Check that the ads were paused "
                "then."
            )
        if not (is_missing := is_dark & ~is_pause).any():
            return self._stopped_geos()
        mend = self.window.gap_advice(*calendar.span(slice(first, last + 1)))
        return [f"There is no spend for part of the test: {listing(calendar.runs(is_missing))}. {mend}"]

    def running_totals(self) -> list[str]:
        spend = self.spend[self._buyers, self.window.test]
        spend, periods = spend[spend[:, 0] > 0], spend.shape[1]
        if periods < 3 or not len(spend) or (np.diff(spend) >= 0).mean() < 0.98:
            return []
        # From nothing, a running total grows in step with the time. A budget that is ramped up seldom does.
        is_steady = np.std(np.diff(spend.sum(axis=0))) < 0.5 * np.mean(np.diff(spend.sum(axis=0)))
        if not is_steady or spend[:, -1].sum() < 0.7 * periods * spend[:, 0].sum():
            return []
        unit = self.panel.calendar.unit
        return [
            f"The spend looks like a running total: it rises every {unit} in every geo. Give each {unit}'s "
            "own spend, or one total for each geo."
        ]

    def reversed_arms(self, kind: Kind | None) -> list[str]:
        """Less spend in treatment is right only if the treated geos had ads to lose."""
        treated, control = self._rates(self.window.test)
        if kind is not None:
            if treated == control or (treated < control) == (kind == "go-dark"):
                return []
            more = "more" if treated > control else "less"
            return [
                f"This is a {kind} test, but the treatment geos spent {more} than the control geos. {_SWAP}"
            ]
        earlier = self._rates(self.window.before)
        if treated >= 0.9 * control or (earlier[0] > 0 and earlier[0] - treated > (control - earlier[1]) / 2):
            return []
        seen = "have no spend before the test either" if earlier[0] == 0 else "kept theirs, while that rose"
        return [
            f"The arms look reversed: the ads ran in the control geos, and the treatment geos {seen}. "
            f"{_SWAP} If the treatment was to stop the ads, give --kind go-dark."
        ]

    def follows_response(self) -> list[str]:
        """The cost of goods is much the same share of sales everywhere, whatever the ads do."""
        totals = (values[:, self.window.measured].sum(axis=1) for values in (self.spend, self.panel.response))
        spend, response = totals
        if not (np.minimum(spend, response)[self._geos] > 0).all():
            return []
        treated, control = (np.log(spend[geos] / response[geos]) for geos in self.arms)
        spread = math.sqrt((treated.var() * len(treated) + control.var() * len(control)) / len(self._geos))
        chance = 2 * spread * math.sqrt(1 / len(treated) + 1 / len(control))
        if spread > 0.2 or abs(treated.mean() - control.mean()) > max(0.02, chance):
            return []
        return [
            f"The spend is about {percent(math.exp(control.mean()), 0)} of the response in both arms, so it "
            "shows no experiment. If it is the cost of goods, name the ad spend with --column spend=NAME. "
            "Otherwise check the dates and the assignment."
        ]

    def in_gaps_of_sales(self) -> list[str]:
        """Where the sales have a gap, the spend is counted without what it brought."""
        calendar = self.panel.calendar
        measured = self.window.measured
        is_empty = ~np.asarray(self.panel.response[self._geos].any(axis=0))
        # A shop may close on Sundays, and sales that are rare leave gaps by chance.
        is_gap = is_empty & ~habitual(calendar.dates, is_empty)
        others = np.delete(is_gap, measured)
        if np.count_nonzero(np.diff(others, prepend=False) & others) > max(2, 0.05 * np.sum(~others)):
            return []
        is_gap[: measured.start] = is_gap[measured.stop :] = False
        is_gap &= self.spend[self._geos].any(axis=0) | self._is_coarse()
        if not is_gap.any():
            return []
        return [
            f"The sales have a gap in the test: {self.panel.path} has none for "
            f"{listing(calendar.runs(is_gap))} ({calendar.count(int(is_gap.sum()))}), while the spend goes "
            "on. Add those sales, or take the same dates out of both the sales and the spend."
        ]

    def _stopped_geos(self) -> list[str]:
        """Geos whose spend breaks off while that of the others goes on."""
        test = self.window.test
        geos = self._buyers
        assert self.panel.spend_given is not None
        is_live = self.spend[geos, test].any(axis=0)
        spend = self.spend[geos, test][:, is_live]
        given = self.panel.spend_given[geos, test][:, is_live]
        has_ended = np.cumsum(spend[:, ::-1], axis=1)[:, ::-1] == 0
        is_lost = (spend == 0) & (has_ended | ~given)
        # Scattered days without spend are usual in a small market, and an unbroken run is not.
        run = min(3 if self.panel.calendar.period_days == 1 else 1, spend.shape[1])
        has_run = (np.lib.stride_tricks.sliding_window_view(is_lost, run, axis=1).sum(axis=2) == run).any(
            axis=1
        )
        lost = has_run * is_lost.sum(axis=1) * spend.sum(axis=1) / np.maximum((spend > 0).sum(axis=1), 1)
        if lost.sum() <= 0.02 * spend.sum():
            return []
        worst = geos[np.argsort(-lost, kind="stable")[: np.count_nonzero(lost)]]
        return [
            f"The spend stops early or has a gap in {self._names(worst)}, while it goes on elsewhere. Add "
            "what is missing, with 0 for a pause. If the ads did end early there, give that day as "
            f"--test-end, with --cooldown-end {self.window.last_day}."
        ]

    def _is_coarse(self) -> bool:
        """Whether the spend is by week or month, each on one date of a finer panel."""
        given = self.panel.spend_given
        steps = np.diff(np.flatnonzero(given.any(axis=0))) if given is not None else np.zeros(0)
        return bool(steps.size and steps.min() > 1 and steps.min() * self.panel.calendar.period_days >= 7)

    @property
    def _geos(self) -> Integers:
        return np.concatenate(self.arms)

    @property
    def _buyers(self) -> Integers:
        """The arm that has the ads, or more of them."""
        treated, control = self._rates(self.window.measured)
        return self.arms[0] if treated >= control else self.arms[1]

    def _rates(self, periods: slice) -> list[float]:
        """Each arm's spend in a period, over its size: the arms of an unpaired test differ in that."""
        length = max(periods.stop - periods.start, 1)
        sizes = [np.abs(self.panel.response[geos]).sum() for geos in self.arms]
        sizes = sizes if all(sizes) else [len(geos) for geos in self.arms]
        return [
            float(self.spend[geos, periods].sum() / length / size)
            for geos, size in zip(self.arms, sizes, strict=True)
        ]

    def _names(self, geos: Integers, most: int = 5) -> str:
        return listing((repr(self.panel.geos[at]) for at in geos), most)
