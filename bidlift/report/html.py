"""A page as one HTML file, with no script and nothing fetched."""

import html
import io
import itertools
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

from bidlift.errors import InputError
from bidlift.files import write_text
from bidlift.report.content import Page, Plot

_TABLE_SUFFIXES = (".csv", ".tsv", ".gz", ".parquet", ".xlsx")
_WIDTH_INCHES = 5.0
_COLOURS = ["#0b6bb0", "#d55e00", "#00875f", "#b5609a", "#c08a00", "#6b7280"]
_STYLE = {
    # Users' labels stay text: no TeX between dollar signs, and the browser's fonts draw every script.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8eaee",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "date.converter": "concise",
}


def write_page(page: Page, path: Path) -> None:
    """Write the page whole, or leave what was there."""
    if path.suffix.lower() in _TABLE_SUFFIXES and path.exists():
        raise InputError(f"The report would replace the table {path}. Give it a name that ends in .html.")
    write_text(path, _render(page))


def notebook_html(page: Page) -> str:
    """The page in a frame of its own, so that its styles and the notebook's never meet."""
    # Only a script could fit the frame to its page, so a long page scrolls, and the corner can be dragged.
    height = 46 if page.plots or page.sections else 26 if page.tables else 14
    style = f"width: 100%; height: {height}rem; border: 1px solid #d5d9e0; resize: vertical"
    return (
        f'<iframe sandbox title="{html.escape(page.title)}" style="{style}" '
        f'srcdoc="{html.escape(_render(page))}">{html.escape(page.headline)}</iframe>'
    )


def _render(page: Page) -> str:
    import jinja2

    source = resources.files("bidlift.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    serials = itertools.count()
    return environment.from_string(source).render(page=page, svg=lambda plot: _svg(plot, next(serials)))


def _svg(plot: Plot, serial: int) -> str:
    import matplotlib
    from cycler import cycler
    from matplotlib.figure import Figure

    # A salt for each plot keeps clip-path ids apart within the page, and the same from run to run.
    style: Any = _STYLE | {"svg.hashsalt": str(serial), "axes.prop_cycle": cycler(color=_COLOURS)}
    drawn = io.StringIO()
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH_INCHES, plot.height), layout="constrained")
        axes = figure.add_subplot()
        plot.draw(axes)
        _plain_log_labels(axes)
        figure.savefig(drawn, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    text = drawn.getvalue()
    return text[text.index("<svg") :]


def _plain_log_labels(axes: Any) -> None:
    """Matplotlib writes log-scale ticks in TeX, which is switched off here."""
    from matplotlib import ticker

    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), ticker.LogFormatter):
            low, high = sorted(axis.get_view_interval())
            if low > 0 and high / low < 300:
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
            axis.set_minor_formatter(ticker.NullFormatter())
