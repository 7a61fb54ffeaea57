"""Fit rate models to the bidder's own impressions, and publish only those that beat what is serving."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import logit

from bidder.config import Config
from bidder.export.auctions import deaf_periods
from bidder.export.impressions import write_impressions
from bidder.export.source import PeriodLogs
from bidder.model.rate_bundle import EVENT_OF_GOAL, Event
from bidder.model.rates import RateModel, load_rates
from bidder.openrtb.features import FEATURES
from bidder.registry import RateRegistry, Superseded
from bidlift.errors import listing
from training.data.rows import Floats
from training.rates.logs import RateLogs
from training.rates.results import MIN_EVENTS
from training.rates.sample import codes_of
from training.rates.scores import RateScore, RateScores, miscounted
from training.retrain.gate import TooLittleDataError, require_every_log
from training.retrain.maturity import mature, measured_wait
from training.retrain.result import FIXED, Outcome, RetrainedRates
from training.retrain.window import MIN_HELD_OUT, Window

# In standard errors. A first model must show that the request matters, and a job that runs every night
# has many chances to find that by luck.
_LEAD_OVER_SERVING, _LEAD_OVER_CONSTANT = 1.0, 2.5
_SILENT_EVENTS = 10


def goal_events(config: Config) -> dict[Event, dict[str, float]]:
    """For each event that a goal counts, the expected rates by campaign."""
    events: dict[Event, dict[str, float]] = {}
    for campaign in config.campaigns:
        if campaign.expected_rate is not None:
            events.setdefault(EVENT_OF_GOAL[campaign.goal], {})[campaign.id] = campaign.expected_rate
    return dict(sorted(events.items()))


@dataclass(frozen=True)
class RateJob:
    config: Config
    folder: Path
    """To work in."""
    dry_run: bool
    seed: int

    def run(self, source: PeriodLogs) -> tuple[RetrainedRates, ...]:
        billed, orphans = write_impressions(source, table := self.folder / "impressions.parquet")
        if billed >= self.config.retrain.min_rows:
            dropped = sum(gap.records for gap in source.gaps if gap.stream == "bids")
            require_every_log((orphans - dropped) / billed)
        impressions = pl.scan_parquet(table, glob=False, hive_partitioning=False)
        results = []
        for event in goal_events(self.config):
            with RateRegistry(self.config.server, event) as registry:
                results.append(_Run(self, event, registry).result(impressions, source))
        return tuple(results)


class _Run:
    """One event's way from impressions to a verdict."""

    def __init__(self, job: RateJob, event: Event, registry: RateRegistry) -> None:
        self._job = job
        self._event = event
        self._registry = registry
        self._expected = goal_events(job.config)[event]
        self._warnings: list[str] = []
        # Read first: publishing succeeds only if the registry is still like this.
        self._history = registry.history()
        self._incumbent = registry.first_sound(self._history, self._warnings.append)
        serving = self._incumbent.version if self._incumbent else FIXED
        self._found = RetrainedRates(event=event, outcome="kept", reason="", incumbent=serving)

    def result(self, impressions: pl.LazyFrame, source: PeriodLogs) -> RetrainedRates:
        try:
            window = self._window(impressions.filter(pl.col("campaign").is_in(list(self._expected))), source)
            cut = self._cut(window)
            model = self._train(window, cut)
        except TooLittleDataError as lack:
            return self._end("too_little_data", str(lack))
        serving, constant = self._score(model, window.write(cut, math.inf, self._path("held-out.parquet")))
        self._note(candidate=model.version, against_serving=serving, against_constant=constant)
        if self._incumbent is None and not constant.beats_baseline(_LEAD_OVER_CONSTANT):
            lead = _lead(constant, "a constant rate")
            return self._end("kept", f"The {self._event} are not shown to depend on the request: {lead}")
        reason = f"On the latest impressions, {_lead(serving, 'what is serving')}"
        if not serving.beats_baseline(_LEAD_OVER_SERVING):
            return self._end("kept", reason)
        return self._publish(model, cut, reason)

    def _window(self, impressions: pl.LazyFrame, source: PeriodLogs) -> Window:
        # No event was heard after the bidder stopped, however long ago that was.
        now = min(source.complete_until, source.reader.latest())
        wait = self._wait(impressions, now)
        old = mature(impressions, now, deaf_periods(source), wait)
        counts = old.group_by("campaign").agg(pl.len(), pl.col(self._event).sum()).collect(engine="streaming")
        silent = sorted(
            name
            for name, rows, events in counts.rows()
            if not events and rows * self._expected[name] >= _SILENT_EVENTS
        )
        if silent:
            self._warnings.append(
                f"These campaigns had no {self._event} where {_SILENT_EVENTS} or more were expected, so "
                f"their tracking may be broken. They keep their expected_rate: {listing(silent)}."
            )
        kept = old.filter(~pl.col("campaign").is_in(silent)).select(
            "time", "campaign", self._event, *FEATURES
        )
        kept.sink_parquet(table := self._path("window.parquet"), compression="lz4")
        window = Window(table)
        every = int(impressions.select(pl.len()).collect(engine="streaming").item())
        self._note(impressions=window.rows, too_young=every - int(counts["len"].sum()), wait_seconds=wait)
        return window

    def _wait(self, impressions: pl.LazyFrame, now: float) -> float:
        key = f"{self._event.removesuffix('s')}_wait_hours"
        if (hours := getattr(self._job.config.retrain, key)) is not None:
            return float(3600 * hours)
        wait = measured_wait(impressions, self._event, now)
        if not wait.settled:
            raise TooLittleDataError(
                f"The {self._event} of even the oldest impressions are still coming in. Wait, raise "
                f"[retrain] rate_window_days, or set {key}."
            )
        return wait.seconds

    def _cut(self, window: Window) -> float:
        """The time after which the impressions are held out."""
        cut = math.inf
        if window.rows > MIN_HELD_OUT:
            release = self._incumbent and self._history.find(self._incumbent.version)
            cut = max(
                window.cut(self._job.config.retrain.holdout_share), release.fitted_until if release else 0
            )
        before, after = window.total(self._event, -math.inf, cut), window.total(self._event, cut, math.inf)
        if min(before, after) < MIN_EVENTS or window.count(-math.inf, cut) - before < MIN_EVENTS:
            raise TooLittleDataError(
                f"There are {before:,} {self._event} to train on and {after:,} later ones to judge by, among "
                f"{window.rows:,} impressions. Each needs to be {MIN_EVENTS} or more."
            )
        self._note(held_out_impressions=window.count(cut, math.inf))
        return cut

    def _train(self, window: Window, cut: float) -> RateModel:
        # Only now, so that a run with nothing to learn from does not wait for PyTorch.
        from training.rates.train import train_rates

        table = window.write(-math.inf, cut, self._path("training.parquet"))
        out = self._path("model")
        train_rates(table, out, event=self._event, expected_rates=self._expected, seed=self._job.seed)
        return load_rates(out)

    def _score(self, model: RateModel, held_out: Path) -> tuple[RateScore, RateScore]:
        """Against what is serving, and against a constant rate for each campaign."""
        serving, constant = RateScores(), RateScores()
        constants = self._expected | {name: one.constant_rate for name, one in model.inputs.campaigns.items()}
        for rows in RateLogs(held_out, self._event).batches(FEATURES):
            log_odds = self._as_served(model, rows)
            serving.add(rows, log_odds, self._as_served(self._incumbent, rows))
            constant.add(rows, log_odds, _log_odds(constants, rows))
        if self._incumbent is None:
            self._warn_of_expected_rates(constant.by_campaign())
        if worse := constant.worse_campaigns():
            self._warnings.append(f"A constant rate of {self._event} does better for {listing(worse)}.")
        return serving.overall(), constant.overall()

    def _warn_of_expected_rates(self, scores: dict[str, RateScore]) -> None:
        """Without a model, only the user can correct them."""
        wrong = [
            f"{name} ({one.events / one.impressions:.2g})"
            for name, one in scores.items()
            if miscounted(self._expected[name] * one.impressions, one.events)
        ]
        if wrong:
            self._warnings.append(
                f"The latest rate of {self._event} is far from expected_rate for {listing(wrong)}."
            )

    def _as_served(self, model: RateModel | None, rows: pl.DataFrame) -> Floats:
        """A campaign that the model has not seen keeps its expected_rate."""
        fixed = _log_odds(self._expected, rows)
        if model is None:
            return fixed
        learned = model.log_odds(rows["campaign"].to_list(), codes_of(model.encoder, rows))
        return np.where(rows["campaign"].is_in(list(model.inputs.campaigns)), learned, fixed)

    def _publish(self, model: RateModel, cut: float, reason: str) -> RetrainedRates:
        if (earlier := self._history.find(model.version)) and earlier.rolled_back:
            return self._end("kept", "This very model was rolled back. Only `bidlift models` restores it.")
        if self._job.dry_run:
            return self._end("would_publish", reason)
        try:
            self._registry.publish(
                self._path("model"),
                note=f"Beat {self._found.incumbent} on {self._found.held_out_impressions:,} held-out rows.",
                fitted_until=cut,
                after=self._history,
                keep=self._job.config.retrain.keep_versions,
            )
        except Superseded:
            return self._end("superseded", "A rate model was published or rolled back during this run.")
        return self._end("published", reason)

    def _path(self, name: str) -> Path:
        return self._job.folder / f"{self._event}-{name}"

    def _note(self, **facts: Any) -> None:
        self._found = replace(self._found, **facts)

    def _end(self, outcome: Outcome, reason: str) -> RetrainedRates:
        return replace(self._found, outcome=outcome, reason=reason, warnings=tuple(self._warnings))


def _log_odds(rates: dict[str, float], rows: pl.DataFrame) -> Floats:
    found = rows["campaign"].replace_strict(rates, return_dtype=pl.Float64).to_numpy()
    return np.asarray(logit(np.minimum(found, 1 - 1e-9)))


def _lead(score: RateScore, baseline: str) -> str:
    gain, error = score.gain, score.standard_error
    return f"the model saves {gain:z.2%} of the log loss of {baseline} (standard error {error:.2%})."
