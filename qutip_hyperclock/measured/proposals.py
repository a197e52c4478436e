"""Cheap guesses at where a fit's minima lie, for an optimiser to start from."""

import math
from collections.abc import Sequence

import numpy as np

from ..model.keywords import FULL_LIGHT_SHIFT, LIGHT_SHIFT
from ..support.types import Array
from .curves import Curve
from .likelihood import Likelihood
from .projection import line_columns
from .unknowns import Unknown

# This share of the guesses is aimed at the peaks of a periodogram, and the rest stay spread out
# in case the peaks mislead. Later scans get less, so as not to overwrite the aim of the first.
_AIMED_SHARE = 0.7
# So many peaks are tried, each half as often as the next higher one.
_PEAKS = 4
# Damping and noise move a peak by about this share of its width, which is 1/span.
_PEAK_SPREAD = 0.15
# Unevenly spaced points are put on a grid with so many bins to their median step.
_BINS_PER_STEP = 4
_MOST_BINS = 2**18
# The data are padded to this many times their length, which samples each peak as many times.
_PADDING = 8


def scattered(problem: Likelihood, base: Array, columns: Sequence[int], count: int) -> Array:
    """Return ``base``, and ``count`` rows in which some coordinates spread over their reach.

    The rows follow a seeded Halton sequence, which is more even than chance would be.
    """
    from scipy.stats import qmc

    if not columns:
        return base[None].copy()
    generator = np.random.default_rng(0)
    uniform = qmc.Halton(len(columns), seed=generator).random(count)
    rows = np.tile(base, (len(uniform), 1))
    for j, fractions in zip(columns, uniform.T, strict=True):
        rows[:, j] = _over_reach(problem.unknowns[j], fractions)
    for k, curve in enumerate(problem.curves):
        if curve.scan.over in ("dark_time", "pulse_time"):
            aimed = generator.random(len(rows)) < _AIMED_SHARE / (1 + k)
            rows[aimed] = _at_peaks(problem, k, rows[aimed], columns, generator)
    return np.vstack([base, np.clip(rows, *problem.bounds)])


def _over_reach(unknown: Unknown, fractions: Array) -> Array:
    """Map fractions from 0 to 1 onto an unknown's reach.

    A phase or a tuning may be anything, so its map is linear. For the others, values near the
    expected one are the likeliest, and are tried more densely: start + s·|s|, with s uniform.
    """
    low, high = unknown.reach
    if unknown.name in ("phase", "line_hz", "detuning_hz"):
        return low + fractions * (high - low)
    start = min(max(unknown.start, low), high)
    below, above = math.sqrt(start - low), math.sqrt(high - start)
    s = fractions * (below + above) - below
    return np.asarray(start + s * np.abs(s))


def _at_peaks(
    problem: Likelihood, k: int, rows: Array, columns: Sequence[int], generator: np.random.Generator
) -> Array:
    """Return the rows, changed so that they oscillate as fast as a scan over a time does.

    Ramsey fringes oscillate at f = |δ|, and a Rabi flop at f = √(Ω² + (δ - Δ)²), all in hertz.
    """
    curve = problem.curves[k]
    peaks = _peaks(curve)
    odds = 0.5 ** np.arange(len(peaks))
    span = float(np.ptp(curve.scan.x)) or 1.0
    f = generator.choice(peaks, len(rows), p=odds / odds.sum())
    f = f + generator.normal(0, _PEAK_SPREAD / span, len(rows))

    known = {**curve.model.parameters, **curve.fixed, **problem.values(k, rows)}
    detuning = np.ravel(known["detuning_hz"])
    if curve.follows_line:
        detuning = detuning - np.ravel(known["line_hz"])
    swept = {problem.unknowns[j].name: j for j in columns if k in problem.unknowns[j].scans}

    if curve.scan.over == "dark_time":
        if "detuning_hz" in swept:
            j, slope = swept["detuning_hz"], 1
        elif "line_hz" in swept:
            j, slope = swept["line_hz"], -1
        else:
            return rows
        wanted = f * generator.choice([-1, 1], len(f))
        guess = rows[:, j] + slope * (wanted - detuning)
        # The points cannot tell f from its aliases, so the one amid the reach is taken.
        period = 2 * curve.nyquist_hz
        middle = np.mean(problem.unknowns[j].reach)
        rows[:, j] = guess + period * np.round((middle - guess) / period)
        return rows

    off_resonance = detuning - np.ravel(known["light_shift_hz"])
    rabi_hz = np.sqrt(np.maximum(f**2 - off_resonance**2, 0))
    for name, hz_per_unit in (("area_scale", curve.rabi_hz), ("rabi_hz", 1.0)):
        if name in swept:
            j = swept[name]
            rows[:, j] = np.where(rabi_hz > 0, rabi_hz / hz_per_unit, rows[:, j])
    return rows


def _peaks(curve: Curve) -> Array:
    """Return the frequencies of the highest peaks of |Σ (y - ȳ) exp(2πi·f·x)|, in order."""
    x = curve.scan.x - curve.scan.x.min()
    y = curve.scan.y
    step = max(0.5 / _BINS_PER_STEP / curve.nyquist_hz, x.max() / _MOST_BINS)
    binned = np.bincount(np.rint(x / step).astype(int), y - y.mean())
    f = np.fft.rfftfreq(_PADDING * len(binned), step)
    height = np.abs(np.fft.rfft(binned, _PADDING * len(binned)))
    edged = np.pad(height[f <= curve.nyquist_hz], 1)  # so that either end can be a peak
    tops = np.flatnonzero((edged[1:-1] >= edged[:-2]) & (edged[1:-1] >= edged[2:]))
    return np.asarray(f[tops[np.argsort(-height[tops])[:_PEAKS]]])


def images(problem: Likelihood, at: Array) -> Array:
    """Return the rows that a symmetry of the model may map a minimum to.

    These fit exactly as well where the symmetry holds, so they are the rivals that a user must
    hear of, and a sweep finds them only by chance. Where it does not hold, they cost little.
    """
    phase = problem.named("phase")
    shifts = problem.where(lambda unknown: unknown.quantity in (LIGHT_SHIFT, FULL_LIGHT_SHIFT))
    tunings = problem.named("line_hz", "detuning_hz")
    tunings[line_columns(problem)] = False  # a scan over frequency shows where its line is
    half_turn = math.pi * phase  # inverts the fringe, which the contrast undoes

    # Complex conjugation reverses δ, Δ and the phase, and keeps P if all phases are 0 or π.
    conjugate = np.where(tunings | shifts | phase, -at, at)
    # On resonance, it leaves only Δ to reverse.
    reversed_shift = np.where(shifts, -at, at)
    rows = [conjugate, conjugate + half_turn, reversed_shift, reversed_shift + half_turn]
    rows.append(at + half_turn)

    # The pulses see δ - Δ, and the dark time sees δT up to whole turns. Moving δ and Δ
    # together by 1/T therefore changes nothing in a scan that has a single T.
    move = np.zeros(len(at))
    move[problem.named("light_shift_hz", "detuning_hz")] = 1
    move[problem.named("line_hz")] = -1
    for k, curve in enumerate(problem.curves):
        j = problem.column("light_shift_hz", k)
        dark_time = problem.values(k, at).get("dark_time", sum(curve.longest.dark_times))
        if j is not None and dark_time:
            # The neighbouring fringes, and those around the expected light shift.
            home = round((problem.unknowns[j].start - at[j]) * dark_time)
            turns = {-1, 1, home - 1, home, home + 1} - {0}
            rows += [at + move * turn / dark_time for turn in sorted(turns)]
    return np.asarray(np.clip(rows, *problem.bounds))
