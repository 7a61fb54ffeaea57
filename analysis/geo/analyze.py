"""`analyze_panel`: a geo experiment's tables, handed to the method that suits them."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, get_args

from analysis.dates import as_date
from analysis.geo.arrays import Seed, fixed_seed
from analysis.geo.design.stored import Design, Kind
from analysis.geo.method_names import AnyMethod
from analysis.geo.panels.experiment import read_experiment
from analysis.geo.unpaired.experiment import UnpairedAnalysis, analyze_unpaired
from analysis.geo.unpaired.selection.stored import Selection
from analysis.interval import check_confidence_level
from bidlift.errors import InputError
from bidlift.tables import ReadOptions, TableLike
from bidlift.wording import names_keywords

if TYPE_CHECKING:
    from analysis.geo.paired.experiment import GeoAnalysis


@names_keywords
def analyze_panel(
    panel: TableLike,
    *,
    test_start: date | str,
    test_end: date | str,
    cooldown_end: date | str | None = None,
    planned_end: date | str | None = None,
    assignment: TableLike | Sequence[TableLike] | Design | Selection | None = None,
    treated: Sequence[str] = (),
    method: AnyMethod | None = None,
    spend: TableLike | Sequence[TableLike] | None = None,
    kind: Kind | None = None,
    trim_rate: float | None = None,
    confidence_level: float = 0.9,
    week_ending: bool = False,
    rng: Seed = 0,
    reading: ReadOptions | None = None,
) -> "GeoAnalysis | UnpairedAnalysis":
    """Estimate the incremental return on ad spend (iROAS) of a geo test, as ``bidlift geo analyze``.

    Geos in pairs are analysed by Trimmed Match (Chen and Au, arXiv:1908.02922). Without pairs, the treated
    geos are compared with their prediction from the others, and spend is optional. Spend and response count
    over the test and its cooldown. Dates are inclusive.

    Args:
        panel: Response by geo and date. A path, a pandas or polars DataFrame, or a mapping of columns.
        test_start: The test's first day, as a date or as "2026-03-02".
        test_end: The test's last day.
        cooldown_end: Count on to this day, for late effects.
        planned_end: The last day that will be counted, cooldown included, as fixed before the test. The
            result then has a weekly ``look``, and the two dates above may lie beyond the panel. Without
            pairs there are no looks, and no verdict before this day.
        assignment: A design, or a table of geo, pair and assignment, unless the panel has those columns.
        treated: The treated geos of a test without pairs, in place of an assignment. The rest are controls.
        method: "trimmed-match", the default with pairs; or "ridge", the default without, "tbr", "synthetic"
            or "sdid", which ignore any pairs.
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
    if method not in (None, *get_args(AnyMethod)):
        raise InputError(f"--method must be one of {', '.join(get_args(AnyMethod))}, not {method!r}.")
    planned = None if planned_end is None else as_date(planned_end, "--planned-end")
    experiment = read_experiment(
        panel,
        test_start=test_start,
        test_end=test_end,
        cooldown_end=cooldown_end,
        running=planned is not None,
        assignment=assignment,
        treated=[treated] if isinstance(treated, str) else [str(name) for name in treated],
        use_pairs=method in (None, "trimmed-match"),
        spend=spend,
        kind=kind,
        week_ending=week_ending,
        reading=reading,
    )
    # One seed for every test, so that the p-value and the interval see the same draws.
    seed = fixed_seed(rng)
    if experiment.assignment.pairs:
        # Imported here, so that a test without pairs does not wait for the compiler.
        from analysis.geo.paired.experiment import analyze_pairs

        return analyze_pairs(experiment, trim_rate, confidence_level, seed, planned)
    if method == "trimmed-match" or trim_rate is not None:
        raise InputError(
            f"{'--method trimmed-match' if trim_rate is None else '--trim-rate'} is for geos in pairs, and "
            "these have none. Leave it out, or give the design's assignment.csv with --assignment."
        )
    return analyze_unpaired(experiment, method or "ridge", confidence_level, seed, planned)
