"""What a counter's log of frequencies says about a laser's noise."""

import math
from typing import NamedTuple

import numpy as np

from ...support import extras, model_warnings, text
from ...support.errors import InputError
from ...support.types import Array
from .densities import condensed

_FEWEST = 64


class Statistics(NamedTuple):
    """Rows as ``MeasuredNoise`` has them, and the drift of the fractional frequency in 1/s."""

    deviations: Array
    densities: Array
    drift: float


def evenly_spaced(times: Array, readings: Array) -> tuple[float, Array]:
    """Return the time between readings, and the longest run of them that has no gap."""
    order = np.argsort(times, kind="stable")
    times, readings = times[order], readings[order]
    steps = np.diff(times)
    usual = float(np.median(steps)) if steps.size else 0.0
    if not usual or np.mean(steps < usual / 2) > 0.05:
        raise InputError(
            "the times repeat or are uneven, so they do not give the counter's rate. If the "
            "readings are evenly spaced, give the seconds between them as sample_time=."
        )
    ends = np.concatenate([[0], np.flatnonzero(steps > 1.5 * usual) + 1, [len(times)]])
    first, stop = ends[np.diff(ends).argmax() :][:2]
    if len(ends) > 2:
        model_warnings.warn(
            f"The log has {len(ends) - 2} gaps in time, so only its longest unbroken run is used: "
            f"{stop - first} of {len(times)} readings, "
            f"from {text.si(times[first] - times[0], 's')} on."
        )
    return float(np.ptp(times[first:stop]) / max(stop - first - 1, 1)), readings[first:stop]


def statistics_of(y: Array, step: float) -> Statistics:
    """Return the Allan deviation and the spectrum of fractional frequencies with no dead time."""
    from scipy.signal import welch

    if len(y) < _FEWEST:
        raise InputError(f"the log has {len(y)} readings in a row, but needs {_FEWEST} or more.")
    if not np.ptp(y):
        raise InputError("the readings of the longest unbroken run are all equal.")
    oadev = extras.require("allantools", "Counter logs").oadev
    _warn_of_glitches(y)
    counts, index = 2.0 ** np.arange(math.floor(math.log2(len(y) / 8)) + 1), np.arange(len(y))
    line = np.polynomial.Polynomial.fit(index, y, 1)
    slope, level = float(line.deriv()(0)), y - line(index)
    # A random walk has a slope too, so only one that towers over the rest is called a drift.
    drifts = (
        abs(slope) * counts[-1] / math.sqrt(2) > 3 * oadev(level, 1.0, "freq", counts[-1:])[1][0]
    )
    y = level if drifts else y - y.mean()
    deviations = oadev(y, 1.0, "freq", counts)[1]
    if not deviations.min() > 1e-13 * np.ptp(y + line(index)):
        raise InputError("the readings repeat a pattern exactly, so they show no noise.")
    # With about len(y)/count independent differences, this is within a third for all three laws.
    errors = deviations / np.sqrt(2 * (len(y) / counts - 1))
    frequencies, densities = welch(y, 1 / step, nperseg=len(y) // 4, detrend="linear")
    # Removing each segment's trend empties the first bin, and the last is one-sided.
    rows = condensed(frequencies[2:-1], densities[2:-1], 20)
    drift = slope / step if drifts else 0.0
    return Statistics(np.column_stack([counts * step, deviations, errors]), rows, drift)


def _warn_of_glitches(y: Array) -> None:
    jumps = np.abs(np.diff(y) - np.median(np.diff(y)))
    usual = np.quantile(jumps, 0.9)  # 1.6 standard deviations
    if usual and (wild := np.flatnonzero(jumps > 8 * usual)).size:
        model_warnings.warn(
            f"The log jumps {wild.size} times by up to {jumps.max() / usual:.3g} times its usual "
            f"step, first at reading {wild[0] + 2}. Those jumps count as noise of the laser. If "
            "they are cycle slips or glitches of the counter, cut them out of the file."
        )
