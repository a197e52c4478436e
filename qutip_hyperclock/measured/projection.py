"""The best contrast, offset and line for a guess at the other unknowns, found with no search.

The signal is linear in the first two, and the line only slides it along the axis. All of this
uses Gaussian errors, with the weights w = 1/σ².
"""

import math
from typing import NamedTuple

import numpy as np

from ..support import limits
from ..support.errors import InputError
from ..support.types import Array
from .likelihood import Likelihood

# With so many lines to a fringe, a parabola through three of them finds the bottom of a dip.
_LINES_PER_FRINGE = 12
# This keeps each array to a few megabytes.
_POINTS_AT_ONCE = 500_000
# A fraction of trials lies within 0 and 1, so a much larger contrast would only magnify a ripple.
_MOST_CONTRAST = 1.5
# Added to the variance of P, this gives a flat P the contrast 0.
_FLAT = 1e-9


class Guesses(NamedTuple):
    """Rows of coordinates, (row, unknown), and the χ² of each, (row,)."""

    chi2: Array
    rows: Array


def projected(problem: Likelihood, rows: Array) -> Guesses:
    """Return the rows with the contrast and the offset that suit each best.

    Their χ² includes the priors on all other unknowns, and is infinite where the model refuses.
    """
    rows = rows.copy()
    counted = [not unknown.is_linear for unknown in problem.unknowns if unknown.prior]
    chi2 = (problem.penalties(rows) ** 2 * np.array(counted)).sum(axis=1)
    for k, curve in enumerate(problem.curves):
        x, places = curve.distinct
        w, wy = (np.bincount(places, weights) for weights in _weights(problem, k))
        for part in _parts(len(rows), len(x)):
            p = problem.populations(k, rows[part], x)
            sums = (p * w).sum(axis=1), (p * p * w).sum(axis=1), (p * wy).sum(axis=1)
            least, contrast, offset = _linear_fit(problem, k, *sums)
            chi2[part] += least
            for name, best in (("contrast", contrast), ("offset", offset)):
                j = problem.column(name, k)
                if j is not None:
                    rows[part, j] = best
    return Guesses(np.where(np.isfinite(chi2), chi2, np.inf), rows)


def line_columns(problem: Likelihood) -> list[int]:
    """Return the unknown lines that a scan over frequency slides along."""
    return [
        j
        for j, u in enumerate(problem.unknowns)
        if u.name == "line_hz" and _frequency_scans(problem, j)
    ]


def line_grid(problem: Likelihood, j: int) -> Array:
    """Return the lines to try, which see every fringe, and go a step past the reach."""
    unknown = problem.unknowns[j]
    fringe_hz = math.tau * unknown.scale
    widths = [float(np.ptp(problem.curves[k].scan.x)) for k in _frequency_scans(problem, j)]
    # The reach is twice the scan by default, and counts only if the user has made it far wider.
    fringes = max(unknown.width / 3, *widths) / fringe_hz
    if fringes > limits.FIT_FRINGES:
        raise InputError(
            f"The scan and the range of line_hz span {fringes:.3g} fringes of the sequence, past "
            f"the limit of {limits.FIT_FRINGES}. Check the scan's unit and the sequence's timing."
        )
    step = fringe_hz / _LINES_PER_FRINGE
    return unknown.reach[0] + step * np.arange(-1, unknown.width / step + 2)


def with_best_lines(problem: Likelihood, rows: Array, j: int, keep: int) -> Guesses:
    """Return each row ``keep`` times, with the lines that suit it best and a rough χ² of each."""
    lines = line_grid(problem, j)
    all_depths, all_rows = [], []
    for part in _parts(len(rows), 2 * len(lines)):
        chi2 = np.zeros((len(rows[part]), len(lines)))
        for k in _frequency_scans(problem, j):
            chi2 += _chi2_at_each_line(problem, k, rows[part], j, lines)
        depths, bottoms = _dips(chi2, lines)
        order = np.argsort(depths, axis=1)[:, :keep]
        found = np.repeat(rows[part], order.shape[1], axis=0)
        found[:, j] = np.take_along_axis(bottoms, order, axis=1).ravel()
        all_depths.append(np.take_along_axis(depths, order, axis=1).ravel())
        all_rows.append(found)
    return Guesses(np.concatenate(all_depths), np.clip(np.vstack(all_rows), *problem.bounds))


def _chi2_at_each_line(problem: Likelihood, k: int, rows: Array, j: int, lines: Array) -> Array:
    """Return the least χ² of one scan, in the shape (row, line).

    P depends on x - line alone, so a sum such as Σ w(x) P(x - line) is a correlation. One curve
    on an even grid and an FFT therefore give it for every line at once.
    """
    from scipy.signal import fftconvolve

    x = problem.curves[k].scan.x
    step = lines[1] - lines[0]
    # To share each point between its two neighbours on the grid is to interpolate P linearly.
    left, share = np.divmod((x - x.min()) / step, 1)
    neighbours = np.append(left, left + 1).astype(int)

    def correlated(values: Array, weights: Array) -> Array:
        on_grid = np.bincount(neighbours, np.append(weights * (1 - share), weights * share))
        return np.asarray(fftconvolve(values, on_grid[None, ::-1], "valid", axes=1))

    # With the line at its highest, each step along this longer grid lowers it by one.
    highest = rows.copy()
    highest[:, j] = lines[-1]
    grid = x.min() + step * np.arange(neighbours.max() + len(lines))
    p = problem.populations(k, highest, grid)
    w, wy = _weights(problem, k)
    least, _, _ = _linear_fit(problem, k, correlated(p, w), correlated(p * p, w), correlated(p, wy))
    return least[:, ::-1]


def _dips(chi2: Array, lines: Array) -> tuple[Array, Array]:
    """Return χ² and the line at the bottom of each dip, from a parabola through three lines.

    Both have the shape (row, line), less the first and the last line. A line that is in no dip
    stays where it is, and its χ² is raised above that of every dip.
    """
    before, here, after = chi2[:, :-2], chi2[:, 1:-1], chi2[:, 2:]
    is_dip = (here <= before) & (here <= after)
    bend = np.maximum(before + after - 2 * here, 1e-300)  # a flat χ² has no bend
    shift = np.where(is_dip, before - after, 0) / (2 * bend)
    depths = np.where(is_dip, here - bend * shift**2 / 2, here + np.ptp(chi2, axis=1)[:, None])
    return np.nan_to_num(depths, nan=np.inf), lines[1:-1] + (lines[1] - lines[0]) * shift


def _frequency_scans(problem: Likelihood, j: int) -> list[int]:
    """Return the scans over frequency that an unknown applies to."""
    return [k for k in problem.unknowns[j].scans if problem.curves[k].in_frequency]


def _weights(problem: Likelihood, k: int) -> tuple[Array, Array]:
    """Return w and w·(y - ȳ) at each point of a scan, where ȳ is the weighted mean."""
    w = problem.sigmas[k] ** -2.0
    y = problem.curves[k].scan.y
    return w, w * (y - np.average(y, weights=w))


def _linear_fit(
    problem: Likelihood, k: int, sum_p: Array, sum_pp: Array, sum_py: Array
) -> tuple[Array, Array, Array]:
    """Return the least χ² = Σ w (offset + contrast·P - y)² of a scan, its contrast and its offset.

    The arguments are Σ wP, Σ wP² and Σ wP(y - ȳ), in any one shape, which the results share.
    The solution of the normal equations is clipped to the bounds, first the contrast.
    """
    scan = problem.curves[k].scan
    w, wy = _weights(problem, k)
    mean = np.average(scan.y, weights=w)
    total = w.sum()
    least_contrast, most_contrast = _allowed(problem, k, "contrast")
    least_offset, most_offset = _allowed(problem, k, "offset")
    if scan.trials is not None:
        plausible = [-_MOST_CONTRAST, _MOST_CONTRAST]
        least_contrast, most_contrast = np.clip(plausible, least_contrast, most_contrast)

    if least_offset == most_offset:
        contrast = (sum_py - (least_offset - mean) * sum_p) / (sum_pp + _FLAT * total)
    else:
        contrast = sum_py / (np.maximum(sum_pp - sum_p**2 / total, 0) + _FLAT * total)
    contrast = np.clip(contrast, least_contrast, most_contrast)
    offset = np.clip(mean - contrast * sum_p / total, least_offset, most_offset)
    with_p = contrast * (contrast * sum_pp - 2 * sum_py + 2 * (offset - mean) * sum_p)
    return (wy**2 / w).sum() + with_p + total * (offset - mean) ** 2, contrast, offset


def _allowed(problem: Likelihood, k: int, name: str) -> tuple[float, float]:
    """Return the bounds of a scan's contrast or offset, which are equal if it is fixed."""
    j = problem.column(name, k)
    if j is None:
        fixed = problem.curves[k].fixed[name]
        return fixed, fixed
    return problem.unknowns[j].bounds


def _parts(rows: int, points: int) -> list[slice]:
    """Return slices of the rows that are few enough to solve at once."""
    size = max(_POINTS_AT_ONCE // points, 1)
    return [slice(first, first + size) for first in range(0, rows, size)]
