"""An uncertainty budget, and the forms in which it is written."""

import math
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field, fields
from typing import Any

from ..clock.description import Clock, other_systematics_hz
from ..clock.timing import settings_in_words
from ..model.protocol import Protocol
from ..support import checks, files, latex, text
from .budget_table import (
    Contribution,
    Rows,
    Scale,
    probe_rows,
    quadrature_notes,
    row_labels,
    shift_note,
    summed_row,
)
from .shift_causes import caveat

_TITLES = "Effect", "Input", "Shift", "Uncertainty", "Share"


@dataclass(frozen=True, repr=False)
class Budget(text.Tabular):
    """A running clock's shift, and its uncertainty. ``budget["t2"]`` finds a row by name.

    The contributions need not add up in quadrature: inputs may be correlated, and one may
    matter only when another is off too. The rows' shares of the variance do add up.

    Attributes
    ----------
    protocol, clock
        What the budget is for.
    shift_hz, uncertainty_hz
        The mean of the shift, which is to be corrected for, and its standard deviation. Like all
        that follows, they include the clock's ``systematics``.
    interval_hz
        The shifts between which 95% lie, with 2.5% on either side.
    nominal_hz
        The shift with every input at its value.
    rows
        The inputs, the drifts, the error of the noise's shift and the ``systematics``, largest
        contribution first.
    draws, lost_draws, lost_probability
        How many draws were made, how many of them do not lock, and how likely that is. The
        tails are drawn more often than they occur, so it is not the ratio of the two counts.
    noise_shift_hz
        The part of ``nominal_hz`` that noise causes.
    causes_hz
        The probe's part of ``shift_hz`` by cause: ``"light_shift"``, the name of each
        imperfection, any sequencer's ``"rounding"``, ``"noise"``, ``"drift"``, and what they and
        the inputs do only ``"together"``.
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
    noise_shift_hz: float = 0.0
    causes_hz: Mapping[str, float] = field(default_factory=dict, hash=False)

    @property
    def caveat(self) -> str:
        """Words on any correction above the uncertainty whose cause has none, or else nothing."""
        return caveat(self.clock, self.causes_hz, self.uncertainty_hz)

    @property
    def fractional_shift(self) -> float:
        """The shift over the clock's frequency."""
        return self.shift_hz / self.clock.frequency_hz

    @property
    def fractional_uncertainty(self) -> float:
        """The uncertainty over the clock's frequency."""
        return self.uncertainty_hz / self.clock.frequency_hz

    def __getitem__(self, name: str) -> Contribution:
        # An input with both a bound and an uncertainty has two rows, and this finds the larger.
        return checks.entry({row.name: row for row in reversed(self.rows)}, name)

    def record(self) -> dict[str, Any]:
        """Return the budget as a plain dictionary, as for JSON."""
        return {
            "clock": self.clock.name,
            "protocol": self.protocol.name,
            "settings": settings_in_words(self.protocol, self.clock),
            "shift_hz": self.shift_hz,
            "fractional_shift": self.fractional_shift,
            "uncertainty_hz": self.uncertainty_hz,
            "fractional_uncertainty": self.fractional_uncertainty,
            "interval_hz": self.interval_hz,
            "nominal_hz": self.nominal_hz,
            "noise_shift_hz": self.noise_shift_hz,
            "causes_hz": dict(self.causes_hz),
            "caveat": self.caveat,
            "draws": self.draws,
            "lost_draws": self.lost_draws,
            "lost_probability": self.lost_probability,
            "rows": [
                asdict(row) | {"label": label}
                for row, label in zip(self.rows, self._labels(), strict=True)
            ],
        }

    def to_csv(self) -> str:
        """Return the rows as CSV, then the total, the shift, its interval and its causes, in Hz."""
        low_hz, high_hz = self.interval_hz
        return files.csv_text(
            [
                [column.name for column in fields(Contribution)],
                *(list(astuple(row)) for row in self.rows),
                ["total", "", "", "", "", self.uncertainty_hz, self.fractional_uncertainty, ""],
                ["shift", self.shift_hz, self.uncertainty_hz, "Hz", "", "", "", ""],
                ["interval_low", low_hz, "", "Hz", "", "", "", ""],
                ["interval_high", high_hz, "", "Hz", "", "", "", ""],
                ["lost_probability", self.lost_probability, "", "", "", "", "", ""],
                *(
                    [f"shift.{name}", hz, "", "Hz", "", "", "", ""]
                    for name, hz in self.causes_hz.items()
                ),
            ]
        )

    def to_latex(self) -> str:
        """Return a ``table`` for a paper. It is ASCII, and needs no LaTeX package."""
        settings = self._settings().replace("tau =", "τ =")
        caption = f"{self._subject()}, with {settings}. {' '.join(self._notes())}"
        # With the units beside the titles, the table would be wider than a page.
        return latex.table([[_TITLES, self._units()], *self._blocks()], "llrrr", caption)

    def _subject(self) -> str:
        on = f" on {self.clock.name}" if self.clock.name else ""
        return f"Uncertainty budget of {self.protocol.name}{on}"

    def _settings(self) -> str:
        return settings_in_words(self.protocol, self.clock)

    def _title(self) -> str:
        return f"{self._subject()}, with {self._settings()}"

    def _labels(self) -> list[str]:
        return row_labels(self.rows, self.protocol, self.clock)

    def _scale(self) -> Scale:
        return Scale.suiting(self.shift_hz, self.uncertainty_hz, self.clock)

    def _probe_hz(self) -> tuple[float, float]:
        """Return the shift and the uncertainty without the clock's ``systematics``."""
        other_hz, other_sigma_hz = other_systematics_hz(self.clock)
        variance = max(self.uncertainty_hz**2 - other_sigma_hz**2, 0)
        return self.shift_hz - other_hz, math.sqrt(variance)

    def _units(self) -> list[str]:
        """Return what follows each of ``_TITLES``."""
        unit = f"(1{self._scale().unit})"
        return ["", "", unit, unit, ""]

    def _blocks(self) -> list[Rows]:
        """Return the probe's rows, any further systematics, and the total."""
        scale, frequency_hz = self._scale(), self.clock.frequency_hz
        blocks = [probe_rows(self.causes_hz, self.rows, self._labels(), scale)]

        def line(label: str, shift_hz: float, sigma_hz: float) -> list[str]:
            share = (sigma_hz / (self.uncertainty_hz or 1)) ** 2
            return summed_row(label, shift_hz, sigma_hz, share, scale)

        others = [
            line(text.as_label(name), shift * frequency_hz, sigma * frequency_hz)
            for name, (shift, sigma) in self.clock.systematics.items()
        ]
        if others:
            blocks.append([line("Probe, all together", *self._probe_hz()), *others])
        return [*blocks, [line("Total", self.shift_hz, self.uncertainty_hz)]]

    def _cells(self) -> Rows:
        """Return the table with its numbers flush right."""
        heading = [" ".join(words).strip() for words in zip(_TITLES, self._units(), strict=True)]
        rows = [heading, *(row for block in self._blocks() for row in block)]
        _, _, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        return [[*row[:2], *map(str.rjust, row[2:], widths)] for row in rows]

    def _notes(self) -> list[str]:
        if math.isnan(self.shift_hz):
            return [f"None of the {self.draws} draws locks."]
        scale = self._scale()
        notes = quadrature_notes(self.rows, self._probe_hz()[1], scale)
        notes.append(shift_note(self.shift_hz, self.uncertainty_hz, self.interval_hz, scale))
        if self.draws == 1:
            notes.append("The probe has no uncertain inputs.")
        elif self.lost_draws:
            lost = f"{self.lost_draws} do not lock (probability {self.lost_probability:.1e})"
            notes.append(f"Of {self.draws} draws, {lost}.")
        else:
            notes.append(f"Of {self.draws} draws, all lock.")
        if sequencer := self.clock.sequencer:
            notes.append(
                f"The pulses are as {sequencer._name()} plays them. The laser is taken to be "
                f"steered continuously, and not in its steps of "
                f"{text.si(sequencer.resolution_hz, 'Hz', 3)}."
            )
        return [*notes, self.caveat] if self.caveat else notes
