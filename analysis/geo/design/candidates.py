"""One candidate design for each pair count, evaluated on all cores."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from analysis.geo.arrays import Flags, Integers
from analysis.geo.design.pairing import pairings
from analysis.geo.design.pretest import Pretest
from analysis.geo.design.simulation import PlannedExperiment, detection_factor, rmse
from analysis.geo.design.stored import Candidate, Settings
from analysis.geo.limits import ADVISED_PAIRS
from bidlift.errors import InputError
from bidlift.report import progress

_EVERY_COUNT_UP_TO = 250
_SPACED_COUNTS = 50


def pair_counts(geos: int, wanted: int | None) -> list[int]:
    """The counts to pair for, falling. They end at the wanted one, since each step speeds up the next."""
    most = geos // 2
    if wanted is not None and wanted > most:
        raise InputError(f"--pairs {wanted} needs {2 * wanted} geos, but only {geos} can be paired.")
    step = 1 if most <= _EVERY_COUNT_UP_TO else math.ceil(most / _SPACED_COUNTS)
    least = wanted or min(ADVISED_PAIRS, most)
    return [*range(most, least, -step), least]


def evaluate_candidates(pretest: Pretest, settings: Settings) -> dict[Candidate, Integers]:
    """Each candidate with its pairs, from the fewest pairs to the most."""
    counts = pair_counts(len(pretest.geos), settings.pairs)
    # Threads suffice, because the compiled sweep lets go of the interpreter lock.
    pool = ThreadPoolExecutor(_cores())
    try:
        with progress("Designing", 2 * len(counts)) as advance:
            jobs = []
            for pairs in pairings(pretest.blocks, settings.pairing, counts):
                if settings.pairs in (None, pairs.shape[1]):
                    jobs.append((pool.submit(_evaluate, pretest, pairs, settings), pairs))
                    jobs[-1][0].add_done_callback(lambda _: advance(1))
                advance(1)
            return {job.result(): pairs for job, pairs in reversed(jobs)}
    finally:
        pool.shutdown(cancel_futures=True)


def draws_for(planned: PlannedExperiment, settings: Settings) -> Flags:
    """Seeded by the pair count, so that a candidate's figures do not depend on which others are tried."""
    return planned.draw(
        settings.simulations, np.random.default_rng([settings.seed, planned.response.shape[1]])
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _evaluate(pretest: Pretest, pairs: Integers, settings: Settings) -> Candidate:
    planned = pretest.planned(pairs, settings)
    error, monte_carlo = rmse(planned.estimates(draws_for(planned, settings)))
    known = math.isfinite(error) and math.isfinite(monte_carlo)
    baseline = float(planned.response.sum()) / 2
    sizes = np.abs(pretest.blocks.sum(axis=1))
    return Candidate(
        pairs=pairs.shape[1],
        rmse=error if known else None,
        rmse_error=monte_carlo if known else None,
        minimum_detectable_iroas=error * detection_factor(settings.confidence, settings.power)
        if known
        else None,
        budget_share=settings.budget / baseline if baseline > 0 else None,
        # Summed exactly, so that all the geos cover 1 and not a rounding error less.
        coverage=math.fsum(sizes[pairs.ravel()]) / (math.fsum(sizes) or 1),
        usual_spend=None if pretest.spend is None else float(planned.spend.sum()) / 2,
    )
