"""Each shot's full, nonlinear fringe, at the speed that a servo loop needs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.protocol import Protocol
from ..model.sequence import dark_positions
from ..support.types import Array
from .linearisation import Linearisation


class Fringes:
    """P_g of every shot, as a function of the detuning, the light shift and the phase step.

    With at most one dark time and no ladder, P_g = A + Re[Z exp(i(δT + step))] exactly, where
    A and Z depend only on the detuning δ - Δ that the pulses see, and slowly. A cubic spline
    holds them to about 1e-8. Anything else goes to the engine, which is slower.

    What all atoms of a shot share, such as the intensity, is drawn from the nodes of its
    quadrature rule, which have the Gaussian's moments. Each node has a fringe of its own.
    """

    def __init__(
        self, protocol: Protocol, locked: Linearisation, atoms: int, drift_range_hz: float
    ) -> None:
        self._shots, self._point = protocol.shots, locked.point
        # One atom cannot tell noise that it shares from noise of its own.
        cases = [
            locked.experiment.shots(shot, locked.at[shot.loop])
            if atoms > 1
            else [(1.0, locked.experiment)]
            for shot in self._shots
        ]
        self._chances = [np.array([chance for chance, _ in case]) for case in cases]
        self._first = np.cumsum([0, *map(len, cases[:-1])])
        self._fringes = [
            (s, e) for s, case in zip(self._shots, cases, strict=True) for _, e in case
        ]
        self._count = 0
        darks = max(len(dark_positions(shot.sequence)) for shot in self._shots)
        if darks <= 1 and locked.experiment.conditions.harmonics == 1:
            self._tabulate(locked.shift_hz, drift_range_hz)

    def _tabulate(self, shift_hz: float, drift_range_hz: float) -> None:
        from scipy.interpolate import CubicSpline

        self._turns = math.tau * np.array([sum(s.sequence.dark_times) for s in self._shots])
        lit = max(sum(p.duration for p in shot.sequence.pulses) for shot in self._shots)
        self._spacing = 0.04 / (math.tau * lit)
        half = min(400 + math.ceil(drift_range_hz / self._spacing), 20_000)
        self._count = 2 * half
        self._low = shift_hz - float(self._point.light_shift_hz[0]) - half * self._spacing
        grid = np.arange(self._count + 1)
        points = replace(self._point, light_shift_hz=-(self._low + self._spacing * grid))
        stepped = points.spread("phase_step", np.pi / 2 * np.arange(3))
        p = np.array([e.probabilities([s], stepped).reshape(3, -1) for s, e in self._fringes])
        mean = (p[:, 0] + p[:, 2]) / 2
        spline = CubicSpline(grid, np.stack([mean, p[:, 0] - mean, p[:, 1] - mean]), axis=2)
        # The axes become (power, part of the fringe, fringe and interval).
        self._table = spline.c.transpose(0, 2, 3, 1).reshape(4, 3, -1).copy()

    def draw(self, rng: np.random.Generator, cycles: int, clocks: int) -> Array:
        """Return the fringe that each shot meets, in rows that run over (shot, clock)."""
        size = cycles, clocks
        return np.hstack(
            [
                first + (rng.choice(len(p), size, p=p) if len(p) > 1 else np.zeros(size, int))
                for first, p in zip(self._first, self._chances, strict=True)
            ]
        )

    def for_clocks(self, clocks: int) -> Callable[[Array, Array], Array]:
        """Return the function of rows of δ, Δ and the step, and of one row from ``draw``."""
        if not self._count:
            return self._from_engine
        # All arrays are flat and of one length, for which NumPy's overhead is least.
        turns, table, count = np.repeat(self._turns, clocks), self._table, self._count
        to_cells = np.array([1, -1, 0]) / self._spacing
        origin = np.full(len(turns), self._low / self._spacing)

        def probabilities(settings: Array, fringes: Array) -> Array:
            x = to_cells.dot(settings) - origin
            if x[x.argmin()] < 0 or x[x.argmax()] >= count:
                return self._from_engine(settings, fringes)
            x, whole = np.modf(x)
            c = table.take(whole.astype(np.intp) + count * fringes, axis=2)
            x = x[None].repeat(3, axis=0)
            parts = ((c[0] * x + c[1]) * x + c[2]) * x + c[3]
            angle = turns * settings[0] + settings[2]
            result: Array = parts[0] + parts[1] * np.cos(angle) + parts[2] * np.sin(angle)
            return result

        return probabilities

    def _from_engine(self, settings: Array, fringes: Array) -> Array:
        result = np.empty(len(fringes))
        for k in np.unique(fringes):
            shot, experiment = self._fringes[k]
            detuning, shift, step = settings[:, fringes == k]
            at = replace(self._point, detuning_hz=detuning, light_shift_hz=shift, phase_step=step)
            result[fringes == k] = experiment.probabilities([shot], at)[0]
        return result
