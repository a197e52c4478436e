"""The optical Bloch equations, solved exactly on each square segment.

With r = (<σx>, <σy>, <σz>) and w = (Ω cos φ, Ω sin φ, δ - Δ),

    dr/dt = r × w - (x/t2, y/t2, (z - z_rest)/t1) = A r + constant.

A segment's solution is the affine map r -> M[:, :3] r + M[:, 3], held in an array whose
first two axes are (3, 4) and whose others run over the ensemble and the points.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...model.ensemble import Ensemble
from ...model.points import Points
from ...model.schedule import Schedule, Step
from ...model.slicing import Algebra, solve_intervals, solve_shaped
from ...support.types import Array
from ..interface import Ends, Engine, Run, refuse_own_terms
from ..phonons import averaging
from ..phonons.heated_atom import Dynamics, Entry, HeatedAtom

Vector = tuple[Any, Any, Any]

# The Taylor series of exp(B) is exact to rounding for these norms and degrees.
_DEGREES = ((1e-3, 5), (0.015, 7), (0.06, 9), (0.25, 12))


def _expm1_coefficients(k0: Array, k1: Array, k2: Any, degree: int, squarings: int) -> Vector:
    """Return c with exp(2**squarings · B) - 1 = c0 + c1 B + c2 B², given B³ = k0 + k1 B + k2 B².

    Scaling and squaring acts on these three numbers in place of a matrix. It needs no
    eigenvalues, so critical damping is no special case. Leaving out the 1 keeps a slow
    mode accurate beside very fast ones.
    """
    # Updating in place keeps the work in the processor's cache.
    shape = np.broadcast(k0, k1, k2).shape
    c0, c1, c2 = (np.full(shape, 1 / math.factorial(degree - k)) for k in (2, 1, 0))
    for power in range(degree - 3, -1, -1):
        c0 += c2 * k1
        c1 += c2 * k2
        c2 *= k0
        c0, c1, c2 = c2, c0, c1
        if power:
            c0 += 1 / math.factorial(power)
    for _ in range(squarings):  # E -> E (E + 2)
        fourth, third, twice = c2 * c2, c2 * c1, c0 + 1
        third += third
        third += fourth * k2
        c0 *= twice + 1
        c0 += third * k0
        twice += twice
        c2 *= twice
        c2 += c1 * c1
        c2 += third * k2
        c2 += fourth * k1
        c1 *= twice
        third *= k1
        c1 += third
        fourth *= k0
        c1 += fourth
    return c0, c1, c2


def _square(points: Points, rabi_x: Any, rabi_y: Any, detuning: Array, duration: Any) -> Array:
    """Return the affine map of a square pulse."""
    rates = rabi_x, rabi_y, detuning, 1 / points.t1, 1 / points.t2
    damping = np.maximum(rates[3], rates[4])
    norm = float(np.max((np.sqrt(rabi_x**2 + rabi_y**2 + detuning**2) + damping) * duration))
    squarings = math.ceil(math.log2(max(norm / _DEGREES[-1][0], 1)))
    degree = next((d for bound, d in _DEGREES if norm <= bound), _DEGREES[-1][1])
    u, v, d, g1, g2 = (rate * (duration / 2**squarings) for rate in rates)

    # B = [[-g2, d, -v], [-d, -g2, u], [v, -u, -g1]]
    uu, vv, dd = u * u, v * v, d * d
    drive, transverse = uu + vv, g2 * g2 + dd
    minus_det = g1 * transverse + g2 * drive
    c0, c1, c2 = _expm1_coefficients(
        -minus_det, -(transverse + drive + 2 * g1 * g2), -(g1 + 2 * g2), degree, squarings
    )
    diagonal = c0 - c1 * g2 + c2 * (g2 * g2 - dd)
    twist, tilt = d * (c1 - 2 * g2 * c2), c1 - (g1 + g2) * c2
    ud, ut = c2 * u * d, u * tilt
    uv, vd, vt, cv = (c2 * u * v, c2 * v * d, v * tilt, c2 * vv) if np.any(v) else (0.0,) * 4
    result = np.empty((3, 4, *np.broadcast_shapes(c0.shape, points.excited_fraction.shape)))
    result[0, 0], result[0, 1], result[0, 2] = diagonal - cv, uv + twist, ud - vt
    result[1, 0], result[1, 1], result[1, 2] = uv - twist, diagonal - c2 * uu, vd + ut
    result[2, 0], result[2, 1] = ud + vt, vd - ut
    result[2, 2] = c0 - c1 * g1 + c2 * (g1 * g1 - drive)
    result[:, 3] = 0
    if g1.any():
        # r relaxes to its steady state s, so the constant term is (1 - exp(At)) s.
        pull = g1 * (1 - 2 * points.excited_fraction) / np.where(minus_det > 0, minus_det, 1)
        steady = pull * (u * d - v * g2), pull * (v * d + u * g2), pull * transverse
        for row in result:
            row[3] = -(row[0] * steady[0] + row[1] * steady[1] + row[2] * steady[2])
    for index in range(3):
        result[index, index] += 1
    return result


def _compose(later: Array, earlier: Array) -> Array:
    result: Array = np.einsum("ij...,jk...->ik...", later[:, :3], earlier)
    result[:, 3] += later[:, 3]
    return result


def _apply(affine: Array, r: Vector) -> Vector:
    x, y, z = (row[0] * r[0] + row[1] * r[1] + row[2] * r[2] + row[3] for row in affine)
    return x, y, z


def _apply_transposed(affine: Array, r: Vector) -> Vector:
    x, y, z = (affine[0, k] * r[0] + affine[1, k] * r[1] + affine[2, k] * r[2] for k in range(3))
    return x, y, z


def _turn(r: Vector, angle: Any) -> Vector:
    """Return ``r`` turned anticlockwise about z."""
    if not np.count_nonzero(angle):
        return r
    if isinstance(angle, float) and abs(angle) == math.pi:  # as between most composite pulses
        return -r[0], -r[1], r[2]
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * r[0] - sin * r[1], sin * r[0] + cos * r[1], r[2]


class _Solver:
    """Steps solved at a batch of points. Pulses that differ only in phase share one map."""

    _KEPT = 32

    def __init__(self, points: Points, tolerance: float) -> None:
        self.points, self.tolerance = points, tolerance
        self.algebra = Algebra(partial(_square, points), _compose)
        self._maps: dict[Hashable, Any] = {}
        self.walked: dict[Hashable, Array] = {}

    def run(self, steps: Sequence[Step], r: Vector) -> Vector:
        """Return the Bloch vector after ``steps``."""
        frame = 0.0  # r is held in a frame whose x axis lies along the latest pulse's field
        for step in steps:
            solution = self._solution(step, self.tolerance / len(steps))
            if step.lit:
                phase = step.laser_phase(self.points)
                r, frame = _apply(solution, _turn(r, frame - phase)), phase
            else:
                cos, sin, kept, gained = solution
                r = cos * r[0] + sin * r[1], cos * r[1] - sin * r[0], kept * r[2] + gained
        return _turn(r, frame)

    def _solution(self, step: Step, tolerance: float) -> Any:
        key = step.key
        if key not in self._maps:
            if len(self._maps) >= self._KEPT:
                self._maps.clear()
            if step.shaped:
                self._maps[key] = solve_shaped(step, self.points, self.algebra, tolerance)
            elif step.lit:
                rabi, detuning = step.drive(self.points)
                self._maps[key] = _square(self.points, rabi, 0.0, detuning, step.duration)
            else:
                self._maps[key] = _dark(step, self.points)
        return self._maps[key]


def _dark(step: Step, points: Points) -> tuple[Array, Array, Array, Array]:
    """Return the closed form of a dark time: damped cosine and sine, and z's line."""
    angle = step.drive(points)[1] * step.duration
    coherence, lost = np.exp(-step.duration / points.t2), -np.expm1(-step.duration / points.t1)
    gained = lost * (1 - 2 * points.excited_fraction)
    return coherence * np.cos(angle), coherence * np.sin(angle), 1 - lost, gained


class _Equations(Dynamics):
    """The same equations under heating, on (x, y, z), and under decay on the probability too."""

    def __init__(self, points: Points) -> None:
        self._points, self._decays = points, bool(np.isfinite(points.t1).any())

    def state(self, r: Vector, probability: float = 1.0) -> Array:
        return np.append(np.ravel(r), [probability] * self._decays)

    def entries(
        self, rabi_x: Array | None, rabi_y: Array | None, detuning: Array | None
    ) -> list[Entry]:
        turns = (0, 1, detuning), (1, 2, rabi_x), (2, 0, rabi_y)
        return [e for i, j, c in turns if c is not None for e in ((i, j, c), (j, i, -c))]

    def damping(self) -> list[Entry]:
        g1, g2, xy = 1 / self._points.t1, 1 / self._points.t2, slice(2)
        return [(xy, xy, -g2), (2, 2, -g1), (2, 3, g1 * (1 - 2 * self._points.excited_fraction))]

    def dark(self, step: Step, state: Array, *, backwards: bool = False) -> Array:
        cos, sin, kept, gained = _dark(step, self._points)
        (x, y, z), sin, after = state[:3], -sin if backwards else sin, state.copy()
        after[0], after[1], after[2] = cos * x + sin * y, cos * y - sin * x, kept * z
        if self._decays and not backwards:  # backwards, it adds nothing that a turn could change
            after[2] += gained * state[3]
        return after


def _pole(level: int) -> Vector:
    return np.zeros(1), np.zeros(1), np.full(1, 1.0 - 2 * level)


def _turn_about_z(r: Any, m: Any) -> Array:
    """Return the change of P_g under a small turn about z, between state r and measurement m."""
    return np.asarray((r[1] * m[0] - r[0] * m[1]) / 2)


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
        return [
            0.5 + (0.5 - final) * self._mean(solver, ensemble.at(points), _pole(initial), [2])[0]
            for ensemble, initial in runs
        ]

    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        solver = _Solver(point, self.conditions.tolerance)
        transfer = np.eye(4)  # acts on (1, x, y, z)
        for column, (x, y, z) in enumerate(np.eye(4)[:, 1:, None]):
            end = self._mean(solver, ensemble.at(point), (x, y, z), range(3))
            transfer[1:, column] = np.ravel(end)
        transfer[1:, 1:] -= transfer[1:, :1]
        paulis = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1j, -1j, 0], [1, 0, 0, -1]]).T
        return np.asarray(paulis @ transfer @ paulis.conj().T / 2)

    def _mean(
        self, solver: _Solver, schedule: Schedule, r: Vector, axes: Sequence[int]
    ) -> list[Array]:
        """Return some components of the mean Bloch vector after a schedule."""
        schedule, orders = averaging.reduced(schedule, self.conditions)
        if orders:
            if list(axes) == [2] and not np.any(r[:2]):
                # Populations depend on phase differences alone, so shots can share a first pulse.
                first = next(step.phase for step in schedule.steps if step.lit)
                schedule = schedule.with_pulses(lambda s: replace(s, phase=s.phase - first))
            equations = _Equations(solver.points)
            walk = HeatedAtom(
                schedule, orders, solver.points, equations, solver.tolerance, solver.walked
            )
            return list(walk.run(equations.state(r))[list(axes)])
        end = solver.run(schedule.steps, r)
        return [schedule.average(end[axis]) for axis in axes]

    def response(
        self, schedule: Schedule, ends: Ends, times: Sequence[Array], point: Points
    ) -> list[Array]:
        # What P_g gains, P_e loses, and the detector counts some of each.
        contrast = sum((1 - 2 * level) * chance for level, chance in ends[1].items())
        return [contrast * part for part in self._response(schedule, ends[0], times, point)]

    def _response(
        self, schedule: Schedule, initial: int, times: Sequence[Array], point: Points
    ) -> list[Array]:
        """Run the state forwards and the measured direction backwards, and pair them."""
        schedule, orders = averaging.reduced(schedule, self.conditions)
        tolerance = self.conditions.tolerance
        if orders:
            equations = _Equations(point)
            ends = equations.state(_pole(initial)), equations.state(_pole(0), 0)
            walk = HeatedAtom(schedule, orders, point, equations, tolerance)
            return walk.overlaps(*ends, times, _turn_about_z)
        algebra, share = _Solver(point, tolerance).algebra, tolerance / len(schedule.steps)
        r, history = _pole(initial), []
        for step, edges in zip(schedule.steps, times, strict=True):
            phase = step.laser_phase(point)
            states = [_turn(r, -phase)]
            maps = list(solve_intervals(step, point, edges[:, None], algebra, share))
            for affine in maps:
                states.append(_apply(affine, states[-1]))
            r = _turn(states[-1], phase)
            history.append((phase, maps, states))
        m, results = _pole(0), []
        for phase, maps, states in reversed(history):
            directions = [_turn(m, -phase)]
            for affine in reversed(maps):
                directions.append(_apply_transposed(affine, directions[-1]))
            m = _turn(directions[-1], phase)
            changes = map(_turn_about_z, states, reversed(directions))
            results.append(np.hstack([schedule.average(change) for change in changes]))
        return results[::-1]
