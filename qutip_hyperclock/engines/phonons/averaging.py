"""How the fast engines reduce a counter, which has hundreds of values, to a few numbers.

One that stays put becomes an ordinary random variable, on the nodes of a Gauss rule. One that
jumps is followed by ``walk``, on as many polynomials as the tolerance needs.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...model.conditions import Conditions
from ...model.points import Points
from ...model.quadrature import lengthened
from ...model.scans import Keyed
from ...model.schedule import PhononNumber, Schedule, Step, thermal_distribution, thermal_levels
from ...support import limits, model_warnings
from ...support.errors import InputError
from ...support.types import Array, Values
from .heated_atom import Dynamics, Entry, HeatedAtom

_ORDERS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256)
_FREQUENCIES = np.array([0.6, 1.0])
_MOST_NODES = 100


def reduced(schedule: Schedule, conditions: Conditions) -> tuple[Schedule, tuple[int, ...]]:
    """Return the schedule with only its jumping counters left, and the order that each needs."""
    if not schedule.phonons:
        return schedule, ()
    if "reduced" not in schedule.memo:
        areas = [_area(step, conditions) for step in schedule.steps if step.lit]
        tolerance = conditions.tolerance / len(schedule.phonons)
        result = replace(schedule, phonons=tuple(c for c in schedule.phonons if c.jumps))
        for counter in (c for c in schedule.phonons if not c.jumps):
            rule = _gauss_rule(counter, sum(areas), tolerance, schedule.refinement)
            result = _with_nodes(result, *rule)
        schedule.memo["reduced"] = result, *_orders(result, areas, tolerance)
    result, orders, error = schedule.memo["reduced"]
    if error > conditions.tolerance:
        model_warnings.warn(
            f"The average over the phonon numbers is good to about {error:.0e}, and not to "
            f"tolerance={conditions.tolerance:g}, since the ion is too hot or has too many modes. "
            "Leave out the weakest mode, or raise tolerance.",
            topic="phonons",
        )
    return result, orders


def width(schedule: Schedule, conditions: Conditions) -> int:
    """Return how many copies of the atom stand for all that is random."""
    schedule, orders = reduced(schedule, conditions)
    return math.prod((*schedule.weights.shape[:-1], *orders))


def _area(step: Step, conditions: Conditions) -> Array:
    """Return the largest angle by which a pulse drives the atom, at each point."""
    times = step.sample_times()
    rabi = (np.abs(step.drive(conditions.extremes, times)[0]) + 0 * times).mean(axis=0)
    largest = rabi.reshape(-1, rabi.shape[-1]).max(axis=0)
    return np.asarray(conditions.averaging_speed * largest * step.duration)


def _with_nodes(schedule: Schedule, couplings: list[Array], weights: Array) -> Schedule:
    """Return the schedule with a new variable, given its factor on the clock and on each line."""
    own, *on_lines = map(schedule.leading, couplings)

    def coupled(step: Step) -> Step:
        lines = tuple(a * b for a, b in zip(step.line_couplings, on_lines, strict=True))
        return replace(step, coupling=step.coupling * own, line_couplings=lines)

    return schedule.with_variable(weights).with_pulses(coupled)


def _gauss_rule(
    counter: PhononNumber, area: Values, tolerance: float, refinement: int
) -> tuple[list[Array], Array]:
    """Return a Gauss rule for the thermal distribution: couplings and weights, as (node, point).

    There are couplings for the clock and then for each line. The rule is the shortest that averages
    exp(i·area·coupling), the fastest oscillation of a signal, lengthened by ``refinement``.

    It is a rule in the coupling itself, which takes the fewest nodes, unless the lines have
    couplings of their own. Then it is a rule in n.
    """
    n = np.arange(thermal_levels(np.max(counter.mean), tolerance / 100))[:, None]
    in_n = any(function is not counter.coupling for function in counter.line_couplings)
    coupling, chance, numbers = np.broadcast_arrays(  # (point, n)
        counter.coupling(n).T, thermal_distribution(counter.mean, n).T, n.T
    )
    chance = chance / chance.sum(axis=1, keepdims=True)
    areas = np.reshape(area if len(chance) > 1 else np.max(area), (-1, 1))
    angles = _FREQUENCIES[:, None, None] * areas
    exact = (chance * np.exp(1j * angles * coupling)).sum(axis=-1)
    wanted = None
    for nodes, weights in _gauss_rules(numbers if in_n else coupling, chance):
        count, own = nodes.shape[1], counter.coupling(nodes.T).T if in_n else nodes
        error = np.abs((weights * np.exp(1j * angles * own)).sum(axis=-1) - exact).max()
        if wanted is None and error < tolerance:
            wanted = min(lengthened(count, refinement), len(n))  # with every n, it is exact
        if wanted is not None and count >= wanted:
            lines = [f(nodes.T) if in_n else own.T for f in counter.line_couplings]
            return [own.T, *lines], weights.T
    raise InputError(
        f"ThermalMotion with mean_phonons={np.max(counter.mean):g} cannot be averaged to "
        f"tolerance={tolerance:g} on {_MOST_NODES} nodes. Raise tolerance, or use method='mesolve'."
    )


def _gauss_rules(values: Array, chance: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the nodes and weights of ever longer Gauss rules, for values with these chances.

    Lanczos's method finds the polynomials that are orthogonal on the distribution. The nodes are
    the eigenvalues of the variable on them. All arrays have the points on their first axis.
    """
    basis = np.sqrt(chance)[:, None]  # (point, polynomial, n)
    while basis.shape[1] <= _MOST_NODES:
        nodes, vectors = np.linalg.eigh((basis * values[:, None]) @ basis.swapaxes(1, 2))
        yield nodes, vectors[:, 0] ** 2
        vector = (values * basis[:, -1])[:, None]
        for _ in range(2):  # once leaves too much rounding error
            vector = vector - (vector @ basis.swapaxes(1, 2)) @ basis
        norm = np.linalg.norm(vector, axis=-1, keepdims=True)
        basis = np.hstack([basis, vector / np.where(norm > 1e-14, norm, np.inf)])


def _orders(
    schedule: Schedule, areas: list[Array], tolerance: float
) -> tuple[tuple[int, ...], float]:
    """Return the order for each jumping counter, and the error that they leave together."""
    ladders = [
        max(
            (_convergence(trial) for trial in _hardest(counter, schedule, areas, tolerance)),
            key=len,
        )
        for counter in schedule.phonons
    ]
    room = limits.ENSEMBLE_MEMBERS / math.prod(schedule.weights.shape[:-1])
    while math.prod(_ORDERS[len(errors) - 1] for errors in ladders) > room:
        k = min(range(len(ladders)), key=lambda k: (math.inf, *ladders[k])[-2])
        ladders[k] = ladders[k][:-1]
    orders = tuple(lengthened(_ORDERS[len(errors) - 1], schedule.refinement) for errors in ladders)
    if schedule.refinement and (math.prod(orders) > room or max(orders, default=0) > _ORDERS[-1]):
        raise InputError(f"the phonon numbers would need {math.prod(orders)} polynomials.")
    return orders, sum(errors[-1] for errors in ladders)


# One point's counter; the start, duration, area and arm of each pulse; and the tolerance.
_Trial = Keyed[tuple[PhononNumber, tuple[tuple[float, float, float, int], ...], float]]


def _hardest(
    counter: PhononNumber, schedule: Schedule, areas: list[Array], tolerance: float
) -> set[_Trial]:
    """Return the trials of the points at which the counter scatters, and stirs, the most."""
    mean = counter.mean_at(schedule.light_ends)
    slope = np.abs(np.diff(counter.coupling(np.arange(2)[:, None]), axis=0))[0]
    scatter = sum(areas) * slope * np.sqrt(mean * (mean + 1))
    pulses = [step for step in schedule.steps if step.lit]
    trials: set[_Trial] = set()
    for k in {int(scatter.argmax()), int((scatter * (mean - counter.mean)).argmax())}:

        def pick(value: Values, k: int = k) -> float:
            return float(np.broadcast_to(value, scatter.shape)[k])

        # Areas are rounded up, so that nearby conditions share one trial.
        timeline = [
            (pick(s.start), pick(s.duration), math.ceil(4 * pick(area)) / 4, s.arm)
            for s, area in zip(pulses, areas, strict=True)
        ]
        trials.add(Keyed((counter.picked(pick), tuple(timeline), tolerance)))
    return trials


@lru_cache(maxsize=1024)
def _convergence(trial: _Trial) -> tuple[float, ...]:
    """Return the error at each order in turn, up to the first that is within the tolerance.

    The test is the mean of exp(i∫Ω_n dt), the fastest oscillation that a signal can hold.
    Arms may add their rotations or cancel them, so both are tried.
    """
    counter, pulses, tolerance = trial.value
    steps = tuple(
        Step(
            start,
            time,
            True,
            0,
            area / time,
            0.0,
            0.0,
            0.5,
            coupling=np.array([1, 1, *[(-1) ** arm] * 2]),
        )
        for start, time, area, arm in pulses
        if time
    )
    schedule = Schedule(steps, np.ones(1), (counter,))
    points = replace(Points.origin(), area_scale=np.tile(_FREQUENCIES, 2))
    errors: list[float] = []
    previous = None
    for order in _ORDERS:
        walk = HeatedAtom(schedule, (order,), points, _Phasor(), tolerance)
        mean = walk.run(np.ones(1, complex))
        if previous is not None:
            # The change to the next order understates the error, where convergence is slow.
            errors.append(2 * float(np.abs(mean - previous).max()))
            if errors[-1] < tolerance:
                return tuple(errors)
        previous = mean
    return *errors, errors[-1]


class _Phasor(Dynamics):
    """One complex number that turns at the Rabi frequency."""

    def entries(
        self, rabi_x: Array | None, rabi_y: Array | None, detuning: Array | None
    ) -> list[Entry]:
        return [] if rabi_x is None else [(0, 0, 1j * rabi_x)]

    def dark(self, step: Step, state: Array, *, backwards: bool = False) -> Array:
        return state
