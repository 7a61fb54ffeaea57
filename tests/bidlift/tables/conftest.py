import datetime
import itertools

import pytest
import xlsxwriter

from bidlift.tables import text_file


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a new file."""
    numbers = itertools.count()

    def write(content, encoding="utf-8", suffix=".csv"):
        path = tmp_path / f"file{next(numbers)}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write sheets of rows. A cell is a value, or a value and its number format."""

    def write(sheets, *, hidden=(), **options):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path, options) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                sheet.hide() if name in hidden else sheet.activate()
                for row, cells in enumerate(rows):
                    for column, cell in enumerate(cells):
                        cell = (cell, "d mmm yyyy") if isinstance(cell, datetime.date) else cell
                        value, shape = cell if isinstance(cell, tuple) else (cell, "General")
                        if isinstance(value, list):
                            sheet.write_formula(row, column, value[0], None, value[1])
                        elif value is not None:
                            sheet.write(row, column, value, book.add_format({"num_format": shape}))
        return path

    return write


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a file of some kilobytes go through the reader as one of many megabytes would."""
    monkeypatch.setattr(text_file, "BLOCK_BYTES", 1024)
