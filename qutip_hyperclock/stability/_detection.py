"""Each shot's full, nonlinear fringe, at the speed that a servo loop needs."""

import math
from dataclasses import replace

import numpy as np

from ..model.protocol import Protocol
from ..support.checks import Array
from ._sensitivity import Locked


class Fringes:
    """P_g of every shot, for arrays whose axes are (shot, clock).

    With at most one dark time, P_g = A + Re[Z exp(i(δT + step))] exactly, where A and Z
    depend only on the detuning δ - Δ that the pulses see, and slowly. A cubic spline holds
    them to about 1e-8. Anything else goes to the engine, which is slower.
    """

    def __init__(self, protocol: Protocol, locked: Locked, drift_range_hz: float) -> None:
        from scipy.interpolate import CubicSpline

        self._shots, self._experiment, self._point = protocol.shots, locked.experiment, locked.point
        darks = [shot.sequence.dark_times for shot in self._shots]
        self._count = 0
        if max(map(len, darks)) > 1:
            return
        self._turn = math.tau * np.array([[sum(times)] for times in darks])
        lit = max(sum(p.duration for p in shot.sequence.pulses) for shot in self._shots)
        self._spacing = 0.04 / (math.tau * lit)
        half = min(400 + math.ceil(drift_range_hz / self._spacing), 20_000)
        self._count = 2 * half
        self._low = locked.shift_hz - float(self._point.light_shift_hz[0]) - half * self._spacing
        grid = np.arange(self._count + 1)
        points = replace(self._point, light_shift_hz=-(self._low + self._spacing * grid))
        stepped = points.spread("phase_step", np.pi / 2 * np.arange(3))
        p = self._experiment.probabilities(self._shots, stepped).reshape(len(darks), 3, -1)
        mean = (p[:, 0] + p[:, 2]) / 2
        spline = CubicSpline(grid, np.stack([mean, p[:, 0] - mean, p[:, 1] - mean]), axis=2)
        # The axes become (power, part of the fringe, shot and interval).
        self._table = spline.c.transpose(0, 2, 3, 1).reshape(4, 3, -1).copy()
        self._rows = self._count * np.arange(len(darks))[:, None]

    def __call__(self, detuning_hz: Array, light_shift_hz: Array, phase_step: Array) -> Array:
        """Return the probabilities."""
        if self._count:
            position = (detuning_hz - light_shift_hz - self._low) / self._spacing
            if position.min() >= 0 and position.max() < self._count:
                cell = position.astype(np.intp)
                x = position - cell
                c = self._table.take(cell + self._rows, axis=2)
                mean, cos, sin = ((c[0] * x + c[1]) * x + c[2]) * x + c[3]
                angle = self._turn * detuning_hz + phase_step
                return np.asarray(mean + cos * np.cos(angle) + sin * np.sin(angle))
        arrays = np.broadcast_arrays(detuning_hz, light_shift_hz, phase_step)
        return np.concatenate(
            [
                self._experiment.probabilities(
                    [shot], replace(self._point, detuning_hz=d, light_shift_hz=shift, phase_step=step)
                )
                for shot, d, shift, step in zip(self._shots, *arrays, strict=True)
            ]
        )
