"""The result of ``budget``, and the tables that it is written as."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from ..clock.description import Clock, resolution_hz
from ..clock.timing import timed_name
from ..model.protocol import Protocol
from ..support import checks, files, text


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
        value, sigma = (_amount(x, self.unit) for x in (self.value, self.uncertainty))
        return (
            f"{self.name} = {value} ± {sigma} contributes {text.si(self.contribution_hz, 'Hz', 3)}"
        )


@dataclass(frozen=True, repr=False)
class Budget(text.Tabular):
    """A protocol's shift on a clock, and its uncertainty. ``budget["t2"]`` finds a row by name.

    The contributions need not add up in quadrature: inputs may be correlated, and one may
    matter only when another is off too.

    Attributes
    ----------
    protocol, clock
        What the budget is for.
    shift_hz, uncertainty_hz
        The mean of the shift, which is to be corrected for, and its standard deviation.
    interval_hz
        The shifts between which 95% lie, with 2.5% on either side.
    nominal_hz
        The shift with every input at its value.
    rows
        The inputs, largest contribution first.
    draws, lost_draws, lost_probability
        How many draws were made, how many of them do not lock, and how likely that is. The
        tails are drawn more often than they occur, so it is not the ratio of the two counts.
    """

    protocol: Protocol
    clock: Clock
    shift_hz: float
    uncertainty_hz: float
    interval_hz: tuple[float, float]
    nominal_hz: float
    rows: tuple[Contribution, ...]
    draws: int
    lost_draws: int
    lost_probability: float

    @property
    def fractional_shift(self) -> float:
        """The shift over the clock's frequency."""
        return self.shift_hz / self.clock.frequency_hz

    @property
    def fractional_uncertainty(self) -> float:
        """The uncertainty over the clock's frequency."""
        return self.uncertainty_hz / self.clock.frequency_hz

    def __getitem__(self, name: str) -> Contribution:
        return checks.entry({row.name: row for row in reversed(self.rows)}, name)

    def record(self) -> dict[str, Any]:
        """Return the budget as a plain dictionary, as for JSON."""
        names = "shift_hz", "fractional_shift", "uncertainty_hz", "fractional_uncertainty"
        more = "interval_hz", "nominal_hz", "draws", "lost_draws", "lost_probability"
        figures = {name: getattr(self, name) for name in (*names, *more)}
        rows = [asdict(row) for row in self.rows]
        return {"clock": self.clock.name, "protocol": self.protocol.name, **figures, "rows": rows}

    def to_csv(self) -> str:
        """Return the rows as CSV, followed by the total, the shift and the interval, in Hz."""
        heading = list(Contribution.__dataclass_fields__)
        rows = [list(asdict(row).values()) for row in self.rows]
        rows.append(["total", "", "", "", "", self.uncertainty_hz, self.fractional_uncertainty])
        rows.append(["shift", self.shift_hz, self.uncertainty_hz, "Hz", "", "", ""])
        ends = zip(("interval_low", "interval_high"), self.interval_hz, strict=True)
        rows += [[name, hz, "", "Hz", "", "", ""] for name, hz in ends]
        rows.append(["lost_probability", self.lost_probability, "", "", "", "", ""])
        return files.csv_text([heading, *rows])

    def to_latex(self) -> str:
        """Return a ``table`` for a paper. It needs no LaTeX package."""
        heading, *rows, total = (" & ".join(map(text.latex, row)) + r" \\" for row in self._cells())
        caption = text.latex(f"{self._title()}. {' '.join(self._notes())}")
        rule = r"\hline"
        lines = [r"\begin{table}", rf"\caption{{{caption}}}", r"\begin{tabular}{lrrlrr}"]
        lines += [rule, heading, rule, *rows, rule, total, rule, r"\end{tabular}", r"\end{table}"]
        return "\n".join(lines) + "\n"

    def _title(self) -> str:
        on = f" on {self.clock.name}" if self.clock.name else ""
        return f"Uncertainty budget of {timed_name(self.clock, self.protocol)}{on}"

    def _shown(self, hz: float, digits: int = 3) -> tuple[str, str]:
        """Return a shift in Hz and as a fraction, with numerical error shown as zero."""
        hz = 0.0 if abs(hz) < resolution_hz(self.clock) else hz
        fraction = f"{hz / self.clock.frequency_hz:.{digits - 2}e}" if hz else "0"
        return text.si(hz, "Hz", digits), fraction

    def _cells(self) -> list[list[str]]:
        rows = [
            [
                row.name,
                _amount(row.value, row.unit),
                _amount(row.uncertainty, row.unit),
                row.distribution,
                *self._shown(row.contribution_hz),
            ]
            for row in self.rows
        ]
        heading = ["input", "value", "uncertainty", "distribution", "contribution", "fraction"]
        return [heading, *rows, ["all together", "", "", "", *self._shown(self.uncertainty_hz)]]

    def _notes(self) -> list[str]:
        if math.isnan(self.shift_hz):
            return [f"None of the {self.draws} draws locks."]
        # The mean is good to a hundredth of the uncertainty, which sets its last digit.
        ratio = abs(self.shift_hz) / self.uncertainty_hz if self.uncertainty_hz else 1e3
        digits = min(3 + max(math.floor(math.log10(ratio or 1)), 0), 8)
        hz, fraction = self._shown(self.shift_hz if ratio > 1e-3 else 0.0, digits)
        low, high = (self._shown(end, digits)[0] for end in self.interval_hz)
        lost = f"{self.lost_draws} do not lock (probability {self.lost_probability:.1e})"
        summed = math.hypot(*(row.contribution_hz for row in self.rows))
        apart = abs(summed - self.uncertainty_hz) > max(0.1 * summed, resolution_hz(self.clock))
        together = (
            f"In quadrature the rows give {self._shown(summed)[0]}; the total differs "
            "because the inputs act together."
        )
        return [
            *([together] if apart else []),
            f"The shift to correct for is {hz} ({fraction}). "
            f"With 95% probability it lies between {low} and {high}.",
            f"Of {self.draws} draws, {lost if self.lost_draws else 'all lock'}."
            if self.rows
            else "The clock has no uncertain inputs.",
        ]


def _amount(value: float, unit: str) -> str:
    return text.si(value, unit, 4) if unit in ("Hz", "s", "rad") else f"{value:.4g} {unit}".strip()
