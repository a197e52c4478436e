"""A budget's rows, and how they are written for a terminal and for a paper."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..clock.description import Clock, resolution_hz
from ..support import text

# The units that read well with an SI prefix. A compound one such as 1/s does not.
_PREFIXED = ("Hz", "s", "rad")
# A mean below this part of its uncertainty is the draws' own scatter, and is shown as 0.
_NEGLIGIBLE_MEAN = 1e-3
# The digits of a shift that has no uncertainty, and the most of any shift.
_CERTAIN_DIGITS = 6
_MOST_DIGITS = 8
# Rows that miss the total in quadrature by more than this part do so for a physical reason, since
# each is good to 1%.
_NOT_IN_QUADRATURE = 0.1


@dataclass(frozen=True, repr=False)
class Contribution(text.Readable):
    """One input of a budget.

    Attributes
    ----------
    name, value, uncertainty, unit
        The input, with its standard uncertainty. That of a rectangular one is its bound over √3.
    distribution
        ``"normal"`` or ``"rectangular"``.
    contribution_hz, fractional_contribution
        The standard deviation of the shift when this input alone varies, and that over the
        clock's frequency.
    """

    name: str
    value: float
    uncertainty: float
    unit: str
    distribution: str
    contribution_hz: float
    fractional_contribution: float

    def __str__(self) -> str:
        value = _amount(self.value, self.unit)
        sigma = _amount(self.uncertainty, self.unit)
        contribution = text.si(self.contribution_hz, "Hz", 3)
        return f"{self.name} = {value} ± {sigma} contributes {contribution}"


def table_cells(rows: Sequence[Contribution], total_hz: float, clock: Clock) -> list[list[str]]:
    """Return the heading, a line for each input, and a last one for all together."""
    heading = ["input", "value", "uncertainty", "distribution", "contribution", "fraction"]
    lines = [
        [
            row.name,
            _amount(row.value, row.unit),
            _amount(row.uncertainty, row.unit),
            row.distribution,
            *_shift_cells(row.contribution_hz, clock),
        ]
        for row in rows
    ]
    return [heading, *lines, ["all together", "", "", "", *_shift_cells(total_hz, clock)]]


def latex_table(cells: list[list[str]], caption: str) -> str:
    """Return the ``table_cells`` as a LaTeX ``table``."""
    heading, *rows, total = [" & ".join(map(text.latex, row)) + r" \\" for row in cells]
    rule = r"\hline"
    lines = [r"\begin{table}", rf"\caption{{{text.latex(caption)}}}", r"\begin{tabular}{lrrlrr}"]
    lines += [rule, heading, rule, *rows, rule, total, rule, r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def quadrature_notes(rows: Sequence[Contribution], total_hz: float, clock: Clock) -> list[str]:
    """Return a note if the rows do not add up to the total in quadrature, and otherwise none."""
    summed_hz = math.hypot(*(row.contribution_hz for row in rows))
    if abs(summed_hz - total_hz) > max(_NOT_IN_QUADRATURE * summed_hz, resolution_hz(clock)):
        summed, _ = _shift_cells(summed_hz, clock)
        return [
            f"In quadrature the rows give {summed}; the total differs "
            "because the inputs act together."
        ]
    return []


def shift_note(
    shift_hz: float, uncertainty_hz: float, interval_hz: tuple[float, float], clock: Clock
) -> str:
    """Return the shift and its interval in words, to as many digits as they are good for."""
    digits = _CERTAIN_DIGITS
    if uncertainty_hz:
        # The mean is good to a hundredth of the uncertainty, which sets its last digit.
        ratio = abs(shift_hz) / uncertainty_hz
        digits = min(3 + math.floor(math.log10(max(ratio, 1))), _MOST_DIGITS)
        if ratio <= _NEGLIGIBLE_MEAN:
            shift_hz = 0.0
    shift, fraction = _shift_cells(shift_hz, clock, digits)
    low, _ = _shift_cells(interval_hz[0], clock, digits)
    high, _ = _shift_cells(interval_hz[1], clock, digits)
    return (
        f"The shift to correct for is {shift} ({fraction}). "
        f"With 95% probability it lies between {low} and {high}."
    )


def _shift_cells(hz: float, clock: Clock, digits: int = 3) -> tuple[str, str]:
    """Return a shift in Hz and as a fraction, with numerical error shown as zero."""
    if abs(hz) < resolution_hz(clock):
        return text.si(0.0, "Hz", digits), "0"
    return text.si(hz, "Hz", digits), f"{hz / clock.frequency_hz:.{digits - 2}e}"


def _amount(value: float, unit: str) -> str:
    """Return an input's value or its uncertainty, in the unit that is declared for the input."""
    if unit in _PREFIXED:
        return text.si(value, unit, 4)
    return f"{value:.4g} {unit}".strip()
