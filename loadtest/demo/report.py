"""What the demo says at its end."""

from typing import Any

from bidlift.report import Page, Table, number, percent
from loadtest.demo.story import FILES, Story


def data(story: Story) -> dict[str, Any]:
    comparison = story.comparison
    return {
        "out": story.out,
        "simulated": True,
        "auctions": story.auctions,
        "model_version": story.model_version,
        "policies": {
            name: getattr(comparison, name)._asdict() for name in ("model", "best_factor", "first_factor")
        },
        "clicks": {rate: bought._asdict() for rate, bought in story.clicks.items()},
        "books": {"market": story.market_books._asdict(), "bidder": story.bidder_books._asdict()},
        "experiments": [
            {key: one[key] for key in ("name", "kind", "verdict", "conclusion")} for one in story.experiments
        ],
        "seconds": story.seconds,
    }


def page(story: Story) -> Page:
    model, best, first = story.comparison.model, story.comparison.best_factor, story.comparison.first_factor
    books = {"The market billed": story.market_books, "The bidder booked": story.bidder_books}
    fixed = story.clicks["fixed"].cost_per_click
    learned = story.clicks["learned"].cost_per_click
    return Page(
        title="Demo",
        conclusion=f"All data are simulated. From a log of {story.trained_on:,} of its own bids, the bidder "
        f"learned to earn {percent(model.surplus_share)} of the best possible surplus. The best constant "
        f"factor earns {percent(best.surplus_share)}. Learning the click rates too changed the cost of "
        f"a click by {percent(learned / fixed - 1, 0, signed=True)}. "
        f"The demo took {story.seconds:.0f} seconds.",
        warnings=story.warnings,
        tables=[
            Table(
                "What to expect from a thousand auctions, by the market's true odds",
                ["Policy", "Wins", "Spend, USD", "Surplus, USD", "Of the best possible"],
                [
                    [one.policy + aside, round(one.wins), one.spend, one.surplus, percent(one.surplus_share)]
                    for one, aside in ((model, ", over gRPC"), (best, ", the best"), (first, ", as at first"))
                ],
                note="The best possible knows the odds. The model report's oracle knows the rival bids.",
            ),
            Table(
                "What each half of the third round bought",
                ["Click rate", "Clicks", "Spend, USD", "Cost of a click, USD"],
                [[rate.title(), *bought] for rate, bought in story.clicks.items()],
            ),
            Table(
                f"The books after {3 * story.auctions:,} auctions with late, repeated and missing notices",
                ["", "Impressions", "USD"],
                [[name, one.impressions, number(one.spend, 11)] for name, one in books.items()],
            ),
            Table(
                "The readout",
                ["Experiment", "Result"],
                [[one["name"], one["conclusion"]] for one in story.experiments],
            ),
            Table(f"In {story.out}, to read and to copy", ["File", "What it is"], list(FILES.items())),
        ],
    )
