"""Seeded fuzzing. BIDLIFT_FUZZ=50 runs fifty times as many cases."""

import csv
import gzip
import io
import os
import random
import zipfile
from contextlib import suppress
from datetime import date, timedelta

import polars as pl
import pytest

from bidlift.errors import InputError
from bidlift.tables import Column, open_table
from tests.bidlift.tables.reading import read

SCALE = int(os.environ.get("BIDLIFT_FUZZ", "1"))
KINDS = ("text", "number", "flag", "date", "time", "auto")
NAMES = [
    "NA",
    "007",
    "São Paulo",
    "New York, NY",
    'the "Bay"',
    "a;b",
    "x|y",
    "two\nlines",
    "Total Wine",
    "1e5",
]
DAYS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%b %d, %Y", "%d-%b-%y", "%Y%m%d"]
SCRAPS = [
    *",;\t|\"'\n\r\0 .-+=()%$€e/:T#\\\ufeff\u00a0٣²",
    *(
        '""',
        "Total",
        "1,234",
        "1.234",
        "1e999",
        "nan",
        "9" * 30,
        "03/04/05",
        "Mar",
        "24:00",
        "2024-W60",
        "sep=",
    ),
]


def amount(rng, mark):
    """A way to write amounts, as a function from the number to its text and the number that it shows."""
    places, group = rng.choice([0, 2, 2, 3]), rng.choice(["", "", ",", " "])
    positive, negative = rng.choice([("#", "-#"), ("#", "(#)"), ("€#", "-€#"), ("# €", "-# €")])

    def write(number):
        digits = f"{abs(number):,.{places}f}".replace(",", group)
        digits = digits.translate(str.maketrans(".,", ",.")) if mark == "," else digits
        return (negative if number < 0 else positive).replace("#", digits), round(number, places)

    return write


def styled_table(rng):
    """A table as someone might save it, the rows that it means, and the flags that describe it."""
    mark, pattern = rng.choice(".,"), rng.choice(DAYS)
    # Cells between commas with points for thousands and never a fraction cannot be told from a plain CSV.
    delimiter = rng.choice(",;\t" if mark == "." else ";\t")
    write, size = amount(rng, mark), 10 ** rng.randint(1, 7)
    start, step = date(2023, 1, 1) + timedelta(rng.randrange(700)), rng.choice([1, 7])
    rows, meant = [], []
    for n in range(rng.choice([2, 5, 30])):
        day, name = start + timedelta(n * step), rng.choice(NAMES)
        text, number = write(rng.uniform(-0.2, 1) * size)
        rows.append([day.strftime(pattern), name, text])
        meant.append((day, name, number))
    if rng.random() < 0.3:
        rows.append(["Total", "", write(sum(row[2] for row in meant))[0]])
    rows.insert(rng.randrange(len(rows)), rng.choice([[], ["", "", ""]]))
    title = rng.choice([[], [["Weekly report"], []], [["Account:", "Acme", ""]]])
    text = io.StringIO()
    style = {
        "lineterminator": rng.choice(["\n", "\r\n"]),
        "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    }
    csv.writer(text, delimiter=delimiter, **style).writerows([*title, ["Date", " GEO ", "Spend"], *rows])
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return content, meant, {"decimal": mark, "date_order": "mdy" if pattern.startswith("%m") else "dmy"}


def test_a_styled_table_is_read_right_or_names_the_flag_it_needs(save):
    unaided = 0
    for seed in range(80 * SCALE):
        content, meant, flags = styled_table(random.Random(seed))
        path, spec = save(content), "date:date geo:text spend:number"
        try:
            rows, told = read(path, spec)
        except InputError as error:
            rows, told = None, str(error)
        unaided += rows == meant
        if rows != meant:
            assert "--decimal" in told or "--date-order" in told, seed
            assert read(path, spec, **flags)[0] == meant, seed
    assert unaided > 0.7 * 80 * SCALE


def test_cells_are_cut_as_the_csv_module_cuts_them(save):
    compared = 0
    for seed in range(100 * SCALE):
        rng = random.Random(seed)
        cells = [
            "".join(rng.choices(['"', '"', "x", "x", "x", ",", "\n", '""'], k=rng.randint(0, 4)))
            for _ in "ab"
        ]
        rng.shuffle(forms := [f"k,{cells[0]},k", f'k,"{cells[1]}",k', "k,k,k", "k,k,k"])
        text = "a,b,c\nk,k,k\n" + "\n".join(forms) + "\nk,k,k\n"
        with suppress(InputError):
            found = pl.concat(open_table(save(text)).raw_batches()).fill_null("").rows()
            expected = [tuple(row) for row in csv.reader(io.StringIO(text)) if "".join(row).strip()]
            assert found == expected[1:], seed
            compared += 1
    assert compared > 10 * SCALE


def read_in_every_way(path, rng):
    """Whether anything was read. Any error but InputError fails the test."""
    with suppress(InputError):
        table = open_table(path)
        list(table.raw_batches())
        for name in table.names[:4]:
            with suppress(InputError):
                frame = table.read([Column("x", rng.choice(KINDS), allow_empty=True, name=name)])
                assert frame["x"].dtype != pl.Float64 or frame["x"].is_finite().all()
        return True
    return False


def damaged(content, rng, scraps):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        content[at : at + rng.choice([0, 0, 1, 1, 5, 40])] = rng.choice(scraps)
    return bytes(content)


def test_damaged_text_never_gives_a_traceback(save):
    scraps, opened = [b"", b"\xff", b"\xe9", *(scrap.encode() for scrap in SCRAPS)], 0
    for seed in range(80 * SCALE):
        rng = random.Random(seed)
        content = styled_table(rng)[0] if seed % 4 else b"a,b\n"
        content = damaged(gzip.compress(content, mtime=0) if seed % 10 == 1 else content, rng, scraps)
        opened += read_in_every_way(save(content), rng)
    assert opened > 10 * SCALE


@pytest.mark.parametrize("kind", KINDS[1:])
def test_odd_cells_never_give_a_traceback(save, kind):
    pieces, outcomes = [*SCRAPS, *"0123456789", "2024", "12", "45000", " 10:30", " PM", "+99"], set()
    for seed in range(20 * SCALE):
        rng = random.Random(seed)
        cells = ["".join(rng.choices(pieces, k=rng.randint(1, 5))) for _ in range(rng.randint(1, 3))]
        path = save(pl.DataFrame({"name": "n", "x": cells}).write_csv(quote_style="always"))
        try:
            outcomes.add(type(read(path, f"x:{kind}?")[0]))
        except InputError as error:
            outcomes.add(str(error).startswith(str(path)))
    assert outcomes <= {list, True}


def test_a_damaged_workbook_never_gives_a_traceback(save, workbook):
    cells = [["a", "b", "c"], [date(2024, 3, 1), (7, "000"), ["=1/0", "#DIV/0!"]], ["x", 1.5, True]]
    with zipfile.ZipFile(workbook({"One": cells, "Two": cells})) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    targets = ["xl/workbook.xml", "xl/styles.xml", "xl/sharedStrings.xml", *["xl/worksheets/sheet1.xml"] * 4]
    scraps, opened = [b"", b"0", b"99999", b"-1", b"Z", b"<", b'"', b"\xff", b"</c>", b' t="e"', b"e308"], 0
    for seed in range(40 * SCALE):
        rng, file = random.Random(seed), io.BytesIO()
        target = rng.choice(targets)
        with zipfile.ZipFile(file, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, damaged(part, rng, scraps) if name == target else part)
        content = file.getvalue() if seed % 5 else damaged(file.getvalue(), rng, scraps)
        opened += read_in_every_way(save(content), rng)
    assert opened


def test_damaged_parquet_never_gives_a_traceback(save):
    file, opened = io.BytesIO(), 0
    frame = pl.DataFrame({"a": ["x", None] * 20, "b": [1.5, 2] * 20, "c": [date(2024, 3, 1)] * 40})
    frame.write_parquet(file, compression="uncompressed")
    for seed in range(40 * SCALE):
        rng, content = random.Random(seed), bytearray(file.getvalue())
        content[rng.randrange(len(content))] = rng.randrange(256)
        opened += read_in_every_way(save(bytes(content)), rng)
    assert opened
