"""The shape of each shot's fringe about the lock point, from finite differences.

Near the lock point a fringe is taken to be a sinusoid in the change x of the detuning in Hz,

    P_g(x) = P_g(0) + a·sin(kx) + c·(cos(kx) - 1).

Its derivatives are then P' = ak, P'' = -ck², P''' = -k²P' and P'''' = -k²P''. The last two give k
by least squares, so that it is found both on the fringe's side and at its top.
"""

import math
from typing import NamedTuple

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.settled_loops import operating_points
from ..clock.description import Clock, light_shift_may_drift
from ..model.points import Points
from ..model.protocol import Protocol, Shot
from ..support.types import Array
from .instability import scatter
from .laser_checks import effective_time
from .steering import DETUNING, LIGHT_SHIFT, PHASE_STEP, SETTINGS

# Steps in radians of the fringe. A fourth derivative needs a wide one to stand out from the
# engine's error, and a first derivative alone is more accurate with a narrow one.
_WIDE = 0.03
_NARROW = 1e-3
_STENCIL = _WIDE * np.arange(-2, 3)
# The first four derivatives of the quartic through the stencil: (derivative, stencil).
_DIFFERENCES = np.linalg.inv(np.vander(_STENCIL, increasing=True))[1:]
_DIFFERENCES *= np.array([[math.factorial(order)] for order in range(1, 5)])
# k is kept within a factor of two of 2π times the effective time. Where a fringe is far from a
# sinusoid, or has no height, the least squares can give any k², even a negative one.
_RATE_SQUARED_RANGE = 0.25, 4
_TINY = 1e-30  # keeps a fringe of no height from dividing 0 by 0


class Slopes(NamedTuple):
    """Each shot's fringe about the lock point.

    The axes are (shot, point), or (shot,) once ``at`` has taken one point.

    Attributes
    ----------
    probabilities
        P_g at the lock point.
    derivatives
        Those of P_g in each setting, on a further first axis. The light shift and the phase step
        have theirs only where a loop steers a step or the light shift drifts, and zero otherwise.
    rates
        k, the radians of the fringe in one hertz.
    crests
        c, the part of P_g that goes as the cosine.
    scatter
        The variance of P_g between cycles, from noise that all atoms share.
    weights
        The shots' weights in their error signals.
    """

    probabilities: Array
    derivatives: Array
    rates: Array
    crests: Array
    scatter: Array
    weights: Array

    def at(self, point: int) -> "Slopes":
        """Return the slopes at one point."""
        return Slopes(*(array[..., point] for array in self))


def slopes_at(
    protocol: Protocol, experiment: Experiment, points: Points, unknowns: Array, clock: Clock
) -> Slopes:
    """Measure each shot's fringe where the loops hold ``unknowns``, with the axes (loop, point)."""
    at = operating_points(protocol, points, unknowns)
    steps = bool(protocol.balance) or light_shift_may_drift(clock)
    shots = [
        _shot_slopes(shot, experiment, at[shot.loop], clock.atoms, steps=steps)
        for shot in protocol.shots
    ]
    return Slopes(*(np.stack(field, axis=-2) for field in zip(*shots, strict=True)))


def _shot_slopes(
    shot: Shot, experiment: Experiment, points: Points, atoms: int, *, steps: bool
) -> Slopes:
    """Measure one shot's fringe, and with ``steps`` its slopes in Δ and in the phase step too."""
    time = experiment.at(effective_time(shot.sequence), points) * np.ones(points.size)
    radians_per_hz = math.tau * np.where(time > 0, time, 1.0)

    # All probes go to the engine at once: the stencil, then up and down in each of the steps.
    probes = np.zeros((len(SETTINGS), 9 if steps else 5, 1))
    probes[DETUNING, :5, 0] = _STENCIL
    if steps:
        probes[LIGHT_SHIFT, 5:7, 0] = _NARROW, -_NARROW
        probes[PHASE_STEP, 7:9, 0] = _NARROW, -_NARROW
    moved = points.spread("detuning_hz", probes[DETUNING] / radians_per_hz)
    moved = moved.moved("light_shift_hz", (probes[LIGHT_SHIFT] / radians_per_hz).ravel())
    moved = moved.moved("phase_step", np.repeat(probes[PHASE_STEP], points.size))
    p = experiment.probabilities([shot], moved).reshape(-1, points.size)  # (probe, point)

    first, second, third, fourth = _DIFFERENCES @ p[:5]
    derivatives = np.zeros((len(SETTINGS), points.size))
    derivatives[DETUNING] = first * radians_per_hz
    if steps:
        derivatives[LIGHT_SHIFT] = (p[5] - p[6]) / (2 * _NARROW) * radians_per_hz
        derivatives[PHASE_STEP] = (p[7] - p[8]) / (2 * _NARROW)
    rate_squared = -(first * third + second * fourth) / (first**2 + second**2 + _TINY)
    rate_squared = np.clip(rate_squared, *_RATE_SQUARED_RANGE)
    return Slopes(
        probabilities=np.clip(p[2], 0, 1),
        derivatives=derivatives,
        rates=radians_per_hz * np.sqrt(rate_squared),
        crests=-second / rate_squared,
        scatter=scatter(shot, experiment, points, atoms),
        weights=np.broadcast_to(experiment.at(shot.weight, points), points.size),
    )
