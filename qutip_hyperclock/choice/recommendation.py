"""The result of ``recommend``, and how it is shown."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from ..clock.description import Clock
from ..model.protocol import Protocol
from ..support import checks, text


@dataclass(frozen=True, repr=False)
class Choice(text.Readable):
    """One protocol at its best timing, or where it comes nearest to a target that it cannot reach.

    Attributes
    ----------
    name, protocol, clock
        The protocol at that timing, and the clock with its light shifts and its servo to match.
        Pass the two to ``budget``, ``closed_loop`` or ``simulate``.
    tau, dark_time, gain
        The timing in seconds, and the servo's gain. A protocol with no dark time has 0.
    time_to_target
        The seconds of averaging that the target takes; infinite if it is out of reach.
    shift, uncertainty, drift_offset
        The budget's mean and standard uncertainty, and the drift's offset, as fractions.
    instability
        The fractional Allan deviation at 1 s, for long averaging times.
    limit
        What limits the time, or what stops the protocol.
    """

    name: str
    protocol: Protocol = field(repr=False)
    clock: Clock = field(repr=False)
    limit: str
    tau: float = math.nan
    dark_time: float = math.nan
    gain: float = math.nan
    time_to_target: float = math.inf
    shift: float = math.nan
    uncertainty: float = math.nan
    drift_offset: float = math.nan
    instability: float = math.nan

    @property
    def reached(self) -> bool:
        """Whether the protocol can reach the target."""
        return math.isfinite(self.time_to_target)

    def __str__(self) -> str:
        if not self.reached:
            return f"{self.name} cannot reach the target: {self.limit}."
        dark = f", a dark time of {text.si(self.dark_time, 's', 3)}" if self.dark_time else ""
        return (
            f"Run {self.name} with tau = {text.si(self.tau, 's', 3)}{dark} and a gain of "
            f"{self.gain:g}. It reaches the target after {_duration(self.time_to_target)}, with "
            f"an uncertainty of {self.uncertainty:.2g}. It is limited by {self.limit}."
        )


@dataclass(frozen=True, repr=False)
class Recommendation(text.Tabular):
    """``rows``, the soonest first; ``recommendation["hr3"]`` finds one by name."""

    clock: Clock
    target: float
    rows: tuple[Choice, ...]

    @property
    def verdict(self) -> str:
        """The recommendation, in plain words."""
        best = self.rows[0]
        if not best.reached:
            nearest = f"The nearest is {best.name}, but {best.limit}."
            return f"No protocol reaches {self.target:g}. {nearest}"
        alike = [
            row.name for row in self.rows[1:] if row.time_to_target < 1.05 * best.time_to_target
        ]
        ties = f"Within 5% of the best time: {', '.join(alike)}. " if alike else ""
        return ties + str(best).replace("the target", f"{self.target:g}")

    def __getitem__(self, name: str) -> Choice:
        return checks.entry({row.name: row for row in self.rows}, name)

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as plain dictionaries, as for ``pandas.DataFrame``."""
        names = [item.name for item in fields(Choice) if item.repr]
        return [{name: getattr(row, name) for name in names} for row in self.rows]

    def _title(self) -> str:
        return self.clock.name

    def _cells(self) -> list[list[str]]:
        if not self.rows[0].reached:
            return []
        heading = "#,protocol,tau,dark time,gain,σ(1 s),shift,uncertainty,time"
        return [heading.split(",")] + [
            [
                str(rank),
                row.name,
                *(text.si(time, "s", 3) for time in (row.tau, row.dark_time)),
                f"{row.gain:g}",
                f"{row.instability:.2e}",
                *(
                    f"{x:.1e}" if abs(x) > 1e-3 * self.target else "0"
                    for x in (row.shift, row.uncertainty)
                ),
                _duration(row.time_to_target),
            ]
            for rank, row in enumerate(self.rows, 1)
            if row.reached
        ]

    def _notes(self) -> list[str]:
        notes, clock = [str(row) for row in self.rows if not row.reached], self.clock
        bounds = clock.light_shift_uncertainty_hz, clock.area_scale_uncertainty
        if not any([*bounds, *clock.uncertainties.values()]):
            notes.append("The clock has no uncertain inputs, so every shift counts as known.")
        return [*notes, self.verdict]


def _duration(seconds: float) -> str:
    units = (
        ("years", 365.25 * 86400, 2),
        ("days", 86400, 2),
        ("hours", 3600, 2),
        ("minutes", 60, 5),
    )
    name, size = next(((n, s) for n, s, least in units if seconds >= least * s), ("s", 1))
    return f"{seconds / size:.3g} {name}"
