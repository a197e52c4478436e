"""The Taylor series of the phase shift in x = Δ/Ω, with exact coefficients.

SymPy's own ``series`` is far too slow for this, so the work is done in a ring of polynomials.
Whatever is irrational, such as π, is a variable of the ring until the end.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

from ..analysis.series import expandable
from ..model.protocol import Protocol, single
from ..model.sequence import Pulse, PulseSequence, arms_of
from ..support import checks, limits, progress
from ..support.errors import InputError
from . import exact

# The highest order for each number of irrational numbers in the ring, and for any more.
_ORDERS = (limits.SERIES_ORDER, limits.SERIES_ORDER, 11, 3, 2, 1)
# Areas share one tangent only up to this multiple of it, which is the degree of a polynomial.
_MULTIPLES = 24
# A denominator is cleared of roots only with up to so many irrational numbers, as that is slow.
_MOST_ROOTS = 3


@progress.watched
def phase_series(protocol: Protocol | PulseSequence, order: int, area_scale: Any = 1) -> list[Any]:
    """Return the exact Taylor coefficients of Φ at δ = 0 in x = Δ/Ω, indexed by power.

    Angles are taken for the simple numbers of degrees that they round to.

    Parameters
    ----------
    protocol
        A protocol or a sequence with one dark time, one Rabi frequency and no frequency offsets.
    order
        The highest power. The limit is lower where the angles have irrational tangents.
    area_scale
        α, as a number or a SymPy symbol. Ω is the actual Rabi frequency, α included.

    Returns
    -------
    list
        A SymPy expression for each power from 0 to ``order``, in radians.

    Examples
    --------
    >>> hc.symbolic.phase_series(hc.protocols.hr5(tau=1, dark_time=10), 7)
    [0, 0, 0, 0, 0, -4*pi, 0, 11*pi]
    """
    sp = exact.sympy()
    scale = exact.scale(area_scale)
    order = checks.integer("order", order, 0, limits.SERIES_ORDER)
    sequence = expandable(single(protocol))
    if len(sequence) > limits.FORMULA_SEGMENTS:
        raise InputError(
            f"protocol has {len(sequence)} segments, past the limit of {limits.FORMULA_SEGMENTS}."
        )
    ring = _Ring(sequence.pulses, scale, order)
    before, _, after = arms_of(sequence)
    a_p, b_p = ring.arm(before)
    a_q, b_q = ring.arm(after)
    # The fringe's Z is a real multiple of this product, and Φ = Im log Z.
    z = ring.by_power(reduce(ring.times, (a_q, a_p, ring.conjugate(b_q), b_p)))
    real, imaginary = (_plainly_zero(ring.value(part)) for part in ring.parts(z[0]))
    if real == imaginary == 0:
        raise InputError(f"There is no fringe at area_scale={scale}, so Φ has no series.")
    # With z = z₀·exp(Σ L_k x^k), the recursion for M_k = z₀^k·L_k needs no division:
    # M_k = s_k - Σ_{j<k} j·M_j·s_{k-j} / k, where s_k = z_k·z₀^(k-1).
    scaled = [z[k] * z[0] ** max(k - 1, 0) for k in range(order + 1)]
    logs = [ring.zero]
    for k in range(1, order + 1):
        earlier = sum((logs[j] * scaled[k - j] * j for j in range(1, k)), ring.zero)
        logs.append(scaled[k] - earlier / k)
    first = sp.pi / 2 if real == 0 else sp.atan(sp.cancel(imaginary / real))
    return [first, *(ring.imaginary_ratio(logs[k], z[0] ** k) for k in range(1, order + 1))]


def _plainly_zero(value: Any) -> Any:
    """Return 0 for a number that vanishes to 40 digits, which SymPy may not see, or else itself."""
    if value.is_number and abs(value.n(60, chop=1e-40)) == 0:
        return exact.sympy().S.Zero
    return value


class _HalfArea(NamedTuple):
    """A pulse's θ = α·area/2, where exp(iθ) is a real multiple of (cosine + i·sine)^multiple."""

    theta: Any
    cosine: Any
    sine: Any
    multiple: int


def _half_areas(pulses: Sequence[Pulse], scale: Any) -> dict[float, _HalfArea]:
    """Return θ for each area. Areas that are multiples of one angle all follow from its tangent."""
    halves = {float(pulse.area): exact.angle(pulse.area) / 2 for pulse in pulses if pulse.area}
    least = min(halves.values(), default=exact.sympy().S.One)
    ratios = [half / least for half in halves.values()]
    common = least / math.lcm(*(ratio.q for ratio in ratios if ratio.is_Rational))
    multiples = [half / common for half in halves.values()]
    shared = all(multiple.is_Integer and multiple <= _MULTIPLES for multiple in multiples)
    found = {}
    for area, half in halves.items():
        unit = common if shared else half
        found[area] = _HalfArea(scale * half, *_tangent(scale * unit), int(half / unit))
    return found


class _Ring:
    """Polynomials in x, cut off above an order, and in the irrational numbers of some pulses."""

    def __init__(self, pulses: Sequence[Pulse], scale: Any, order: int) -> None:
        sp = exact.sympy()
        self._order = order
        self._half_areas = _half_areas(pulses, scale)
        phases = {float(pulse.phase): exact.angle(pulse.phase) for pulse in pulses}
        self._phases = {
            key: (_plain(sp.cos, phase), _plain(sp.sin, phase)) for key, phase in phases.items()
        }
        numbers = [n for h in self._half_areas.values() for n in (h.theta, h.cosine, h.sine)]
        numbers += [n for pair in self._phases.values() for n in pair]
        self._irrational = list(
            dict.fromkeys(n.as_coeff_Mul()[1] for n in numbers if not n.is_Rational)
        )
        most = _ORDERS[min(len(self._irrational), len(_ORDERS) - 1)]
        if order > most:
            raise InputError(
                f"order={order} is past the limit of {most} for a sequence with "
                f"{len(self._irrational)} irrational numbers. Use the numerical phase_series."
            )
        names = [sp.Dummy() for _ in range(1 + len(self._irrational))]
        self._ring, self._x, *self._variables = sp.ring(names, sp.QQ_I)
        self.zero = self._ring.zero
        self._i = self._ring(sp.QQ_I(0, 1))

    def times(self, a: Any, b: Any) -> Any:
        """Return a product, cut off above the order."""
        from sympy.polys.ring_series import rs_mul

        return rs_mul(a, b, self._x, self._order + 1)

    def conjugate(self, a: Any) -> Any:
        """Return the complex conjugate. All the variables are real."""
        real, imaginary = self.parts(a)
        return real - self._i * imaginary

    def parts(self, a: Any) -> tuple[Any, Any]:
        """Return the real part and the imaginary part."""
        real = {powers: coefficient.x for powers, coefficient in a.items()}
        imaginary = {powers: coefficient.y for powers, coefficient in a.items()}
        return self._ring.from_dict(real), self._ring.from_dict(imaginary)

    def by_power(self, a: Any) -> list[Any]:
        """Return the coefficient of each power of x."""
        terms = (
            {(0, *p[1:]): c for p, c in a.items() if p[0] == k} for k in range(self._order + 1)
        )
        return [self._ring.from_dict(some) for some in terms]

    def value(self, a: Any) -> Any:
        """Return a polynomial with the irrational numbers put back."""
        return a.as_expr(0, *self._irrational)

    def imaginary_ratio(self, top: Any, bottom: Any) -> Any:
        """Return Im(top/bottom), in lowest terms."""
        sp = exact.sympy()
        a, b = self.parts(top)
        c, d = self.parts(bottom)
        if not d:
            top, bottom = b, c
        elif not c:
            top, bottom = -a, d
        else:
            top, bottom = b * c - a * d, c * c + d * d
        if all(number.is_number for number in self._irrational):
            ratio = self.value(top) / self.value(bottom)
            if len(self._irrational) <= _MOST_ROOTS and not ratio.has(sp.tan, sp.cos, sp.sin):
                return sp.expand(sp.radsimp(ratio))
            return ratio
        # The area scale is a symbol. Both sides are real by now, so they cancel over the rationals.
        rational = self._ring.clone(domain=sp.QQ)
        top = rational.from_dict({powers: value.x for powers, value in top.items()})
        bottom = rational.from_dict({powers: value.x for powers, value in bottom.items()})
        top, bottom = top.cancel(bottom)
        known = dict(zip(rational.symbols[1:], self._irrational, strict=True))
        return (sp.factor(top.as_expr()) / sp.factor(bottom.as_expr())).xreplace(known)

    def arm(self, pulses: Sequence[Pulse]) -> tuple[Any, Any]:
        """Return an arm's Cayley-Klein pair, times a real factor that no phase depends on."""
        a, b = self._ring.one, self.zero
        for pulse in (pulse for pulse in pulses if pulse.area):
            c, d = self._pulse(pulse)
            a, b = (
                self.times(c, a) - self.times(d, self.conjugate(b)),
                self.times(c, b) + self.times(d, self.conjugate(a)),
            )
        return a, b

    def _pulse(self, pulse: Pulse) -> tuple[Any, Any]:
        """Return cos θr - ix·sin θr/r and i·exp(-iφ)·sin θr/r, where r = √(1 + x²)."""
        x, i = self._x, self._i
        half = self._half_areas[float(pulse.area)]
        root = self._binomial(exact.sympy().S.Half)
        turn = (self._element(half.cosine) + i * self._element(half.sine)) ** half.multiple
        term = turn
        for k in range(1, self._order // 2 + 1):  # exp(iθr) = exp(iθ)·exp(iθ(r - 1))
            term = self.times(term, i * self._element(half.theta) * (root - 1)) / k
            turn += term
        cosine, sine = self.parts(turn)
        sine = self.times(sine, self._binomial(-exact.sympy().S.Half))
        along, across = map(self._element, self._phases[float(pulse.phase)])
        return cosine - self.times(i * x, sine), (across + i * along) * sine

    def _binomial(self, power: Any) -> Any:
        """Return the series of (1 + x²)^power."""
        binomial = exact.sympy().binomial
        return sum(self._x ** (2 * k) * binomial(power, k) for k in range(self._order // 2 + 1))

    def _element(self, number: Any) -> Any:
        """Return a rational number, or a rational multiple of an irrational one, in the ring."""
        if number.is_Rational:
            return self._ring(number)
        factor, rest = number.as_coeff_Mul()
        return self._variables[self._irrational.index(rest)] * factor


def _tangent(angle: Any) -> tuple[Any, Any]:
    """Return the cosine and the sine, both times a factor that makes one of them 1."""
    sp = exact.sympy()
    upright = (angle / sp.pi - sp.S.Half).is_Integer
    return (sp.S.Zero, sp.S.One) if upright else (sp.S.One, _plain(sp.tan, angle))


def _plain(function: Any, angle: Any) -> Any:
    """Return a function of an angle, as roots only at multiples of 15°."""
    return function(angle, evaluate=bool((angle * 12 / exact.sympy().pi).is_Integer))
