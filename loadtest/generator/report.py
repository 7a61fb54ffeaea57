"""What a load test says."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bidlift.errors import listing
from bidlift.report import Page, Plot, Table, number, percent
from loadtest.generator.result import LoadResult, latency_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PROTOCOLS = {"http": "OpenRTB over HTTP", "grpc": "gRPC Bid", "shade": "gRPC Shade"}
_GROUPS = {"all": "All requests", "bids": "Bids", "no_bids": "No-bids"}
_MOST_SLICES = 100
_BUSY = 0.9


def data(result: LoadResult) -> dict[str, Any]:
    plain = ("protocol", "rate", "requests", "answer_rate", "deadline_ms", "late", "late_bids", "errors")
    generator = ("held_back", "generator_cpu", "generator_limited")
    return {name: getattr(result, name) for name in (*plain, *generator)} | {
        "latency": {name: latency._asdict() for name, latency in result.latency.items()},
        "generator_lag": result.generator_lag._asdict(),
    }


def page(result: LoadResult, warnings: Sequence[str] = ()) -> Page:
    rows = [(_GROUPS[name], latency) for name, latency in result.latency.items()]
    plots = [
        Plot(
            "Latency by percentile", lambda axes: _draw_percentiles(axes, result), "Answered requests only."
        ),
        Plot("Latency during the run", lambda axes: _draw_timeline(axes, result), "Answered requests only."),
    ]
    return Page(
        title=f"Load test: {_PROTOCOLS[result.protocol]}",
        conclusion=_conclusion(result),
        warnings=[*warnings, *_warnings(result)],
        plots=plots if result.answer_rate else [],
        tables=[
            Table(
                "Milliseconds from when each request was due",
                ["", "Count", "p50", "p90", "p99", "p99.9", "Most"],
                [
                    [name, latency.requests, *(number(figure, 3) for figure in latency[1:])]
                    for name, latency in (*rows, ("Generator's own lag", result.generator_lag))
                ],
                note="A failed request counts as never answered (∞)." if result.errors else "",
            )
        ],
    )


def _conclusion(result: LoadResult) -> str:
    p99 = result.latency["all"].p99
    failed = sum(result.errors.values())
    tail = f"p99 was {number(p99, 3)} ms" if math.isfinite(p99) else "over 1% had no answer"
    with_bids = f"({result.late_bids:,} of them with a bid) " if result.late else ""
    caution = " The generator was a limit, so the server may do better." if result.generator_limited else ""
    return (
        f"At {number(result.rate, 3)} requests a second, the server answered "
        f"{number(result.answer_rate, 3)} a second, and {tail}. Of {result.requests:,} requests, "
        f"{result.late:,} missed the deadline of {result.deadline_ms:,} ms "
        f"{with_bids}and {failed:,} failed.{caution}"
    )


def _warnings(result: LoadResult) -> list[str]:
    warnings = []
    if result.generator_limited and result.generator_cpu > _BUSY:
        warnings.append(
            f"The generator used {percent(result.generator_cpu, 0)} of a core and could not keep the rate. "
            "Run several at lower rates."
        )
    elif result.generator_behind:
        warnings.append(
            f"The generator fell behind its timetable ({number(result.generator_lag.p99, 3)} ms at p99), and "
            "the latencies include that. Give it a core of its own, lower the rate, or run several."
        )
    if result.held_back:
        warnings.append(
            f"{percent(result.held_back / result.requests)} of the requests waited in the generator, because "
            "the most allowed were in flight. Raise --max-in-flight to pass the whole load on to the server."
        )
    if result.errors:
        warnings.append(f"Requests failed: {listing(f'{n:,} {why}' for why, n in result.errors.items())}.")
    if result.errors.keys() & {"HTTP 401", "HTTP 404", "UNAUTHENTICATED", "NOT_FOUND"}:
        warnings.append("Check the exchange's name and its token, or give --config.")
    elif not result.answer_rate:
        warnings.append("Nothing was answered. Check that the address is the server's for this protocol.")
    if result.answer_rate and not result.latency["bids"].requests:
        warnings.append(
            "No answer was a bid, and no-bids are cheaper. The server's /metrics gives the reasons."
        )
    return warnings


def _draw_percentiles(axes: Axes, result: LoadResult) -> None:
    answered = np.isfinite(result.milliseconds)
    for label, chosen in (("Bids", result.is_bid), ("No-bids", answered & ~result.is_bid)):
        if (count := int(chosen.sum())) > 0:
            # On this axis each further nine takes the same room.
            nines = np.linspace(0, math.log10(count), 200)
            axes.plot(nines, np.quantile(result.milliseconds[chosen], 1 - 10**-nines), label=label)
    ticks = {math.log10(2): "p50", 1: "p90", 2: "p99", 3: "p99.9", 4: "p99.99"}
    shown = {place: label for place, label in ticks.items() if 10**place <= result.requests}
    axes.set_xticks(list(shown), list(shown.values()))
    _finish(axes, result)


def _draw_timeline(axes: Axes, result: LoadResult) -> None:
    slices = np.array_split(result.milliseconds, max(2, min(_MOST_SLICES, result.requests // 100)))
    figures = [latency_of(part[np.isfinite(part)]) for part in slices]
    middles = (np.arange(len(slices)) + 0.5) * result.requests / result.rate / len(slices)
    axes.plot(middles, [one.p99 for one in figures], label="p99", color="C3")
    axes.plot(middles, [one.p50 for one in figures], label="p50", color="C2")
    axes.set_xlabel("Seconds")
    _finish(axes, result)


def _finish(axes: Axes, result: LoadResult) -> None:
    axes.axhline(result.deadline_ms, color="C5", linestyle="--", linewidth=1, label="Deadline")
    axes.set_yscale("log")
    axes.set_ylabel("Milliseconds")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
