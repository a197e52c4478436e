"""Numbers and tables as people read them."""

import html
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from .types import Values

_PREFIXES = dict(zip(range(-18, 15, 3), [*"afpnµm", "", *"kMGT"], strict=True))
# The units that read well with an SI prefix. One such as 1/s does not.
_PREFIXED = ("Hz", "s", "rad", "Hz/s")
# Between these, a number with no prefix needs no exponent either.
_PLAIN = 1e-3, 1e5
# Each unit of a long time, with its seconds and the least count that it is used for.
_LONG_UNITS = (
    ("years", 365.25 * 86400, 2),
    ("days", 86400, 2),
    ("hours", 3600, 2),
    ("minutes", 60, 5),
)


def si_prefix(magnitude: float) -> tuple[float, str]:
    """Return the power of 1000 that suits ``magnitude``, and its SI prefix."""
    if magnitude == 0 or not math.isfinite(magnitude):
        return 1.0, ""
    power = 3 * math.floor(math.log10(abs(magnitude)) / 3)
    power = min(max(power, min(_PREFIXES)), max(_PREFIXES))
    return 10.0**power, _PREFIXES[power]


def si(value: float, unit: str, digits: int = 5) -> str:
    """Format a quantity with an SI prefix, such as ``70.628 µHz``."""
    if math.isnan(value):
        return "undefined"
    rounded = float(f"{value:.{digits}g}")  # first, so that 999.999 mHz becomes 1 Hz
    scale, prefix = si_prefix(rounded)
    # Adding 0.0 turns -0 into 0, and three digits write 120 without an exponent.
    return f"{rounded / scale + 0.0:.{max(digits, 3)}g} {prefix}{unit}"


def summary(values: Values, show: Callable[[float], str]) -> str:
    """Format one number, or the range of an array of them."""
    if not np.ndim(values):
        return show(float(values))
    values = np.asarray(values)
    known = values[~np.isnan(values)]
    shape = " × ".join(map(str, values.shape))
    if not known.size:
        return f"undefined ({shape})"
    return f"{show(float(known.min()))} to {show(float(known.max()))} ({shape})"


def quantity(values: Values, unit: str, digits: int = 5) -> str:
    """Format one quantity, or the range of an array of them, with SI prefixes."""
    return summary(values, lambda value: si(value, unit, digits))


def number(values: Values, digits: int = 5) -> str:
    """Format one pure number, or the range of an array of them."""
    return summary(values, lambda value: f"{value:.{digits}g}")


def duration(seconds: float) -> str:
    """Format an averaging time, such as ``3.3 days``."""
    for unit, size, least in _LONG_UNITS:
        if seconds >= least * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def degrees(radians: Values) -> str:
    """Format one angle, or the range of an array of them, in degrees."""
    return summary(radians, lambda angle: f"{math.degrees(angle):g}°")


class Readable:
    """A result that a terminal and a notebook show as its ``str``."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html_text(str(self))}</pre>'


class Tabular(ABC):
    """A result that a terminal and a notebook show as a title, a table and notes below it."""

    def _title(self) -> str:
        return ""

    @abstractmethod
    def _cells(self) -> list[list[str]]:
        """Return the table's rows with its heading first, or nothing if there is no table."""

    @abstractmethod
    def _notes(self) -> list[str]:
        """Return the sentences below the table."""

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self._title(), table(self._cells()), *self._notes()]))

    def _repr_html_(self) -> str:
        parts = []
        if title := self._title():
            parts.append(f"<p><b>{html_text(title)}</b></p>")
        if cells := self._cells():
            parts.append(html_table(cells))
        parts.append(f"<p>{'<br>'.join(map(html_text, self._notes()))}</p>")
        return "".join(parts)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align rows of cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_text(text: str) -> str:
    """Escape text for a notebook, where MathJax would also act on dollar signs."""
    return html.escape(text).replace("$", "<span>$</span>")


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """Return rows as an HTML table whose first row is its heading."""
    lines = []
    for index, row in enumerate(rows):
        tag = "td" if index else "th"
        # A browser would drop the spaces that indent a cell.
        shown = [re.sub("^ +", "&emsp;", html_text(row[0])), *map(html_text, row[1:])]
        cells = "".join(f"<{tag}>{cell}</{tag}>" for cell in shown)
        lines.append(f"<tr>{cells}</tr>")
    # A narrow page must scroll, or it would break a number such as 9e-16 at its minus sign.
    style = "white-space:nowrap; border-collapse:separate; border-spacing:0.6em 0"
    return f'<div style="overflow-x:auto"><table style="{style}">{"".join(lines)}</table></div>'


def as_label(name: str) -> str:
    """Return a name such as ``rise_time`` as words. One with capitals of its own stays as it is."""
    if not re.fullmatch("[a-z][a-z0-9_ -]*", name):
        return name
    return name.replace("_", " ").capitalize()


def snake_case(name: str) -> str:
    """Return a class's name as parameters, clock files and tables spell it."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()


# Past these, a value is written with an exponent, in place of a long row of zeros.
_MOST_PLACES = 12
_LARGEST_PLAIN_ERROR = 1e7


def with_error(value: float | Decimal, error: float) -> tuple[str, str]:
    """Return a value and its error as text, rounded to the error's second digit."""
    if not (math.isfinite(error) and error > 0 and math.isfinite(value)):
        digits = 15 if isinstance(value, Decimal) else 6  # a Decimal holds an optical frequency
        return f"{value:.{digits}g}", f"{error:g}"
    places = 1 - math.floor(math.log10(float(f"{error:.2g}")))
    if places > _MOST_PLACES or error > _LARGEST_PLAIN_ERROR:
        digits = max(math.floor(math.log10(abs(float(value)) or error)) + places, 1)
        return f"{value:.{min(digits, 20)}e}", f"{error:.1e}"
    if not round(value, max(places, 0)):
        value = 0.0  # and not -0.0
    return f"{value:.{max(places, 0)}f}", f"{error:.{max(places, 0)}f}"


def plus_minus(value: float, error: float, unit: str) -> str:
    """Format a quantity to its error's second digit, as in 20.0 ± 1.0 µs or (1.0 ± 0.2)e-32."""
    if not error:
        return amount(value, unit)
    largest = max(abs(value), error)
    if unit in _PREFIXED:
        scale, prefix = si_prefix(largest)
        return f"{' ± '.join(with_error(value / scale, error / scale))} {prefix}{unit}"
    if _PLAIN[0] <= largest < _PLAIN[1]:
        return f"{' ± '.join(with_error(value, error))} {unit}".strip()
    power = math.floor(math.log10(largest))
    both = " ± ".join(with_error(value / 10.0**power, error / 10.0**power))
    return f"({both})e{power:+03d} {unit}".strip()


def amount(value: float, unit: str, digits: int = 4) -> str:
    """Format a quantity in any unit, with an SI prefix where that reads well."""
    return si(value, unit, digits) if unit in _PREFIXED else f"{value:.{digits}g} {unit}".strip()
