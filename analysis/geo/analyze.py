"""`analyze_panel`: a geo experiment's tables, handed to the method that suits them."""

from collections.abc import Sequence
from datetime import date

from analysis.dates import as_date
from analysis.geo.arrays import Seed, fixed_seed
from analysis.geo.design.stored import Design, Kind
from analysis.geo.paired.experiment import GeoAnalysis, analyze_pairs
from analysis.geo.panels.experiment import read_experiment
from analysis.interval import check_confidence_level
from bidlift.errors import InputError
from bidlift.tables import ReadOptions, TableLike
from bidlift.wording import names_keywords


@names_keywords
def analyze_panel(
    panel: TableLike,
    *,
    test_start: date | str,
    test_end: date | str,
    cooldown_end: date | str | None = None,
    planned_end: date | str | None = None,
    assignment: TableLike | Sequence[TableLike] | Design | None = None,
    spend: TableLike | Sequence[TableLike] | None = None,
    kind: Kind | None = None,
    trim_rate: float | None = None,
    confidence_level: float = 0.9,
    week_ending: bool = False,
    rng: Seed = 0,
    reading: ReadOptions | None = None,
) -> GeoAnalysis:
    """Estimate the incremental return on ad spend (iROAS) of a paired geo test, as ``bidlift geo analyze``.

    The method is Trimmed Match (Chen and Au, arXiv:1908.02922). Spend and response count over the test and
    its cooldown. Dates are inclusive.

    Args:
        panel: Response by geo and date. A path, a pandas or polars DataFrame, or a mapping of columns.
        test_start: The test's first day, as a date or as "2026-03-02".
        test_end: The test's last day.
        cooldown_end: Count on to this day, for late effects.
        planned_end: The last day that will be counted, cooldown included, as fixed before the test. The
            result then has a weekly ``look``, and the two dates above may lie beyond the panel.
        assignment: A design, or a table of geo, pair and assignment, unless the panel has those columns.
        spend: A table of spend by geo, or a list of them to add up, unless the panel has spend.
        kind: Whether treatment started the spend ("holdback"), raised it ("heavy-up") or stopped it
            ("go-dark"). It is only checked against the spend. By default, what a design says.
        trim_rate: The share of pairs to trim from each tail. None lets the data choose.
        confidence_level: The level of the intervals, between 0 and 1.
        week_ending: A weekly row's date is the last day of its week, not the first.
        rng: A seed, or a NumPy generator.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> result = bidlift.analyze_panel(
    ...     "examples/geo-sales.csv",
    ...     spend="examples/geo-spend.csv",
    ...     assignment="examples/geo-assignment.csv",
    ...     test_start="2026-03-02",
    ...     test_end="2026-03-29",
    ... )
    >>> result.exact_interval.contains(0)
    False
    """
    check_confidence_level(confidence_level)
    planned = None if planned_end is None else as_date(planned_end, "--planned-end")
    experiment = read_experiment(
        panel,
        test_start=test_start,
        test_end=test_end,
        cooldown_end=cooldown_end,
        running=planned is not None,
        assignment=assignment,
        spend=spend,
        kind=kind,
        week_ending=week_ending,
        reading=reading,
    )
    if not experiment.assignment.pairs:
        raise InputError(
            "The geos are not paired. Name the pairs with --column pair=NAME, or give the design's "
            "assignment.csv with --assignment."
        )
    # One seed for every test, so that the p-value and the exact interval see the same flips.
    return analyze_pairs(experiment, trim_rate, confidence_level, fixed_seed(rng), planned)
