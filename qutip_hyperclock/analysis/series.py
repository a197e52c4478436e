"""The Taylor series of the phase shift in x = Δ/Ω, by arithmetic on power series."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .. import engines
from ..model.conditions import Conditions
from ..model.protocol import Protocol, as_sequence, single
from ..model.scans import by_case
from ..model.sequence import PulseSequence, single_dark_time
from ..support import checks, limits, text
from ..support.errors import InputError
from ..support.types import Array, Numbers
from .experiment import FRINGE_FLOOR
from .signals import folded_phase, warn_if_locked_otherwise

_ENGINE = engines.choose(Conditions.read({}), "fringe_series")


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
        term = f"order {self.order}, Φ ≈ {self.coefficient:.6g}·(Δ/Ω)^{self.order}"
        if self.order is None:
            term = f"no term up to order {limits.SERIES_ORDER}"
        return f"{term}, amplitude {self.amplitude:.4g} at area scale {self.area_scale:.6g}"


def phase_series(protocol: Protocol | PulseSequence, order: int, area_scale: Numbers = 1) -> Array:
    """Return the Taylor coefficients of Φ at δ = 0 in x = Δ/Ω, indexed by power up to ``order``.

    Ω is the actual Rabi frequency, ``area_scale`` included. The sequence needs one dark
    time, one Rabi frequency and no frequency offsets. A term that vanishes comes out at
    the level of rounding error. The axes of a scan follow that of the powers.

    Parameters
    ----------
    protocol
        The protocol.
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
    scales = checks.reals("area_scale", area_scale, 0, limits.AREA_SCALE)
    sequence = expandable(protocol)
    shape = checks.common_shape({"protocol": protocol.shape, "area_scale": scales.shape})
    series = np.empty((order + 1, *shape))
    for case, index in enumerate(np.ndindex(shape)):
        member = sequence._picked(by_case(shape, np.array([case])))
        series[:, *index] = _with_fringe(member, order, np.broadcast_to(scales, shape)[index])[0]
    return series


def suppression(protocol: Protocol | PulseSequence, area_scale: float = 1) -> Suppression:
    """Return the order to which the phase shift is suppressed, and its leading coefficient.

    A term counts as absent if it is below 1e-9 of the terms that cancel in it.

    Parameters
    ----------
    protocol
        The protocol.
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
    coefficients, negligible, amplitude = _with_fringe(
        expandable(single(protocol)), limits.SERIES_ORDER, area_scale
    )
    order = next((int(k) for k in np.flatnonzero(np.abs(coefficients) > negligible)), None)
    leading = 0.0 if order is None else float(coefficients[order])
    return Suppression(checks.real("area_scale", area_scale), order, leading, float(amplitude))


def special_areas(
    protocol: Protocol | PulseSequence, low: float = 0.1, high: float = 4
) -> list[Suppression]:
    """Return the area scales from ``low`` to ``high`` at which the order of suppression rises.

    Area scales with an amplitude below 1e-3 are left out.

    Parameters
    ----------
    protocol
        The protocol.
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
    low = checks.real("low", low, 0, limits.AREA_SCALE)
    high = checks.real("high", high, low, limits.AREA_SCALE)
    # The coefficients oscillate in α no faster than cos(α · total area).
    samples = 64 + math.ceil(20 * (high - low) * sum(pulse.area for pulse in sequence.pulses))
    if samples * len(sequence) > 10**6:
        raise InputError(f"low={low} to high={high} is too wide a range for so long a sequence.")
    spacing = max(high - low, 1e-6) / samples
    grid = low + spacing * (np.arange(-2, samples + 2) + 1 / math.e)
    coefficients, negligible, amplitude = _series(sequence, 21, grid)
    present = (np.abs(coefficients) > negligible) & (amplitude > 1e-3)
    if not present.any():
        return []
    usual = int(present.any(axis=1).argmax())
    size = np.abs(coefficients[usual])
    found: list[Suppression] = []
    for k in 1 + np.flatnonzero((size[1:-1] <= size[:-2]) & (size[1:-1] < size[2:])):
        best = _highest_order(sequence, usual, grid[k - 1], grid[k + 1])
        if best is None or not low - 1e-9 <= best.area_scale <= high + 1e-9:
            continue
        if not found or best.area_scale - found[-1].area_scale > 1e-6:
            found.append(best)
    return found


def _highest_order(
    sequence: PulseSequence, usual: int, left: float, right: float
) -> Suppression | None:
    """Return the point of highest order between two area scales, if it beats the usual one.

    A multiple zero of the leading coefficient is hard to place, but it is a simple zero of
    that coefficient's derivative or of a later coefficient, so all of those are tried.
    """
    nodes = np.polynomial.chebyshev.chebpts1(12)
    middle, half = (left + right) / 2, (right - left) / 2
    top = min(usual + 12, limits.SERIES_ORDER)
    coefficients, negligible, amplitude = _series(sequence, top, middle + half * nodes)
    if not amplitude.min() > 1e-3:
        return None
    fits = [
        np.polynomial.Chebyshev.fit(nodes, row, len(nodes) - 1, domain=[-1, 1])
        for row, small in zip(coefficients[usual:], negligible[usual:], strict=True)
        if (np.abs(row) > small).any()
    ]
    roots: list[Any] = [
        root for fit in [*fits[::-1], *(f.deriv() for f in fits[:1])] for root in fit.roots()
    ]
    scales = [middle + half * r.real for r in roots if r.imag == 0 and abs(r) <= 1]
    candidates = [suppression(sequence, scale) for scale in scales if scale > 0]
    raised = [c for c in candidates if c.order is None or c.order > usual]
    return max(reversed(raised), key=lambda c: c.order or math.inf, default=None)


def expandable(protocol: Protocol | PulseSequence) -> PulseSequence:
    """Return the sequence, if its phase shift is a function of Δ/Ω alone."""
    sequence = as_sequence(protocol)
    single_dark_time(sequence, "The series of the phase shift")
    rates = [pulse.rabi_hz for pulse in sequence.pulses]
    highest = reduce(np.maximum, rates, 0.0)
    uneven = (np.any(p.duration * (highest - p.rabi_hz > 1e-12 * highest)) for p in sequence.pulses)
    if any(np.any(s.offset_hz) for s in sequence) or any(uneven):
        raise InputError(
            "The series in Δ/Ω needs one Rabi frequency and no frequency offsets, but the "
            f"sequence has rabi_hz={checks.shown(rates)} and "
            f"offset_hz={checks.shown([s.offset_hz for s in sequence])}."
        )
    warn_if_locked_otherwise(protocol)
    return sequence


def _with_fringe(sequence: PulseSequence, order: int, area_scale: Numbers) -> list[Array]:
    scale = checks.real("area_scale", area_scale, 0, limits.AREA_SCALE)
    results = [result[..., 0] for result in _series(sequence, order, np.array([scale]))]
    if results[-1] < FRINGE_FLOOR:
        raise InputError(f"There is no fringe at area_scale={scale}, so Φ has no series.")
    return results


def _series(sequence: PulseSequence, order: int, scales: Array) -> tuple[Array, Array, Array]:
    """Return Φ's coefficients, the size below which each counts as zero, and the amplitude."""
    z = _ENGINE.fringe_series(sequence, order, scales)
    amplitude = 2 * np.abs(z[0])
    ratio = z / np.where(amplitude < FRINGE_FLOOR, np.inf, z[0])
    log = np.zeros_like(z)  # from z·(log z)' = z'
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(1, order + 1):
            log[k] = ratio[k] - (np.arange(k)[:, None] * log[:k] * ratio[k:0:-1]).sum(axis=0) / k
    coefficients = np.vstack([folded_phase(z[0], slack=1e-12), log[1:].imag])
    return coefficients, 1e-9 * np.maximum.accumulate(np.maximum(np.abs(ratio), 1)), amplitude
