"""Cheap guesses at where a fit's minima lie, for an optimiser to start from."""

import math
from collections.abc import Sequence

import numpy as np

from ..support import limits
from ..support.errors import InputError
from ..support.types import Array
from .curves import Curve
from .likelihood import Likelihood
from .unknowns import LINEAR

_PER_FRINGE = 12
_POINTS_AT_ONCE = 500_000


def scattered(problem: Likelihood, base: Array, columns: Sequence[int], count: int) -> Array:
    """Return ``base``, and rows in which some of its coordinates spread over their reach."""
    from scipy.stats import qmc

    if not columns:
        return base[None].copy()
    generator = np.random.default_rng(0)
    uniform = qmc.Sobol(len(columns), seed=generator).random(2 ** int(math.log2(count)))
    rows = np.tile(base, (len(uniform), 1))
    for j, u in zip(columns, uniform.T, strict=True):
        unknown = problem.unknowns[j]
        low, high = unknown.reach
        start = min(max(unknown.start, low), high)
        # Values near the expected one are the likeliest, so they are tried more densely.
        below, above = math.sqrt(start - low), math.sqrt(high - start)
        signed = u * (below + above) - below
        even = unknown.name in ("phase", "line_hz", "detuning_hz")
        rows[:, j] = low + u * (high - low) if even else start + signed * np.abs(signed)
    for k, curve in enumerate(problem.curves):
        if curve.scan.over.endswith("_time"):
            aimed = generator.random(len(rows)) < 0.7 / (1 + k)
            rows[aimed] = _at_peaks(problem, k, rows[aimed], columns, generator)
    return np.vstack([base, np.clip(rows, *problem.bounds)])


def _at_peaks(
    problem: Likelihood, k: int, rows: Array, columns: Sequence[int], generator: np.random.Generator
) -> Array:
    """Return the rows, changed so that they oscillate as fast as a scan over a time does."""
    curve = problem.curves[k]
    peaks, span = _peaks(curve), float(np.ptp(curve.scan.x)) or 1.0
    odds = 0.5 ** np.arange(len(peaks))
    f = generator.choice(peaks, len(rows), p=odds / odds.sum())
    f = f + generator.normal(0, 0.15 / span, len(rows))
    known = {**curve.model.parameters, **curve.fixed, **problem.values(k, rows)}
    detuning = np.ravel(known["detuning_hz"] - curve.follows_line * known["line_hz"])
    for name, sign in (("detuning_hz", 1), ("line_hz", -1), ("area_scale", 0), ("rabi_hz", 0)):
        if (j := problem.column(name, k)) is None or j not in columns:
            continue
        unknown = problem.unknowns[j]
        if curve.scan.over == "dark_time" and sign:
            guess = rows[:, j] + sign * (f * generator.choice([-1, 1], len(f)) - detuning)
            period = 2 * curve.nyquist_hz
            rows[:, j] = guess + period * np.round((np.mean(unknown.reach) - guess) / period)
            break
        if curve.scan.over == "pulse_time" and not sign:
            rabi = np.sqrt(
                np.maximum(f**2 - (detuning - np.ravel(known["light_shift_hz"])) ** 2, 0)
            )
            rows[:, j] = np.where(
                rabi > 0, rabi / (curve.rabi_hz if name == "area_scale" else 1), rows[:, j]
            )
    return rows


def _peaks(curve: Curve) -> Array:
    """Return the frequencies of the highest peaks in a scan's periodogram."""
    x, y = curve.scan.x - curve.scan.x.min(), curve.scan.y
    step = max(0.125 / curve.nyquist_hz, x.max() / 2**18)
    binned = np.bincount(np.rint(x / step).astype(int), y - y.mean())
    f, power = np.fft.rfftfreq(8 * len(binned), step), np.abs(np.fft.rfft(binned, 8 * len(binned)))
    padded = np.pad(power[f <= curve.nyquist_hz], 1)
    tops = np.flatnonzero((padded[1:-1] >= padded[:-2]) & (padded[1:-1] >= padded[2:]))
    return np.asarray(f[tops[np.argsort(-power[tops])[:4]]])


def projected(problem: Likelihood, rows: Array) -> tuple[Array, Array]:
    """Return each row's χ² with the contrast and the offset that suit it best, and those rows."""
    rows, chi2 = rows.copy(), (problem.penalties(rows) ** 2 * _not_linear(problem)).sum(axis=1)
    for k, curve in enumerate(problem.curves):
        x, places = curve.distinct
        w, wy = (np.bincount(places, weights) for weights in _weights(problem, k))
        for part in _parts(len(rows), len(x)):
            p = problem.populations(k, rows[part], x)
            sums = (p * w).sum(axis=1), (p * p * w).sum(axis=1), (p * wy).sum(axis=1)
            least, *best = _linear_fit(problem, k, *sums)
            chi2[part] += least
            for name, value in zip(LINEAR, best, strict=True):
                if (j := problem.column(name, k)) is not None:
                    rows[part, j] = value
    return np.where(np.isfinite(chi2), chi2, np.inf), rows


def line_columns(problem: Likelihood) -> list[int]:
    """Return the unknown lines that a scan over frequency slides along."""
    return [
        j
        for j, u in enumerate(problem.unknowns)
        if u.name == "line_hz" and any(problem.curves[k].in_frequency for k in u.scans)
    ]


def line_grid(problem: Likelihood, j: int) -> Array:
    """Return the lines to try, which are close enough to see every fringe."""
    unknown = problem.unknowns[j]
    (low, high), step = unknown.reach, math.tau * unknown.scale / _PER_FRINGE
    spans = (
        float(np.ptp(c.scan.x)) for k in unknown.scans if (c := problem.curves[k]).in_frequency
    )
    if (fringes := max((high - low) / 3, *spans) / (step * _PER_FRINGE)) > limits.FIT_FRINGES:
        raise InputError(
            f"The scan and the range of line_hz span {fringes:.3g} fringes of the sequence, past "
            f"the limit of {limits.FIT_FRINGES}. Check the scan's unit and the sequence's timing."
        )
    return low + step * np.arange(-1, (high - low) / step + 2)


def with_best_lines(problem: Likelihood, rows: Array, j: int, keep: int) -> tuple[Array, Array]:
    """Return each row with the ``keep`` lines that suit it best, and a rough χ² of each.

    The line only slides the curve along its axis. One curve on an even grid, correlated with
    the data, therefore tries every line at once.
    """
    from scipy.signal import fftconvolve

    lines, results = line_grid(problem, j), []
    step = lines[1] - lines[0]
    scans = [k for k in problem.unknowns[j].scans if problem.curves[k].in_frequency]
    rows = rows.copy()
    rows[:, j] = lines[-1]
    for part in _parts(len(rows), 2 * len(lines)):
        chi2 = np.zeros((len(rows[part]), len(lines)))
        for k in scans:
            x = problem.curves[k].scan.x
            left, share = np.divmod((x - x.min()) / step, 1)
            index = np.append(left, left + 1).astype(int)
            w, wy = (
                np.bincount(index, np.append(v * (1 - share), v * share))[None, ::-1]
                for v in _weights(problem, k)
            )
            p = problem.populations(
                k, rows[part], x.min() + step * np.arange(w.size + len(lines) - 1)
            )
            sums = (fftconvolve(a, b, "valid", axes=1) for a, b in ((p, w), (p * p, w), (p, wy)))
            chi2 += _linear_fit(problem, k, *sums)[0][:, ::-1]
        # A parabola through each dip places it between the lines of the grid.
        before, at, after = chi2[:, :-2], chi2[:, 1:-1], chi2[:, 2:]
        bend = np.maximum(before + after - 2 * at, 1e-300)
        dip = (at <= before) & (at <= after)
        shift = np.where(dip, before - after, 0) / (2 * bend)
        depth = np.nan_to_num(
            np.where(dip, at - bend * shift**2 / 2, at + np.ptp(chi2, axis=1)[:, None]), nan=np.inf
        )
        order = np.argsort(depth, axis=1)[:, :keep]
        found = np.repeat(rows[part], order.shape[1], axis=0)
        found[:, j] = np.take_along_axis(lines[1:-1] + step * shift, order, axis=1).ravel()
        results.append((np.take_along_axis(depth, order, axis=1).ravel(), found))
    depths, found = (np.concatenate(part) for part in zip(*results, strict=True))
    return depths, np.clip(found, *problem.bounds)


def images(problem: Likelihood, at: Array) -> Array:
    """Return the rows that a symmetry of the model maps a minimum to."""
    rows, names = [], np.array([unknown.name for unknown in problem.unknowns])
    tuned = np.isin(names, ("line_hz", "detuning_hz"))
    tuned[line_columns(problem)] = False
    shifted, phase = np.char.endswith(names, "light_shift_hz"), names == "phase"
    for flipped in (tuned | shifted | phase, shifted):
        rows += [np.where(flipped, -at, at) + turn * phase for turn in (0, math.pi)]
    rows.append(at + math.pi * phase)
    # The pulses see δ - Δ, and the dark time sees δT up to whole turns. Moving δ and Δ
    # together by 1/T therefore changes nothing in a scan that has a single T.
    move = 1.0 * (names == "light_shift_hz") + (names == "detuning_hz") - (names == "line_hz")
    for k, curve in enumerate(problem.curves):
        dark_time = problem.values(k, at).get("dark_time", sum(curve.longest.dark_times))
        if dark_time and (j := problem.column("light_shift_hz", k)) is not None:
            home = round((problem.unknowns[j].start - at[j]) * dark_time)
            turns = {-1, 1, home - 1, home, home + 1} - {0}
            rows += [at + move * turn / dark_time for turn in sorted(turns)]
    return np.asarray(np.clip(rows, *problem.bounds))


def _weights(problem: Likelihood, k: int) -> tuple[Array, Array]:
    """Return the weights of a scan's points, and those times y less its weighted mean."""
    w, y = problem.sigmas[k] ** -2.0, problem.curves[k].scan.y
    return w, w * (y - np.average(y, weights=w))


def _linear_fit(
    problem: Likelihood, k: int, sum_p: Array, sum_pp: Array, sum_py: Array
) -> tuple[Array, Array, Array]:
    """Return the least χ² of a scan, its contrast and its offset, from the weighted sums of P."""
    curve, (w, wy) = problem.curves[k], _weights(problem, k)
    mean, total = np.average(curve.scan.y, weights=w), w.sum()
    (c_low, c_high), (o_low, o_high) = (
        [curve.fixed[name]] * 2 if (j := problem.column(name, k)) is None else problem.bounds[:, j]
        for name in LINEAR
    )
    if curve.scan.trials is not None and c_low < c_high:
        c_low, c_high = np.clip([-1.5, 1.5], c_low, c_high)
    if o_low == o_high:
        contrast = (sum_py - (o_low - mean) * sum_p) / (sum_pp + 1e-9 * total)
    else:
        contrast = sum_py / (np.maximum(sum_pp - sum_p**2 / total, 0) + 1e-9 * total)
    contrast = np.clip(contrast, c_low, c_high)
    offset = np.clip(mean - contrast * sum_p / total, o_low, o_high)
    cross = contrast * sum_pp - 2 * sum_py + 2 * (offset - mean) * sum_p
    return (wy**2 / w).sum() + contrast * cross + total * (offset - mean) ** 2, contrast, offset


def _not_linear(problem: Likelihood) -> Array:
    return np.array([u.name not in LINEAR for u in problem.unknowns if u.prior])


def _parts(rows: int, points: int) -> list[slice]:
    size = max(_POINTS_AT_ONCE // points, 1)
    return [slice(first, first + size) for first in range(0, rows, size)]
