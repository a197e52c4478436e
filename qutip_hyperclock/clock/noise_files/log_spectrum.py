"""The spectrum of a log: by Welch's method, or across gaps from the products at each lag."""

import math
from typing import NamedTuple

import numpy as np

from ...support.types import Array
from .allan_estimators import change_gain
from .densities import condensed
from .log_deviations import Deviations
from .readings import Grid, Log, lagged_products

# Welch's pieces are a quarter of the log, and overlap by half: seven are averaged.
_PIECES_IN_LOG = 4
_DENSITIES_PER_DECADE = 20

# With gaps, an octave has the most of these frequencies for which the error that gaps add stays
# below the first share of its density. Past the second share, it is left out.
_PER_OCTAVE = (8, 4, 2)
_GOOD_ERROR = 0.25
_WORST_ERROR = 0.5


class Spectrum(NamedTuple):
    """Rising rows of (frequency in Hz, one-sided density of y in 1/Hz).

    ``hidden_hz`` holds the frequencies at which the density is below the error that the gaps add.
    That error stands in for it there.
    """

    rows: Array
    hidden_hz: Array


def spectrum_of(log: Log, deviations: Deviations) -> Spectrum:
    """Return a log's spectrum, without any octaves that its gaps leave undetermined.

    The smooth spectrum behind its ``deviations`` decides which those are, as far as they reach. If
    the octaves' own values did, just those that came out high would be kept.
    """
    from scipy.signal import welch

    if log.missing:
        count = round(deviations.rows[-1, 0] / log.step)
        frequencies, densities, errors = _across_gaps(log.grid, deviations.colour, count).T
        frequencies = frequencies / log.step
        rows = np.column_stack([frequencies, 2 * log.step * np.maximum(densities, errors)])
        return Spectrum(rows, frequencies[densities < errors])
    _, y, _ = log.frequencies()
    frequencies, densities = welch(
        y, 1 / log.step, nperseg=len(y) // _PIECES_IN_LOG, detrend="linear"
    )
    # Removing each piece's trend drains the two lowest bins, and the highest may be half a bin.
    rows = condensed(frequencies[2:-1], densities[2:-1], _DENSITIES_PER_DECADE)
    return Spectrum(rows, np.empty(0))


class _Series:
    """A filtered log with gaps, whose covariance at each lag is the mean over the known pairs."""

    def __init__(self, values: Array, known: Array, size: int, reach: int) -> None:
        self._places = len(known)
        self._pairs = np.rint(lagged_products(known, size)[:reach])
        centred = known * (values - values.sum() / max(known.sum(), 1))
        self._covariances = lagged_products(centred, size)[:reach] / np.maximum(self._pairs, 1)
        # Gaps at random scatter the power of all frequencies evenly, and a few long ones hardly do.
        share = known.mean()
        edges = np.count_nonzero(known[1:] != known[:-1]) + 1
        self._roughness = edges / max(2 * self._places * share * (1 - share), edges)

    def densities(self, length: int) -> tuple[Array, float]:
        """Return the two-sided density at the multiples of 1/length, and the error from the gaps.

        The covariances are weighted so as to give the mean of Welch's method with Hann's window.
        """
        pairs = self._pairs[:length]
        if not pairs.all():
            return np.zeros(length // 2 + 1), math.inf
        window = lagged_products(np.sin(np.pi * np.arange(length) / length) ** 2, 2 * length)
        weights = window[:length] / window[0]
        variance = self._covariances[0]
        densities = 2 * np.fft.rfft(weights * self._covariances[:length]).real - variance
        lost = np.maximum(1 / pairs - 1 / (self._places - np.arange(length)), 0)
        return densities, variance * math.sqrt(2 * self._roughness * weights**2 @ lost)


def _across_gaps(grid: Grid, colour: Array, longest_count: int) -> Array:
    """Return rising rows of (frequency, two-sided density of y, its error), in units of the step.

    Power leaks through gaps from where a spectrum is high. The octave from 1/(4m) to 1/(2m) is
    therefore taken from whichever series leaks least into it: the changes over m steps, the
    differences of two readings m steps apart, or the readings themselves.
    """
    values, present, size = grid.values, grid.present, grid.fft_size
    longest = min(int(grid.counts[-1]), 2 * grid.usual_count)
    plain = _Series(values, present, size, longest)
    rows = [np.empty((0, 3))]
    most = min(longest // (4 * _PER_OCTAVE[-1]), longest_count // 2)
    for m in map(int, grid.counts[grid.counts <= most][::-1]):
        reach = min(4 * m * _PER_OCTAVE[0], longest)
        changes = _Series(*grid.changes(m), size, reach)
        both = present[m:] & present[:-m]
        apart = _Series(both * (values[m:] - values[:-m]), both, size, reach)
        expected = colour[size // (4 * m) : size // (2 * m)].mean()
        for count in (count for count in _PER_OCTAVE if 4 * m * count <= longest):
            octave = _octave(m, count, (changes, apart, plain), grid.is_phase)
            allowed = _WORST_ERROR if count == _PER_OCTAVE[-1] else _GOOD_ERROR
            if octave[:, 2].mean() < allowed * expected:
                rows.append(octave)
                break
    return np.concatenate(rows)


def _octave(m: int, count: int, filtered: tuple[_Series, ...], is_phase: bool) -> Array:
    """Return ``count`` rows from the frequency 1/(4m) on, from the series with the least error."""
    length = 4 * m * count
    bins = np.arange(count, 2 * count)
    angles = np.pi * bins / length
    of_readings = (2 * np.sin(angles)) ** -2.0 if is_phase else np.ones(count)
    gains = change_gain(m, angles), of_readings * (2 * np.sin(m * angles)) ** 2, of_readings
    options = []
    for series, gain in zip(filtered, gains, strict=True):
        densities, error = series.densities(length)
        options.append(np.column_stack([bins / length, densities[bins] / gain, error / gain]))
    return min(options, key=lambda rows: rows[:, 2].mean())
