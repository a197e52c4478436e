"""What a counter's log of frequencies says about a laser's noise."""

import math
from typing import NamedTuple

import numpy as np

from ...model.quantities import duration
from ...support import extras, model_warnings, text
from ...support.errors import InputError
from ...support.tables import Table
from ...support.types import Array
from .densities import condensed
from .source import Source

# The longest averaging time fits into the log this often, which leaves it an error of a quarter.
_FEWEST_AVERAGES = 8
# This gives four averaging times, which is one more than there are power laws.
_FEWEST_READINGS = 8 * _FEWEST_AVERAGES

# One lost reading doubles a step in time, so a gap begins halfway between one step and two.
_GAP_STEPS = 1.5
# A few readings may be stamped late, and crowd the next. More than this share shows no steady rate.
_MOST_CROWDED = 0.05
# No laser moves by this fraction of its frequency, so the unit or a reading is wrong.
_WIDEST_SPAN = 0.1

# A random walk has a slope too. A drift must exceed the rest of the Allan deviation by this factor.
_DRIFT_OVER_NOISE = 3
# An Allan deviation below this fraction of the readings' span is their rounding error.
_ROUNDING = 1e-13

# Nine tenths of a Gaussian's steps lie within 1.6 standard deviations, so a glitch is past 13.
_USUAL_QUANTILE = 0.9
_GLITCH_OVER_USUAL = 8

# Welch's pieces are a quarter of the log, and overlap by half: seven are averaged.
_PIECES_IN_LOG = 4
_DENSITIES_PER_DECADE = 20

_SAMPLE_TIME = duration("Sample time", "The time between a counter's readings.")


class Statistics(NamedTuple):
    """Rows as ``MeasuredNoise`` has them, and the drift of the fractional frequency in 1/s."""

    deviations: Array
    densities: Array
    drift: float


def read_log(source: Source) -> tuple[float, Array]:
    """Return the seconds between a log's readings, and its longest unbroken run of them.

    The run has the shape (readings,). It holds fractional frequencies, less the log's first.
    """
    timed = "sample_time" not in source.given
    time_columns = [source.x] if timed else []
    scale = source.to_fractional()
    all_lines = source.table.lines
    source.keep_rows([*time_columns, source.y])
    table = source.table
    y = table.offsets(source.y, scale)
    if not np.ptp(y):
        raise _constant(table, source.y, time_columns, "y")
    if not timed:  # a row that was left out keeps its place in time
        sample_time = _SAMPLE_TIME.single("sample_time", source.given["sample_time"])
        times = sample_time * np.searchsorted(all_lines, table.lines)
    elif table.is_stamped(source.x):
        times = table.elapsed(source.x)
    else:
        size, _ = table.unit(source.x, source.given.get("x_unit"), "x_unit", "s")
        times = table.offsets(source.x, size)
    if not np.ptp(times):
        raise _constant(table, source.x, [source.y], "x")
    step, y = _longest_run(times, y)
    if np.ptp(y) > _WIDEST_SPAN:
        raise InputError(
            f"the readings span {np.ptp(y):.3g} of the carrier. Check the unit and carrier_hz, "
            "and look for a reading that is out of range."
        )
    return _SAMPLE_TIME.single("the time between readings", step), y


def _constant(table: Table, k: int, taken: list[int], argument: str) -> InputError:
    """Return the complaint about a column of a log that never changes."""
    others = [j for j in range(len(table.names)) if j not in taken and table.varies(j)]
    if others:
        advice = f"Choose one that varies with {argument}=: {', '.join(map(table.label, others))}."
    elif argument == "x":
        advice = "Give the seconds between the readings as sample_time=."
    else:
        advice = "Log the measured frequency, with all its digits."
    return InputError(f"{table.label(k)} is {table.rows[0][k]} in every row. {advice}")


def _longest_run(times: Array, readings: Array) -> tuple[float, Array]:
    """Return the mean time between readings in the longest run with no gap, and that run."""
    order = np.argsort(times, kind="stable")
    times, readings = times[order], readings[order]
    steps = np.diff(times)
    usual = float(np.median(steps)) if steps.size else 0.0
    if not usual or np.mean(steps < usual / 2) > _MOST_CROWDED:
        raise InputError(
            "the times repeat or are uneven, so they do not give the counter's rate. If the "
            "readings are evenly spaced, give the seconds between them as sample_time=."
        )
    after_gaps = np.flatnonzero(steps > _GAP_STEPS * usual) + 1
    bounds = np.concatenate([[0], after_gaps, [len(times)]])
    longest = np.diff(bounds).argmax()
    first, stop = bounds[longest], bounds[longest + 1]
    if after_gaps.size:
        model_warnings.warn(
            f"The log has {after_gaps.size} gaps in time, so only its longest unbroken run is "
            f"used: {stop - first} of {len(times)} readings, "
            f"from {text.si(times[first] - times[0], 's')} on."
        )
    return float(np.ptp(times[first:stop]) / max(stop - first - 1, 1)), readings[first:stop]


def statistics_of(y: Array, step: float) -> Statistics:
    """Return the Allan deviation and the spectrum of fractional frequencies with no dead time.

    ``y`` holds N readings, ``step`` seconds apart. The overlapping Allan deviation σ is taken over
    m = 1, 2, 4, … of them. That leaves about N/m - 1 independent differences, so its standard
    error is σ/√(2(N/m - 1)), which is within a third of the true one for all three power laws.
    """
    if len(y) < _FEWEST_READINGS:
        raise InputError(
            f"the log has {len(y)} readings in a row, but needs {_FEWEST_READINGS} or more."
        )
    if not np.ptp(y):
        raise InputError("the readings of the longest unbroken run are all equal.")
    counts = 2.0 ** np.arange(math.floor(math.log2(len(y) / _FEWEST_AVERAGES)) + 1)
    noise, drift_per_reading = _without_drift(y, counts[-1])
    _warn_of_glitches(y)
    deviations = _allan_deviations(noise, counts)
    if not deviations.min() > _ROUNDING * np.ptp(y):
        raise InputError("the readings repeat a pattern exactly, so they show no noise.")
    errors = deviations / np.sqrt(2 * (len(y) / counts - 1))
    rows = np.column_stack([counts * step, deviations, errors])
    return Statistics(rows, _spectrum(noise, step), drift_per_reading / step)


def _allan_deviations(y: Array, counts: Array) -> Array:
    """Return the overlapping Allan deviation of readings, averaged over each of ``counts``."""
    allantools = extras.require("allantools", "Counter logs")
    _, deviations, *_ = allantools.oadev(y, rate=1.0, data_type="freq", taus=counts)
    return np.asarray(deviations)


def _without_drift(y: Array, longest: float) -> tuple[Array, float]:
    """Return the readings about their drift, and its size for each reading; 0 if there is none.

    Over m readings, a slope d alone has the Allan deviation d·m/√2. At the ``longest`` m, that is
    compared with the deviation of what a fitted line leaves.
    """
    index = np.arange(len(y))
    line = np.polynomial.Polynomial.fit(index, y, 1)
    slope = float(line.deriv()(0))
    level = y - line(index)
    (rest,) = _allan_deviations(level, np.array([longest]))
    if abs(slope) * longest / math.sqrt(2) > _DRIFT_OVER_NOISE * rest:
        return level, slope
    return y - y.mean(), 0.0


def _spectrum(y: Array, step: float) -> Array:
    """Return rows of (frequency, one-sided density), by Welch's method."""
    from scipy.signal import welch

    frequencies, densities = welch(y, 1 / step, nperseg=len(y) // _PIECES_IN_LOG, detrend="linear")
    # Removing each piece's trend drains the two lowest bins, and the highest may be half a bin.
    return condensed(frequencies[2:-1], densities[2:-1], _DENSITIES_PER_DECADE)


def _warn_of_glitches(y: Array) -> None:
    """Warn of steps between readings that are far larger than the usual one, drift apart."""
    jumps = np.abs(np.diff(y) - np.median(np.diff(y)))
    usual = np.quantile(jumps, _USUAL_QUANTILE)
    wild = np.flatnonzero(jumps > _GLITCH_OVER_USUAL * usual)
    if usual and wild.size:
        model_warnings.warn(
            f"The log jumps {wild.size} times by up to {jumps.max() / usual:.3g} times its usual "
            f"step, first at reading {wild[0] + 2}. Those jumps count as noise of the laser. If "
            "they are cycle slips or glitches of the counter, cut them out of the file."
        )
