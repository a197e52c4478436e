"""How finely each shot is cut to follow the laser's phase, and what is too fast for that."""

import math
from typing import NamedTuple

import numpy as np

from ..analysis.experiment import Experiment
from ..clock.description import Clock
from ..clock.laser_noise import has_features
from ..model.phase_slices import Slices, slices_of
from ..model.points import Points
from ..model.protocol import Protocol
from ..support import checks, limits, model_warnings
from ..support.types import Array
from .steering import DETUNING, LIGHT_SHIFT, PHASE_STEP

# The angles by which the atom may turn in a slice. They miss about 1%, 4% and 8% of what the noise
# does within the pulses. Each calculation takes the first that a long train leaves within the limits.
SIMULATED_SLICES = math.radians(15), math.radians(30), math.radians(45)
PREDICTED_SLICES = SIMULATED_SLICES[1:]
ROUGH_SLICES = SIMULATED_SLICES[2:]
# Fast noise of this variance in rad² takes 10% off the Rabi frequency. Nobody runs such a laser.
_MOST_FAST_VARIANCE = 0.2


class SlicedShot(NamedTuple):
    """A shot's slices, and the factor on Ω that noise within a slice leaves."""

    slices: Slices
    carrier: float

    @property
    def phase_rates(self) -> Array:
        """The phase that a unit change of each setting gives each slice: (slice, setting)."""
        rates = np.empty((len(self.slices.centres), 3))
        rates[:, DETUNING] = math.tau * self.slices.centres
        rates[:, LIGHT_SHIFT] = -math.tau * self.slices.lit_times
        rates[:, PHASE_STEP] = self.slices.after_dark
        return np.asarray(rates - rates.mean(axis=0))  # a phase common to all does nothing


def sliced_shots(
    protocol: Protocol,
    clock: Clock,
    experiment: Experiment,
    point: Points,
    angles: tuple[float, ...],
) -> list[SlicedShot]:
    """Cut the shots by the first of ``angles`` that stays within the limits, or warn and cut none."""
    central = experiment.central()
    schedules = [central.ensembles[shot.sequence].at(point) for shot in protocol.shots]
    for radians in angles:
        cut = slices_of(schedules, point, radians)
        counts = [len(slices.centres) for slices in cut]
        if max(counts) <= limits.SHOT_SLICES and sum(counts) <= limits.CYCLE_SLICES:
            return [SlicedShot(slices, _carrier(clock, slices)) for slices in cut]
    model_warnings.warn(
        f"The protocol {checks.shown(protocol.name)} needs {max(counts)} slices in a shot and "
        f"{sum(counts)} in a cycle, past the limits of {limits.SHOT_SLICES} and "
        f"{limits.CYCLE_SLICES}. The shift that noise causes is left out of the prediction, and a "
        "simulation holds the laser steady within each shot.",
        topic="too many slices",
    )
    return []


def _carrier(clock: Clock, slices: Slices) -> float:
    """Return exp(-v/2), for the variance v of the phase about its mean in a slice of width h.

    It is v = ν²·∫S(f)·(1 - sinc²(fh))/f² df, which for white noise is π²ν²h₀·h/3. The falling power
    laws, and all noise that is slower than the shot, add only as much as the staircase misses.
    """
    noise, width = clock.laser, float(slices.widths.mean())
    variance = np.pi**2 * noise.white * width / 3
    if has_features(noise) and width:
        f, density = noise._features.knots_hz, noise._features.values
        fast = f * (slices.centres[-1] + width) > 1
        lost = np.where(fast, density * (1 - np.sinc(f * width) ** 2) / f**2, 0)
        variance += np.diff(f) @ (lost[:-1] + lost[1:]) / 2
    variance *= clock.frequency_hz**2
    if variance > _MOST_FAST_VARIANCE:
        model_warnings.warn(
            f"The laser's fast phase noise is {math.sqrt(variance):.2g} rad rms, which takes much "
            f"of its power out of the carrier. Only {math.sqrt(_MOST_FAST_VARIANCE):.2g} rad is "
            "counted in the pulse areas. Check where the noise ends; white_phase ends at "
            "phase_bandwidth_hz.",
            topic="laser too noisy",
        )
    return math.exp(-min(variance, _MOST_FAST_VARIANCE) / 2)
