"""Columns that only number the rows, as pandas, R and many instruments write them."""

import re
from collections.abc import Sequence

import numpy as np

from .. import model_warnings, units
from . import cells
from .table import Table

# What pandas and R call the row numbers of a table that was read and saved again.
_INDEX = re.compile(r"(?i)unnamed: ?[0-9.]+|level_[0-9]|\.\.\.1|index|idx|row(?:[ _.]?\w+)?")
# These may also name a setting, so their columns must count in steps of one.
_COUNT = re.compile(
    r"(?i)[#№in]|no\.?|nr\.?|num|number|id|(?:point|sample|shot|run|step)(?:[ _]?(?:#|no\.?|id|"
    r"number|index))?"
)
_SETTING = re.compile(r"(?i)^[tfx]$|time|tau|freq|detun|phase|delay|wait")
_WHOLE = re.compile(r"[0-9]{1,9}(?:[.,]0+)?")
_FEWEST_STEPS = 2  # a single step rises or falls, whatever the column holds

Rows = Sequence[Sequence[str]]


def count_row_numbers(table: Table) -> int:
    """Return how many of the first columns number the rows, and so cannot be the default x."""
    k = 0
    while k < len(table.names) - 1 and _numbers_the_rows(table, k):
        k += 1
    return k


def warn_if_row_numbers(table: Table, x: int, others: Sequence[int]) -> None:
    """Warn if the column that x defaults to may hold row numbers, though that is not certain."""
    if table.units[x] or names_a_setting(table.names[x]) or not _are_whole(table.rows, x):
        return
    unnamed = any(table.names) and not table.names[x]
    spare = len(table.names) > 1 + len(others)
    if unnamed or _numbers_the_rows(table, x):
        suspect = spare or counts_rows(table.rows, x)
    else:
        suspect = spare and counts_rows(table.rows, x) and is_swept(table.rows, x + 1)
    if suspect:
        model_warnings.warn(
            f"x is read from {table.label(x)}, which may only number the rows. Choose "
            f"the columns with x= and y=, or confirm this one with x={x}."
        )


def names_a_setting(name: str) -> bool:
    """Return whether a column is named as what a scan varies, such as a time or a frequency."""
    return bool(_SETTING.search(name))


def counts_rows(rows: Rows, k: int) -> bool:
    """Return whether a column counts from 0 or 1 in steps of one."""
    if not _are_whole(rows, k):
        return False
    numbers = [float(row[k].replace(",", ".")) for row in rows]
    return numbers[0] <= 1 and bool((np.diff(numbers) == 1).all())


def is_swept(rows: Rows, k: int) -> bool:
    """Return whether a column only rises, or falls in even steps, as a signal hardly does."""
    filled = [row[k] for row in rows if len(row) > k and not cells.is_missing(row[k])]
    if filled and all(map(cells.is_stamp, filled)):
        return True
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in filled])
    except ValueError:
        return False
    steps = steps[steps != 0]
    if len(steps) < _FEWEST_STEPS:
        return False
    return bool((steps > 0).all() or np.allclose(steps, steps[0], atol=0))


def _are_whole(rows: Rows, k: int) -> bool:
    return all(len(row) > k and _WHOLE.fullmatch(row[k]) for row in rows)


def _numbers_the_rows(table: Table, k: int) -> bool:
    """Return whether a column holds row numbers, by its name or else by the column after it."""
    name = table.names[k]
    if not any(table.names) or table.units[k] or not _are_whole(table.rows, k):
        return False
    if _INDEX.fullmatch(name):
        return True
    if name:
        return bool(_COUNT.fullmatch(name)) and counts_rows(table.rows, k)
    # Sorting or filtering leaves pandas' numbers out of step, but so is an index of settings.
    return (
        counts_rows(table.rows, k)
        or bool(units.meanings(table.units[k + 1]) and table.units[k + 1] != "%")
        or is_swept(table.rows, k + 1)
        or bool(_INDEX.fullmatch(table.names[k + 1]))
    )
