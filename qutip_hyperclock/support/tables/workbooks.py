"""A sheet of an xlsx workbook, as the text that a spreadsheet would save with all its digits."""

import io
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, time
from decimal import Decimal
from itertools import islice
from typing import Any

from .. import checks, extras, limits
from ..errors import InputError
from . import archives, cells
from .table import Table
from .text_table import table_in_lines

_KIND = "an xlsx workbook"


def is_workbook(data: bytes) -> bool:
    """Return whether a file is an xlsx workbook."""
    archive = archives.opened_zip(data)
    return archive is not None and "xl/workbook.xml" in archive.namelist()


def sheet_table(data: bytes, wanted: str | None, number: int, decimal: str | None) -> Table:
    """Return a table from the sheet that is named, or from the only one with rows of numbers."""
    openpyxl = extras.require("openpyxl", "Workbooks")
    archives.refuse_large_members(data)
    with archives.parsing(_KIND):
        results, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
            for computed in (True, False)
        )
        names = [sheet.title for sheet in formulas.worksheets]
        if wanted is None and len(names) > 1:
            names = [name for name in names if _has_numbers(formulas[name])]
        name = archives.chosen_part(names, wanted, "sheet")
        lines = list(_lines(results[name], formulas[name]))
    table = table_in_lines(lines, number, decimal, "row")
    return replace(table, notes=(f"Opened the sheet {checks.shown(name)}.", *table.notes))


def _rows(sheet: Any) -> Iterator[Any]:
    """Yield a sheet's rows from the first, whatever extent the sheet claims."""
    sheet.reset_dimensions()
    count = 0
    for k, row in enumerate(sheet.iter_rows(min_row=1, min_col=1)):
        count += len(row)
        if k == limits.TABLE_ROWS or count > limits.TABLE_VALUES:
            raise InputError(
                f"the sheet exceeds the limit of {limits.TABLE_ROWS} rows or "
                f"{limits.TABLE_VALUES} cells."
            )
        yield row


def _has_numbers(sheet: Any) -> bool:
    """Return whether two rows of a sheet have a number or a formula."""

    def is_value(cell: Any) -> bool:
        return cell.data_type == "f" or cells.is_number(str(cell.value))

    rows = (row for row in _rows(sheet) if any(map(is_value, row)))
    return len(list(islice(rows, 2))) == 2


def _lines(results: Any, formulas: Any) -> Iterator[str]:
    """Yield a line for each row, with tabs between its cells, and without the margin."""
    rows = []
    for row, written in zip(_rows(results), _rows(formulas), strict=True):
        for cell, source in zip(row, written, strict=True):
            # A formula whose result is an empty text has the type "str".
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"the cell {source.coordinate} has a formula, but the file does not hold its "
                    "value. Open the workbook in a spreadsheet, and save it again."
                )
        rows.append([_text(cell) for cell in row])
    margin = _margin(rows)
    for row in rows:
        is_title = sum(map(bool, row[margin:])) < 2 and any(row[:margin])
        yield "\t".join(row if is_title else row[margin:])


def _margin(rows: list[list[str]]) -> int:
    """Return how many columns lie to the left of all rows that begin with a value."""
    firsts = [next((k, cell) for k, cell in enumerate(row) if cell) for row in rows if any(row)]
    of_values = [k for k, cell in firsts if cells.is_number(cell) or cells.is_stamp(cell)]
    return min(of_values or [k for k, _ in firsts], default=0)


def _text(cell: Any) -> str:
    """Return a cell as text, with all the digits of a number."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A heading's "(%)" speaks of what is shown, which is a hundred times what is stored.
        shown_in_percent = cell.number_format.endswith("%") and "\\%" not in cell.number_format
        return f"{Decimal(repr(value)):%}" if shown_in_percent else repr(value)
    words = " ".join(str(value).replace('"', "'").split())
    return f'"{words}"' if " #" in words or " //" in words else words  # which would open a remark
