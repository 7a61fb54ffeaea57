import io
import json
import math
from html.parser import HTMLParser

import numpy as np
import pytest

from bidlift.errors import InputError
from bidlift.files import atomic_file
from bidlift.report import Page, Plot, Table, emit, number, write_page

HOSTILE = "<script>x()</script> $a$ [red]東京\x1b[2J"


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "xlink:href")]

    def handle_data(self, data):
        self.text += data


def page_of(text):
    plot = Plot(text, lambda axes: axes.bar([text], [1]), caption=text)
    return Page(text, text, [text], [plot], [Table(text, [text], [[text]], note=text)], [text])


def test_users_text_stays_text_in_a_page_that_fetches_nothing(tmp_path):
    text = HOSTILE.removesuffix("\x1b[2J")
    write_page(page_of(text), tmp_path / "page.html")
    page = Parsed((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert "svg" in page.tags
    assert "script" not in page.tags
    assert page.text.count(text) >= 11
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_users_text_stays_text_in_the_terminal(capsys):
    emit(page_of(HOSTILE), {}, as_json=False)
    out, err = capsys.readouterr()
    assert "\x1b" not in out + err
    assert out.count("[red]東京") == 5
    assert err.startswith("warning: <script>")


def test_json_is_strict_and_holds_the_warnings(capsys):
    emit(Page("", "", ["careful"]), {"interval": np.array([-math.inf, 2.0])}, as_json=True)
    assert json.loads(capsys.readouterr().out) == {"interval": [None, 2.0], "warnings": ["careful"]}


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234567.8, "1,234,568"), (0.0123456, "0.01235"), (-2e-9, "-2.000e-09"), (math.nan, "–"), (0.0, "0")],
)
def test_figures(value, text):
    assert number(value) == text


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def fill_the_disk():
        with atomic_file(tmp_path / "out") as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    (tmp_path / "out").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        fill_the_disk()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out": "old"}


def test_a_report_never_replaces_a_table(tmp_path):
    (tmp_path / "sales.csv").write_text("a,b\n")
    with pytest.raises(InputError, match="would replace the table"):
        write_page(Page("Title", "Conclusion"), tmp_path / "sales.csv")
    assert (tmp_path / "sales.csv").read_text() == "a,b\n"


def test_output_in_a_windows_code_page(monkeypatch):
    out = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr("sys.stdout", out)
    emit(Page("", "Köln, 東京", tables=[Table("", ["High"], [[math.inf]])]), {}, as_json=False)
    out.seek(0)
    text = out.read()
    assert text.startswith("Köln, \\u6771")
    assert "inf" in text
