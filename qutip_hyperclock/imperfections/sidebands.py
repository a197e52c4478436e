"""How the coupling of a trapped ion to each line depends on its phonon number n.

The light takes the ion from n to n + s phonons with the weight

    W_s(n) = |<n + s| exp(iη(a + a†)) |n>|²,        Σ_s W_s = 1.

Only the carrier, s = 0, is resonant with the clock. But a line that lacks the energy D has a light
shift from every sideband, in proportion to

    f(n) = Σ_s W_s(n) · D/(D + sν),

where ν is the trap's frequency. Giving that line the coupling √f reproduces the shift to second
order in the field. For |D| ≪ ν that is the carrier's coupling, and for |D| ≫ ν it is 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..model.lines import Neighbour
from ..model.points import Points
from ..model.scans import divisor, greatest
from ..model.schedule import Schedule, thermal_distribution, thermal_levels
from ..support import limits, model_warnings, text
from ..support.types import Array, Values

# Where the user states no trap, it is taken to be at least as stiff as an optical lattice.
_SOFTEST_TRAP_HZ = 1e5
# A population of this size in a sideband pulls a fringe of 1 Hz by about a microhertz.
_STRAY_POPULATION = 1e-6
# The weights fall faster than exponentially beyond the classical limit of |s| = 2η√n. Sums over s
# go to this many times η√n, and then this much further, which leaves out less than rounding.
_CLASSICAL_REACH = 3
_FURTHER_SIDEBANDS = 15


@dataclass(frozen=True, eq=False)
class Carrier:
    """Ω_n/Ω = exp(-η²/2)·L_n(η²), which Kummer's function continues between the whole n."""

    lamb_dicke: Values

    def __call__(self, n: Array) -> Array:
        """Return the coupling at each n, with the points on the last axis."""
        from scipy.special import eval_laguerre, hyp1f1

        x = self.lamb_dicke**2
        laguerre = eval_laguerre(n, x) if n.dtype.kind == "i" else hyp1f1(-n, 1, x)
        return np.asarray(np.exp(-x / 2) * laguerre)


@dataclass(frozen=True, eq=False)
class WithSidebands:
    """√f(n), for a line whose ``distance`` is D/ν."""

    lamb_dicke: Values
    distance: Values

    def __call__(self, n: Array) -> Array:
        """Return the coupling at each n. A near line keeps the sign of the carrier's."""
        sign = np.where(np.abs(self.distance) < 1, np.sign(Carrier(self.lamb_dicke)(n)), 1)
        return np.asarray(sign * np.sqrt(np.maximum(self.squared(n), 0)))

    def squared(self, n: Array) -> Array:
        """Return f(n), in whichever of two equal forms adds a small sum to its limit.

        With d = D/ν and sums over s ≠ 0, f = W_0 + Σ W_s·d/(d + s) = 1 - Σ W_s·s/(d + s). A
        sideband that is exactly resonant is left out, and ``warn_of_driven_sidebands`` says so.
        """
        s, weights = _weights(self.lamb_dicke, n)
        distance = np.asarray(self.distance)[..., None]
        shares = weights / np.where(distance + s == 0, np.inf, distance + s)
        near = Carrier(self.lamb_dicke)(n) ** 2 + (shares * distance).sum(axis=-1)
        far = 1 - (shares * s).sum(axis=-1)
        return np.asarray(np.where(np.abs(self.distance) < 1, near, far))


def _weights(lamb_dicke: Values, n: Values) -> tuple[Array, Array]:
    """Return the sidebands s = 1, 2, ..., -1, -2, ..., and W_s(n) with those on a new last axis.

    With x = η², k = |s| and m the lesser of n and n + s,

        W_s = exp(-x) · x^k · (m + 1)(m + 2)...(m + k)/k!² · 1F1(-m; k + 1; x)².
    """
    from scipy.special import hyp1f1

    x = np.asarray(lamb_dicke)[..., None] ** 2
    n = np.asarray(n, float)[..., None]
    reach = math.ceil(_CLASSICAL_REACH * math.sqrt(np.max(x) * np.max(np.abs(n))))
    k = np.arange(1, reach + _FURTHER_SIDEBANDS + 1)
    blue = np.cumprod(x * (n + k) / k**2, axis=-1) * hyp1f1(-n, k + 1, x) ** 2
    red = np.cumprod(x * (n - k + 1) / k**2, axis=-1) * hyp1f1(k - n, k + 1, x) ** 2
    return np.concatenate([k, -k]), np.exp(-x) * np.concatenate([blue, red], axis=-1)


def warn_of_unknown_trap(schedule: Schedule, lamb_dicke: Values, mean: Values) -> None:
    """Warn if the sidebands, which need the trap's frequency, may matter to a line's light shift.

    To first order in η² they add η²·D/ν of it for a near line, and η²·(2n + 1) for a far one.
    """
    for line in schedule.lines:
        share = lamb_dicke**2 * np.minimum(np.abs(line.defect_hz) / _SOFTEST_TRAP_HZ, 2 * mean + 1)
        error_hz = np.max(share * _mean_shift_hz(schedule, line))
        if error_hz > limits.NOTICEABLE_HZ:
            model_warnings.warn(
                "ThermalMotion scales the light shift of each Line with the phonon number, which "
                "holds only for a line much nearer than the trap's frequency. For the line "
                f"{text.quantity(np.abs(line.defect_hz), 'Hz')} away, that may move the clock by "
                f"{text.si(error_hz, 'Hz', 2)}. Give ThermalMotion its trap_frequency_hz.",
                topic="trap frequency",
            )


def warn_of_driven_sidebands(
    schedule: Schedule, points: Points, lamb_dicke: Values, mean: Values, trap_hz: Values
) -> None:
    """Warn if the laser is so near a sideband that it does more than shift the levels.

    It is taken to be anywhere within its largest detuning from the clock's line.
    """
    offsets_hz = (np.abs(step.offset_hz).max() for step in schedule.steps if step.lit)
    reach_hz = points.largest("detuning_hz") + points.largest("light_shift_hz") + max(offsets_hz)
    rabi_hz = points.largest("area_scale") * _rabi_hz(schedule)
    s, weights = _weights(lamb_dicke, mean)
    # In a thermal state, each red sideband is weaker than its blue twin by Boltzmann's factor.
    blue = weights[..., s > 0]
    red = blue * np.asarray(mean / (mean + 1))[..., None] ** s[s > 0]
    weights = np.concatenate([blue, red], axis=-1)
    for line in (Neighbour(0.0, 1.0), *schedule.lines):  # the first is the clock's own
        distance = line.defect_hz / trap_hz
        rabi = line.strength * rabi_hz / trap_hz
        stray = _stray_population(s, weights, distance, reach_hz / trap_hz, rabi)
        lost_hz = 0.0
        if np.any(line.defect_hz):
            share = _reversed_share(WithSidebands(lamb_dicke, distance), mean)
            lost_hz = np.max(share * _mean_shift_hz(schedule, line))
        if stray > _STRAY_POPULATION or lost_hz > limits.NOTICEABLE_HZ:
            which = "the clock's own line"
            if np.any(line.defect_hz):
                which = f"the line {text.quantity(np.abs(line.defect_hz), 'Hz')} away"
            model_warnings.warn(
                f"With a trap frequency of {text.quantity(trap_hz, 'Hz')}, the laser is too near a "
                f"motional sideband of {which}, but ThermalMotion assumes that it never changes "
                "the phonon number. Describe the motion as an oscillator in a System.",
                topic="sideband",
            )


def _stray_population(
    s: Array, weights: Array, distance: Values, reach: Values, rabi: Values
) -> float:
    """Return the most population in a line's sidebands that its coupling does not account for.

    ``weights`` has the sidebands ``s`` on its last axis, and D and Ω are in units of ν. A sideband
    holds W_s·Ω²/(D + s)², and at most W_s. The coupling √f accounts for the fraction (D + s)/D of
    that, and misses |s/D|. For a near line, it misses about |s|. The laser may lie nearer to a
    sideband by its ``reach``.
    """
    distance = np.asarray(distance)[..., None]
    rabi = np.asarray(rabi)[..., None]
    gap = np.maximum(np.abs(distance + s) - np.asarray(reach)[..., None], 0)
    held = weights * rabi**2 / divisor(np.maximum(gap**2, rabi**2))
    missed = np.abs(s) / np.maximum(np.abs(distance), 1)
    return float((held * missed).sum(axis=-1).max())


def _reversed_share(coupling: WithSidebands, mean: Values) -> Array:
    """Return the thermal mean of the negative part of f(n), at each point.

    Just beyond a sideband the shift changes its sign, which no coupling √f can do.
    """
    n = np.arange(thermal_levels(np.max(mean), _STRAY_POPULATION))[:, None]
    reversed_part = np.maximum(-coupling.squared(n), 0)
    return np.asarray((thermal_distribution(mean, n) * reversed_part).sum(axis=0))


def _rabi_hz(schedule: Schedule) -> Values:
    """Return the highest Rabi frequency of the clock's line that is programmed."""
    return greatest(step.rabi for step in schedule.steps) / math.tau


def _mean_shift_hz(schedule: Schedule, line: Neighbour) -> Values:
    """Return the size of a line's light shift Ω²/4D, averaged over the sequence.

    A line that is nearer than Ω is taken to be that far away, since its shift stops growing there.
    """
    rabi_hz = np.abs(line.strength) * _rabi_hz(schedule)
    shift_hz: Values = rabi_hz**2 / divisor(4 * np.maximum(np.abs(line.defect_hz), rabi_hz))
    lit = sum(step.duration for step in schedule.steps if step.lit)
    return shift_hz * lit / divisor(sum(step.duration for step in schedule.steps))
