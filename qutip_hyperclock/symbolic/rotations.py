"""The propagator and the phase shift of a sequence, as formulas.

An arm's rotation is w + i(x·σx + y·σy + z·σz). Its Gibbs vector, the paper's Eq. 13, is
(x, y, z)/w, and its Cayley-Klein pair is a = w + iz and b = y + ix.
"""

import math
from collections.abc import Sequence
from typing import Any

from ..analysis.experiment import highest_rabi_hz
from ..analysis.signals import warn_if_locked_otherwise
from ..model.protocol import Protocol, as_sequence, single
from ..model.sequence import Pulse, PulseSequence, arms_of, single_dark_time
from ..support import limits, progress
from ..support.errors import InputError
from . import exact
from .formula import Formula

# An arm that is multiplied out doubles with each pulse, so past this many terms it gets a name.
_TERMS = 8


@progress.watched
def tan_phase(sequence: PulseSequence | Protocol, area_scale: Any = 1) -> Formula:
    """Return tan Φ as a formula in the detuning δ, the light shift Δ and the Rabi frequency Ω.

    Φ is a sum of arctangents, two for each arm, as in the paper's Eqs. 15 and 18.

    Parameters
    ----------
    sequence
        A sequence with one dark time, or a protocol for its ``.sequence``.
    area_scale
        α, as a number or a SymPy symbol. Ω is the actual Rabi frequency, α included. Where the
        pulses differ in it, Ω is the highest.

    Returns
    -------
    Formula
        Its expression is the tangent of that sum.

    Examples
    --------
    >>> hc.symbolic.tan_phase(hc.protocols.ramsey(tau=1, dark_time=10)).expression
    tan(2*atan(n_z*tan(theta)))
    """
    sp = exact.sympy()
    arms = _Arms(sequence, area_scale)
    warn_if_locked_otherwise(sequence)
    phase = arms.dark_offset * arms.dark_time
    for (w, x, y, z), sign in ((arms.before, -1), (arms.after, 1)):
        if (x == 0 and y == 0) or (w == 0 and z == 0):
            raise InputError(
                "sequence needs light on both sides of its dark time to have a fringe."
            )
        phase += _arctangent(z, w) + sign * _arctangent(y, x)
    return arms.formula(r"\tan\Phi", sp.tan(phase, evaluate=False))


@progress.watched
def propagator(sequence: PulseSequence | Protocol, area_scale: Any = 1) -> Formula:
    """Return the 2×2 propagator as a formula in δ, Δ, Ω and the dark time T.

    It is the paper's Eq. 5, with each arm as its Cayley-Klein pair.

    Parameters
    ----------
    sequence
        A sequence with one dark time, or a protocol for its ``.sequence``.
    area_scale
        α, as for ``tan_phase``.

    Returns
    -------
    Formula
        Its expression is a matrix whose index 0 is g.

    Examples
    --------
    >>> formula = hc.symbolic.propagator(hc.protocols.ramsey(tau=1, dark_time=10))
    >>> formula.explicit.subs(dict(zip(formula.symbols, (0, 0, 1, 10))))
    Matrix([
    [0, I],
    [I, 0]])
    """
    sp = exact.sympy()
    arms = _Arms(sequence, area_scale)
    sides = []
    for (w, x, y, z), side in ((arms.before, "p"), (arms.after, "q")):
        a, b = sp.symbols(f"a_{side} b_{side}")
        arms.where |= {a: w + sp.I * z, b: y + sp.I * x}
        sides.append(sp.ImmutableMatrix([[a, b], [-sp.conjugate(b), sp.conjugate(a)]]))
    half = (arms.detuning + arms.dark_offset) * arms.dark_time / 2
    free = sp.ImmutableMatrix.diag(sp.exp(sp.I * half), sp.exp(-sp.I * half))
    return arms.formula("U", sides[1] * free * sides[0])


class _Arms:
    """The rotations (w, x, y, z) before and after the dark time, and their abbreviations."""

    def __init__(self, subject: PulseSequence | Protocol, area_scale: object) -> None:
        sp = exact.sympy()
        sequence = as_sequence(single(subject))
        single_dark_time(sequence, "A formula")
        if len(sequence) > limits.FORMULA_SEGMENTS:
            raise InputError(
                f"sequence has {len(sequence)} segments, past the limit of "
                f"{limits.FORMULA_SEGMENTS} for a formula."
            )
        self.detuning, self.light_shift = sp.symbols("delta Delta", real=True)
        self.rabi, self.dark_time = sp.symbols("Omega T", positive=True)
        self.where: dict[Any, Any] = {}
        self._scale = exact.scale(area_scale)
        self._highest = float(highest_rabi_hz(sequence.pulses))
        if not self._highest:
            raise InputError("sequence has no pulse with an area, so it has no Rabi frequency.")
        drives = dict.fromkeys(self._drive(pulse) for pulse in sequence.pulses if pulse.duration)
        self._axes = {}
        for k, drive in enumerate(drives, 1):
            mark = str(k) if len(drives) > 1 else ""
            self._axes[drive] = self._axis(*drive, mark)
        before, dark, after = arms_of(sequence)
        self.dark_offset = 2 * sp.pi * exact.number(dark.offset_hz)
        self.before = self._arm(before, "p")
        self.after = self._arm(after, "q")

    def formula(self, name: str, expression: Any) -> Formula:
        """Return an expression with the abbreviations that it needs."""
        needed = set(expression.free_symbols)
        where = {}
        for symbol, meaning in reversed(self.where.items()):
            if symbol in needed:
                where[symbol] = meaning
                needed |= meaning.free_symbols
        symbols = (self.detuning, self.light_shift, self.rabi, self.dark_time)
        return Formula(name, expression, dict(reversed(where.items())), symbols)

    def _drive(self, pulse: Pulse) -> tuple[Any, Any]:
        """Return a pulse's share of the highest Rabi frequency, and its offset in Hz."""
        return exact.number(pulse.rabi_hz / self._highest), exact.number(pulse.offset_hz)

    def _axis(self, share: Any, offset_hz: Any, mark: str) -> tuple[Any, Any, Any]:
        """Name a drive's axis, and the angle θ that it turns in the time of a 90° pulse."""
        sp = exact.sympy()
        rabi = self.rabi
        names = f"omega{mark} theta{mark} n_x{mark} n_z{mark}"
        omega, theta, n_x, n_z = sp.symbols(names, real=True)
        detuning = self.detuning - self.light_shift + 2 * sp.pi * offset_hz
        self.where |= {
            omega: sp.sqrt(detuning**2 + (share * rabi) ** 2),
            theta: self._scale * sp.pi * omega / (4 * rabi),
            n_z: detuning / omega,
            n_x: share * rabi / omega,
        }
        return theta, n_x, n_z

    def _arm(self, pulses: Sequence[Pulse], side: str) -> tuple[Any, ...]:
        """Return (w, x, y, z) for the product of the pulses' cos θ + i·sin θ·n·σ."""
        sp = exact.sympy()
        total = sp.Quaternion(1, 0, 0, 0)
        for k, pulse in enumerate(pulse for pulse in pulses if pulse.duration):
            parts = list(total.args)
            if max(len(sp.Add.make_args(sp.expand(part))) for part in parts) >= _TERMS:
                names = sp.symbols([f"{axis}_{side}{k}" for axis in "wxyz"], real=True)
                self.where |= zip(names, parts, strict=True)
                total = sp.Quaternion(*names)
            theta, n_x, n_z = self._axes[self._drive(pulse)]
            # At the highest Rabi frequency, the pulse would have this area.
            area = exact.angle(math.tau * pulse.duration * self._highest)
            half = theta * 2 * area / sp.pi
            phase = exact.angle(pulse.phase)
            axis = n_x * sp.cos(phase), n_x * sp.sin(phase), n_z
            # The units i·σ multiply as quaternions do, but in the opposite order.
            total *= sp.Quaternion(sp.cos(half), *(n * sp.sin(half) for n in axis))
        return tuple(map(self._tidy, total.args))

    def _tidy(self, part: Any) -> Any:
        """Return a component with n_x² + n_z² = 1 used, and its products of sines collected."""
        sp = exact.sympy()
        part = sp.expand(part)
        for _, n_x, n_z in self._axes.values():
            if part.has(n_x):
                part = sp.expand(sp.rem(part, n_x**2 + n_z**2 - 1, n_x))
        names = [symbol for axis in self._axes.values() for symbol in axis[1:]]
        groups: dict[Any, Any] = {}
        for term in sp.Add.make_args(part):
            waves, factor = term.as_independent(*names, as_Add=False)
            number, waves = waves.as_coeff_Mul()
            groups[waves] = groups.get(waves, 0) + number * factor
        return sp.factor_terms(sum(sp.factor(factor) * waves for waves, factor in groups.items()))


def _arctangent(top: Any, bottom: Any) -> Any:
    """Return arctan(top/bottom), with each sine over its own cosine written as a tangent."""
    sp = exact.sympy()
    if bottom == 0:
        return sp.pi / 2
    ratio = top / bottom
    for cosine in ratio.atoms(sp.cos):
        sine = sp.sin(*cosine.args)
        powers = ratio.as_powers_dict()
        if powers.get(sine) == 1 and powers.get(cosine) == -1:
            ratio *= sp.tan(*cosine.args) * cosine / sine
    return sp.atan(ratio)
