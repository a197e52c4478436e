"""Each shot's full, nonlinear fringe, at the speed that a simulated servo needs.

With at most one dark time T and no ladder of levels, the fringe is exactly

    P_g = A + B·cos θ + C·sin θ,    θ = 2πδT + step,

where A, B and C depend only on the detuning δ - Δ that the pulses see, and slowly. P_g at steps
of 0, π/2 and π gives all three, and a cubic spline in δ - Δ holds them to about 1e-8.

Further dark times that are brief, such as a blend's gap, make A, B and C depend slowly on δ too.
So the same table serves them while Δ stays put. Any other protocol, and any detuning beyond the
table, goes to the engine.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..analysis.experiment import Experiment
from ..model.protocol import Protocol, Shot, steered_by
from ..support.types import Array
from .linearisation import Linearisation
from .steering import DETUNING, PHASE_STEP

# A cell is the change of detuning that turns the atom by this many radians over all the pulses.
# The spline's error goes as its fourth power.
_CELL_RADIANS = 0.04
# Cells on either side of the lock point: 16 rad, which a servo that holds its lock never leaves.
# A drift of the light shift adds more, up to a table of about 4 MB a fringe.
_CELLS = 400
_MOST_CELLS = 20_000


class FringeTable:
    """P_g of every shot, as a function of the detuning, the light shift and the phase step.

    What all atoms of a shot share, such as the intensity, is drawn from the nodes of its
    quadrature rule, which have the Gaussian's moments. Each node has a fringe of its own, and the
    fringes of all shots are numbered in one row.
    """

    def __init__(
        self, protocol: Protocol, linear: Linearisation, atoms: int, drift_range_hz: float
    ) -> None:
        self._shots = protocol.shots
        self._point = linear.point
        self._fringes: list[tuple[Shot, Experiment]] = []
        self._first_fringes: list[int] = []  # of each shot
        self._chances: list[Array] = []  # of each shot's fringes
        for shot in self._shots:
            # One atom cannot tell noise that it shares from noise of its own.
            nodes = [(1.0, linear.experiment)]
            if atoms > 1:
                nodes = linear.experiment.shots(shot, linear.at[shot.loop])
            self._first_fringes.append(len(self._fringes))
            self._chances.append(np.array([chance for chance, _ in nodes]))
            self._fringes += [(shot, experiment) for _, experiment in nodes]

        self._cells = 0  # while there is no table
        # Each has the axis (shot,). T is the dark time that begins the second arm, if there is one.
        ensembles = linear.experiment.ensembles
        steps = [ensembles[shot.sequence].at(self._point).steps for shot in self._shots]
        dark_times = np.array([next((s.duration for s in own if s.arm), 0.0) for own in steps])
        gaps = np.array([sum(shot.sequence.dark_times) for shot in self._shots]) - dark_times
        lit = np.array([sum(s.duration for s in own if s.lit) for own in steps])
        self._radians_per_hz = math.tau * dark_times
        self._cell_hz = _CELL_RADIANS / (math.tau * float(np.max(lit + gaps)))
        steady = not drift_range_hz and "frequency" not in steered_by(protocol)
        longest_gaps = lit if steady else 0.0
        # The table makes a simulation of HR3 with decoherence seven times as fast, or more.
        if (gaps <= longest_gaps).all() and linear.experiment.conditions.harmonics == 1:
            self._tabulate(linear.shift_hz, drift_range_hz, has_gaps=bool(gaps.any()))

    def _tabulate(self, shift_hz: float, drift_range_hz: float, *, has_gaps: bool) -> None:
        """Fit the splines of A, B and C, on a grid of δ - Δ that is centred on the lock point."""
        from scipy.interpolate import CubicSpline

        half = min(_CELLS + math.ceil(drift_range_hz / self._cell_hz), _MOST_CELLS)
        self._cells = 2 * half
        self._lowest_hz = shift_hz - float(self._point.light_shift_hz[0]) - half * self._cell_hz

        grid = np.arange(self._cells + 1)
        grid_hz = self._lowest_hz + self._cell_hz * grid
        if has_gaps:
            points = replace(self._point, detuning_hz=grid_hz + self._point.light_shift_hz)
        else:  # δ = 0 spares the rounding of a large δT
            points = replace(self._point, light_shift_hz=-grid_hz)
        rows = []
        rates = np.repeat(self._radians_per_hz, [len(chances) for chances in self._chances])
        for (shot, experiment), rate in zip(self._fringes, rates, strict=True):
            at_zero = points.moved("phase_step", -rate * points.detuning_hz)  # θ = 0
            stepped = at_zero.spread("phase_step", np.pi / 2 * np.arange(3))
            rows.append(experiment.probabilities([shot], stepped).reshape(3, -1))
        p = np.array(rows)  # (fringe, θ, grid)
        mean = (p[:, 0] + p[:, 2]) / 2
        spline = CubicSpline(grid, np.stack([mean, p[:, 0] - mean, p[:, 1] - mean]), axis=2)
        # From (power, cell, A B or C, fringe) to (power, A B or C, fringe and cell).
        self._table = spline.c.transpose(0, 2, 3, 1).reshape(4, 3, -1).copy()

    def fringes_at(self, uniform: Array) -> Array:
        """Return the number of the fringe that each shot meets: (cycle, shot and clock).

        ``uniform`` holds random numbers between 0 and 1: (cycle, shot, clock).
        """
        columns = [
            first + np.searchsorted(np.cumsum(chances)[:-1], uniform[:, k])
            for k, (first, chances) in enumerate(
                zip(self._first_fringes, self._chances, strict=True)
            )
        ]
        return np.hstack(columns)

    def for_clocks(self, clocks: int) -> Callable[[Array, Array], Array]:
        """Return P_g (shot and clock,) as a function of the settings and a row of ``fringes_at``.

        The settings have the axes (setting, shot and clock).
        """
        if not self._cells:
            return self._from_engine
        # This runs once a cycle on short arrays, where NumPy's overhead is the whole cost. So all
        # arrays are flat and of one length, and nothing is broadcast.
        table = self._table
        cells = self._cells
        radians_per_hz = np.repeat(self._radians_per_hz, clocks)
        to_cells = np.array([1, -1, 0]) / self._cell_hz  # δ - Δ
        origin = np.full(len(radians_per_hz), self._lowest_hz / self._cell_hz)

        def probabilities(settings: Array, fringes: Array) -> Array:
            place = to_cells.dot(settings) - origin
            if place[place.argmin()] < 0 or place[place.argmax()] >= cells:
                return self._from_engine(settings, fringes)
            x, cell = np.modf(place)
            cubic = table.take(cell.astype(np.intp) + cells * fringes, axis=2)
            x = x[None].repeat(3, axis=0)
            parts = ((cubic[0] * x + cubic[1]) * x + cubic[2]) * x + cubic[3]  # A, B and C
            theta = radians_per_hz * settings[DETUNING] + settings[PHASE_STEP]
            result: Array = parts[0] + parts[1] * np.cos(theta) + parts[2] * np.sin(theta)
            return result

        return probabilities

    def _from_engine(self, settings: Array, fringes: Array) -> Array:
        """Return what the function of ``for_clocks`` does, with no table."""
        result = np.empty(len(fringes))
        for k in np.unique(fringes):
            shot, experiment = self._fringes[k]
            detuning, shift, step = settings[:, fringes == k]
            at = replace(self._point, detuning_hz=detuning, light_shift_hz=shift, phase_step=step)
            result[fringes == k] = experiment.probabilities([shot], at)[0]
        return result
