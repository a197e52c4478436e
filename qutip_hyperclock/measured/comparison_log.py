"""Holding the log of a comparison between two clocks against what the clock file predicts.

A measured Allan variance s² with ν degrees of freedom is the true one times χ²(ν)/ν, and the
standard error of s is about s/√(2ν). So each averaging time gives the chance of so high or so low
a value, if the prediction is right within its own accuracy.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..clock.description import Clock
from ..clock.noise_files.measured_noise import read_deviations
from ..clock.played import as_run
from ..clock.timing import named, warn_of_other_intensity
from ..model.protocol import Protocol, single
from ..servo.instability import Instability
from ..servo.linearisation import linearise
from ..servo.simulation import AllanDeviation
from ..servo.two_clocks import Setup, predict_difference, timetable
from ..servo.two_loops import closed_difference
from ..support import checks, files, limits, model_warnings, text
from ..support.errors import InputError
from ..support.tables import Block, Column
from ..support.types import Array, Number

# The prediction has one value a cycle. A counter's gates cut across the cycles, which changes the
# Allan deviation of fewer cycles than this by more than the allowance.
_FEWEST_CYCLES = 4
# A log with a reading in each cycle may have a step that is this much shorter than the cycle.
_NEARLY = 0.98
ALLOWANCE = 0.1
"""The part of the deviation by which the predicted closed loop may itself be off."""
# The chance that a log of the predicted clocks is said to disagree, over all averaging times.
_FALSE_ALARM = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class LogCheck(text.Tabular):
    """A comparison's measured Allan deviation, beside the predicted one.

    Attributes
    ----------
    measured
        The log's fractional Allan deviation, with its times and errors.
    predicted
        The prediction at those times, with the servos' lag. It is NaN below one cycle.
    judged
        Whether each time counts. It must have an error, and last four cycles or more.
    departures
        At each time, +1 where the log is too high for chance and the prediction's own 10%, -1
        where it is too low, and otherwise 0.
    instability
        What ``stability.difference`` gives.
    notes
        What was taken from the file, and what was skipped.
    """

    measured: AllanDeviation
    predicted: Array
    judged: Array
    departures: Array
    instability: Instability
    notes: tuple[str, ...] = ()

    @property
    def agrees(self) -> bool:
        """Whether the log agrees with the prediction at all times that are judged."""
        return not self.departures.any()

    @property
    def ratio(self) -> float:
        """The measured deviation over the predicted, as an rms weighted by degrees of freedom."""
        squares = self._ratios[self.judged] ** 2
        return math.sqrt(np.average(squares, weights=_freedom(self.measured)[self.judged]))

    @property
    def _ratios(self) -> Array:
        return np.asarray(self.measured.deviation / self.predicted)

    @property
    def verdict(self) -> str:
        """Whether the two agree, in words."""
        if self.agrees:
            return (
                f"The log agrees with the prediction {self._span(self.judged)}, within its errors "
                f"and the prediction's own {ALLOWANCE:.0%}. It is {self.ratio:.2f} times as large."
            )
        high, low = self.departures > 0, self.departures < 0
        findings, causes = [], []
        if high.any():
            findings.append(
                f"up to {self._ratios[high].max():.3g} times as large {self._span(high)}"
            )
            if high[self.judged.argmax()]:
                causes.append("The clocks have noise that the clock file lacks.")
            else:
                causes.append("An excess at long times alone points to a shift that wanders.")
        if low.any():
            findings.append(f"down to {self._ratios[low].min():.3g} of it {self._span(low)}")
            causes.append(
                "A log that is too low was divided by √2, or the clock file overstates the noise "
                "or has other gains."
            )
        return (
            f"The log does not agree with the prediction: it is {', and '.join(findings)}. "
            + " ".join(causes)
        )

    def _span(self, which: Array) -> str:
        shortest, longest = (text.si(t, "s", 3) for t in self.measured.times[which][[0, -1]])
        return f"at {shortest}" if which.sum() == 1 else f"from {shortest} to {longest}"

    def record(self) -> dict[str, Any]:
        """Return the result as plain data, for JSON."""
        return {
            **{name: values.tolist() for name, values in asdict(self.measured).items()},
            "predicted": self.predicted.tolist(),
            "judged": self.judged.tolist(),
            "departures": self.departures.tolist(),
            "agrees": self.agrees,
            "ratio": self.ratio,
            "verdict": self.verdict,
            "notes": self.notes,
        }

    def _title(self) -> str:
        return f"Predicted for the difference: {self.instability}"

    def _cells(self) -> list[list[str]]:
        cells = [["time", "measured", "error", "predicted", "ratio", ""]]
        log = self.measured
        for k in np.flatnonzero(np.isfinite(self.predicted)):
            remark = {1: "too high", -1: "too low", 0: ""}[self.departures[k]]
            cells.append(
                [
                    text.si(log.times[k], "s", 3),
                    f"{log.deviation[k]:.3g}",
                    f"{log.error[k]:.2g}",
                    f"{self.predicted[k]:.3g}",
                    f"{self._ratios[k]:.2f}",
                    remark if self.judged[k] else "not judged",
                ]
            )
        return cells

    def _notes(self) -> list[str]:
        return [*self.notes, self.verdict]


@model_warnings.once
def check_log(
    log: files.PathLike | AllanDeviation,
    protocol: Protocol | str,
    clock: Clock,
    *,
    offset: Number = 0.0,
    setup: Setup = "shared",
    aligned: bool | None = None,
    kind: str | None = None,
    unit: str | None = None,
    carrier_hz: Number | None = None,
    x: Column | None = None,
    y: Column | None = None,
    errors: Column | None = None,
    valid: Column | None = None,
    invalid: Column | None = None,
    x_unit: str | None = None,
    sample_time: Number | None = None,
    block: Block = 0,
    decimal: str | None = None,
) -> LogCheck:
    """Hold the log of a comparison between two clocks against the prediction for their difference.

    The prediction includes the lag of the clock's servo. A drift in the log is not removed.

    Parameters
    ----------
    log
        A file with the whole difference of the two frequencies or phases, or a table of its Allan
        deviation with errors. It may also be an ``AllanDeviation``.
    protocol, clock, offset, setup
        As for ``stability.difference``.
    aligned
        True, which is assumed, if each reading has both clocks at the same time, as a beat note
        has. False if it pairs the two servos' corrections of one cycle, although they were made at
        different times. If that matters and you have not said which, a warning asks.
    kind, unit, carrier_hz, x, y, errors, valid, invalid, x_unit, sample_time, block, decimal
        How to read the file, as for ``read_laser_noise``. The carrier is the clock's by default.

    Returns
    -------
    LogCheck
        Both Allan deviations, and whether they agree. ``plot.log_check`` draws it.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=0.01, dark_time=0.5, atoms=1000)
    >>> times = np.array([1e3, 1e4])
    >>> log = hc.stability.AllanDeviation(times, 5e-17 / np.sqrt(times), np.full(2, 5e-20))
    >>> check = hc.measured.check_log(log, "ramsey", clock, setup="self")
    >>> check.agrees, round(check.ratio, 1)
    (False, 1.4)
    """
    columns = {"x": x, "y": y, "errors": errors, "valid": valid, "invalid": invalid}
    units = {"unit": unit, "carrier_hz": carrier_hz, "x_unit": x_unit, "sample_time": sample_time}
    reading = {"kind": kind, "block": block or None, "decimal": decimal, **columns, **units}
    protocol = checks.instance("protocol", named(protocol, clock), Protocol)
    warn_of_other_intensity(checks.instance("clock", clock, Clock), single(protocol))
    protocol = as_run(protocol, clock)
    times = timetable(protocol, clock, setup, offset)
    at_equal_times = aligned is None or checks.flag("aligned", aligned)
    measured, notes = _deviations(log, reading, clock)
    judged = _judged(measured, times.cycle)

    linear = linearise(protocol, clock.conditions)
    instability = predict_difference(clock, linear, times)
    loops = closed_difference(clock, linear, times)
    predicted = np.full(len(judged), np.nan)
    reached = measured.times >= _NEARLY * times.cycle
    predicted[reached] = loops.allan_deviation(measured.times[reached], aligned=at_equal_times)
    if aligned is None:
        paired = loops.allan_deviation(measured.times[judged], aligned=False)
        _warn_if_pairing_matters(paired / predicted[judged])

    departures = np.zeros(len(judged), int)
    ratios = measured.deviation[judged] / predicted[judged]
    departures[judged] = _departures(ratios, _freedom(measured)[judged])
    return LogCheck(measured, predicted, judged, departures, instability, notes)


def _deviations(
    log: files.PathLike | AllanDeviation, reading: dict[str, Any], clock: Clock
) -> tuple[AllanDeviation, tuple[str, ...]]:
    """Return a log's Allan deviation at rising times, and the notes on how it was read."""
    if not isinstance(log, AllanDeviation):
        rows, notes = read_deviations(log, reading, clock.frequency_hz)
        return AllanDeviation(*rows.T), notes
    if given := [name for name, value in reading.items() if value is not None]:
        raise InputError(f"{given[0]}= is for a file, but log is an AllanDeviation.")
    times = checks.reals("log.times", log.times, limits.SHORTEST_TIME, unit="s")
    deviation = checks.reals("log.deviation", log.deviation, 0, 1)
    error = np.asarray(log.error, float)
    if not times.shape == deviation.shape == error.shape == (times.size,):
        raise InputError(
            f"log has times, deviation and error of the shapes {times.shape}, {deviation.shape} "
            f"and {error.shape}, but they must be lists of one length."
        )
    rising = np.argsort(times)
    return AllanDeviation(times[rising], deviation[rising], error[rising]), ()


def _judged(measured: AllanDeviation, cycle: float) -> Array:
    """Return which averaging times count, and refuse a log that has none."""
    shortest = _FEWEST_CYCLES * cycle
    long_enough = measured.times >= _NEARLY * shortest
    if not long_enough.any():
        raise InputError(
            f"The log gives the Allan deviation up to {measured.times.max(initial=0):.3g} s, but "
            f"the check begins at {_FEWEST_CYCLES} cycles, which is {shortest:.3g} s. Log for "
            "longer, or check the unit of the times."
        )
    judged = long_enough & (measured.error > 0)
    if not judged.any():
        raise InputError(
            "The Allan deviations have no errors to judge them by. Name their column with "
            "errors=, or give the log itself."
        )
    return np.asarray(judged)


def _freedom(measured: AllanDeviation) -> Array:
    """Return ν at each time; NaN where there is no error."""
    errors = np.where(measured.error > 0, measured.error, np.nan)
    return np.asarray((measured.deviation / errors) ** 2 / 2)


def _departures(ratios: Array, freedom: Array) -> Array:
    """Return ``LogCheck.departures``, given the measured deviations over the predicted."""
    from scipy.stats import chi2

    rare = _FALSE_ALARM / (2 * len(ratios))  # for either side of each time
    high = chi2.sf(freedom * (ratios / (1 + ALLOWANCE)) ** 2, freedom) < rare
    low = chi2.cdf(freedom * (ratios / (1 - ALLOWANCE)) ** 2, freedom) < rare
    return np.asarray(high.astype(int) - low)


def _warn_if_pairing_matters(ratios: Array) -> None:
    """Warn, given the prediction for a log of pairs over that for one at equal times."""
    most = np.abs(ratios - 1).max()
    if most > ALLOWANCE:
        model_warnings.warn(
            "The log is taken to have both clocks at equal times, as a beat note has. If it pairs "
            f"the servos' corrections of each cycle, the prediction changes by up to {most:.0%}. "
            "Say which with aligned=True or aligned=False."
        )
