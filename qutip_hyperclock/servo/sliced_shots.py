"""How finely each shot is cut to follow the laser's phase, and what is too fast for that."""

import math
from typing import NamedTuple

import numpy as np

from ..analysis.experiment import Experiment
from ..clock.description import Clock
from ..clock.laser_noise import has_features
from ..model.phase_slices import SHARPENING, Slices, slices_of
from ..model.points import Points
from ..model.protocol import Protocol
from ..support import checks, limits, model_warnings
from ..support.types import Array
from .linearisation import rabi_hz
from .steering import DETUNING, LIGHT_SHIFT, PHASE_STEP, SETTINGS


class Slicing(NamedTuple):
    """How finely the noise is followed through a shot.

    Attributes
    ----------
    radians, refinements
        The angle by which the atom may turn in a slice, and how often fast noise may shrink it.
    left_out
        The part of the variance of the weaker modes that a prediction leaves out.
    """

    radians: float
    refinements: int
    left_out: float = 0.003


# These miss about 0.5%, 1.5%, 3% and 3% of the shift that white noise gives HR3.
SIMULATED = Slicing(math.radians(20), refinements=8)
PREDICTED = Slicing(math.radians(30), refinements=8)
LEAN = Slicing(math.radians(45), refinements=8, left_out=0.02)
ROUGH = LEAN._replace(refinements=0)
_REFINEMENT = 1.5
# Slices follow noise whose period is this many of them. They are refined while faster noise makes
# more than a share of the variance that the pulses pick up, unless that is too small to matter:
# this variance, in rad², shifts HR3 by well under a microhertz.
_SLICES_IN_A_PERIOD = 8
_FAST_SHARE = 0.1
_HARMLESS_VARIANCE = 1e-5
# Fast noise of this variance in rad² takes 10% off the Rabi frequency. Nobody runs such a laser.
_MOST_FAST_VARIANCE = 0.2


class SlicedShot(NamedTuple):
    """A shot's slices, and the factor on Ω that noise within each leaves: (slice,)."""

    slices: Slices
    carriers: Array

    @property
    def phase_rates(self) -> Array:
        """The phase that a unit change of each setting gives each slice: (slice, setting)."""
        rates = np.empty((len(self.slices.centres), len(SETTINGS)))
        rates[:, DETUNING] = math.tau * self.slices.centres
        rates[:, LIGHT_SHIFT] = -math.tau * self.slices.lit_times
        rates[:, PHASE_STEP] = self.slices.after_dark
        return self.slices.staircase(rates.T).T


def sliced_shots(
    protocol: Protocol, clock: Clock, experiment: Experiment, point: Points, slicing: Slicing
) -> list[SlicedShot]:
    """Cut the shots as finely as the noise needs and the limits allow, or warn and cut none."""
    central = experiment.central()
    schedules = [central.ensembles[shot.sequence].at(point) for shot in protocol.shots]
    cut = slices_of(schedules, point, slicing.radians)
    if not _within_limits(cut):
        cut = slices_of(schedules, point, ROUGH.radians)
    if not _within_limits(cut):
        model_warnings.warn(
            f"The pulses of {checks.shown(protocol.name)} need more than the limit of "
            f"{limits.SHOT_SLICES} slices in a shot or {limits.CYCLE_SLICES} in a cycle. The shift "
            "that noise causes is left out of the prediction, and a simulation holds the laser "
            "steady within each shot.",
            topic="too many slices",
        )
        return []

    rabi = float(rabi_hz(protocol))
    for count in range(1, slicing.refinements + 1):
        finer = slices_of(schedules, point, slicing.radians / _REFINEMENT**count)
        if not (_too_fast(clock, cut, rabi) and _within_limits(finer)):
            break
        cut = finer
    if slicing.refinements and (missed := _too_fast(clock, cut, rabi)):
        model_warnings.warn(
            f"The pulses pick up {math.sqrt(missed):.2g} rad rms from laser noise that is too fast "
            "to be followed through them. The shift that this noise causes is known only roughly.",
            topic="noise too fast",
        )
    return [SlicedShot(slices, _carriers(clock, slices)) for slices in cut]


def _within_limits(cut: list[Slices]) -> bool:
    counts = [len(slices.centres) for slices in cut]
    return max(counts) <= limits.SHOT_SLICES and sum(counts) <= limits.CYCLE_SLICES


def _too_fast(clock: Clock, cut: list[Slices], rabi: float) -> float:
    """Return the variance in rad² that pulses pick up from noise too fast for the slices, or 0.

    Pulses with the Rabi frequency f_R pick up about ν²·∫S(f)·min(1/f_R², f_R²/f⁴) df, which for
    white noise is (4/3)·ν²·h₀/f_R. It counts as 0 where it does not matter.
    """
    noise = clock.laser
    if not has_features(noise):
        return 0.0
    f, density = noise._features.knots_hz, noise._features.values
    width = max(slices.widths.max() for slices in cut)
    picked = clock.frequency_hz**2 * density * np.minimum(1 / rabi**2, rabi**2 / f**4)
    # Noise that is slower than a tenth of f_R is a steady detuning to the pulses.
    total = _integral(f, np.where(10 * f > rabi, picked, 0))
    total += 4 / 3 * clock.frequency_hz**2 * noise.white / rabi
    fast = _integral(f, np.where(f * width * _SLICES_IN_A_PERIOD > 1, picked, 0))
    return fast if fast > max(_FAST_SHARE * total, _HARMLESS_VARIANCE) else 0.0


def _integral(f: Array, values: Array) -> float:
    return float(np.diff(f) @ (values[:-1] + values[1:]) / 2)


def _carriers(clock: Clock, slices: Slices) -> Array:
    """Return exp(-v/2), for the variance v of the phase that a slice of the width h leaves out.

    It is v = ν²·∫S(f)·(1 - F²)/f² df, where F is the part of a frequency that the staircase
    follows. For white noise that is (7/72)·π²ν²h₀·h. Noise that is slower than the shot, as the
    falling power laws are, is followed whole.
    """
    noise = clock.laser
    widths, kinds = np.unique(slices.widths, return_inverse=True)
    variances = 7 / 72 * np.pi**2 * noise.white * widths
    if has_features(noise):
        f, density = noise._features.knots_hz, noise._features.values
        fast = np.where(f * (slices.centres[-1] + widths[-1]) > 1, density / f**2, 0)
        for k, width in enumerate(widths):
            followed = np.sinc(f * width) * (1 + 4 * SHARPENING * np.sin(np.pi * f * width) ** 2)
            variances[k] += _integral(f, fast * (1 - followed**2))
    variances *= clock.frequency_hz**2
    if variances.max() > _MOST_FAST_VARIANCE:
        model_warnings.warn(
            f"The laser's fast phase noise is {math.sqrt(variances.max()):.2g} rad rms, which "
            "takes much of its power out of the carrier. The pulse areas count only "
            f"{math.sqrt(_MOST_FAST_VARIANCE):.2g} rad. Check where the noise ends; white_phase "
            "ends at phase_bandwidth_hz.",
            topic="laser too noisy",
        )
    return np.asarray(np.exp(-np.minimum(variances, _MOST_FAST_VARIANCE) / 2)[kinds])
