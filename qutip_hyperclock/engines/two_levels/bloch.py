"""The Bloch vector of two levels, with or without damping, taken through a schedule.

``bloch_maps`` states the equations and solves one segment. A vector is a tuple (x, y, z) of arrays
with the axes (*random variables, point), and P_g = (1 + z)/2.
"""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from ...model.ensemble import Ensemble
from ...model.points import Points
from ...model.schedule import Schedule, Step
from ...model.slicing import Algebra, solve_intervals, solve_shaped
from ...support.types import Array, Values
from ..interface import Ends, Engine, Run, refuse_own_terms
from ..phonons import averaging
from ..phonons.dynamics import Dynamics, LinearMap
from ..phonons.heated_atom import HeatedAtom, Shared
from . import bloch_maps
from .bloch_maps import DarkMap

Vector = tuple[Array, Array, Array]

_X, _Y, _Z = range(3)
# The columns are 1, σx, σy and σz, each stacked column by column.
_PAULIS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1j, -1j, 0], [1, 0, 0, -1]]).T


def _pole(level: int) -> Vector:
    """Return the vector of g, which is level 0 and the north pole, or of e."""
    return np.zeros(1), np.zeros(1), np.full(1, 1.0 - 2 * level)


def _apply(affine: Array, r: Vector) -> Vector:
    """Return M[:, :3] r + M[:, 3]."""
    x, y, z = (row[0] * r[0] + row[1] * r[1] + row[2] * r[2] + row[3] for row in affine)
    return x, y, z


def _turn(r: Vector | Array, angle: Values) -> Vector:
    """Return ``r`` turned anticlockwise about z."""
    if not np.count_nonzero(angle):
        return r[0], r[1], r[2]
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * r[0] - sin * r[1], sin * r[0] + cos * r[1], r[2]


def _response_to_turn(r: Vector | Array, m: Vector | Array) -> Array:
    """Return ∂P_g/∂(δ dt) = m·(r × z)/2, for the state r and the measured direction m."""
    return np.asarray((r[1] * m[0] - r[0] * m[1]) / 2)


def _algebra(points: Points) -> Algebra:
    return Algebra(partial(bloch_maps.square, points), bloch_maps.compose)


class _Solver:
    """Steps solved at a batch of points.

    Pulses that differ only in phase share one map, which saves a third of the time of HR5.
    """

    # A train of pulses that all differ must not fill the memory.
    _MOST_KEPT = 32

    def __init__(self, points: Points, tolerance: float) -> None:
        self.points = points
        self.tolerance = tolerance
        self._maps: dict[Hashable, Array | DarkMap] = {}

    def run(self, steps: Sequence[Step], r: Vector) -> Vector:
        """Return the Bloch vector after ``steps``."""
        frame = 0.0  # r is held in a frame whose x axis lies along the latest pulse's field
        share = self.tolerance / max(sum(step.shaped for step in steps), 1)  # the others are exact
        for step in steps:
            solution = self._solution(step, share)
            if isinstance(solution, DarkMap):
                cos, sin, kept, gained = solution
                r = cos * r[0] + sin * r[1], cos * r[1] - sin * r[0], kept * r[2] + gained
            else:
                phase = step.laser_phase(self.points)
                r = _apply(solution, _turn(r, frame - phase))
                frame = phase
        return _turn(r, frame)

    def _solution(self, step: Step, tolerance: float) -> Array | DarkMap:
        """Return a step's map at zero laser phase."""
        key, points = step.key, self.points
        if key not in self._maps:
            if len(self._maps) >= self._MOST_KEPT:
                self._maps.clear()
            if step.shaped:
                self._maps[key] = solve_shaped(step, points, _algebra(points), tolerance)
            elif step.lit:
                rabi, detuning = step.drive(points)
                self._maps[key] = bloch_maps.square(points, rabi, 0.0, detuning, step.duration)
            else:
                self._maps[key] = bloch_maps.dark(step, points)
        return self._maps[key]


class _Equations(Dynamics):
    """The Bloch equations in the form that a ``HeatedAtom`` takes.

    The state is (x, y, z), each times the probability p of the phonon numbers. Decay pulls z
    towards z_rest·p, so where t1 is finite the state has p as a fourth component.
    """

    _P = 3

    def __init__(self, points: Points) -> None:
        self._points = points
        self._decays = bool(np.isfinite(points.t1).any())
        self._size = points.size
        self._damping = 1 / np.minimum(points.t1, points.t2)

    def state(self, r: Vector, probability: float = 1.0) -> Array:
        """Return the components of one Bloch vector."""
        if self._decays:
            return np.append(np.ravel(r), probability)
        return np.ravel(r)

    def ends(self, initial: int) -> tuple[Array, Array]:
        """Return the state of a level, and the measurement of z."""
        return self.state(_pole(initial)), self.state(_pole(0), probability=0)

    def generator(
        self, x: Array, y: Array, z: Array, span: Array, *, backwards: bool = False
    ) -> LinearMap:
        points, size = self._points, 4 if self._decays else 3
        matrices = np.zeros((len(x), size, size, *x.shape[1:-1], self._size))
        for i, j, angle in ((_X, _Y, z), (_Y, _Z, x), (_Z, _X, y)):  # r × w
            matrices[:, i, j], matrices[:, j, i] = angle, -angle
        first = matrices[0]
        first[_X, _X] = first[_Y, _Y] = -span / points.t2
        if self._decays:
            first[_Z, _Z] = -span / points.t1
            first[_Z, self._P] = span / points.t1 * (1 - 2 * points.excited_fraction)
        if backwards:
            matrices = matrices.swapaxes(1, 2)
        return lambda states: np.einsum("jab...,jb...->a...", matrices[: len(states)], states)

    def damping(self) -> Values:
        return self._damping

    def turn(self, state: Array, angle: Values) -> Array:
        turned = state.copy(order="K")
        turned[_X], turned[_Y], _ = _turn(state, -angle)
        return turned

    def dark(self, step: Step, state: Array, *, backwards: bool = False) -> Array:
        cos, sin, kept, gained = bloch_maps.dark(step, self._points)
        if backwards:
            sin = -sin
        after = state.copy()
        after[_X] = cos * state[_X] + sin * state[_Y]
        after[_Y] = cos * state[_Y] - sin * state[_X]
        after[_Z] = kept * state[_Z]
        if self._decays and not backwards:  # backwards, it adds nothing that a turn could change
            after[_Z] += gained * state[self._P]
        return after


class Bloch(Engine):
    """The optical Bloch equations, for two levels with or without damping."""

    name = "bloch"

    def refusal(self) -> str:
        if self.conditions.spin != 0.5:
            return f"is for two levels, not spin={self.conditions.spin:g}"
        return refuse_own_terms(self.conditions)

    def cost(self) -> float:
        return 30 if self.conditions.heated else 3

    def width(self, schedule: Schedule) -> int:
        return averaging.width(schedule, self.conditions)

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        solver = _Solver(points, self.conditions.tolerance)
        shared = Shared()
        results = []
        for ensemble, initial in runs:
            schedule, orders = averaging.reduced(ensemble.at(points), self.conditions)
            if orders:
                equations = _Equations(points)
                atom = HeatedAtom(schedule, orders, points, equations, solver.tolerance)
                z = atom.measure(*equations.ends(initial), shared)
            else:
                z = schedule.average(solver.run(schedule.steps, _pole(initial))[_Z])
            results.append((1 + z) / 2 if final == 0 else (1 - z) / 2)
        return results

    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        schedule, orders = averaging.reduced(ensemble.at(point), self.conditions)
        solver = _Solver(point, self.conditions.tolerance)

        def image(start: Array) -> Array:
            r = start[[_X]], start[[_Y]], start[[_Z]]
            if orders:
                equations = _Equations(point)
                atom = HeatedAtom(schedule, orders, point, equations, solver.tolerance)
                return atom.run(equations.state(r))[:3].ravel()
            return np.ravel([schedule.average(part) for part in solver.run(schedule.steps, r)])

        # The mean map is affine too, so the images of the origin and of three unit vectors fix it.
        transfer = np.eye(4)  # acts on (1, x, y, z)
        transfer[1:, 0] = image(np.zeros(3))
        for column, unit in enumerate(np.eye(3), 1):
            transfer[1:, column] = image(unit) - transfer[1:, 0]
        return np.asarray(_PAULIS @ transfer @ _PAULIS.conj().T / 2)

    def response(
        self, schedule: Schedule, ends: Ends, times: Sequence[Array], point: Points
    ) -> list[Array]:
        initial, counted = ends
        schedule, orders = averaging.reduced(schedule, self.conditions)
        tolerance = self.conditions.tolerance
        if orders:
            equations = _Equations(point)
            atom = HeatedAtom(schedule, orders, point, equations, tolerance)
            parts = atom.overlaps(*equations.ends(initial), times, _response_to_turn)
        else:
            parts = _unheated_response(schedule, initial, times, point, tolerance)
        # What P_g gains, P_e loses, and the detector counts some of each.
        contrast = counted.get(0, 0.0) - counted.get(1, 0.0)
        return [contrast * part for part in parts]


def _unheated_response(
    schedule: Schedule, initial: int, times: Sequence[Array], point: Points, tolerance: float
) -> list[Array]:
    """Return ∂P_g/∂(δ dt) at each step's ``times``.

    The state r(t) runs forwards from the start, and the direction m(t) backwards from z at the
    end, so that P_g = constant + m(t)·r(t)/2 at every time. ``HeatedAtom.overlaps`` would take
    1.3 to 12 times as long over this, and the matrix engine 2 to 13 times.
    """
    algebra = _algebra(point)
    share = tolerance / len(schedule.steps)
    shape = 3, *schedule.weights.shape
    r = _pole(initial)
    history = []
    for step, edges in zip(schedule.steps, times, strict=True):
        phase = step.laser_phase(point)
        # In the dark the response is constant, so the ends will do.
        cuts = edges if step.lit else edges[[0, -1]]
        maps = list(solve_intervals(step, point, cuts[:, None], algebra, share))
        states = np.empty((len(cuts), *shape))  # in the frame of this step's field, as the maps are
        states[0] = _stacked(_turn(r, -phase), shape)
        for k, affine in enumerate(maps):
            states[k + 1] = np.einsum("ij...,j...->i...", affine[:, :3], states[k]) + affine[:, 3]
        r = _turn(states[-1], phase)
        history.append((phase, maps, states, len(edges)))
    m = _pole(0)
    results = []
    for phase, maps, states, count in reversed(history):
        directions = np.empty_like(states)
        directions[-1] = _stacked(_turn(m, -phase), shape)
        for k, affine in reversed(list(enumerate(maps))):
            directions[k] = np.einsum("ji...,j...->i...", affine[:, :3], directions[k + 1])
        m = _turn(directions[0], phase)
        changes = _response_to_turn(states.swapaxes(0, 1), directions.swapaxes(0, 1))
        results.append(np.resize(schedule.average(changes), count))
    return results[::-1]


def _stacked(r: Vector, shape: tuple[int, ...]) -> Array:
    return np.array([np.broadcast_to(component, shape[1:]) for component in r])
