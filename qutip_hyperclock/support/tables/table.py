"""A table that has been read, and its columns as numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from decimal import Decimal
from itertools import compress

import numpy as np

from .. import checks, model_warnings, units
from ..errors import InputError
from ..types import Array
from . import cells
from .headings import split_unit

Column = int | str
"""A column's name, or its position from 0."""

_PLAIN = re.compile(r"[0-9eE+\-. ]*")
_LARGEST = 1e100  # whose square is still a float
_SAMPLED_ROWS = 1000  # enough to show which decimal mark a table uses
_LISTED_LINES = 5


@dataclass(frozen=True)
class Table:
    """Rows of text cells. ``notes`` says what was taken from the file, and what was skipped.

    ``aliases`` holds a second name for each column, where the heading has two lines for them.
    ``unfilled`` holds the names past the last column, under which no row has a value.
    ``lines`` holds each row's number, and ``line_word`` is what messages call that.

    A table that was made of named arrays has their ``paths``, the column for each of the user's
    ``roles``, and the ``resolutions`` of their floats. It may have a ``loose_unit``, which the file
    states without saying of which array.
    """

    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    names: Sequence[str]
    units: Sequence[str]
    heading: Sequence[str]
    decimal: str | None
    notes: tuple[str, ...]
    aliases: Sequence[str] = ()
    unfilled: Sequence[str] = ()
    line_word: str = "line"
    paths: Sequence[str] = ()
    roles: Mapping[str, int] = field(default_factory=dict)
    resolutions: Sequence[float] = ()
    loose_unit: str = ""

    def index(self, argument: str, column: Column) -> int:
        """Return the position of a column. A name may come in any case, and without its unit."""
        if argument in self.roles:
            return self.roles[argument]
        if not isinstance(column, str):
            width = len(self.names)
            position = checks.integer(argument, column, -(10**9), 10**9)
            if not -width <= position < width:
                raise InputError(f"{argument}={position}, but {self.extent()}")
            return position % width
        if column in self.unfilled and not self.named(column):
            raise InputError(f"{argument}={checks.shown(column)} is empty in every row.")
        if not any(self.names):
            raise InputError(
                f"{argument}={checks.shown(column)}, but no line above the table names its "
                f"{len(self.names)} columns. Give a position, counted from 0."
            )
        if found := self.named(column):
            if len(found) > 1:
                raise InputError(f"{argument}={column!r} names columns {found}. Give a position.")
            return found[0]
        if self.aliases.count(column) == 1:
            return self.aliases.index(column)
        return self.names.index(checks.choice(argument, column, filter(None, self.names)))

    def extent(self) -> str:
        """Say how many columns there are, for a message."""
        if len(self.names) > 1:
            return f"the table has {len(self.names)} columns, counted from 0."
        if self._has_commas:
            return "the table has 1 column. If its commas part two columns, pass decimal='.'."
        return "the table has 1 column."

    def named(self, name: str) -> list[int]:
        """Return the positions of the columns that have a name."""
        for fold in (str.strip, _folded, lambda text: _folded(split_unit(text)[0])):
            if found := [k for k, own in enumerate(self.names) if own and fold(own) == fold(name)]:
                return found
        return []

    def label(self, k: int) -> str:
        """Return a column's position and name, for a message."""
        if self.paths and self.paths[k]:
            return checks.shown(self.paths[k])
        if not self.names[k]:
            return f"column {k}"
        return f"column {k} ({checks.shown(self.names[k])})"

    def place(self, row: int) -> str:
        """Return where a row stands in the file, for a message."""
        return f"{self.line_word} {self.lines[row]}"

    def resolution(self, k: int) -> float:
        """Return the step between the floats that the file holds a column as; 0 for text."""
        return self.resolutions[k] if self.resolutions else 0.0

    def unit(self, k: int, given: object, argument: str, base: str) -> tuple[Decimal, str]:
        """Return the size of a column's unit in ``base``, and its name; "" if none is known."""
        stated = self.units[k]
        if given is None:
            if not stated and any(own == base for own, _ in units.meanings(self.loose_unit)):
                raise InputError(
                    f"the file gives the unit {self.loose_unit!r}, but does not say that it is "
                    f"that of {self.label(k)}. Pass {argument}=."
                )
            try:
                return (units.size(stated, base), stated) if stated else (Decimal(1), "")
            except InputError as error:
                raise InputError(f"in {self.label(k)}, {error} Pass {argument}=.") from None
        try:
            size = units.size(checks.instance(argument, given, str), base)
        except InputError as error:
            raise InputError(f"{argument}={checks.shown(given)}: {error}") from None
        meanings = units.meanings(stated)
        if meanings and (base, size) not in meanings:
            model_warnings.warn(
                f"{argument}={given!r} overrules the unit {stated!r} of {self.label(k)}."
            )
        return size, str(given)

    def warn_of_own_unit(self, errors: int, y: int, unit: str) -> None:
        """Warn if a column of errors states another unit than the ``unit`` of the values in y."""
        own = self.units[errors]
        if known := units.meanings(own):
            differs = known.isdisjoint(units.meanings(unit))
        else:  # mV beside V is a unit, but a word such as "rms" is none
            differs = own != unit and _without_prefix(own) == _without_prefix(unit)
        if differs:
            model_warnings.warn(
                f"The heading says that {self.label(errors)} is in {own}, but it is read in the "
                f"unit of {self.label(y)}. Give both in one unit."
            )

    def complete(self, columns: Sequence[int]) -> "Table":
        """Return the table without the rows that lack a value in any of these columns."""
        last = max(columns)
        whole = [
            len(row) > last and not any(cells.is_missing(row[k]) for k in columns)
            for row in self.rows
        ]
        if all(whole):
            return self
        if not any(whole):
            raise InputError(f"no row has a value in each of the columns {list(columns)}.")
        lost = [line for line, kept in zip(self.lines, whole, strict=True) if not kept]
        note = f"Skipped {counted(lost, 'row', self.line_word)} for a missing value"
        model_warnings.warn(f"{note}.", topic="missing values")
        return self.only(whole).noting(f"{note}.")

    def only(self, kept: Sequence[bool]) -> "Table":
        """Return the table with just some of its rows."""
        rows, lines = list(compress(self.rows, kept)), list(compress(self.lines, kept))
        return replace(self, rows=rows, lines=lines)

    def noting(self, note: str) -> "Table":
        """Return the table with one more note."""
        return replace(self, notes=(*self.notes, note))

    def floats(self, k: int, scale: Decimal = Decimal(1)) -> Array:
        """Return a column times ``scale``."""
        if scale != 1:
            return self.offsets(k, scale, Decimal(0))
        return self._finite(k, np.array(self._standard(k), float))

    def offsets(self, k: int, scale: Decimal, reference: Decimal | None = None) -> Array:
        """Return a column times ``scale``, less a reference that is subtracted before rounding.

        By default that is the first of those values.
        """
        texts = self._standard(k)
        if reference is None:
            reference = units.EXACT.multiply(Decimal(texts[0]), scale)
        less = reference.copy_negate()
        values = [float(units.EXACT.fma(Decimal(text), scale, less)) for text in texts]
        return self._finite(k, np.array(values))

    def is_stamped(self, k: int) -> bool:
        """Return whether a column holds dates or times of day."""
        filled = (row[k] for row in self.rows if len(row) > k and not cells.is_missing(row[k]))
        return cells.is_stamp(next(filled, ""))

    def varies(self, k: int) -> bool:
        """Return whether a column holds numbers, and more than one."""
        distinct = {row[k] for row in self.rows if len(row) > k}
        return sum(map(cells.is_number, distinct)) > 1

    def elapsed(self, k: int) -> Array:
        """Return the seconds since the first row, from a column of ISO 8601 dates."""
        time_is_apart = self.is_stamped(k + 1) and ":" not in self.rows[0][k]
        stop = k + 2 if time_is_apart else k + 1
        moments = []
        for j, row in enumerate(self.rows):
            text = " ".join(row[k:stop])
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                raise InputError(
                    f"{self.place(j)} has the time {checks.shown(text)}, which is not of the form "
                    "2026-01-31 12:00:00. Give the seconds between rows as sample_time=."
                ) from None
            moments.append(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
        return np.array([(moment - moments[0]).total_seconds() for moment in moments])

    def _finite(self, k: int, values: Array) -> Array:
        finite = np.abs(values) < _LARGEST
        if not finite.all():
            raise self._no_number(k, int(finite.argmin()))
        return values

    def _no_number(self, k: int, row: int) -> InputError:
        return InputError(
            f"{self.place(row)} has {checks.shown(self.rows[row][k])} in {self.label(k)}, "
            "which is not a number, or is past 1e100. If another column is meant, give x= and y=."
        )

    def _standard(self, k: int) -> list[str]:
        """Return a column's numbers as Python writes them."""
        column = [row[k] for row in self.rows]
        if self.decimal != "," and not self._has_commas and _are_plain(column):
            return column
        mark = self.decimal or self._mark(k, column)
        numbers = []
        for row, cell in enumerate(column):
            number = cells.standard(cell, mark)
            if number is None:
                raise self._no_number(k, row)
            numbers.append(number)
        return numbers

    @property
    def _has_commas(self) -> bool:
        return any("," in cell for row in self.rows[:_SAMPLED_ROWS] for cell in row)

    def _mark(self, k: int, column: list[str]) -> str:
        """Return the decimal mark that a column shows, or else that the table does."""
        shown = cells.witnesses(column)
        if len(shown) == 2:
            point = self.place(column.index(shown["."]))
            comma = self.place(column.index(shown[","]))
            raise InputError(
                f"{self.label(k)} has a decimal point on {point}, in {shown['.']}, and a "
                f"decimal comma on {comma}, in {shown[',']}. Use one of them."
            )
        shown = shown or cells.witnesses(cell for row in self.rows[:_SAMPLED_ROWS] for cell in row)
        if len(shown) == 1:
            return next(iter(shown))
        unclear = (c for c in column if cells.is_number(c) and ("," in c or (shown and "." in c)))
        if cell := next(unclear, None):
            raise InputError(
                f"{self.place(column.index(cell))} has {cell}, whose mark may be a decimal "
                "one or may group thousands, and no other number settles which. "
                "Pass decimal=',' or decimal='.'."
            )
        return "."


def _are_plain(column: list[str]) -> bool:
    """Return whether Python reads every cell as it stands, as in most files."""
    # Such a column needs no rewriting, which halves the time to read a long counter log.
    text = " ".join(column)
    if not _PLAIN.fullmatch(text) or re.search("[eE][+-]?[0-9]{4}", text):
        return False
    try:
        np.array(column, float)
    except ValueError:
        return False
    return True


def _without_prefix(unit: str) -> str:
    return re.sub("^[pnumkM](?=.)", "", units.plain(unit))


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold().replace("μ", "u")


def counted(lines: Sequence[int], noun: str, word: str = "line") -> str:
    """Return how many lines there are, and the first of their numbers."""
    if len(lines) == 1:
        return f"1 {noun} ({word} {lines[0]})"
    listed = ", ".join(map(str, lines[:_LISTED_LINES]))
    if len(lines) > _LISTED_LINES:
        listed += ", …"
    return f"{len(lines)} {noun}s ({word}s {listed})"
