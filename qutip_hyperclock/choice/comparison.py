"""All protocols on one clock: how far each shifts, and what it costs in stability."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ..analysis.roots import Outcome
from ..analysis.settled_loops import REASONS, reversed_slopes, warn_of_reversed_slopes
from ..clock.description import Clock, resolution_hz
from ..clock.played import as_run
from ..clock.timing import resolve, timed_name, warn_of_other_timing
from ..model.protocol import Protocol, single, timing_of
from ..servo.instability import predict_instability
from ..servo.laser_checks import warn_if_unlockable
from ..servo.linearisation import linearised
from ..support import checks, model_warnings, progress, tasks, text
from ..support.errors import InputError
from .main_cause import main_cause
from .spot_check import SIMPLER, spot_check
from .worst_case import expected_lock, worst_case


@dataclass(frozen=True, repr=False)
class Performance(text.Readable):
    """One protocol on one clock. A number is NaN where there is no lock point.

    Attributes
    ----------
    name, protocol
        What the row is for.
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
    projection_noise, dick, intensity_noise, detection_noise, instability
        Fractional Allan deviations at 1 s: four parts and their total.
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
    detection_noise: float = math.nan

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
        heading = ["#", "protocol", "shift", "fraction", "worst", "fraction", "main cause"]
        heading += ["slope/Hz", "QPN", "Dick", "σ(1 s)"]
        with_intensity = any(row.intensity_noise > 0 for row in self.rows)
        if with_intensity:
            heading.append("of it, intensity")
        if self.clock.detection_noise:
            heading.append("of it, detector")
        cells = [heading]
        for rank, row in enumerate(self.rows, 1):
            slope = f"{row.slope_per_hz:.3g}"
            if row.slope_reverses:
                slope += " REVERSES"
            noises = [row.projection_noise, row.dick, row.instability]
            if with_intensity:
                noises.append(row.intensity_noise)
            if self.clock.detection_noise:
                noises.append(row.detection_noise)
            cells.append(
                [
                    str(rank),
                    timed_name(self.clock, row.protocol),
                    *self._shift_cells(row.shift_hz),
                    *self._shift_cells(row.worst_shift_hz),
                    row.main_cause,
                    slope,
                    *(f"{noise:.2e}" for noise in noises),
                ]
            )
        return cells

    def _shift_cells(self, hz: float) -> tuple[str, str]:
        """Return a shift in Hz and as a fraction, with numerical error shown as zero."""
        if abs(hz) < self.resolution_hz:
            hz = 0.0
        return text.si(hz, "Hz", 3), f"{hz / self.clock.frequency_hz:.2g}"

    def _notes(self) -> list[str]:
        return [
            *(f"{row.name}: {row.note}" for row in self.rows if row.note),
            f"Shifts below {text.si(self.resolution_hz, 'Hz', 2)} are shown as 0.",
            self._spot_check_note(),
            "This ranks shifts at one timing, most of which can be corrected for. To choose by "
            "uncertainty and averaging time, use recommend.",
        ]

    def _spot_check_note(self) -> str:
        gap = np.fmax.reduce([row.check_difference for row in self.rows])  # skips NaN
        if math.isnan(gap):
            return "No protocol locks, so none was checked against mesolve."
        failed = ", ".join(row.name for row in self.rows if not row.check_passed)
        verdict = f"FAILED for {failed}" if failed else "passed"
        note = f"Spot check against mesolve {verdict}: largest gap in probability {gap:.1e}."
        if self.clock.imperfections or self.clock.lines:
            note += f" {SIMPLER}"
        return note


@progress.watched
def compare(
    clock: Clock,
    protocols: Iterable[Protocol | str] | None = None,
    *,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = None,
) -> Comparison:
    """Rank protocols for a clock by their worst shift, beside their instability.

    Parameters
    ----------
    clock
        The clock, with its uncertainties.
    protocols
        Protocols, or names from the catalogue. By default, the catalogue at the clock's
        timing (without mirror forms, echoes and the examples of Fig. 6), and the clock's own.
    executor
        Shares out the protocols.
    progress_bar
        By default, long work shows its progress. False is silent; the rest is as in QuTiP.

    Returns
    -------
    Comparison
        A row for each protocol, with the least shift first.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> hc.stability.compare(clock, ["ramsey", "hr3"]).rows[0].name
    'hr3'
    """
    named = resolve(checks.instance("clock", clock, Clock), protocols)
    for protocol in named:
        warn_of_other_timing(clock, protocol)
    assessed = list(tasks.run(partial(_assess, clock), named, len(named), executor, progress_bar))
    model_warnings.release_by_name({row.name: raised for row, raised in assessed})
    resolution = resolution_hz(clock)
    rows = sorted((row for row, _ in assessed), key=partial(_rank, resolution))
    return Comparison(clock, tuple(rows), resolution)


def _rank(resolution: float, row: Performance) -> tuple[bool, bool, float, float]:
    """Return the key of the order that ``Comparison`` describes."""
    worst, noise = np.nan_to_num([row.worst_shift_hz, row.instability], nan=np.inf)
    noise = float(f"{noise:.6g}")  # figures that differ by rounding error tie
    return math.isinf(worst), row.slope_reverses, np.floor(worst / resolution), noise


def _assess(
    clock: Clock, protocol: Protocol
) -> tuple[Performance, list[model_warnings.HeldWarning]]:
    with model_warnings.held() as raised:
        return _performance(clock, protocol), raised


def _performance(clock: Clock, ideal: Protocol) -> Performance:
    tau, dark_time = map(float, timing_of(single(ideal)))
    row = Performance(ideal.name, ideal, tau=tau, dark_time=dark_time)
    try:
        protocol = as_run(ideal, clock)
    except InputError as error:
        return replace(row, note=f"the sequencer cannot play it: {error}")
    *_, expected = lock = expected_lock(protocol, clock)
    worst = worst_case(protocol, clock, lock)
    row = replace(row, slope_reverses=worst.slope_reverses)
    if worst.outcome != Outcome.LOCKED:
        where = (
            f"at a light shift of {worst.light_shift_hz:g} Hz "
            f"and an area scale of {worst.area_scale:g}"
        )
        row = replace(row, note=f"{where}, {REASONS[worst.outcome]}.")
    elif abs(worst.shift_hz) >= resolution_hz(clock):
        row = replace(row, main_cause=main_cause(protocol, clock, worst))
    # Without a worst case, it may still lock at the expected conditions, and have an instability.
    if expected.outcome[0] != Outcome.LOCKED:
        return row

    warn_of_reversed_slopes(reversed_slopes(protocol, *lock))
    linear = linearised(protocol, *lock)
    warn_if_unlockable(protocol, clock)
    noise = predict_instability(clock, linear)
    check = spot_check(protocol, clock, linear)
    return replace(
        row,
        shift_hz=linear.shift_hz,
        fractional_shift=linear.shift_hz / clock.frequency_hz,
        worst_shift_hz=abs(worst.shift_hz),
        worst_fractional_shift=abs(worst.shift_hz) / clock.frequency_hz,
        slope_per_hz=linear.slope_per_hz,
        projection_noise=float(noise.projection_noise),
        dick=float(noise.dick),
        intensity_noise=float(noise.intensity_noise),
        detection_noise=float(noise.detection_noise),
        instability=float(noise.total),
        cycle_time=float(noise.cycle_time),
        check_difference=check["probability"].difference,
        check_passed=check.passed,
    )
