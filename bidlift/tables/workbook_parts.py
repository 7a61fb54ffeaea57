"""A look inside an xlsx file before it is loaded.

The loader holds a sheet as a full grid with a copy of every text, and ends the process if that does not
fit. It also gives #DIV/0! as empty, and 7 where the sheet shows 007. So these are taken from the XML first.
"""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from bidlift.errors import InputError
from bidlift.tables import limits
from bidlift.tables.cells import UNCALCULATED

_BLOCK_BYTES = 4 * limits.MB
_ROW_TAG = re.compile(rb"<(?:\w+:)?row\b([^>]*)>")
_CELL_TAG = re.compile(rb"<(?:\w+:)?c[\s>/]")
_UNPLACED_CELL = re.compile(rb"<(?:\w+:)?c(?=[\s>])(?![^>]*\sr\s*=)")
# A cell that closes itself has only a format, and the loader skips it.
_FILLED_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)(\d+)["'][^>/]*>""")
_SHARED_TEXT = re.compile(rb"""\st=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d+)""")
_ERROR_CELL = re.compile(
    rb"""<(?:\w+:)?c(\s[^>]*\bt=["']e["'][^>/]*)>.{0,9000}?<(?:\w+:)?v>([^<]*)""", re.DOTALL
)
_EMPTY_FORMULA = re.compile(
    rb"""<c(\s(?![^>]*\bt=["']str)[^>/]*)><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>"""
)
_WHOLE_NUMBER = re.compile(rb"""<c(\s(?![^>]*\bt=["'][^n])[^>/]*\bs=["'](\d+)[^>/]*)><v>(\d+)</v>""")


def check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{path} is an archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
    if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise _too_large(path, f"unpacks to more than the limit of {limits.WORKBOOK_BYTES // limits.MB} MB")
    for part in archive.infolist():
        if (
            part.filename.startswith(("xl/workbook", "xl/_rels"))
            and part.file_size > limits.WORKBOOK_INDEX_BYTES
        ):
            raise _too_large(path, f"has an index of more than {limits.WORKBOOK_INDEX_BYTES // limits.MB} MB")
    # A part that is longer than it claims fails its checksum.
    if archive.testzip():
        raise zipfile.BadZipFile


def check_sheet(path: Path, archive: zipfile.ZipFile, sheet: str) -> dict[int, dict[int, str]]:
    """Refuse a sheet that is too large. Return the cells that the loader misreads, by column and row."""
    text_sizes = _shared_text_sizes(path, archive)
    height = width = text_bytes = rows = 0
    paddings = _zero_paddings(archive)
    shown: dict[int, dict[int, str]] = {}
    for xml in _blocks(path, archive, _sheet_part(archive, sheet), b"row>"):
        if cells := _FILLED_CELL.findall(xml):
            letters, numbers = zip(*cells, strict=True)
            height, width = max(height, *map(int, set(numbers))), max(width, *map(_column, set(letters)))
        if _UNPLACED_CELL.search(xml):
            pieces = _ROW_TAG.split(xml)
            rows += len(pieces) // 2
            stated = re.findall(rb"""\br=["'](\d+)""", b" ".join(pieces[1::2]))
            height = max(height, rows, *map(int, stated))
            width = max(width, *(len(_CELL_TAG.findall(piece)) for piece in pieces[::2]))
        text_bytes += sum(text_sizes[int(index)] for index in _SHARED_TEXT.findall(xml))
        if height * width > limits.SHEET_CELLS:
            raise _too_large(path, f"spans more than the limit of {limits.SHEET_CELLS:,} cells in {sheet!r}")
        if text_bytes > limits.WORKBOOK_BYTES:
            raise _too_large(
                path, f"has more than the limit of {limits.WORKBOOK_BYTES // limits.MB} MB of text"
            )
        for attributes, text in _misread_cells(xml, paddings):
            if place := _FILLED_CELL.search(attributes + b">"):
                shown.setdefault(_column(place[1]) - 1, {})[int(place[2]) - 1] = text
    return shown


def _misread_cells(xml: bytes, paddings: dict[int, int]) -> Iterator[tuple[bytes, str]]:
    """Each such cell's attributes, and the text that stands for it."""
    for attributes, error in _ERROR_CELL.findall(xml) if re.search(rb"""t=["']e["']""", xml) else ():
        yield attributes, error.decode()
    for attributes in _EMPTY_FORMULA.findall(xml) if b"<f" in xml else ():
        yield attributes, UNCALCULATED
    for attributes, style, digits in _WHOLE_NUMBER.findall(xml) if paddings else ():
        if len(digits) < paddings.get(int(style), 0):
            yield attributes, digits.decode().zfill(paddings[int(style)])


def _zero_paddings(archive: zipfile.ZipFile) -> dict[int, int]:
    """The number of digits shown, for each style with a format such as a postcode's 00000."""
    part = "xl/styles.xml"
    if part not in archive.namelist() or archive.getinfo(part).file_size > limits.WORKBOOK_INDEX_BYTES:
        return {}
    styles = ElementTree.fromstring(archive.read(part))
    formats = {
        one.get("numFmtId"): one.get("formatCode", "") for one in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    codes = (formats.get(one.get("numFmtId"), "") for one in styles.iterfind("{*}cellXfs/{*}xf"))
    return {index: len(code) for index, code in enumerate(codes) if re.fullmatch("0{2,20}", code)}


def _too_large(path: Path, fault: str) -> InputError:
    return InputError(f"{path} {fault}. Save the table alone, as CSV or Parquet.")


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + letter - ord("A") + 1
    return number


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    (entry,) = (one.attrib for one in sheets if one.get("name") == sheet)
    (link,) = (value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    (target,) = (one.attrib["Target"] for one in links if one.get("Id") == link)
    return "xl/" + target.removeprefix("/").removeprefix("xl/")


def _shared_text_sizes(path: Path, archive: zipfile.ZipFile) -> list[int]:
    part = next((name for name in archive.namelist() if name.lower() == "xl/sharedstrings.xml"), None)
    blocks = _blocks(path, archive, part, b"si>") if part else ()
    return [len(item) for xml in blocks for item in re.split(rb"<(?:\w+:)?si[\s>/]", xml)[1:]]


def _blocks(path: Path, archive: zipfile.ZipFile, part: str, ending: bytes) -> Iterator[bytes]:
    """A part's XML in pieces, each cut after a closing tag that ends in ``ending``."""
    rest = b""
    with archive.open(part) as stream:
        while block := stream.read(_BLOCK_BYTES):
            whole, tag, rest = (rest + block).rpartition(ending)
            if len(rest) > 4 * _BLOCK_BYTES:
                raise _too_large(path, "has a row or a text longer than the limit of 16 MB")
            yield whole + tag
    yield rest
