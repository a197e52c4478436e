"""Numbers and tables as people read them."""

import html
import math
from collections.abc import Sequence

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
