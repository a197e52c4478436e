"""Each shot's full, nonlinear fringe, at the speed that a servo loop needs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.protocol import Protocol
from ..support.checks import Array
from .response import Locked


class Fringes:
    """P_g of every shot, as a function of the detuning, the light shift and the phase step.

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
        self._turns = math.tau * np.array([sum(times) for times in darks])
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

    def for_clocks(self, clocks: int) -> Callable[[Array], Array]:
        """Return the function, for rows of δ, Δ and the step that run over (shot, clock)."""
        if not self._count:
            return self._from_engine
        # All arrays are flat and of one length, for which NumPy's overhead is least.
        rows = np.repeat(self._count * np.arange(len(self._shots)), clocks)
        turns, table, count = np.repeat(self._turns, clocks), self._table, self._count
        to_cells = np.array([1, -1, 0]) / self._spacing
        origin = np.full(len(rows), self._low / self._spacing)

        def probabilities(settings: Array) -> Array:
            x = to_cells.dot(settings) - origin
            if x[x.argmin()] < 0 or x[x.argmax()] >= count:
                return self._from_engine(settings)
            x, whole = np.modf(x)
            c = table.take(whole.astype(np.intp) + rows, axis=2)
            x = x[None].repeat(3, axis=0)
            parts = ((c[0] * x + c[1]) * x + c[2]) * x + c[3]
            angle = turns * settings[0] + settings[2]
            result: Array = parts[0] + parts[1] * np.cos(angle) + parts[2] * np.sin(angle)
            return result

        return probabilities

    def _from_engine(self, settings: Array) -> Array:
        rows = []
        for shot, part in zip(self._shots, np.hsplit(settings, len(self._shots)), strict=True):
            points = replace(
                self._point, detuning_hz=part[0], light_shift_hz=part[1], phase_step=part[2]
            )
            rows.append(self._experiment.probabilities([shot], points)[0])
        return np.concatenate(rows)
