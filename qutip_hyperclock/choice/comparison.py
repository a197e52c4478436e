"""The result of ``compare``, and how it is shown."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..clock.description import Clock
from ..clock.timing import timed_name
from ..model.protocol import Protocol
from ..support import checks, text
from .spot_check import SIMPLER


@dataclass(frozen=True, repr=False)
class Performance(text.Readable):
    """One protocol on one clock. A number is NaN where there is no lock point.

    Attributes
    ----------
    shift_hz, fractional_shift
        The lock point at the expected conditions.
    worst_shift_hz, worst_fractional_shift
        Its largest magnitude over the clock's uncertainties.
    main_cause
        What contributes most there: the imperfection whose removal changes the shift most,
        or ``light_shift`` if the shift with none of them is larger than that change.
    slope_per_hz, slope_reverses
        The error signal's slope, and whether within the uncertainties it takes the sign
        opposite to the ideal one, so that a servo would run away.
    projection_noise, dick, intensity_noise, instability
        Fractional Allan deviations at 1 s: three parts and their total.
    cycle_time
        The seconds that all the shots take, dead times included.
    check_difference, check_passed
        The largest gap between a shot's probability and ``mesolve``'s, at the lock point.
    note
        Why there is no lock point.
    tau, dark_time
        The protocol's own timing in seconds, which a saved one keeps.
    """

    name: str
    protocol: Protocol = field(repr=False)
    shift_hz: float = math.nan
    fractional_shift: float = math.nan
    worst_shift_hz: float = math.nan
    worst_fractional_shift: float = math.nan
    main_cause: str = "none"
    slope_per_hz: float = math.nan
    slope_reverses: bool = False
    projection_noise: float = math.nan
    dick: float = math.nan
    instability: float = math.nan
    cycle_time: float = math.nan
    check_difference: float = math.nan
    check_passed: bool = True
    note: str = ""
    tau: float = math.nan
    dark_time: float = math.nan
    intensity_noise: float = math.nan

    def __str__(self) -> str:
        if math.isnan(self.shift_hz):
            return f"{self.name}: no lock point; {self.note}"
        return (
            f"{self.name}: a shift of {text.si(self.shift_hz, 'Hz', 3)}, and at worst "
            f"{text.si(self.worst_shift_hz, 'Hz', 3)} (main cause: {self.main_cause}); "
            f"an instability of {self.instability:.2e} at 1 s"
        )


@dataclass(frozen=True, repr=False)
class Comparison(text.Tabular):
    """``rows`` in rank order; ``comparison["hr3"]`` finds one by name.

    Protocols are ranked by their worst shift. Those below ``resolution_hz``, where the
    shift is numerical error, tie and are ranked by instability. A protocol whose slope
    reverses or whose lock is lost comes last.
    """

    clock: Clock
    rows: tuple[Performance, ...]
    resolution_hz: float

    @property
    def passed(self) -> bool:
        """Whether every spot check against ``mesolve`` passed."""
        return all(row.check_passed for row in self.rows)

    def __getitem__(self, name: str) -> Performance:
        return checks.entry({row.name: row for row in self.rows}, name)

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as plain dictionaries, as for ``pandas.DataFrame``."""
        names = [item.name for item in fields(Performance) if item.name != "protocol"]
        return [
            {"rank": rank} | {name: getattr(row, name) for name in names}
            for rank, row in enumerate(self.rows, 1)
        ]

    def _title(self) -> str:
        return self.clock.name

    def _cells(self) -> list[list[str]]:
        def shift(hz: float) -> list[str]:
            hz = 0.0 if abs(hz) < self.resolution_hz else hz
            return [text.si(hz, "Hz", 3), f"{hz / self.clock.frequency_hz:.2g}"]

        heading = "#,protocol,shift,fraction,worst,fraction,main cause,slope/Hz,QPN,Dick,σ(1 s)"
        common = any(row.intensity_noise > 0 for row in self.rows)
        return [heading.split(",") + ["of it, intensity"] * common] + [
            [
                str(rank),
                timed_name(self.clock, row.protocol),
                *shift(row.shift_hz),
                *shift(row.worst_shift_hz),
                row.main_cause,
                f"{row.slope_per_hz:.3g}" + " REVERSES" * row.slope_reverses,
                *(f"{x:.2e}" for x in (row.projection_noise, row.dick, row.instability)),
                *[f"{row.intensity_noise:.2e}"] * common,
            ]
            for rank, row in enumerate(self.rows, 1)
        ]

    def _notes(self) -> list[str]:
        gap = np.fmax.reduce([row.check_difference for row in self.rows])
        failed = ", ".join(row.name for row in self.rows if not row.check_passed)
        verdict = f"FAILED for {failed}" if failed else "passed"
        return [
            *(f"{row.name}: {row.note}" for row in self.rows if row.note),
            f"Shifts below {text.si(self.resolution_hz, 'Hz', 2)} are shown as 0.",
            "No protocol locks, so none was checked against mesolve."
            if math.isnan(gap)
            else f"Spot check against mesolve {verdict}: largest gap in probability {gap:.1e}."
            + f" {SIMPLER}" * bool(self.clock.imperfections or self.clock.lines),
            "This ranks shifts at one timing, most of which can be corrected for. To choose by "
            "uncertainty and averaging time, use recommend.",
        ]
