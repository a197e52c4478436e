"""Numerical integration by QuTiP, with no algebra shared with the other engines.

It integrates dψ/dt = -iH(t)·ψ for a ket or a unitary, and dρ/dt = L(t)·ρ for a density matrix or a
superoperator. H and L are sums of the fixed operators of a ``Space``, each times its rate. With
phonon numbers or momenta, ρ is the long vector of a ``Master``.

An adaptive solver steps over a short pulse without noticing it, so each smooth stretch gets a
solver call of its own. Within a call the time is s = (t - start)/span, from 0 to 1, and the
equation is dρ/ds = span·L·ρ. That keeps the generator of order one whether the stretch lasts
nanoseconds or hours.
"""

import math
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import qutip
from qutip.solver.integrator import IntegratorException

from ...model.conditions import Conditions
from ...model.ensemble import Ensemble
from ...model.own_terms import dissipators
from ...model.points import Points
from ...model.schedule import Schedule, Step
from ...support import checks
from ...support.errors import InputError
from ...support.types import Array
from .master_equation import Master, master_of
from .operators import Space, coefficient, size, space_of, whole_sequence
from .options import DEFAULT_METHOD, checked_options, scaled_options, with_short_steps
from .workload import Workload, refuse_too_long

_END = np.array([np.inf])
"""The times at which to ask for the final state alone."""

# No integrator can step between two times that are closer than this fraction of a stretch.
_LEAST_STEP = 1e-14
# A stretch on which the integrator stalls is cut into parts, down to this fraction of its step.
_PARTS = 8
_SHORTEST_STRETCH = 1e-12
# A Liouvillian has about this many elements in a row that are not zero.
_ELEMENTS_IN_A_ROW = 5
# The integrator reads a pulse's shape about 50 times in a radian.
_READINGS_PER_RADIAN, _MOST_READINGS = 200, 100_000
# The first and the last reading lie this part of a stretch within it, clear of a neighbour's ramp.
_INSIDE = 1e-9
# SciPy's Fortran integrators keep their state in variables that all threads share.
_ONE_AT_A_TIME = threading.RLock()


class Stretch(NamedTuple):
    """A smooth part of a step, between two times in seconds since the step began."""

    step: Step
    begin: float
    end: float
    rates: list[float]
    """The coefficient of each operator of the ``Space`` at its middle, in 1/s."""

    @property
    def span(self) -> float:
        """Its length in seconds."""
        return self.end - self.begin

    def radians(self, further_rate: float) -> float:
        """Return about the most that it can turn or damp the state by, with one more rate."""
        return self.span * (further_rate + sum(map(abs, self.rates)))

    @property
    def varies(self) -> bool:
        """Whether the field or the phase changes, read more often than the integrator would.

        A plateau then needs no call of Python at each time, which makes it three times quicker.
        """
        if not self.step.shaped:
            return False
        count = min(math.ceil(_READINGS_PER_RADIAN * (1 + self.radians(0))), _MOST_READINGS)
        times = self.begin + self.span * np.linspace(_INSIDE, 1 - _INSIDE, count)
        column = self.step.column(times[:, None])
        return bool(np.ptp(self.step.relative_field(column)) or np.ptp(self.step.chirp(column)))


class Solver:
    """Integrates schedules under one set of conditions, at one point at a time.

    ``tlist`` holds the times of any array coefficients in the user's ``c_ops``.
    """

    def __init__(self, conditions: Conditions, tlist: Array | None = None) -> None:
        self.space = space_of(conditions.spin, conditions.system)
        self._tolerance = conditions.tolerance
        self._photons = conditions.photons
        # The dissipators of the user's c_ops.
        self._constant: list[qutip.Qobj] = []
        self._varying: list[qutip.QobjEvo] = []
        for term in dissipators(conditions.c_ops, conditions.args, self.space.dims, tlist):
            term = term.to(self.space.liouvillians[0].dtype)
            if term.isconstant:
                self._constant.append(term(0.0))
            else:
                self._varying.append(term)
        self._options = checked_options(conditions.options, varying=bool(self._varying))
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
        _, schedule = members[0]
        random = len(members) > 1 or schedule.random
        if state.isket and (random or self.dissipative):
            state = state.proj()
        if not random:
            yield from self._integrate(schedule, point, state, times, mixed=not state.isket)
            return
        totals = [0 * state.to("dense")] * len(times)
        for weight, schedule in members:
            run = self._mixed_states(schedule, point, state, times)
            totals = [total + weight * new for total, new in zip(totals, run, strict=True)]
        yield from totals

    def population(self, ensemble: Ensemble, point: Points, initial: int, final: int) -> float:
        """Return the probability of going from one level of the atom to another."""
        state = next(self.states(ensemble, point, self.space.state(initial), _END))
        chances = np.abs(state.full()) ** 2 if state.isket else state.full().diagonal().real
        return float(chances.reshape(self.space.dims[0], -1)[final].sum())  # over the environment

    def propagator(self, ensemble: Ensemble, point: Points) -> qutip.Qobj:
        """Return the unitary, or the superoperator if there is dissipation or an average."""
        identity = qutip.qeye(self.space.dims, dtype="dense")
        schedule = ensemble.at(point)
        if self.dissipative or schedule.random:
            checks.superoperator_size(identity.shape[0])
            return next(self.states(ensemble, point, qutip.to_super(identity), _END))
        return next(self._integrate(schedule, point, identity, _END, mixed=False))

    def workloads(self, schedule: Schedule, point: Points) -> list[Workload]:
        """Return the work in each stretch of one member of an ensemble, or refuse it."""
        workloads = self._workloads(self._stretches(schedule, point), self._master(schedule), point)
        refuse_too_long(sum(work.radians for work in workloads))
        return workloads

    def _mixed_states(
        self, schedule: Schedule, point: Points, state: qutip.Qobj, times: Array
    ) -> Iterator[qutip.Qobj]:
        """Yield a density matrix or a superoperator, summed over phonon numbers and momenta."""
        master = self._master(schedule)
        if master is None:
            yield from self._integrate(schedule, point, state, times, mixed=True)
            return

        def run(stacked: Array) -> Iterator[Array]:
            vectors = self._integrate(schedule, point, master.start(stacked), times, mixed=True)
            return map(master.atom, vectors)

        if state.issuper:  # each of its columns is a stacked density matrix
            for columns in zip(*map(run, state.full().T), strict=True):
                yield qutip.Qobj(np.transpose(columns), dims=state.dims)
        else:
            for stacked in run(state.full().ravel("F")):
                yield qutip.Qobj(stacked.reshape(state.shape, order="F"), dims=state.dims)

    def _master(self, schedule: Schedule) -> Master | None:
        """Return the space that includes the phonon numbers and the momenta, if there are any."""
        if not (schedule.phonons or schedule.momentum):
            return None
        return master_of(self.space, schedule, self._photons, self._tolerance)

    def _stretches(self, schedule: Schedule, point: Points) -> list[Stretch]:
        """Return the smooth stretches of a schedule, in time order."""
        stretches = []
        for step in schedule.steps:
            if not step.duration:
                continue
            edges = step.edges[:, 0].tolist() if step.shaped else [0.0, float(step.duration)]
            for begin, end in pairwise(edges):
                rates = self.space.coefficients(step, point, (begin + end) / 2)
                stretches.append(Stretch(step, begin, end, rates))
        return stretches

    def _integrate(
        self, schedule: Schedule, point: Points, state: qutip.Qobj, times: Array, *, mixed: bool
    ) -> Iterator[qutip.Qobj]:
        """Yield the state at each of the rising ``times``, for one member of the ensemble.

        It obeys the Liouvillian if ``mixed``, and otherwise the Hamiltonian. Times past the end of
        the schedule get the final state.
        """
        stretches = self._stretches(schedule, point)
        master = self._master(schedule)
        master_rate = master.fastest if master else 0.0
        self._check_work(stretches, master, point)
        length = float(sum(step.duration for step in schedule.steps))
        direction = schedule.steps[0].direction if schedule.steps else 1
        moments = times.tolist()
        done = 0  # how many of them have been yielded
        waiting = stretches[::-1]
        while waiting:
            stretch = waiting.pop()
            step, span = stretch.step, stretch.span
            if master and step.direction != direction:
                direction = step.direction
                state = master.relabelled(state, direction)
            reached = bisect_left(moments, step.start + stretch.end)
            wanted = _merged(
                [(t - step.start - stretch.begin) / span for t in moments[done:reached]]
            )
            grid = sorted({0.0, *wanted, 1.0})
            generator = self._scaled_generator(master, stretch, point, mixed)
            options = scaled_options(self._options, span)
            if self._varying:
                options = with_short_steps(options, span / length, stretch.radians(master_rate))
            try:
                states = self._across(generator, state, grid, options, mixed and not master)
            except IntegratorException as error:
                waiting += reversed(self._cut_up(stretch, error))
                continue
            if self._varying and not np.isfinite(states[-1].full()).all():
                raise InputError("c_ops must be finite at all times, but made the state NaN.")
            solved = dict(zip(grid, states, strict=True))
            yield from (solved[fraction] for fraction in wanted)
            state = solved[1.0]
            done = reached
        yield from (state for _ in times[done:])

    def _across(
        self,
        generator: qutip.Qobj | qutip.QobjEvo,
        state: qutip.Qobj,
        grid: list[float],
        options: dict[str, Any],
        liouvillian: bool,
    ) -> list[qutip.Qobj]:
        """Return the states within one stretch."""
        return solve(generator, state, grid, options, liouvillian)

    def _cut_up(self, stretch: Stretch, error: IntegratorException) -> list[Stretch]:
        """Return the parts of a stretch on which the integrator gave up, if those can help.

        A jump in a rate of the user's stalls the integrator, unless the stretch around it is short.
        """
        if not self._varying or stretch.span < _SHORTEST_STRETCH * stretch.step.duration:
            raise InputError(
                f"QuTiP's integrator gave up: {error} Look for a term of c_ops that is "
                "not finite, or for options that it cannot meet."
            ) from None
        edges = np.linspace(stretch.begin, stretch.end, _PARTS + 1).tolist()
        return [stretch._replace(begin=begin, end=end) for begin, end in pairwise(edges)]

    def _scaled_generator(
        self, master: Master | None, stretch: Stretch, point: Points, mixed: bool
    ) -> qutip.Qobj | qutip.QobjEvo:
        """Return span·H or span·L on a stretch, as a function of s if it varies."""
        step, begin, span = stretch.step, stretch.begin, stretch.span
        lift: Callable[[qutip.Qobj], qutip.Qobj] = _unchanged
        if master:
            operators = master.liouvillians
            lift = master.lift
        elif mixed:
            operators = self.space.liouvillians
        else:
            operators = self.space.hamiltonians

        # These go by the operator, since a rate that varies may be zero in the middle.
        moving = []
        if stretch.varies:
            moving = [k for k in self.space.FOLLOWERS if k < len(operators) and self.space.norms[k]]
        terms = [
            (rate, operator)
            for k, (rate, operator) in enumerate(zip(stretch.rates, operators, strict=False))
            if rate and k not in moving
        ]
        terms += [(1.0, lift(constant)) for constant in self._constant]
        if master:
            terms += master.terms(step.direction)
        total = _sum(span, terms or [(0.0, operators[0])])
        total.isherm = None if mixed else True  # QuTiP's own test has an absolute tolerance

        if moving:
            rates_at = _rates_on(self.space, stretch, point)

            def rate_of(index: int) -> qutip.Coefficient:
                return coefficient(lambda s: rates_at(s)[index])

            total = qutip.QobjEvo([total, *([operators[k], rate_of(k)] for k in moving)])
        for term in self._varying:
            total = total + _rescaled(term, float(step.start) + begin, span, lift)
        # The master equation is linear in its vector, so it is Schrödinger's with H = i·generator.
        return 1j * total if master else total

    def _check_work(self, stretches: list[Stretch], master: Master | None, point: Points) -> None:
        refuse_too_long(sum(work.radians for work in self._workloads(stretches, master, point)))

    def _workloads(
        self, stretches: list[Stretch], master: Master | None, point: Points
    ) -> list[Workload]:
        own_terms = self._constant + [term(0.0) for term in self._varying]
        rate = sum(map(size, own_terms)) + (master.fastest if master else 0.0)
        elements = math.prod(self.space.dims) ** 2
        if master or self.dissipative:
            elements *= _ELEMENTS_IN_A_ROW * (master.copies if master else 1)
        return [Workload(s.radians(rate), elements, s.step.shaped) for s in stretches]


def _rates_on(space: Space, stretch: Stretch, point: Points) -> Callable[[float], list[float]]:
    """Return span times the coefficients of a stretch that varies, as a function of s."""
    step, begin, span = stretch.step, stretch.begin, stretch.span

    # The solver asks for every coefficient at one time before it moves on. Working them out once
    # makes a shaped pulse 2.4 times quicker.
    @lru_cache(maxsize=1)
    def rates_at(s: float) -> list[float]:
        return [span * rate for rate in space.coefficients(step, point, begin + s * span)]

    return rates_at


def _unchanged(term: qutip.Qobj) -> qutip.Qobj:
    return term


def _sum(span: float, terms: list[tuple[float, qutip.Qobj]]) -> qutip.Qobj:
    """Return span·Σ rate·operator."""
    rate, operator = terms[0]
    total = span * rate * operator
    for rate, operator in terms[1:]:  # a Qobj for each term would take a tenth of the time
        total.data = qutip.data.add(total.data, operator.data, span * rate)
    return total


def _merged(fractions: list[float]) -> list[float]:
    """Return rising fractions of a stretch, merging those that no integrator can step between."""
    merged = []
    last = 0.0
    for fraction in fractions:
        if fraction > 1 - _LEAST_STEP:
            fraction = 1.0
        if fraction - last >= _LEAST_STEP:
            last = fraction
        merged.append(last)
    return merged


def solve(
    generator: qutip.Qobj | qutip.QobjEvo,
    state: qutip.Qobj,
    grid: list[float],
    options: dict[str, Any],
    liouvillian: bool,
) -> list[qutip.Qobj]:
    """Return the state at each value of s in ``grid``, under a Hamiltonian or a ``liouvillian``."""
    # mesolve would take a bare operator for a density matrix, not for a unitary.
    solver = qutip.mesolve if liouvillian else qutip.sesolve
    if options["method"] == DEFAULT_METHOD:
        return list(solver(generator, state, grid, options=options).states)
    with _ONE_AT_A_TIME:
        return list(solver(generator, state, grid, options=options).states)


def _rescaled(
    term: qutip.QobjEvo, start: float, span: float, lift: Callable[[qutip.Qobj], qutip.Qobj]
) -> qutip.QobjEvo:
    """Return span·term(start + s·span), as a function of s."""
    # A rate that jumps at an edge of the stretch must not be read on the far side.
    first = math.nextafter(start, math.inf)
    last = math.nextafter(start + span, start)

    def of_s(function: Callable[[float], Any]) -> Callable[[float], Any]:
        return lambda s: function(min(max(start + s * span, first), last))

    parts: list[Any] = [
        part if isinstance(part, list) else [part, lambda t: 1.0] for part in term.to_list()
    ]
    if all(isinstance(operator, qutip.Qobj) for operator, _ in parts):  # several times faster
        return qutip.QobjEvo([[span * lift(op), coefficient(of_s(rate))] for op, rate in parts])
    return qutip.QobjEvo(of_s(lambda t: span * lift(term(t))), function_style="pythonic")
