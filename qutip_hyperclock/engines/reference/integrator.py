"""Numerical integration by QuTiP, with no algebra shared with the other engines.

An adaptive solver steps over a short pulse without noticing it, so each smooth stretch
gets a solver call of its own. Time within a call runs from 0 to 1, which keeps the
generator of order one whether the stretch lasts nanoseconds or hours.
"""

import math
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import qutip
from qutip.solver.integrator import IntegratorException

from ...model.conditions import Conditions
from ...model.ensemble import Ensemble
from ...model.own_terms import dissipators
from ...model.points import Points
from ...model.schedule import Schedule, Step
from ...support import checks, limits
from ...support.errors import InputError
from ...support.types import Array
from .master_equation import Master, master_of
from .operators import coefficient, size, space_of, whole_sequence

_DEFAULTS = {"method": "vern9", "atol": 1e-14, "rtol": 1e-13, "nsteps": 10**9}
_END = np.array([np.inf])
_IN_SECONDS = ("first_step", "min_step", "max_step")
_LEAST_STEP, _SHORTEST_STRETCH = 1e-14, 1e-12
# The longest steps under a user's time-dependent term, which may hold a burst anywhere.
_STEP_IN_SEQUENCE, _STEP_IN_STRETCH = 1e-3, 0.1
# SciPy's Fortran integrators keep their state in variables that all threads share.
_ONE_AT_A_TIME = threading.RLock()


class Solver:
    """Integrates schedules under one set of conditions.

    ``tlist`` holds the times of any array coefficients in the user's ``c_ops``.
    """

    def __init__(self, conditions: Conditions, tlist: Array | None = None) -> None:
        self.space = space_of(conditions.spin, conditions.system)
        self._tolerance, self._photons = conditions.tolerance, conditions.photons
        self._constant: list[qutip.Qobj] = []
        self._varying: list[qutip.QobjEvo] = []
        for term in dissipators(conditions.c_ops, conditions.args, self.space.dims, tlist):
            term = term.to(self.space.liouvillians[0].dtype)
            if term.isconstant:
                self._constant.append(term(0.0))
            else:
                self._varying.append(term)
        self._options = _solver_options(conditions.options, bool(self._varying))
        self.dissipative = conditions.damped or bool(conditions.c_ops) or self.space.dissipative

    def generator(self, schedule: Schedule, point: Points) -> qutip.QobjEvo:
        """Return the Hamiltonian, or with dissipation the Liouvillian, in seconds."""
        total = whole_sequence(self.space, schedule, point, dissipative=self.dissipative)
        return sum(self._constant + self._varying, total)

    def states(
        self, ensemble: Ensemble, point: Points, state: qutip.Qobj, times: Array
    ) -> Iterator[qutip.Qobj]:
        """Yield the state at each of the rising ``times``, averaged over all that is random."""
        members = list(ensemble.members(point))
        if len(members) == 1 and not members[0][1].random:
            state = state.proj() if state.isket and self.dissipative else state
            yield from self._integrate(members[0][1], point, state, times, mixed=not state.isket)
            return
        state = state.proj() if state.isket else state
        totals = [0 * state.to("dense")] * len(times)
        for weight, schedule in members:
            run = self._mixed_states(schedule, point, state, times)
            totals = [total + weight * new for total, new in zip(totals, run, strict=True)]
        yield from totals

    def population(self, ensemble: Ensemble, point: Points, initial: int, final: int) -> float:
        """Return the probability of going from one level to another."""
        state = next(self.states(ensemble, point, self.space.state(initial), _END))
        return float(np.real(qutip.expect(self.space.projector(final), state)))

    def propagator(self, ensemble: Ensemble, point: Points) -> qutip.Qobj:
        """Return the unitary, or the superoperator if there is dissipation or an average."""
        identity, schedule = qutip.qeye(self.space.dims, dtype="dense"), ensemble.at(point)
        if self.dissipative or schedule.random:
            checks.superoperator_size(identity.shape[0])
            return next(self.states(ensemble, point, qutip.to_super(identity), _END))
        return next(self._integrate(schedule, point, identity, _END, mixed=False))

    def _mixed_states(
        self, schedule: Schedule, point: Points, state: qutip.Qobj, times: Array
    ) -> Iterator[qutip.Qobj]:
        """Yield a density matrix or a superoperator, summed over the counters and the momenta."""
        if not (schedule.phonons or schedule.momentum):
            yield from self._integrate(schedule, point, state, times, mixed=True)
            return
        levels = math.prod(self.space.dims)
        master = self._master(schedule)
        columns = state.full() if state.issuper else state.full().reshape(-1, 1, order="F")
        runs = [
            map(master.atom, self._integrate(schedule, point, master.start(c), times, mixed=True))
            for c in columns.T
        ]
        for parts in zip(*runs, strict=True):
            matrix = np.transpose(parts) if state.issuper else parts[0].reshape(levels, -1).T
            yield qutip.Qobj(matrix, dims=state.dims)

    def _master(self, schedule: Schedule) -> Master:
        return master_of(self.space, schedule, self._photons, self._tolerance)

    def _integrate(
        self, schedule: Schedule, point: Points, state: qutip.Qobj, times: Array, *, mixed: bool
    ) -> Iterator[qutip.Qobj]:
        stretches = [
            (step, begin, end, self.space.coefficients(step, point, (begin + end) / 2))
            for step in schedule.steps
            if step.duration
            for begin, end in pairwise(
                step.edges[:, 0].tolist() if step.shaped else [0.0, step.duration]
            )
        ]
        master = self._master(schedule) if schedule.phonons or schedule.momentum else None
        jumping = master.fastest if master else 0.0
        direction = schedule.steps[0].direction if schedule.steps else 1
        self._check_work(stretches, jumping)
        done, length = 0, sum(step.duration for step in schedule.steps)
        waiting, moments = stretches[::-1], times.tolist()
        while waiting:
            step, begin, end, rates = waiting.pop()
            span = end - begin
            if master and step.direction != direction:
                state, direction = master.relabelled(state, step.direction), step.direction
            reached = bisect_left(moments, step.start + end)
            wanted = _fractions([(t - step.start - begin) / span for t in moments[done:reached]])
            grid = sorted({0.0, *wanted, 1.0})
            generator = self._scaled_generator(master, step, point, (begin, span), rates, mixed)
            options = self._scaled_options(span, length, span * sum(map(abs, [jumping, *rates])))
            try:
                states = _solve(generator, state, grid, options, mixed and not master)
            except IntegratorException as error:
                if not self._varying or span < _SHORTEST_STRETCH * step.duration:
                    raise InputError(
                        f"QuTiP's integrator gave up: {error} Look for a term of c_ops that is "
                        "not finite, or for options that it cannot meet."
                    ) from None
                # A jump in a rate stalls the integrator, unless the stretch around it is short.
                pieces = list(pairwise(np.linspace(begin, end, 9).tolist()))
                waiting += [(step, a, b, rates) for a, b in reversed(pieces)]
                continue
            if self._varying and not np.isfinite(states[-1].full()).all():
                raise InputError("c_ops must be finite at all times, but made the state NaN.")
            solved = dict(zip(grid, states, strict=True))
            yield from (solved[fraction] for fraction in wanted)
            state, done = solved[1.0], reached
        yield from (state for _ in times[done:])

    def _scaled_options(self, span: float, length: float, radians: float) -> dict[str, Any]:
        """Return the options for a stretch of ``span`` seconds, in a sequence of ``length``."""
        given = self._options
        options = given | {key: given[key] / span for key in _IN_SECONDS if given.get(key)}
        if self._varying:
            longest = min(_STEP_IN_SEQUENCE * length / span, _STEP_IN_STRETCH)
            options["max_step"] = options.get("max_step") or longest
            # An integrator that needs more has stalled, and the stretch is then cut up.
            enough = 1000 + 2 / options["max_step"] + 20 * radians
            options["nsteps"] = int(min(options.get("nsteps", enough), enough))
        return options

    def _scaled_generator(
        self,
        master: Master | None,
        step: Step,
        point: Points,
        stretch: tuple[float, float],
        rates: list[float],
        mixed: bool,
    ) -> qutip.Qobj | qutip.QobjEvo:
        """Return the generator on a stretch, given its start and its span, in time from 0 to 1."""
        begin, span = stretch
        operators = self.space.liouvillians if mixed else self.space.hamiltonians
        operators = master.liouvillians if master else operators
        lift: Callable[[qutip.Qobj], qutip.Qobj] = master.lift if master else lambda term: term
        # The drive may pass through zero, and so may the field that a System's terms follow.
        moving = [
            k
            for k in self.space.FOLLOWERS
            if step.shaped and k < len(operators) and self.space.norms[k]
        ]
        terms = [
            (span * rate, operator)
            for k, (rate, operator) in enumerate(zip(rates, operators, strict=False))
            if rate and k not in moving
        ]
        terms += [(span, lift(constant)) for constant in self._constant]
        terms += (
            [(span * rate, term) for rate, term in master.terms(step.direction)] if master else []
        )
        total = terms[0][0] * terms[0][1] if terms else 0 * operators[0]
        for scale, operator in terms[1:]:  # a Qobj for each term would take a tenth of the time
            total.data = qutip.data.add(total.data, operator.data, scale)
        total.isherm = None if mixed else True
        if moving:
            # The solver asks for every coefficient at one time before it moves on.
            rates_at = lru_cache(maxsize=1)(partial(self.space.coefficients, step, point))

            def rate_of(index: int) -> Any:
                return coefficient(lambda s: span * rates_at(begin + s * span)[index])

            total = qutip.QobjEvo([total, *([operators[k], rate_of(k)] for k in moving)])
        for term in self._varying:
            total = total + _rescaled(term, step.start + begin, span, lift)
        # The master equation is linear in its vector, so it is Schrödinger's with H = i·generator.
        return 1j * total if master else total

    def _check_work(
        self, stretches: list[tuple[Step, float, float, list[float]]], jumping: float
    ) -> None:
        own = jumping + sum(map(size, self._constant + [term(0.0) for term in self._varying]))
        work = sum((end - begin) * (own + sum(map(abs, r))) for _, begin, end, r in stretches)
        if work > limits.SOLVER_RADIANS:
            raise InputError(
                f"mesolve would have to follow {work:.3g} rad of rotation and damping, past the "
                f"limit of {limits.SOLVER_RADIANS:g}. Lower detuning_hz, the light shift or the "
                "rates, or use a fast engine."
            )


def _fractions(wanted: list[float]) -> list[float]:
    """Return rising times within a stretch, merging those that no integrator can step between."""
    merged: list[float] = []
    for fraction in (1.0 if f > 1 - _LEAST_STEP else f for f in wanted):
        last = merged[-1] if merged else 0.0
        merged.append(fraction if fraction - last >= _LEAST_STEP else last)
    return merged


def _solve(
    generator: Any, state: qutip.Qobj, grid: list[float], options: dict[str, Any], mixed: bool
) -> list[qutip.Qobj]:
    # mesolve would take a bare operator for a density matrix, not for a unitary.
    solve = qutip.mesolve if mixed else qutip.sesolve
    with nullcontext() if options["method"] == _DEFAULTS["method"] else _ONE_AT_A_TIME:
        return list(solve(generator, state, grid, options=options).states)


def _rescaled(
    term: qutip.QobjEvo, start: float, span: float, lift: Callable[[qutip.Qobj], qutip.Qobj]
) -> qutip.QobjEvo:
    """Return a term on a stretch whose time runs from 0 to 1."""
    # A rate that jumps at an edge of the stretch must not be read on the far side.
    first, last = math.nextafter(start, math.inf), math.nextafter(start + span, start)

    def at(function: Any) -> Any:
        return lambda s: function(min(max(start + s * span, first), last))

    parts: list[Any] = [
        part if isinstance(part, list) else [part, lambda t: 1.0] for part in term.to_list()
    ]
    if all(isinstance(operator, qutip.Qobj) for operator, _ in parts):  # several times faster
        return qutip.QobjEvo([[span * lift(op), coefficient(at(rate))] for op, rate in parts])
    return qutip.QobjEvo(at(lambda t: span * lift(term(t))), function_style="pythonic")


def _solver_options(given: dict[str, Any], varying: bool) -> dict[str, Any]:
    method = given.get("method") or _DEFAULTS["method"]
    integrators = qutip.MESolver.avail_integrators()
    if not isinstance(method, type):
        checks.choice("options['method']", method, (k for k in integrators if isinstance(k, str)))
    known = integrators.get(method, method).integrator_options
    if varying and "max_step" not in known:
        raise InputError(f"options['method']={method!r} cannot follow time-dependent c_ops.")
    for key in given:
        checks.choice("options", key, [*qutip.MESolver.solver_options, *known])
    given = {key: value for key, value in given.items() if value is not None}  # as in QuTiP
    for key in {"atol", "rtol", *_IN_SECONDS} & set(given):
        given[key] = checks.real(f"options[{key!r}]", given[key], 0, infinite=key == "max_step")
    if "nsteps" in given:
        given["nsteps"] = checks.integer("options['nsteps']", given["nsteps"], 1, 2**31 - 1)
    # Without interpolation the integrator never looks beyond the end of a stretch.
    defaults = {k: v for k, v in (_DEFAULTS | {"interpolate": False}).items() if k in known}
    fixed = {"method": method, "store_states": True, "progress_bar": ""}
    options = {"normalize_output": False} | defaults | given | fixed
    options.pop("matrix_form", None)  # the Liouvillian is already built
    return options
