"""The cells of a table: cutting a line into them, and reading numbers from them."""

import csv
import re
from collections.abc import Iterable

SPACES = " "
"""The separator that stands for any run of white space."""

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}

_GROUP = "[ '’_]"  # what may stand between groups of digits
_EXPONENT = r"(?:[eEdD][+-]?[0-9]{1,3})?%?"  # Fortran writes D


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    """Return the pattern of a number with a decimal ``mark``, whose thousands may be grouped."""
    groups = "|".join(f"(?:{between}[0-9]{{3}})+" for between in (_GROUP, other))
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{groups}))"
    part = rf"[0-9]+(?:{_GROUP}[0-9]+)*"
    return re.compile(rf"[+-]?(?:{whole}(?:{mark}(?:{part})?)?|{mark}{part}){_EXPONENT}")


NUMBER = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
"""What a number looks like with each decimal mark. The other mark may group its thousands."""

_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[AP]M)?(?:Z|[+-][0-9:]+)?"
_STAMP = re.compile(rf"[0-9]{{1,4}}[-/.][0-9]{{1,2}}[-/.][0-9]{{2,4}}(?:[T ]+{_CLOCK})?|{_CLOCK}")
_MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--", "---", "—", "?"}
FAULT = r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)"
"""What a spreadsheet writes for a formula that failed."""
_TRUTH = {"true": "1", "false": "0"}


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells, without quotes, and without empty ones at its end."""
    if '"' in line:
        text = line.strip().replace("\t", " ") if separator == SPACES else line
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(None if separator == SPACES else separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_missing(cell: str) -> bool:
    """Return whether a cell says that it has no value."""
    return cell.lower() in _MISSING or (cell[0] == "#" and bool(re.fullmatch(FAULT, cell)))


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with one of the decimal marks, or true or false."""
    return bool(
        NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell) or cell.lower() in _TRUTH
    )


def is_stamp(cell: str) -> bool:
    """Return whether a cell is a date or a time of day."""
    return bool(_STAMP.fullmatch(cell))


def witnesses(cells: Iterable[str]) -> dict[str, str]:
    """Return, for each decimal mark, a cell that can be read with that mark alone."""
    found: dict[str, str] = {}
    for cell in cells:
        for mark, other in ((".", ","), (",", ".")):
            if (
                mark not in found
                and NUMBER[mark].fullmatch(cell)
                and not NUMBER[other].fullmatch(cell)
            ):
                found[mark] = cell
    return found


def standard(cell: str, mark: str) -> str | None:
    """Return a number as Python writes it, or None if the cell holds none."""
    if not NUMBER[mark].fullmatch(cell):
        return _TRUTH.get(cell.lower())
    thousands = "," if mark == "." else "."
    text = re.sub(rf"{_GROUP}|[{thousands}]", "", cell).replace(",", ".")
    digits, _, exponent = re.sub("[dDE]", "e", text.rstrip("%")).partition("e")
    power = int(exponent or 0)
    if text.endswith("%"):
        power -= 2
    return f"{digits}e{power}"
