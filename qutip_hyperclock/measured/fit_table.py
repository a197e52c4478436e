"""The parts of a printed fit."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import combinations

from ..support import text, units
from ..support.types import Array
from .likelihood import Likelihood
from .scans import Scan, exact

# Above this, two values share half of their variance.
_STRONG_CORRELATION = 0.7
# A prefix may be this many times the error, which then has at most three leading zeros.
_PREFIX_OVER_ERROR = 1e4


def table(problem: Likelihood, values: Mapping[str, Decimal], errors: Mapping[str, float]) -> str:
    """Return a row for each value, with its error and its declared unit."""
    rows = [["parameter", "value", "error", "unit"]]
    for unknown in problem.unknowns:
        value, error = values[unknown.label], errors[unknown.label]
        rows.append(_row(unknown.label, unknown.quantity.unit or "", value, error))
        if unknown.name == "area_scale":
            programmed = problem.curves[unknown.scans[0]].rabi_hz
            rabi_hz = exact(float(value) * programmed)
            rows.append(_row("  as a Rabi frequency", "Hz", rabi_hz, error * programmed))
    return text.table(rows)


def _row(label: str, unit: str, value: Decimal, error: float) -> list[str]:
    """Return the cells of one value, rounded to its error."""
    scale, prefix = 1.0, ""
    if unit in ("Hz", "s"):
        # The prefix of a precise value is smaller than its size asks for, to keep the error
        # legible, but precision alone never takes it below the base unit.
        size = min(abs(float(value)), max(_PREFIX_OVER_ERROR * error, 1.0))
        if math.isfinite(error):
            size = max(size, error)
        scale, prefix = text.si_prefix(size)
    scaled = units.EXACT.divide(value, Decimal(f"{scale:g}"))
    shown_value, shown_error = text.with_error(scaled, error / scale)
    if math.isinf(error):
        shown_error = "undetermined"
    return [label, shown_value, shown_error, prefix + unit]


def sources_of_errors(scans: Sequence[Scan]) -> str:
    """Return what the points' errors came from, with each source named once."""
    sources = []
    for scan in scans:
        if scan.trials is not None:
            sources.append("the binomial likelihood")
        elif scan.errors is not None:
            sources.append("the given errors")
        else:
            sources.append("the scatter of the points")
    return " and ".join(dict.fromkeys(sources))


def strong_correlations(labels: Sequence[str], correlation: Array) -> list[str]:
    """Return a sentence on each pair of values whose errors cannot be taken as independent."""
    return [
        f"The correlation of {labels[a]} and {labels[b]} is {correlation[a, b]:.3f}."
        for a, b in combinations(range(len(labels)), 2)
        if abs(correlation[a, b]) > _STRONG_CORRELATION
    ]
