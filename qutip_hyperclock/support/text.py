"""Numbers and tables as people read them."""

import html
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

_PREFIXES = dict(zip(range(-18, 15, 3), [*"afpnµm", "", *"kMGT"], strict=True))


def si_prefix(magnitude: float) -> tuple[float, str]:
    """Return the power of 1000 that suits ``magnitude``, and its SI prefix."""
    if magnitude == 0 or not math.isfinite(magnitude):
        return 1.0, ""
    power = min(max(3 * math.floor(math.log10(abs(magnitude)) / 3), -18), 12)
    return 10.0**power, _PREFIXES[power]


def si(value: float, unit: str, digits: int = 5) -> str:
    """Format a quantity with an SI prefix, such as ``70.628 µHz``."""
    if math.isnan(value):
        return "undefined"
    rounded = float(f"{value:.{digits}g}")
    scale, prefix = si_prefix(rounded)
    return f"{rounded / scale + 0.0:.{max(digits, 3)}g} {prefix}{unit}"


def summary(values: Any, show: Callable[[float], str]) -> str:
    """Format one number, or the range of an array of them."""
    if not getattr(values, "ndim", 0):
        return show(float(values))
    known = values[values == values]
    shape = " × ".join(map(str, values.shape))
    if not known.size:
        return f"undefined ({shape})"
    return f"{show(float(known.min()))} to {show(float(known.max()))} ({shape})"


def quantity(values: Any, unit: str, digits: int = 5) -> str:
    """Format one quantity, or the range of an array of them, with SI prefixes."""
    return summary(values, lambda value: si(value, unit, digits))


def number(values: Any, digits: int = 5) -> str:
    """Format one pure number, or the range of an array of them."""
    return summary(values, lambda value: f"{value:.{digits}g}")


def degrees(radians: Any) -> str:
    """Format one angle, or the range of an array of them, in degrees."""
    return summary(radians, lambda angle: f"{math.degrees(angle):g}°")


class Readable:
    """A result that a terminal and a notebook show as its ``str``."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html_text(str(self))}</pre>'


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align rows of cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_text(text: str) -> str:
    """Escape text for a notebook, where MathJax would also act on dollar signs."""
    return html.escape(text).replace("$", "<span>$</span>")


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """Return rows as an HTML table whose first row is its heading."""
    lines = [
        "<tr>" + "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * (len(rows) - 1), rows, strict=True)
    ]
    return "<table>" + "".join(lines) + "</table>"


def snake_case(name: str) -> str:
    """Return a class's name as parameters, clock files and tables spell it."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()
