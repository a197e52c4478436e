"""The Taylor series of the phase shift in x = Δ/Ω, by arithmetic on power series."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import engines
from ..model.conditions import Conditions
from ..model.keywords import AREA_SCALE
from ..model.protocol import Protocol, as_sequence, single
from ..model.scans import by_case
from ..model.sequence import PulseSequence, single_dark_time
from ..support import checks, limits, progress, text
from ..support.errors import InputError
from ..support.types import Array, Number, Numbers
from .experiment import FRINGE_FLOOR, highest_rabi_hz
from .signals import PHASE_ROUNDING, folded_phase, warn_if_locked_otherwise

_ENGINE = engines.choose(Conditions.read({}), "fringe_series")

# The usual order of a sequence is looked for up to this one, the highest that can be designed.
_HIGHEST_USUAL = limits.DESIGN_ORDER
# A coefficient is taken for rounding error if it is below this share of the terms that cancel.
_NEGLIGIBLE = 1e-9
# Rabi frequencies that differ by less than this share are one and the same.
_SAME_RATE = 1e-12

# Below this amplitude, ``special_areas`` takes a fringe to be of no use.
_LEAST_AMPLITUDE = 1e-3
# The coefficients oscillate in α no faster than cos(α · total area). Its grid has this many
# samples for each radian of that, besides the fewest.
_SAMPLES_PER_RADIAN = 20
_FEWEST_SAMPLES = 64
# The samples times the segments, which bounds the time that the search takes.
_MOST_WORK = 10**6
# How far above the usual order the coefficients are searched for a zero.
_FURTHER_ORDERS = 12
# This many Chebyshev nodes fix a coefficient to rounding error between samples of that grid.
_NODES = 12
# A special area scale is placed to about the first, and two within the second are the same.
_SCALE_ERROR = 1e-9
_SAME_SCALE = 1e-6


@dataclass(frozen=True, repr=False)
class Suppression(text.Readable):
    """The leading term Φ ≈ coefficient · x**order at one area scale, with the fringe's amplitude.

    ``order`` is None if every term up to the limit of the series vanishes.
    """

    area_scale: float
    order: int | None
    coefficient: float
    amplitude: float

    def __str__(self) -> str:
        if self.order is None:
            term = f"no term up to order {limits.SERIES_ORDER}"
        else:
            term = f"order {self.order}, Φ ≈ {self.coefficient:.6g}·(Δ/Ω)^{self.order}"
        return f"{term}, amplitude {self.amplitude:.4g} at area scale {self.area_scale:.6g}"


@progress.watched
def phase_series(protocol: Protocol | PulseSequence, order: int, area_scale: Numbers = 1) -> Array:
    """Return the Taylor coefficients of Φ at δ = 0 in x = Δ/Ω, indexed by power up to ``order``.

    Ω is the actual Rabi frequency, ``area_scale`` included. The sequence needs one dark
    time, one Rabi frequency and no frequency offsets. A term that vanishes comes out at
    the level of rounding error. The axes of a scan follow that of the powers.

    Parameters
    ----------
    protocol
        A sequence with one dark time, or a protocol for its ``.sequence``.
    order
        The highest power of Δ/Ω.
    area_scale
        α, which scales the field and never the durations.

    Returns
    -------
    array
        The coefficients in radians, with the power on the first axis.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(f"{hc.phase_series(hr3, 3)[3]:.4f}")
    -4.0000
    """
    order = checks.integer("order", order, 0, limits.SERIES_ORDER)
    scales = AREA_SCALE.array("area_scale", area_scale)
    sequence = expandable(protocol)
    shape = checks.common_shape({"protocol": protocol.shape, "area_scale": scales.shape})
    series = np.empty((order + 1, *shape))
    for case, index in enumerate(np.ndindex(shape)):
        member = sequence._picked(by_case(shape, np.array([case])))
        scale = float(np.broadcast_to(scales, shape)[index])
        series[:, *index] = _series_at(member, order, scale).coefficients
    return series


@progress.watched
def suppression(protocol: Protocol | PulseSequence, area_scale: Number = 1) -> Suppression:
    """Return the order to which the phase shift is suppressed, and its leading coefficient.

    A term counts as absent if it is below 1e-9 of the terms that cancel in it.

    Parameters
    ----------
    protocol
        A sequence with one dark time, or a protocol for its ``.sequence``.
    area_scale
        α, which scales the field and never the durations.

    Returns
    -------
    Suppression
        The order, its coefficient in radians, and the fringe's amplitude.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> hc.suppression(hr3).order
    3
    """
    sequence = expandable(single(protocol))
    scale = AREA_SCALE.single("area_scale", area_scale)
    return _leading_term(_series_at(sequence, limits.SERIES_ORDER, scale), scale)


def _leading_term(series: "_Series", scale: float) -> Suppression:
    """Return the first term that exceeds rounding error, of the series at one area scale."""
    if not series.present.any():
        return Suppression(scale, None, 0.0, float(series.amplitude))
    order = int(series.present.argmax())
    return Suppression(scale, order, float(series.coefficients[order]), float(series.amplitude))


@progress.watched
def special_areas(
    protocol: Protocol | PulseSequence, low: Number = 0.1, high: Number = 4
) -> list[Suppression]:
    """Return the area scales from ``low`` to ``high`` at which the order of suppression rises.

    There the leading coefficient vanishes, so each minimum of its size on a fine grid is tried.
    Area scales with an amplitude below 1e-3 are left out.

    Parameters
    ----------
    protocol
        A sequence with one dark time, or a protocol for its ``.sequence``.
    low
        The least area scale to look at.
    high
        The greatest one.

    Returns
    -------
    list of Suppression
        One for each special area scale.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> [round(found.area_scale, 4) for found in hc.special_areas(hr3)]
    [1.3333, 2.6667]
    """
    sequence = expandable(single(protocol))
    low = AREA_SCALE.single("low", low)
    high = replace(AREA_SCALE, low=low).single("high", high)
    total_area = sum(pulse.area for pulse in sequence.pulses)
    samples = _FEWEST_SAMPLES + math.ceil(_SAMPLES_PER_RADIAN * (high - low) * total_area)
    if samples * len(sequence) > _MOST_WORK:
        raise InputError(f"low={low} to high={high} is too wide a range for so long a sequence.")
    spacing = max(high - low, _SAME_SCALE) / samples
    # The grid overhangs both ends, and its irrational offset keeps it off the special values.
    grid = low + spacing * (np.arange(-2, samples + 2) + 1 / math.e)
    series = _series(sequence, _HIGHEST_USUAL, grid)
    present = series.present & (series.amplitude > _LEAST_AMPLITUDE)
    if not present.any():
        return []
    usual = int(present.any(axis=1).argmax())
    size = np.abs(series.coefficients[usual])
    minima = 1 + np.flatnonzero((size[1:-1] <= size[:-2]) & (size[1:-1] < size[2:]))
    found: list[Suppression] = []
    for k in minima:
        best = _highest_order(sequence, usual, grid[k - 1], grid[k + 1])
        if best is None or not low - _SCALE_ERROR <= best.area_scale <= high + _SCALE_ERROR:
            continue
        if not found or best.area_scale - found[-1].area_scale > _SAME_SCALE:
            found.append(best)
    return found


def _highest_order(
    sequence: PulseSequence, usual: int, left: float, right: float
) -> Suppression | None:
    """Return the point of highest order between two area scales, if it beats the usual one.

    A multiple zero of the leading coefficient is hard to place, but it is a simple zero of
    that coefficient's derivative or of a later coefficient, so all of those are tried.
    """
    nodes = np.polynomial.chebyshev.chebpts1(_NODES)
    middle, half = (left + right) / 2, (right - left) / 2
    top = min(usual + _FURTHER_ORDERS, limits.SERIES_ORDER)
    series = _series(sequence, top, middle + half * nodes)
    if not series.amplitude.min() > _LEAST_AMPLITUDE:
        return None
    fits = [
        np.polynomial.Chebyshev.fit(nodes, series.coefficients[power], _NODES - 1, domain=[-1, 1])
        for power in range(usual, top + 1)
        if series.present[power].any()
    ]
    if not fits:
        return None
    raised = []
    for fit in [fits[0].deriv(), *fits]:
        for root in fit.roots()[::-1]:
            scale = middle + half * root.real
            if root.imag != 0 or abs(root) > 1 or scale <= 0:
                continue
            # The fringe may vanish between the nodes, and Φ then has no series.
            there = _series(sequence, limits.SERIES_ORDER, np.array([scale])).at(0)
            candidate = _leading_term(there, float(scale))
            if candidate.amplitude > _LEAST_AMPLITUDE and _order(candidate) > usual:
                raised.append(candidate)
    return max(raised, key=_order, default=None)


def _order(found: Suppression) -> float:
    return math.inf if found.order is None else found.order


def expandable(protocol: Protocol | PulseSequence) -> PulseSequence:
    """Return the sequence, if its phase shift is a function of Δ/Ω alone."""
    sequence = as_sequence(protocol)
    single_dark_time(sequence, "The series of the phase shift")
    highest = highest_rabi_hz(sequence.pulses)
    uneven = any(
        np.any((pulse.duration > 0) & (highest - pulse.rabi_hz > _SAME_RATE * highest))
        for pulse in sequence.pulses
    )
    if uneven or any(np.any(segment.offset_hz) for segment in sequence):
        rates = [pulse.rabi_hz for pulse in sequence.pulses]
        raise InputError(
            "The series in Δ/Ω needs one Rabi frequency and no frequency offsets, but the "
            f"sequence has rabi_hz={checks.shown(rates)} and "
            f"offset_hz={checks.shown([s.offset_hz for s in sequence])}."
        )
    warn_if_locked_otherwise(protocol)
    return sequence


class _Series(NamedTuple):
    """Φ's coefficients and whether each exceeds rounding error, with the fringe's amplitude.

    The first two have the power on their first axis. Any last axis is that of the area scales.
    """

    coefficients: Array
    present: Array
    amplitude: Array

    def at(self, index: int) -> "_Series":
        """Return the series at one of its area scales."""
        return _Series(*(field[..., index] for field in self))


def _series_at(sequence: PulseSequence, order: int, scale: float) -> _Series:
    """Return the series at one area scale, which must leave a fringe."""
    series = _series(sequence, order, np.array([scale])).at(0)
    if series.amplitude < FRINGE_FLOOR:
        raise InputError(f"There is no fringe at area_scale={scale}, so Φ has no series.")
    return series


def _series(sequence: PulseSequence, order: int, scales: Array) -> _Series:
    """Return the series of Φ = Im log Z at some area scales, from that of the fringe's Z.

    Write Z/Z_0 = Σ r_k·x^k and log(Z/Z_0) = Σ L_k·x^k. Then Z·(log Z)' = Z' gives
    L_k = r_k - Σ_{j<k} j·L_j·r_{k-j} / k.
    """
    z = _ENGINE.fringe_series(sequence, order, scales)  # (power, area scale)
    amplitude = 2 * np.abs(z[0])
    ratio = z / np.where(amplitude < FRINGE_FLOOR, np.inf, z[0])  # zero where there is no fringe
    log = np.zeros_like(z)
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(1, order + 1):
            log[k] = ratio[k] - (np.arange(k)[:, None] * log[:k] * ratio[k:0:-1]).sum(axis=0) / k
    coefficients = np.vstack([folded_phase(z[0], slack=PHASE_ROUNDING), log[1:].imag])
    largest_so_far = np.maximum.accumulate(np.maximum(np.abs(ratio), 1))
    return _Series(coefficients, np.abs(coefficients) > _NEGLIGIBLE * largest_so_far, amplitude)
