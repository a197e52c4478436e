"""The shape of each shot's fringe about the lock point, from finite differences."""

import math
from typing import NamedTuple

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.settled_loops import operating_points
from ..model.points import Points
from ..model.protocol import Protocol
from ..support.types import Array
from .instability import scatter
from .laser_checks import effective_time

# Steps in radians of the fringe, and the first four derivatives from five of the wide ones.
_WIDE, _NARROW = 0.03, 1e-3
_DIFFERENCES = np.linalg.inv(np.vander(_WIDE * np.arange(-2, 3), increasing=True))[1:]
_DIFFERENCES *= np.array([[1], [2], [6], [24]])


class Slopes(NamedTuple):
    """Each shot's fringe about the lock point. The axes end in (shot, point), or in the shot.

    ``derivatives`` are those of P_g in the detuning, the light shift and the phase step.
    ``rates`` are the radians of the fringe in one hertz, and ``crests`` the part of P_g that
    goes as the cosine of that phase. ``scatter`` is the variance of P_g between cycles.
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
    protocol: Protocol, experiment: Experiment, points: Points, unknowns: Array, atoms: int
) -> Slopes:
    """Measure each shot's fringe by finite differences, where the loops hold ``unknowns``."""
    at, columns = operating_points(protocol, points, unknowns), []
    # Five detunings, and where a loop steers a step, two light shifts and two phase steps.
    probes = np.zeros((3, 9 if protocol.balance else 5, 1))
    probes[0, :5, 0] = _WIDE * np.arange(-2, 3)
    if protocol.balance:
        probes[1, 5:7, 0] = probes[2, 7:, 0] = _NARROW, -_NARROW
    for shot in protocol.shots:
        time = experiment.at(effective_time(shot.sequence), points) * np.ones(points.size)
        scale = math.tau * np.where(time > 0, time, 1.0)
        moved = at[shot.loop].spread("detuning_hz", probes[0] / scale)
        moved = moved.moved("light_shift_hz", (probes[1] / scale).ravel())
        moved = moved.moved("phase_step", np.repeat(probes[2], points.size))
        p = experiment.probabilities([shot], moved).reshape(-1, points.size)
        first, second, third, fourth = _DIFFERENCES @ p[:5]
        derivatives = np.zeros((3, points.size))
        derivatives[0] = first
        derivatives[1 : len(p) // 2 - 1] = (p[5::2] - p[6::2]) / (2 * _NARROW)
        derivatives[:2] *= scale
        # Two more derivatives of a sinusoid bring minus its rate squared.
        ratio = -(first * third + second * fourth) / (first**2 + second**2 + 1e-30)
        ratio = np.clip(ratio, 0.25, 4)
        common = scatter(shot, experiment, at[shot.loop]) if atoms > 1 else np.zeros(points.size)
        weight = np.broadcast_to(experiment.at(shot.weight, points), points.size)
        rate = scale * np.sqrt(ratio)
        columns.append((np.clip(p[2], 0, 1), derivatives, rate, -second / ratio, common, weight))
    return Slopes(*(np.stack(parts, axis=-2) for parts in zip(*columns, strict=True)))
