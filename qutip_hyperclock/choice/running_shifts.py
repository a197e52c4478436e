"""The shift of a running clock at draws of its uncertain inputs.

Each draw has the lock point of a perfect laser, plus the shift that noise causes there. The servo
does not know the true inputs, and the noise that it leaves is taken to be the same in every draw.
The noise's shift costs dozens of solutions, but is smooth and is needed only to a few percent. So
a ``polynomial_model`` of it serves the many draws.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..analysis.nearby_locks import nearby_shifts
from ..analysis.settled_loops import SettledLoops
from ..model.parameters import Model
from ..servo.noise_shift import RELATIVE_ERROR, ShotNoise, noise_shifts
from ..servo.running_clock import RunningClock
from ..support.types import Array, Values
from .polynomial_model import Polynomial, fit_polynomial
from .uncertain_inputs import Inputs

# The polynomial is fitted to this part of the noise's shift, well within that shift's error.
_FIT_TOLERANCE = 0.02
# The lock points from which it is worked out need this part of a shot's 1/duration.
_LOCK_ACCURACY = 1e-4


def noise_shifts_at(
    model: Model, settled: SettledLoops, noises: Sequence[ShotNoise], draws: int
) -> Array:
    """Return the noise's shift in Hz (draw,) of a model whose draws lock near ``settled``."""
    longest = max(float(np.max(shot.sequence.duration)) for shot in model.protocol.shots)
    shift = partial(noise_shifts, noises=noises)
    return nearby_shifts(model, [settled], draws, _LOCK_ACCURACY / longest, shift=shift).ravel()


def noise_polynomial(
    running: RunningClock,
    inputs: Inputs,
    model: Model,
    *,
    accuracy_hz: float,
    intensity: Values = 1.0,
    only: int | None = None,
) -> Polynomial:
    """Return the noise's shift in Hz as a function of the deviates, to ``accuracy_hz`` or 2%.

    The light shifts of ``model`` are at ``intensity`` times that which ``inputs`` are for.
    """
    if not (inputs and running.noises):
        return Polynomial.constant(running.noise_shift_hz)

    def exact(deviates: Array) -> Array:
        varied = inputs.varied(deviates, model, intensity)
        return noise_shifts_at(varied, running.linear.settled, running.noises, deviates.shape[1])

    return fit_polynomial(inputs, exact, rtol=_FIT_TOLERANCE, atol=accuracy_hz, only=only)


def noise_uncertainty_hz(noise: Polynomial) -> float:
    """Return the standard uncertainty that the prediction of the noise's shift leaves."""
    return math.hypot(RELATIVE_ERROR * noise.rms, noise.error)
