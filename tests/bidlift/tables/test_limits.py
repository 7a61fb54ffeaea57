"""Files past each limit, read in a process that would die if it held them."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile

import polars as pl
import pytest
import xlsxwriter

from bidlift.tables import limits
from tests.bidlift.tables.reading import column_of, read, refusal
from tests.support import ROOT

MB = 2**20


def swollen(start, repeated, megabytes=2000):
    return gzip.compress(start) + gzip.compress(repeated * (8 * MB // len(repeated))) * (megabytes // 8)


def wide(count):
    return b"a," + b",".join(b"c%d" % n for n in range(count - 1)) + b"\n" + b"1," * (count - 1) + b"1\n"


def book(cells, replaced=None):
    """A workbook with a text at each place. ``replaced`` gives other content, in pieces, for some parts."""
    plain, changed = io.BytesIO(), io.BytesIO()
    with xlsxwriter.Workbook(plain, {"in_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        for place, text in cells.items():
            sheet.write(place, text)
    with (
        zipfile.ZipFile(plain) as old,
        zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w") as part:
                part.writelines((replaced or {}).get(name, [old.read(name)]))
    return changed.getvalue()


def repeated_text():
    rows = (b'<row r="%d"><c r="A%d" t="s"><v>0</v></c></row>' % (n, n) for n in range(1, 60_000))
    sheet = [b"<worksheet><sheetData>", b"".join(rows), b"</sheetData></worksheet>"]
    return book({"A1": "x" * 30_000}, {"xl/worksheets/sheet1.xml": sheet})


def parquet(frame, **options):
    file = io.BytesIO()
    frame.write_parquet(file, **options)
    return file.getvalue()


def dictionary_text():
    text = "x" * 30_000
    return parquet(pl.select(a=pl.repeat(text, 100_000, dtype=pl.Enum([text]))))


def distinct_text():
    return parquet(pl.select(a=pl.int_range(300).cast(pl.String).str.pad_end(MB, "x")), statistics=False)


CASES = {
    "rows.csv.gz": (lambda: swollen(b"a,b\n", b"1,2\n"), "200 times its size"),
    "blank.csv.gz": (lambda: swollen(b"a,b\n1,2\n", b"\n"), "200 times its size"),
    "line.csv.gz": (lambda: swollen(b"a,b\n", b"x"), "200 times its size"),
    "line.csv": (lambda: b"a,b\n1," + b"x" * (MB + 1) + b"\n1,2\n", "limit of 1 MB"),
    "quote.csv": (lambda: b'a,b\n1,2\n"' + b"1,2\n" * (2 * MB), "limit of 1 MB"),
    "cell.csv": (lambda: b"a,b\n" + b"x" * 32_768 + b",1\n", "row 2, column 'a': the cell is longer"),
    "cell-at-limit.csv": (lambda: ("a,b\n" + "é" * 32_767 + ",1\n").encode(), "1 rows"),
    "wide.csv": (lambda: wide(100_000), "the limit is 2,000"),
    "wide-at-limit.csv": (lambda: wide(2_000), "1 rows"),
    "wide.parquet": (lambda: parquet(pl.DataFrame({f"c{n}": [1] for n in range(2_001)})), "limit is 2,000"),
    "text.parquet": (dictionary_text, "200 times its size"),
    "pages.parquet": (distinct_text, "200 times its size"),
    "corner.xlsx": (lambda: book({"A1": "a", "XFD1048576": "x"}), "10,000,000 cells"),
    "wide.xlsx": (lambda: book({"A1": "a", "XFD2": "x"}), "the limit is 2,000"),
    "text.xlsx": (repeated_text, "512 MB of text"),
    "swollen.xlsx": (
        lambda: book({"A1": "a"}, {"xl/sharedStrings.xml": [b" " * MB] * 513}),
        "limit of 512 MB",
    ),
    "sheets.xlsx": (lambda: book({"A1": "a"}, {"xl/workbook.xml": [b"<a/>" * MB] * 10}), "more than 16 MB"),
    "large.toml": (lambda: b"#" * (16 * MB + 1), "limit of 16 MB"),
    "lists.toml": (lambda: b"a = " + b"[" * 100_000, "limit of 32"),
    "keys.toml": (lambda: b"a." * 100_000 + b"a = 1", "limit of 32"),
    "inline.toml": (lambda: b"t = {" + b"a." * 100_000 + b"a = 1}", "limit of 32"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_each_limit_holds_under_a_cap_on_memory(tmp_path):
    for name, (content, _) in CASES.items():
        (tmp_path / name).write_bytes(content())
    command = [sys.executable, "-m", "tests.bidlift.tables.capped", *(tmp_path / name for name in CASES)]
    environment = os.environ | {"POLARS_MAX_THREADS": "2"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-2000:]
    outcomes = json.loads(done.stdout)
    assert {
        name: outcomes[name] for name, (_, expected) in CASES.items() if expected not in outcomes[name]
    } == {}


def test_the_unpacked_size_is_limited_whatever_the_ratio(save, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    assert "unpack it first" in refusal(save(gzip.compress(column_of(range(200)).encode())), "x:number")


def test_the_rows_of_a_table_that_is_read_whole_are_limited(save, monkeypatch):
    monkeypatch.setattr(limits, "ROWS_IN_MEMORY", 10)
    assert len(read(save(column_of(range(10))), "x:number")[0]) == 10
    assert "limit of 10 rows" in refusal(save(column_of(range(11))), "x:number")
