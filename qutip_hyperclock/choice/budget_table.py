"""A budget's rows, and how they are labelled, rounded and laid out.

Metrologists give an uncertainty to two digits, and every shift beside it to the same place.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..clock.description import Clock, resolution_hz
from ..clock.uncertain_numbers import NOISE_SHIFT, uncertain_quantities
from ..model.protocol import Protocol
from ..support import text
from .shift_causes import LIGHT_SHIFT, TOGETHER, cause_label, cause_of

# The field's usual unit is kept while the uncertainty is from 0.01 to 99 of it.
_USUAL_POWER = -18
_USUAL_LEADS = range(-20, -16)
_UNCERTAIN_DIGITS = 2
_CERTAIN_DIGITS = 6  # of a shift that has no uncertainty
# Rows that miss the total in quadrature by more than this part do so for a physical reason, since
# each is good to 1%.
_NOT_IN_QUADRATURE = 0.1

Rows = list[list[str]]


@dataclass(frozen=True, repr=False)
class Contribution(text.Readable):
    """One input of a budget.

    Attributes
    ----------
    name, value, uncertainty, unit
        The input, with its standard uncertainty. That of a rectangular one is its bound over √3.
        For one of the clock's ``systematics``, they are its fractional shift and uncertainty.
    distribution
        ``"normal"`` or ``"rectangular"``.
    contribution_hz, fractional_contribution
        The standard deviation of the shift when this input alone varies, and that over the
        clock's frequency.
    share
        Its part of the whole variance, with what it does only together with other inputs. The
        shares add up to 1. It is NaN where no polynomial follows the shift.
    """

    name: str
    value: float
    uncertainty: float
    unit: str
    distribution: str
    contribution_hz: float
    fractional_contribution: float
    share: float = math.nan

    def __str__(self) -> str:
        value = text.amount(self.value, self.unit)
        sigma = text.amount(self.uncertainty, self.unit)
        contribution = text.si(self.contribution_hz, "Hz", 3)
        return f"{self.name} = {value} ± {sigma} contributes {contribution}"


def row_labels(rows: Sequence[Contribution], protocol: Protocol, clock: Clock) -> list[str]:
    """Return each row's declared label. Where two numbers have one label, it names their causes."""
    declared = uncertain_quantities(clock.conditions, [protocol])
    by_name = {row.name: text.as_label(row.name) for row in rows}
    by_name |= {name: declared[name].label or name for name in by_name if name in declared}
    by_name[NOISE_SHIFT] = "Model of the noise's shift"
    uses = Counter(by_name.values())
    labels = []
    for row in rows:
        label = by_name[row.name]
        if uses[label] > 1 and "." in row.name and row.name in declared:
            label += f" ({text.as_label(row.name.partition('.')[0]).lower()})"
        labels.append(f"{label} (bound)" if row.distribution == "rectangular" else label)
    return labels


class Scale(NamedTuple):
    """Shifts are shown in units of 10**``power`` of the frequency, with ``places`` decimals.

    ``certain`` says that the total has no uncertainty.
    """

    power: int
    places: int
    clock: Clock
    certain: bool

    @classmethod
    def suiting(cls, shift_hz: float, uncertainty_hz: float, clock: Clock) -> "Scale":
        """Return the scale for a total shift and its uncertainty."""
        certain = uncertainty_hz < resolution_hz(clock)
        for hz, digits in (uncertainty_hz, _UNCERTAIN_DIGITS), (abs(shift_hz), _CERTAIN_DIGITS):
            if hz >= resolution_hz(clock):
                lead = int(f"{hz / clock.frequency_hz:.{digits - 1}e}".partition("e")[2])
                power = _USUAL_POWER if lead in _USUAL_LEADS else lead
                return cls(power, power - lead + digits - 1, clock, certain)
        return cls(_USUAL_POWER, 0, clock, certain)

    @property
    def unit(self) -> str:
        """The unit, as it follows a number."""
        return f"e{self.power:+03d}"

    def shift(self, hz: float) -> str:
        """Return a shift in this unit. Numerical error is shown as 0."""
        if math.isnan(hz):
            return "undefined"
        if abs(hz) < resolution_hz(self.clock):
            hz = 0.0
        value = round(hz / self.clock.frequency_hz / 10.0**self.power, self.places)
        return f"{value + 0.0:.{self.places}f}"  # adding 0.0 turns -0 into 0

    def uncertainty(self, hz: float) -> str:
        """Return an uncertainty in this unit, or a bound on one that would round to 0."""
        shown = self.shift(hz)
        if shown == self.shift(0) and not self.certain:
            return f"<{10.0**-self.places:.{self.places}f}"
        return shown


def probe_rows(
    parts_hz: Mapping[str, float],
    rows: Sequence[Contribution],
    labels: Sequence[str],
    scale: Scale,
) -> Rows:
    """Return a line for each cause with its shift, and below it one for each of its inputs."""
    clock, lines = scale.clock, []
    inputs = [
        pair for pair in zip(rows, labels, strict=True) if pair[0].name not in clock.systematics
    ]
    for cause, hz in parts_hz.items():
        own = [(row, label) for row, label in inputs if cause_of(row.name, clock) == cause]
        shown = scale.shift(hz)
        least_hz = math.inf if cause == TOGETHER else resolution_hz(clock)
        if own or cause == LIGHT_SHIFT or shown != scale.shift(0) or abs(hz) > least_hz:
            lines.append([cause_label(cause), "", shown, "", ""])
        lines += [
            [
                f"  {label}",
                _input(row, clock),
                "",
                scale.uncertainty(row.contribution_hz),
                _percent(row.share, scale),
            ]
            for row, label in own
        ]
    return lines


def _input(row: Contribution, clock: Clock) -> str:
    """Return an input's value with its standard uncertainty, or with its bound."""
    if row.name == NOISE_SHIFT:
        return ""
    if row.distribution == "rectangular":
        return text.plus_minus(row.value, math.sqrt(3) * row.uncertainty, row.unit)
    if row.name not in clock.uncertainties:  # a drift that counts in full
        return f"{text.amount(row.value, row.unit)}, uncorrected"
    return text.plus_minus(row.value, row.uncertainty, row.unit)


def summed_row(
    label: str, shift_hz: float, uncertainty_hz: float, share: float, scale: Scale
) -> list[str]:
    """Return a line that has both a shift and an uncertainty."""
    return [
        label,
        "",
        scale.shift(shift_hz),
        scale.uncertainty(uncertainty_hz),
        _percent(share, scale),
    ]


def _percent(share: float, scale: Scale) -> str:
    return "" if math.isnan(share) or scale.certain else f"{round(100 * share)}%"


def quadrature_notes(rows: Sequence[Contribution], probe_hz: float, scale: Scale) -> list[str]:
    """Return a note if the probe's rows do not add up to its uncertainty in quadrature."""
    clock = scale.clock
    summed_hz = math.hypot(*(r.contribution_hz for r in rows if r.name not in clock.systematics))
    if abs(summed_hz - probe_hz) > max(_NOT_IN_QUADRATURE * summed_hz, resolution_hz(clock)):
        return [
            f"In quadrature the probe's rows give {scale.shift(summed_hz)}{scale.unit}. Their "
            "total differs because the inputs act together, which the shares include."
        ]
    return []


def shift_note(
    shift_hz: float, uncertainty_hz: float, interval_hz: tuple[float, float], scale: Scale
) -> str:
    """Return the shift in Hz and its interval, in words."""
    floor_hz = resolution_hz(scale.clock)
    if uncertainty_hz < floor_hz:
        certain_hz = shift_hz if abs(shift_hz) >= floor_hz else 0.0
        return f"The shift to correct for is {text.si(certain_hz, 'Hz', _CERTAIN_DIGITS)}."
    low, high = (scale.shift(hz) + scale.unit for hz in interval_hz)
    return (
        f"The shift to correct for is {text.plus_minus(shift_hz, uncertainty_hz, 'Hz')}. "
        f"With 95% probability it lies between {low} and {high}."
    )
