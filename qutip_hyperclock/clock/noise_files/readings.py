"""A counter's readings at their places in time, and their drift."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...support import limits
from ...support.errors import InputError
from ...support.types import Array

# The longest averaging time fits into the log this often, which leaves it an error of a quarter.
_FEWEST_AVERAGES = 8
# This gives four averaging times, which is one more than there are power laws.
_FEWEST_READINGS = 8 * _FEWEST_AVERAGES
# Phase noise has small errors at any averaging time, so its times go on to a quarter of the log.
_FEWEST_AVERAGES_OF_PHASE = 4
# A log that is mostly gaps gives up its longest averaging times, until its grid has no more than
# this many places for each reading.
_PLACES_PER_READING = 16

# A random walk has a slope too. A drift must exceed the rest of the Allan deviation by this factor.
_DRIFT_OVER_NOISE = 3
# Noise below this fraction of the readings' span is their rounding error.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Log:
    """The readings of a counter with no dead time.

    ``places`` and ``values`` have the shape (readings,). A place counts the steps of ``step``
    seconds since the first reading, so a gap skips some. A value is a fractional frequency y, or if
    ``is_phase``, a time error x in units of the step, so that yᵢ = xᵢ₊₁ - xᵢ.
    """

    step: float
    places: Array
    values: Array
    is_phase: bool = False

    def __post_init__(self) -> None:
        refuse_few(len(self.values))

    @property
    def missing(self) -> int:
        """The number of readings that the gaps would hold."""
        return int(self.places[-1]) + 1 - len(self.places)

    def frequencies(self) -> tuple[Array, Array, Array]:
        """Return each known mean frequency: its middle in steps, its value and its length."""
        if not self.is_phase:
            return self.places, self.values, np.ones(len(self.values))
        lengths = np.diff(self.places)
        return self.places[:-1] + lengths / 2, np.diff(self.values) / lengths, lengths

    def levelled(self, degree: int) -> tuple["Log", float]:
        """Return the log less its mean frequency or a line, and that line's slope for each step."""
        middles, y, lengths = self.frequencies()
        line = np.polynomial.Polynomial.fit(middles, y, degree, w=np.sqrt(lengths))
        rest = y - line(middles)
        if self.is_phase:
            rest = np.append(0, np.cumsum(rest * lengths))
        return replace(self, values=rest), float(line.deriv()(0))

    def without_drift(self) -> tuple["Log", float]:
        """Return the log about its drift, and that drift in 1/s. It is 0 if none stands out.

        Over m readings, a slope d alone has the Allan deviation d·m/√2. At the longest m, that is
        compared with the scatter of what a fitted line leaves.
        """
        level, slope = self.levelled(1)
        refuse_rounding(float(np.ptp(level.values)), self)
        m = int(level.grid.counts[level.grid.counts <= level.grid.usual_count][-1])
        if abs(slope) * m / math.sqrt(2) > _DRIFT_OVER_NOISE * level.grid.scatter_of_means(m):
            return level, slope / self.step
        return self, 0.0

    @cached_property
    def grid(self) -> "Grid":
        """The readings less their mean frequency, with a place for each that is missing."""
        steps = np.diff(self.places)
        # With half of its readings missing, a log still has the averaging times of the whole one.
        length = min(int(self.places[-1]) + 1, 4 * len(self.places))
        count = 2 ** math.floor(math.log2(length / _FEWEST_AVERAGES_OF_PHASE))
        room = min(_PLACES_PER_READING * len(self.places), 3 * limits.TABLE_ROWS)
        # No average of m readings is compared with one that lies more than 2m away.
        while count > 1 and np.minimum(steps, 2 * count + 1).sum() > room:
            count //= 2
        places = np.append(0, np.cumsum(np.minimum(steps, 2 * count + 1)))
        values, present = np.zeros(places[-1] + 1), np.zeros(places[-1] + 1, bool)
        values[places], present[places] = self.levelled(0)[0].values, True
        counts = 2 ** np.arange(count.bit_length())
        return Grid(values, present, self.is_phase, counts, length // _FEWEST_AVERAGES)


@dataclass(frozen=True)
class Grid:
    """A log at even steps. ``values`` and ``present`` have the shape (places,); a gap holds 0.

    ``counts`` are the numbers of steps to average over: 1, 2, 4, … Those past ``usual_count`` are
    too long for any noise of the frequency. A gap that no average bridges is shortened.
    """

    values: Array
    present: Array
    is_phase: bool
    counts: Array
    usual_count: int

    @cached_property
    def fft_size(self) -> int:
        """A length for transforms in which no lag up to twice the longest count wraps round."""
        from scipy.fft import next_fast_len

        return int(next_fast_len(len(self.values) + 2 * int(self.counts[-1]) + 1, real=True))

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """The running sums of the values and of the number of readings, each from 0."""
        return np.append(0, np.cumsum(self.values)), np.append(0, np.cumsum(self.present))

    def changes(self, m: int) -> tuple[Array, Array]:
        """Return the change from each mean frequency over m steps to the next, and if it is known.

        It is (xᵢ₊₂ₘ - 2xᵢ₊ₘ + xᵢ)/m, and 0 where unknown. That takes three readings of the phase,
        or an unbroken run of 2m frequencies.
        """
        if self.is_phase:
            x, has = self.values, self.present
            known = has[2 * m :] & has[m:-m] & has[: -2 * m]
        else:
            x, tally = self._sums
            known = tally[2 * m :] - tally[: -2 * m] == 2 * m
        return known * (x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]) / m, known

    def scatter_of_means(self, m: int) -> float:
        """Return the Allan deviation of the means of whichever readings are present.

        Gaps raise it above the true one, just as they raise the error of a fitted slope. Each
        change is weighted by the readings behind it.
        """
        if self.is_phase:
            places = np.arange(len(self.values))
            x = np.interp(places, places[self.present], self.values[self.present])
            sums = x[m:] - x[:-m]
            tally = self._sums[1][m:-1] - self._sums[1][: -m - 1]
            means = sums / m
        else:
            sums, tally = (running[m:] - running[:-m] for running in self._sums)
            means = sums / np.maximum(tally, 1)
        weights = tally[m:] * tally[:-m] / np.maximum(tally[m:] + tally[:-m], 1)
        if not weights.any():
            return math.inf
        return math.sqrt(np.average((means[m:] - means[:-m]) ** 2, weights=weights) / 2)


def refuse_rounding(noise: float, log: Log) -> None:
    """Refuse a log whose noise is no more than the rounding of its values."""
    if not noise > _ROUNDING * np.ptp(log.values):
        raise InputError("the readings repeat a pattern exactly, so they show no noise.")


def refuse_few(readings: int) -> None:
    """Refuse a log that is too short to show its noise."""
    if readings < _FEWEST_READINGS:
        raise InputError(f"the log has {readings} readings, but needs {_FEWEST_READINGS} or more.")


def lagged_products(series: Array, size: int) -> Array:
    """Return Σᵢ uᵢ·uᵢ₊ₖ at each lag k below ``size``, round which the series is wrapped."""
    from scipy.fft import irfft, rfft

    transform = rfft(np.asarray(series, float), size)
    return np.asarray(irfft(transform.real**2 + transform.imag**2, size))
