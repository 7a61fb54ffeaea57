"""A recalibration, as a page and as JSON."""

from dataclasses import asdict

from bidlift.report import Page, Table, percent
from training.recalibration.refit import Recalibrated


def data(result: Recalibrated) -> dict[str, object]:
    return asdict(result)


def page(result: Recalibrated) -> Page:
    conclusion = f"Model {result.version} is {result.previous}, recalibrated. {finding(result)}"
    levels = {"All auctions": result.level} | {
        f"Exchange {key}": one for key, one in result.exchanges.items()
    }
    if result.header_level is not None:
        levels["Header auctions"] = result.header_level
    rows = [(name, percent(level - 1, signed=True)) for name, level in levels.items()]
    table = Table("Rival prices, against those that the network was trained on", ["Where", "Change"], rows)
    return Page("Recalibration", conclusion, result.warnings, tables=[table])


def finding(result: Recalibrated) -> str:
    change = f"{percent(abs(result.level - 1))} {'higher' if result.level > 1 else 'lower'} than"
    sentence = (
        f"In the latest {result.rows:,} auctions, rival prices overall are "
        f"{'about the same as' if result.level == 1 else change} in training."
    )
    if result.exchanges or result.placements:
        sentence += (
            f" Exchanges with a level of their own: {len(result.exchanges)}. "
            f"Placements with their own level or latest prices: {result.placements:,}."
        )
    return sentence
