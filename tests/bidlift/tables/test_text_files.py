"""Encodings, delimiters, line ends, quoting and packing."""

import gzip

import pytest

from tests.bidlift.tables.reading import read, refusal

SPEC = "geo:text spend:number"
CLEAN = "geo,spend\nZürich,1.5\nSão Paulo,20\nBoston,3\n"
ROWS = [("Zürich", 1.5), ("São Paulo", 20), ("Boston", 3)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("delimiter", ",;\t|")
def test_unicode_with_any_delimiter(save, encoding, delimiter):
    assert read(save(CLEAN.replace(",", delimiter), encoding), SPEC) == (ROWS, "")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Zürich", "São Paulo", "Genève", "Bogotá", "Tromsø"]),
        ("cp1252", ["Forlì", "Cantù", "L’Aquila"]),
        ("cp1252", ["Ísafjörður", "Þórshöfn"]),
        ("cp1250", ["Łódź", "Kraków", "Gdańsk"]),
        ("cp1250", ["Plzeň", "České Budějovice"]),
        ("cp1251", ["Москва", "Казань"]),
        ("cp1254", ["İstanbul", "Muğla", "Şanlıurfa"]),
        ("cp932", ["東京", "大阪", "名古屋", "北海道"]),
        ("gb18030", ["北京", "上海", "广州", "深圳"]),
        ("mac-roman", ["Zürich", "São Paulo"]),
    ],
)
def test_a_code_page_is_guessed_with_a_warning(save, encoding, names):
    path = save("geo,spend\n" + "".join(f"{name},1\n" for name in names), encoding)
    found, warnings = read(path, "geo:text")
    assert found == names
    assert f"read as {encoding}" in warnings
    assert "--encoding" in warnings


def test_a_named_encoding_replaces_the_guess(save):
    assert read(save("geo,spend\nBrno-střed,1\n", "cp1250"), "geo:text", encoding="cp1250") == (
        ["Brno-střed"],
        "",
    )


@pytest.mark.parametrize("name", ["klingon", "zip", "rot13"])
def test_an_unknown_encoding_is_refused(save, name):
    assert "is not known" in refusal(save(CLEAN), SPEC, encoding=name)


def test_a_stray_byte_in_utf8_is_refused_with_its_line(save):
    assert "line 5" in refusal(save(CLEAN.encode() + "Zürich,4\n".encode("cp1252")), SPEC)


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends(save, end):
    assert read(save(CLEAN.replace("\n", end)), SPEC) == (ROWS, "")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        CLEAN.replace("\n", "\r\n", 2),
        CLEAN.replace(",", ", "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", ",\n", 1),
        CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
        "sep=;\n" + CLEAN.replace(",", ";"),
        '"geo","spend"\n"Zürich","1.5"\n"São Paulo","20"\n"Boston","3"\n',
        'geo, spend\n "Zürich", "1.5"\n"São Paulo" ,20\nBoston,3\n',
        " geo    | spend\n--------+------\n Zürich |   1.5\n São Paulo | 20\n Boston |     3\n",
    ],
)
def test_ways_to_save_the_same_table(save, text):
    assert read(save(text), SPEC) == (ROWS, "")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('"New York, NY"', "New York, NY"),
        ('"two\nlines"', "two\nlines"),
        ('"the ""best"""', 'the "best"'),
        ('"the \\"best\\", by far"', 'the "best", by far'),
        ('55" screens', '55" screens'),
        ('the "best" one', 'the "best" one'),
        ('"Best" shoes', "Best shoes"),
    ],
)
def test_quotation_marks(save, written, meant):
    assert read(save(f"geo,spend\n{written},1\nBoston,2\n{written},3\n"), "geo:text") == (
        [meant, "Boston", meant],
        "",
    )


def test_quotation_marks_inside_a_number_do_not_vanish(save):
    assert "is not a number" in refusal(save('geo,spend\nA,"1"2"3"\nB,4\n'), SPEC)


def test_an_unclosed_quotation_mark_is_refused(save):
    assert "row 3: a quotation mark is never closed" in refusal(save('geo,spend\nA,1\n"B,2\nC,3\n'), SPEC)
    assert "row 3: a quotation mark is out of place" in refusal(save('geo,spend\nA,1\n"B,2\n"C",3\n'), SPEC)


def test_rows_swallowed_by_two_stray_quotation_marks_are_warned_of(save):
    _, warnings = read(save('geo,spend,sales\nA,1,1\n"B,2,2\nC,3,3\nD 5",4,4\n'), SPEC)
    assert "row 3: a quoted cell seems to hold whole rows" in warnings


def test_other_delimiters_inside_cells_do_not_mislead(save):
    names = [f"Brand | US | Search {n}; exact" for n in range(6)]
    assert read(save("geo,spend\n" + "".join(f"{name},1\n" for name in names)), "geo:text")[0] == names
    text = "Report, weekly\nMarch 1, 2024\n\ngeo;spend;clicks\nA;1,5;2\nB;2,5;3\nC;3,5;4\n"
    assert read(save(text), "spend:number")[0] == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("geo,spend,sales\nA,1,2\nB,1\nC,1,2\n", "row 3: found 2 cells"),
        ("geo,spend,sales\nA,1,2\nB,1,234,2\nC,1,2\n", "row 3: found 4 cells"),
        ("geo,spend,sales\nA,1,2\nB,1,2\nC,1", "row 4: found 2 cells"),
        ("geo,spend,sales\nA,1,5,2\nB,2,5,2\n", "row 2: found 4 cells"),
        ("geo,spend,note\nA,1,234,\nB,2,345,\nC,12,\n", "row 4: found 3 cells"),
        ("geo,spend,arm\nA,1,test\nAlbany, Troy, NY,1,test\nC,1,test\n", "row 3: found 5 cells"),
    ],
)
def test_ragged_rows_are_refused(save, text, place):
    assert place in refusal(save(text), SPEC)


def test_a_shifted_row_that_a_spreadsheet_padded_is_warned_of(save):
    _, warnings = read(save("geo,spend,sales,\nA,1,2,\nB,1,234,2\nC,1,2,\n"), SPEC)
    assert "row 3 ('B') runs past the header" in warnings


def test_the_format_comes_from_the_content(save):
    assert read(save(gzip.compress(CLEAN.encode("utf-16")), suffix=".txt"), SPEC) == (ROWS, "")
    assert read(save(CLEAN, suffix=".csv.gz"), SPEC) == (ROWS, "")


def test_joined_gzip_files_are_read_to_the_end(save):
    rows, warnings = read(save(gzip.compress(CLEAN.encode("utf-8-sig")) * 3), SPEC)
    assert rows == ROWS * 3
    assert warnings.count("repeats the header") == 1


@pytest.mark.parametrize("lost", [1, 8, 20])
def test_a_gzip_file_that_was_cut_short_is_refused(save, lost):
    assert "incomplete gzip" in refusal(save(gzip.compress(CLEAN.encode())[:-lost]), SPEC)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\n ,\n", "is empty"),
        (b"geo,spend\n", "a header but no rows"),
        (b'[{"geo": "A"}]', "is JSON"),
        (b"<html><table>", "JSON or a document"),
        (bytes(range(256)) * 4, "is not a table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected Excel"),
        (b"\x28\xb5\x2f\xfd\x00", "zstd"),
        (b"PK\x03\x04 and no more", "damaged or incomplete workbook"),
        (b"PAR1\x15\x00 and no more", "damaged or incomplete Parquet"),
    ],
)
def test_what_is_no_table_is_named(save, content, cause):
    assert cause in refusal(save(content), SPEC)


def test_a_wrong_path_is_explained(save, tmp_path):
    path = save(CLEAN)
    assert f"Did you mean {path.name!r}" in refusal(path.with_suffix(".cvs"), SPEC)
    assert "is a folder" in refusal(tmp_path, SPEC)
