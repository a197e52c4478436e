"""The shape of each shot's fringe about the lock point, from finite differences.

Near the lock point a fringe is taken to be a sinusoid in the change x of the detuning in Hz,

    P_g(x) = P_g(0) + a·sin(kx) + c·(cos(kx) - 1).

Its derivatives are then P' = ak, P'' = -ck², P''' = -k²P' and P'''' = -k²P''. The last two give k
by least squares, so that it is found both on the fringe's side and at its top.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.settled_loops import operating_points
from ..clock.description import Clock, light_shift_may_drift
from ..model.points import Points
from ..model.protocol import Protocol, Shot
from ..support.types import Array
from .laser_checks import effective_time
from .linearisation import Linearisation, by_loop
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


def slopes_of(linear: Linearisation, clock: Clock) -> Slopes:
    """Return each shot's fringe about the one lock point of a linearised protocol."""
    scatter = linear.scatter[:, None] if clock.atoms > 1 else None
    return _slopes(linear.protocol, linear.experiment, linear.at, clock, scatter).at(0)


def slopes_at(
    protocol: Protocol, experiment: Experiment, points: Points, unknowns: Array, clock: Clock
) -> Slopes:
    """Measure each shot's fringe where the loops hold ``unknowns``, with the axes (loop, point)."""
    at = operating_points(protocol, points, unknowns)
    scatter = by_loop(protocol, experiment.scatter, at) if clock.atoms > 1 else None
    return _slopes(protocol, experiment, at, clock, scatter)


def _slopes(
    protocol: Protocol,
    experiment: Experiment,
    at: list[Points],
    clock: Clock,
    scatter: Array | None,
) -> Slopes:
    """Return the slopes. One atom has no ``scatter``, since it cannot tell that from its own."""
    steps = bool(protocol.balance) or light_shift_may_drift(clock)
    # The shots of a loop that last equally long meet the same probes, and are solved together.
    groups: dict[tuple[int, bytes], list[int]] = defaultdict(list)
    for k, shot in enumerate(protocol.shots):
        groups[shot.loop, np.asarray(effective_time(shot.sequence)).tobytes()].append(k)
    measured = [
        _fringes([protocol.shots[k] for k in places], experiment, at[loop], steps=steps)
        for (loop, _), places in groups.items()
    ]
    order = np.argsort(np.concatenate(list(groups.values())))
    fields = (np.concatenate(parts, axis=-2) for parts in zip(*measured, strict=True))
    slopes = Slopes(*(field[..., order, :] for field in fields))
    return slopes if scatter is None else slopes._replace(scatter=scatter)


def _fringes(shots: list[Shot], experiment: Experiment, points: Points, *, steps: bool) -> Slopes:
    """Measure some shots' fringes, and with ``steps`` their slopes in Δ and in the phase step."""
    time = experiment.at(effective_time(shots[0].sequence), points) * np.ones(points.size)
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
    solved = experiment.probabilities(shots, moved).reshape(len(shots), -1, points.size)
    p = solved.swapaxes(0, 1)  # (probe, shot, point)

    first, second, third, fourth = np.tensordot(_DIFFERENCES, p[:5], 1)
    derivatives = np.zeros((len(SETTINGS), *first.shape))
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
        scatter=np.zeros(first.shape),
        weights=np.array([experiment.at(s.weight, points) * np.ones(points.size) for s in shots]),
    )
