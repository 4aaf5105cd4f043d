"""Tables as CSV or Excel. Text stays text: no cell is ever a formula."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

Rows = list[dict[str, Any]]
Tables = dict[str, Rows]
MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def _lines(rows: Rows) -> Iterator[list[Any]]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    yield names
    yield from ([row.get(name) for name in names] for row in rows)


def _inert(cell: Any) -> Any:
    """A spreadsheet shows a cell that starts with an apostrophe as text."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"[\t\r]|\s*[-=+@\uff1d\uff0b\uff0d\uff20]", cell) else cell


def written(tables: Tables, form: str) -> bytes:
    """CSV holds the main table, and a workbook all of them."""
    if form == "csv":
        text = io.StringIO()
        csv.writer(text).writerows([_inert(cell) for cell in line] for line in _lines(next(iter(tables.values()))))
        return text.getvalue().encode("utf-8-sig")

    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def as_text(sheet: Any, value: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type, cell.quotePrefix = "s", _inert(value) != value
        return cell

    book, content = Workbook(write_only=True), io.BytesIO()
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for line in _lines(rows):
            sheet.append([as_text(sheet, cell) if isinstance(cell, str) else cell for cell in line])
    book.save(content)
    return content.getvalue()
