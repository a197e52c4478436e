"""Columns that mark each row as good or bad, and the rows that they leave."""

import re
from collections import Counter
from collections.abc import Collection

from .. import checks, model_warnings
from ..errors import InputError
from . import cells
from .table import Column, Table, counted

# The words of a column's name. The last set does not say whether 0 marks a good row or a bad one.
_GOOD = {"valid", "validity", "good", "ok", "lock", "locked", "keep", "use", "usable", "accepted"}
_BAD = {"invalid", "bad", "unlock", "unlocked", "outlier", "glitch", "slip", "flagged"}
_BAD |= {"reject", "rejected", "exclude", "excluded", "discard"}
_EITHER = {"flag", "flags", "status", "quality", "mask", "qc"}
_FILLERS = {"is", "in", "data", "reading", "row"}

_TRUTHS = {"true": 1, "yes": 1, "t": 1, "y": 1, "false": 0, "no": 0, "f": 0, "n": 0}
# Logs of optical links grade their good readings as 1 or 2. Larger numbers are counts.
_HIGHEST_GRADE = 2


def valid_rows(
    table: Table, used: Collection[int], valid: Column | None, invalid: Column | None
) -> Table:
    """Return the table without the rows that are marked as bad.

    ``valid`` is a column that is 0 in those rows, and ``invalid`` one that is 0 in the others.
    With neither, the names of the columns that are not ``used`` decide. ``valid=False`` keeps all.
    """
    if valid is False and invalid is None:
        return table
    if valid is None and invalid is None:
        _warn_of_empty_marks(table)
        for k in range(len(table.names)):
            if k not in used:
                table = _by_its_name(table, k)
        return table
    for argument, column in (("valid", valid), ("invalid", invalid)):
        if column is None or column is False:
            continue
        k = table.index(argument, column)
        if k in used:
            raise InputError(f"{argument}={checks.shown(column)} is a column that holds the data.")
        table, note = _without_bad(table, k, zero_is_bad=argument == "valid")
        table = table.noting(note)
    return table


def is_mark(table: Table, k: int) -> bool:
    """Return whether a column's name and its cells both show that it marks the rows."""
    words = words_of(table.names[k])
    if not words & (_GOOD | _BAD | _EITHER):
        return False
    values = [_value(cell, zero_is_bad=True) for cell in set(_column(table, k))]
    if words <= _EITHER | _FILLERS:  # a status may be any code
        return None not in values
    return all(value is not None and 0 <= value <= _HIGHEST_GRADE for value in values)


def names_a_mark(name: str) -> bool:
    """Return whether a name has only such words as those of a column that marks the rows."""
    words = words_of(name) - _FILLERS
    return bool(words) and words <= _GOOD | _BAD | _EITHER


def words_of(name: str) -> set[str]:
    """Return the words of a name such as is_good, isGood or "Data valid"."""
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def _warn_of_empty_marks(table: Table) -> None:
    """Warn of a last column such as "valid" that has no values, and so calls no row good."""
    for name in table.unfilled:
        if _is_named_as(words_of(name) - _FILLERS, _GOOD):
            model_warnings.warn(
                f"All rows are used, but the column {checks.shown(name)} is empty in every row, "
                "so it marks none as good. Fill it in, or pass valid=False to use all."
            )


def _is_named_as(words: set[str], kind: set[str]) -> bool:
    """Return whether a name has a word of one kind, and besides only words such as "flag"."""
    return bool(words & kind) and words <= kind | _EITHER


def _by_its_name(table: Table, k: int) -> Table:
    """Return the rows that a column leaves, if it is one that marks them."""
    words = words_of(table.names[k]) - _FILLERS
    tally = Counter(_column(table, k))
    column = repr(table.names[k] or k)
    choices = (
        f"Pass valid={column} if 0 marks the bad rows, invalid={column} if it marks the good "
        "ones, or valid=False to use all."
    )
    if not is_mark(table, k):
        named = bool(words) and words <= (_GOOD | _BAD | _EITHER) - {"good", "bad"}  # not counts
        unnamed_bits = not table.names[k] and set(tally) == {"0", "1"}
        if (named and len(tally) > 1) or unnamed_bits:
            model_warnings.warn(
                f"All rows are used, but {table.label(k)} may mark some as bad. {choices}"
            )
        return table
    advice = "Pass valid=False to use them."
    if _is_named_as(words, _GOOD):
        zero_is_bad = True
    elif _is_named_as(words, _BAD):
        zero_is_bad = False
    elif all(cell.lower() in _GOOD | _BAD for cell in tally):  # the cells say it themselves
        zero_is_bad = True
    else:
        zeros = sum(count for cell, count in tally.items() if _value(cell, zero_is_bad=True) == 0)
        if zeros == len(table.rows) or (not zeros and len(tally) > 1):
            if any(tally):  # a column of empty cells flags nothing
                model_warnings.warn(
                    f"All rows are used, since it is not known what {table.label(k)} says of "
                    f"them. {choices}"
                )
            return table
        if 2 * zeros >= len(table.rows):
            raise InputError(
                f"{table.label(k)} is 0 in {zeros} of {len(table.rows)} rows, and its name does "
                f"not say whether those are the good or the bad ones. {choices}"
            )
        zero_is_bad = True
        advice = f"Since 0 is the rarer mark, it is taken for bad. {choices}"
    kept, note = _without_bad(table, k, zero_is_bad)
    if len(kept.rows) < len(table.rows):
        model_warnings.warn(f"{note} {advice}")
    return kept.noting(note)


def _without_bad(table: Table, k: int, zero_is_bad: bool) -> tuple[Table, str]:
    """Return the good rows, and a sentence on the others."""
    column = _column(table, k)
    values = {cell: _value(cell, zero_is_bad) for cell in dict.fromkeys(column)}
    for cell, value in values.items():
        if value is None:
            raise InputError(
                f"{table.place(column.index(cell))} has {checks.shown(cell)} in "
                f"{table.label(k)}, but a row's mark must be 0 or a positive whole number, or "
                "true or false."
            )
    good = [bool(values[cell]) == zero_is_bad for cell in column]
    if not any(good):
        raise InputError(f"{table.label(k)} marks every row as bad. Pass valid=False to use them.")
    lost = [line for line, kept in zip(table.lines, good, strict=True) if not kept]
    if not lost:
        return table, f"No row is marked as bad in {table.label(k)}."
    skipped = counted(lost, "row", table.line_word)
    return table.only(good), f"Skipped {skipped} that {table.label(k)} marks as bad."


def _column(table: Table, k: int) -> list[str]:
    return [row[k] if len(row) > k else "" for row in table.rows]


def _value(cell: str, zero_is_bad: bool) -> int | None:
    """Return a mark as a number, or None if the cell holds no mark. An empty one is 0."""
    word = cell.lower()
    if cells.is_missing(cell):
        return 0
    if word in _GOOD | _BAD:
        return int((word in _GOOD) == zero_is_bad)
    if word in _TRUTHS:
        return _TRUTHS[word]
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and number >= 0 else None
