"""The Taylor series of the phase shift in x = Δ/Ω, by arithmetic on power series."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engines import erg
from ..model.protocol import Protocol, as_sequence
from ..model.sequence import Pulse, PulseSequence, single_dark_time
from ..support import checks, limits
from ..support.checks import Array
from ..support.errors import InputError
from .experiment import FRINGE_FLOOR
from .signals import folded_phase, warn_if_locked_otherwise


@dataclass(frozen=True)
class Suppression:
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


def phase_series(protocol: Protocol | PulseSequence, order: int, area_scale: float = 1) -> Array:
    """Return the Taylor coefficients of Φ at δ = 0 in x = Δ/Ω, indexed by power up to ``order``.

    Ω is the actual Rabi frequency, ``area_scale`` included. The sequence needs one dark
    time, one Rabi frequency and no frequency offsets. A term that vanishes comes out at
    the level of rounding error.
    """
    order = checks.integer("order", order, 0, limits.SERIES_ORDER)
    return _with_fringe(_checked(protocol), order, area_scale)[0]


def suppression(protocol: Protocol | PulseSequence, area_scale: float = 1) -> Suppression:
    """Return the order to which the phase shift is suppressed, and its leading coefficient.

    A term counts as absent if it is below 1e-9 of the terms that cancel in it.
    """
    coefficients, negligible, amplitude = _with_fringe(
        _checked(protocol), limits.SERIES_ORDER, area_scale
    )
    order = next((int(k) for k in np.flatnonzero(np.abs(coefficients) > negligible)), None)
    leading = 0.0 if order is None else float(coefficients[order])
    return Suppression(float(area_scale), order, leading, float(amplitude))


def special_areas(
    protocol: Protocol | PulseSequence, low: float = 0.1, high: float = 4
) -> list[Suppression]:
    """Return the area scales from ``low`` to ``high`` at which the order of suppression rises.

    Area scales with an amplitude below 1e-3 are left out.
    """
    sequence = _checked(protocol)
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


def _checked(protocol: Protocol | PulseSequence) -> PulseSequence:
    sequence = as_sequence(protocol)
    single_dark_time(sequence, "The series of the phase shift")
    rates = [pulse.rabi_hz for pulse in sequence.pulses if pulse.duration]
    if any(s.offset_hz for s in sequence) or not np.allclose(rates, rates[:1], 1e-12, 0):
        raise InputError(
            "The series in Δ/Ω needs one Rabi frequency and no frequency offsets, but the "
            f"sequence has rabi_hz={checks.shown(rates)} and "
            f"offset_hz={checks.shown([s.offset_hz for s in sequence])}."
        )
    warn_if_locked_otherwise(protocol)
    return sequence


def _with_fringe(sequence: PulseSequence, order: int, area_scale: float) -> list[Array]:
    scale = checks.real("area_scale", area_scale, 0, limits.AREA_SCALE)
    results = [result[..., 0] for result in _series(sequence, order, np.array([scale]))]
    if results[-1] < FRINGE_FLOOR:
        raise InputError(f"There is no fringe at area_scale={scale}, so Φ has no series.")
    return results


class _Series:
    """A truncated power series in a real variable, with the operators that ``erg.compose`` uses."""

    def __init__(self, terms: Array) -> None:
        self.terms = terms

    def conj(self) -> "_Series":
        return _Series(self.terms.conj())

    def __add__(self, other: "_Series") -> "_Series":
        return _Series(self.terms + other.terms)

    def __sub__(self, other: "_Series") -> "_Series":
        return _Series(self.terms - other.terms)

    def __mul__(self, other: "_Series") -> "_Series":
        product = np.zeros_like(self.terms)
        for power, term in enumerate(self.terms):
            product[power:] += term * other.terms[: len(product) - power]
        return _Series(product)


def _pulse(pulse: Pulse, order: int, scales: Array) -> tuple[_Series, _Series]:
    """Return a pulse's Cayley-Klein pair, as series in x.

    With θ half the area and r = √(1 + x²), cos(θr) and sin(θr)/r are θ times the sums of
    (-θx²/2)ⁿ/n! · j(θ), over spherical Bessel functions of order n - 1 and n.
    """
    from scipy.special import factorial, spherical_jn

    theta, n = pulse.area / 2 * scales, np.arange(order // 2 + 1)[:, None]
    bessel = theta * spherical_jn(n, theta)
    weights = (-theta / 2) ** n / factorial(n)
    sine = weights * bessel
    a, b = np.zeros((2, order + 1, len(scales)), complex)
    a[::2] = weights * np.vstack([np.cos(theta), bessel[:-1]])
    a[1::2] = -1j * sine[: (order + 1) // 2]
    b[::2] = 1j * np.exp(-1j * pulse.phase) * sine
    return _Series(a), _Series(b)


def _series(sequence: PulseSequence, order: int, scales: Array) -> tuple[Array, Array, Array]:
    """Return Φ's coefficients, the size below which each counts as zero, and the amplitude."""
    identity = _pulse(Pulse(0, 0), order, scales)
    arms = [identity]
    for segment in sequence:
        if isinstance(segment, Pulse):
            arms[-1] = erg.compose(_pulse(segment, order, scales), arms[-1])
        else:
            arms.append(identity)
    (a_p, b_p), (a_q, b_q) = arms
    z = -2 * (a_q * a_p * b_q.conj() * b_p).terms  # as in erg.fringe
    amplitude = 2 * np.abs(z[0])
    ratio = z / np.where(amplitude < FRINGE_FLOOR, np.inf, z[0])
    log = np.zeros_like(z)  # from z·(log z)' = z'
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(1, order + 1):
            log[k] = ratio[k] - (np.arange(k)[:, None] * log[:k] * ratio[k:0:-1]).sum(axis=0) / k
    coefficients = np.vstack([folded_phase(z[0], slack=1e-12), log[1:].imag])
    return coefficients, 1e-9 * np.maximum.accumulate(np.maximum(np.abs(ratio), 1)), amplitude
