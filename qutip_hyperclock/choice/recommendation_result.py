"""A recommendation, with its table and its verdict."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..analysis.experiment import values
from ..clock.description import Clock
from ..clock.timing import settings_in_words
from ..model.protocol import Protocol
from ..servo.closed_loop import ClosedLoop
from ..support import checks, text
from ..support.errors import InputError
from ..support.types import Numbers, Values
from .shift_causes import caveat

# Times within this part of the best are ties, since the search's grid is not much finer.
TIE = 0.05
# Uncertainties within this part of each other are equal, as far as a search's budgets can tell.
_SAME_UNCERTAINTY = 0.03
# A shift below this part of the target is within the search's numerical error, and is shown as 0.
_NEGLIGIBLE = 1e-3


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
        The seconds after which statistics and systematics, in quadrature, reach the target. It is
        infinite if the target is out of reach.
    shift, uncertainty, drift_offset
        The budget's mean and systematic uncertainty, and the offset of the laser's drift, as
        fractions.
    instability
        The fractional Allan deviation at 1 s, for long averaging times.
    limit
        What limits the time, or what stops the protocol. It says "marginal" if the uncertainty is
        so near the target that the protocol could fall on either side.
    hop_chance
        The chance of a hop to another fringe before the target is reached.
    drift_gain
        The gain of the second integrator, which is 0 if there is none.
    intensity
        The probe's intensity at this ``tau``, over that of the clock that was given.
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
    hop_chance: float = math.nan
    drift_gain: float = math.nan
    intensity: float = 1.0
    _causes_hz: Callable[[], Mapping[str, float]] = field(default=dict, repr=False, compare=False)
    _loop: ClosedLoop | None = field(default=None, repr=False, compare=False)
    _marginal: bool = field(default=False, repr=False, compare=False)

    @property
    def reached(self) -> bool:
        """Whether the protocol can reach the target."""
        return math.isfinite(self.time_to_target)

    @cached_property  # it takes several lock points, and a verdict needs only the winner's
    def caveat(self) -> str:
        """Words on any correction above the uncertainty whose cause has none, or else nothing."""
        return caveat(self.clock, self._causes_hz(), self.uncertainty * self.clock.frequency_hz)

    def total_uncertainty(self, times: Numbers) -> Values:
        """Return the statistical and the systematic uncertainty in quadrature, as a fraction.

        The statistics are the Allan deviation, but no less than its 1/√t law for long times.

        Parameters
        ----------
        times
            Averaging times in seconds, of one cycle or more.

        Returns
        -------
        float or array
            The uncertainty at each time, with the shape of ``times``.
        """
        if self._loop is None:
            raise InputError(f"{self.name} has no running clock, since {self.limit}.")
        return values(np.hypot(self._loop._statistics(times), self.uncertainty))

    def __str__(self) -> str:
        if not self.reached:
            return f"{self.name} cannot reach the target: {self.limit}."
        return self._advice("the target")

    def _advice(self, target: str) -> str:
        sentences = [f"Run {self.name} with {settings_in_words(self.protocol, self.clock)}."]
        if not math.isclose(self.intensity, 1):
            sentences.append(f"Those pulses need {self.intensity:.3g} times the intensity.")
        sentences += [
            f"It reaches {target} after {text.duration(self.time_to_target)}, with a systematic "
            f"uncertainty of {self.uncertainty:.2g}.",
            f"It is limited by {self.limit}.",
            self.caveat,
        ]
        return " ".join(sentences).rstrip()


@dataclass(frozen=True, repr=False)
class Recommendation(text.Tabular):
    """``rows``, the best first; ``recommendation["hr3"]`` finds one by name.

    The best is the soonest. Of those within 5% of its time, the least uncertain goes first.
    """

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
        advice = best._advice(f"a total uncertainty of {self.target:g}")
        ties = [row.name for row in _tied(self.rows) if row is not best]
        if ties:
            return f"Within {TIE:.0%} of the best time: {', '.join(ties)}. {advice}"
        return advice

    def __getitem__(self, name: str) -> Choice:
        return checks.entry({row.name: row for row in self.rows}, name)

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as plain dictionaries, as for ``pandas.DataFrame``."""
        names = [item.name for item in fields(Choice) if item.repr] + ["caveat"]
        return [{name: getattr(row, name) for name in names} for row in self.rows]

    def _title(self) -> str:
        return self.clock.name

    def _cells(self) -> list[list[str]]:
        if not self.rows[0].reached:
            return []
        heading = ["#", "protocol", "tau", "dark time", "gain", "σ(1 s)", "shift", "systematic"]
        integrates = any(row.drift_gain > 0 for row in self.rows if row.reached)
        if integrates:
            heading[4] = "gain, drift gain"
        rows = [
            [
                str(rank),
                row.name,
                text.si(row.tau, "s", 3),
                text.si(row.dark_time, "s", 3),
                f"{row.gain:g}, {row.drift_gain:g}" if integrates else f"{row.gain:g}",
                f"{row.instability:.2e}",
                self._fraction(row.shift, digits=3),
                self._fraction(row.uncertainty, digits=2),
                text.duration(row.time_to_target),
            ]
            for rank, row in enumerate(self.rows, 1)
            if row.reached
        ]
        return [[*heading, "time"], *rows]

    def _fraction(self, value: float, digits: int) -> str:
        return f"{value:.{digits - 1}e}" if abs(value) > _NEGLIGIBLE * self.target else "0"

    def _notes(self) -> list[str]:
        marginal = [row for row in self.rows[1:] if row.reached and row._marginal]
        notes = [f"{row.name} is limited by {row.limit}." for row in marginal]
        notes += [str(row) for row in self.rows if not row.reached]
        bounds = self.clock.light_shift_uncertainty_hz, self.clock.area_scale_uncertainty
        if not any([*bounds, *self.clock.uncertainties.values()]):
            notes.append("The probe has no uncertain inputs, so every lock point counts as known.")
        return [*notes, self.verdict]


def in_order(reached: Iterable[Choice], target: float) -> list[Choice]:
    """Return choices soonest first, except that the less uncertain goes first in a tie."""
    waiting = sorted(reached, key=lambda row: row.time_to_target)
    ordered: list[Choice] = []
    while waiting:
        tied = _tied(waiting)
        while tied:
            least = max(min(row.uncertainty for row in tied), _NEGLIGIBLE * target)
            chosen = next(row for row in tied if row.uncertainty <= (1 + _SAME_UNCERTAINTY) * least)
            ordered.append(chosen)
            tied = [row for row in tied if row is not chosen]
            waiting = [row for row in waiting if row is not chosen]
    return ordered


def _tied(rows: Sequence[Choice]) -> list[Choice]:
    """Return the choices that tie with the soonest."""
    soonest = min(row.time_to_target for row in rows)
    return [row for row in rows if row.time_to_target <= (1 + TIE) * soonest]
