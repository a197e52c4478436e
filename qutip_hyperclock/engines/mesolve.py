"""Numerical integration by QuTiP, with no algebra shared with the other engines.

An adaptive solver steps over a short pulse without noticing it, so each smooth stretch
gets a solver call of its own. Time within a call runs from 0 to 1, which keeps the
generator of order one whether the stretch lasts nanoseconds or hours.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import qutip

from ..model.conditions import Conditions
from ..model.points import Points
from ..model.schedule import Schedule, Step
from ..support import checks, limits
from ..support.checks import Array
from .operators import size, space_of, whole_sequence

_DEFAULTS = {"method": "vern9", "atol": 1e-14, "rtol": 1e-13, "nsteps": 10**9}
_IN_SECONDS = ("first_step", "min_step", "max_step")


class Solver:
    """Integrates schedules under one set of conditions.

    ``tlist`` holds the times of any array coefficients in the user's ``c_ops``.
    """

    def __init__(self, conditions: Conditions, tlist: Array | None = None) -> None:
        self.space = space_of(conditions.spin, conditions.system)
        self._options = _solver_options(conditions.options)
        self._constant: list[qutip.Qobj] = []
        self._varying: list[qutip.QobjEvo] = []
        for index, given in enumerate(conditions.c_ops):
            jump = self._collapse_operator(f"c_ops[{index}]", given, conditions.args, tlist)
            term = jump if jump.issuper else qutip.lindblad_dissipator(jump)
            if term.isconstant:
                self._constant.append(term(0.0))
            else:
                self._varying.append(term)
        self.dissipative = conditions.damped or bool(conditions.c_ops) or self.space.dissipative

    def _collapse_operator(
        self, name: str, given: Any, args: dict[str, Any], tlist: Array | None
    ) -> qutip.QobjEvo:
        try:
            jump = qutip.QobjEvo(given, args=args, tlist=tlist)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name}={checks.shown(given)} is no QuTiP operator: {error}") from None
        operator_dims = [self.space.dims] * 2
        if jump.dims not in (operator_dims, [operator_dims] * 2):
            raise ValueError(f"{name} has dims {jump.dims}, but the atom has {operator_dims}.")
        if not np.isfinite(size(jump(0.0))):
            raise ValueError(f"{name}={checks.shown(given)} must be finite.")
        return jump.to(self.space.liouvillians[0].dtype)

    def generator(self, schedule: Schedule, point: Points) -> qutip.QobjEvo:
        """Return the Hamiltonian, or with dissipation the Liouvillian, in seconds."""
        total = whole_sequence(self.space, schedule, point, dissipative=self.dissipative)
        return sum(self._constant + self._varying, total)

    def states(
        self, schedule: Schedule, point: Points, state: qutip.Qobj, times: Array
    ) -> Iterator[qutip.Qobj]:
        """Yield the state at each of the rising ``times``, averaged over the ensemble."""
        if state.isket and (self.dissipative or schedule.weights.ndim > 1):
            state = state.proj()
        runs = (
            (weight, self._integrate(member, point, state, times, mixed=not state.isket))
            for weight, member in schedule.members()
        )
        if schedule.weights.ndim == 1:
            yield from next(runs)[1]
            return
        totals = [0 * state] * len(times)
        for weight, run in runs:
            totals = [total + weight * new for total, new in zip(totals, run, strict=True)]
        yield from totals

    def final(self, schedule: Schedule, point: Points, state: qutip.Qobj) -> qutip.Qobj:
        """Return the state at the end of the schedule."""
        return next(self.states(schedule, point, state, np.array([np.inf])))

    def propagator(self, schedule: Schedule, point: Points) -> qutip.Qobj:
        """Return the unitary, or the superoperator if there is dissipation or an ensemble."""
        identity = qutip.qeye(self.space.dims, dtype="dense")
        if self.dissipative or schedule.weights.ndim > 1:
            checks.superoperator_size(identity.shape[0])
            return self.final(schedule, point, qutip.to_super(identity))
        return next(self._integrate(schedule, point, identity, np.array([np.inf]), mixed=False))

    def _integrate(
        self, schedule: Schedule, point: Points, state: qutip.Qobj, times: Array, *, mixed: bool
    ) -> Iterator[qutip.Qobj]:
        stretches = [
            (step, begin, end, self.space.coefficients(step, point, (begin + end) / 2))
            for step in schedule.steps
            if step.duration
            for begin, end in (pairwise(step.edges) if step.shaped else [(0.0, step.duration)])
        ]
        self._check_work(stretches)
        # mesolve would take a bare operator for a density matrix, not for a unitary.
        solve = qutip.mesolve if mixed or state.isket else qutip.sesolve
        done = 0
        for step, begin, end, rates in stretches:
            span = end - begin
            reached = int(np.searchsorted(times, step.start + end))
            wanted = np.clip((times[done:reached] - step.start - begin) / span, 0, 1).tolist()
            grid = sorted({0.0, *wanted, 1.0})
            options = self._options | {
                key: self._options[key] / span for key in _IN_SECONDS if key in self._options
            }
            generator = self._scaled_generator(step, point, begin, span, rates, mixed)
            solved = dict(
                zip(grid, solve(generator, state, grid, options=options).states, strict=True)
            )
            yield from (solved[fraction] for fraction in wanted)
            state, done = solved[1.0], reached
        yield from (state for _ in times[done:])

    def _scaled_generator(
        self, step: Step, point: Points, begin: float, span: float, rates: list[float], mixed: bool
    ) -> qutip.Qobj | qutip.QobjEvo:
        operators = self.space.liouvillians if mixed else self.space.hamiltonians
        if step.shaped:
            # The solver asks for every coefficient at one time before it moves on.
            rates_at = lru_cache(maxsize=1)(partial(self.space.coefficients, step, point))
            driven = len(self.space.hamiltonians)  # these may pass through zero; a rate does not
            total = qutip.QobjEvo(
                [
                    [operator, lambda s, *, _k=index: span * rates_at(begin + s * span)[_k]]
                    for index, operator in enumerate(operators)
                    if self.space.norms[index] and (index < driven or rates[index])
                ]
            )
        else:
            terms = [(span * r) * op for r, op in zip(rates, operators, strict=False) if r]
            total = sum(terms[1:], terms[0]) if terms else 0 * operators[0]
        for constant in self._constant:
            total = total + span * constant
        for term in self._varying:
            total = total + qutip.QobjEvo(_Rescaled(term, step.start + begin, span))
        return total

    def _check_work(self, stretches: list[tuple[Step, float, float, list[float]]]) -> None:
        own = sum(map(size, self._constant + [term(0.0) for term in self._varying]))
        work = sum((end - begin) * (own + sum(map(abs, r))) for _, begin, end, r in stretches)
        if work > limits.SOLVER_RADIANS:
            raise ValueError(
                f"mesolve would have to follow {work:.3g} rad of rotation and damping, past the "
                f"limit of {limits.SOLVER_RADIANS:g}. Lower detuning_hz, the light shift or the "
                "rates, or use a fast engine."
            )


class _Rescaled:
    """A time-dependent term on a stretch whose time runs from 0 to 1."""

    def __init__(self, term: qutip.QobjEvo, start: float, span: float) -> None:
        self._term, self._start, self._span = term, start, span

    def __call__(self, s: float) -> qutip.Qobj:
        return self._span * self._term(self._start + s * self._span)


def _solver_options(given: dict[str, Any]) -> dict[str, Any]:
    method = given.get("method", _DEFAULTS["method"])
    integrators = qutip.MESolver.avail_integrators()
    if isinstance(method, str):
        checks.choice("options['method']", method, (k for k in integrators if isinstance(k, str)))
    known = integrators.get(method, method).integrator_options
    for key in given:
        checks.choice("options", key, [*qutip.MESolver.solver_options, *known])
    # Without interpolation the integrator never looks beyond the end of a stretch.
    defaults = {k: v for k, v in (_DEFAULTS | {"interpolate": False}).items() if k in known}
    fixed = {"method": method, "store_states": True, "progress_bar": ""}
    options = {"normalize_output": False} | defaults | given | fixed
    options.pop("matrix_form", None)  # the Liouvillian is already built
    return options


def probabilities(
    runs: Sequence[tuple[Schedule, int]], final: int, points: Points, conditions: Conditions
) -> list[Array]:
    """Return the population of level ``final`` after each run."""
    solver = Solver(conditions)
    projector = solver.space.projector(final)
    singles = [points.take(slice(k, k + 1)) for k in range(points.size)]
    return [
        np.array(
            [
                qutip.expect(projector, solver.final(schedule, point, solver.space.state(initial)))
                for point in singles
            ]
        ).real
        for schedule, initial in runs
    ]


def propagator(schedule: Schedule, point: Points, conditions: Conditions) -> Array:
    """Return the unitary or the superoperator."""
    return np.asarray(Solver(conditions).propagator(schedule, point).full())
