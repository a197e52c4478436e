"""The overlapping Allan deviation of a log with any gaps, and its standard error."""

import math
from typing import NamedTuple

import numpy as np

from ...support.errors import InputError
from ...support.types import Array
from .allan_estimators import Means, Pairs, Windows
from .noise_colour import Estimate, fitted_spectrum
from .readings import Grid, Log, refuse_rounding

# Where the known changes are this share of the readings, the broken windows would add little.
_ENOUGH_WINDOWS = 0.8

# With fewer degrees of freedom, a standard error says little of how far off a deviation may be.
_LEAST_FREEDOM = 3
# No noise of the frequency has this many at an averaging time past the usual ones.
_FREEDOM_OF_PHASE_NOISE = 32
# Where gaps cost the estimate from means more than this factor in its degrees of freedom, it might
# come out near zero. It then needs so many that this is three standard errors away.
_USUAL_LOSS = 3
_SAFE_FREEDOM = 18
# Past this factor and this many errors above the smooth spectrum's variance, there is a line or a
# drift that the spectrum does not describe.
_MISFIT = 1.25
_MISFIT_ERRORS = 4

_TOO_BROKEN = "the log has so few readings in a row that it shows no Allan deviation."


class Deviations(NamedTuple):
    """Rows of (averaging time in s, fractional Allan deviation, its standard error).

    ``colour`` is the smooth spectrum behind the errors, as ``fitted_spectrum`` gives it.
    """

    rows: Array
    colour: Array


def deviations_of(log: Log) -> Deviations:
    """Return the Allan deviation σ at 1, 2, 4, … steps, where the gaps leave it determined.

    At each time, the better of two unbiased estimates is taken. Any drift counts as noise, so pass
    the result of ``Log.without_drift`` to leave it out.

    The error is σ/√(2ν). The degrees of freedom ν are those of these gaps, and of Gaussian noise
    with this log's Allan variances. The part of the error that the gaps add does not shrink when σ
    comes out low, so it is never taken from less than the smooth spectrum's σ.
    """
    grid = log.grid
    windows = [Windows(grid, int(m)) for m in grid.counts]
    variances = [own.variance for own in windows if own.count]
    if not variances:
        raise InputError(_TOO_BROKEN)
    refuse_rounding(math.sqrt(min(variances)), log)
    means = _means(grid, windows) if log.missing and not log.is_phase else {}
    estimates = [Estimate(own.m, own.variance, own.rough_freedom()) for own in windows if own.count]
    for m, other in means.items():  # through the gaps, the fastest noise leaks into every time
        error = other.rough_error(variances[0])
        estimates.append(Estimate(m, other.variance, other.rough_freedom(), error))
    colour = fitted_spectrum(estimates, grid.fft_size)
    rows = []
    for own in windows:
        variance = own.variance
        expected, freedom, whole = own.expectation(colour)
        if own.m in means:
            of_means = 2 * (expected / means[own.m].scatter(colour)) ** 2
            if of_means > max(freedom, min(whole / _USUAL_LOSS, _SAFE_FREEDOM)):
                variance, freedom = means[own.m].variance, min(of_means, whole)
        if freedom and variance > expected * (_MISFIT + _MISFIT_ERRORS * math.sqrt(2 / freedom)):
            # Nothing is known of this noise, so it is taken to be as slow as any.
            scale = min(len(grid.values) / own.m / whole, 1)
            freedom, whole = scale * freedom, scale * whole
        needed = _LEAST_FREEDOM if own.m <= grid.usual_count else _FREEDOM_OF_PHASE_NOISE
        if variance <= 0 or freedom < needed:
            continue
        square = variance / (2 * whole) + max(variance, expected) * (1 / freedom - 1 / whole) / 2
        rows.append([own.m * log.step, math.sqrt(variance), math.sqrt(square)])
    if not rows:
        raise InputError(_TOO_BROKEN)
    return Deviations(np.array(rows), colour)


def _means(grid: Grid, windows: list[Windows]) -> dict[int, Means]:
    """Return the second estimate of a log of frequencies, where unbroken windows are too few."""
    enough = _ENOUGH_WINDOWS * grid.present.sum()
    counts = [own.m for own in windows if own.count < enough and 1 < own.m <= grid.usual_count]
    pairs = Pairs(grid)
    found = {m: Means(pairs, m) for m in counts}
    return {m: own for m, own in found.items() if not math.isnan(own.variance)}
