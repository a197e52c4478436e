"""How the fast engines reduce a phonon number, which has hundreds of values, to a few numbers.

One that stays put becomes an ordinary random variable, on the nodes of a Gauss rule. One that
jumps is expanded in the polynomials of ``meixner``, up to the order that the tolerance needs.

Both are sized on the same test. A signal is a sum of terms exp(if·area·coupling(n)) with |f| ≤ 1,
where the area is that of all the pulses, and the fastest terms are the hardest to average.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...model.conditions import Conditions
from ...model.quadrature import lengthened
from ...model.scans import Keyed
from ...model.schedule import PhononNumber, Schedule, Step, thermal_distribution, thermal_levels
from ...support import limits, model_warnings
from ...support.errors import InputError
from ...support.types import Array, Values
from . import taylor_series
from .meixner import basis_of, even_stirring
from .pieces import RADIANS, bursts

# The values of f that are tested. The error at one alone may pass through zero by chance.
_FREQUENCIES = np.array([0.6, 1.0])

_MOST_NODES = 100
# The part of the tolerance that is left in the tail of the distribution that a rule is built on.
_TAIL_SHARE = 0.01
# A new polynomial with a smaller norm is rounding error: the distribution has no further values.
_EXHAUSTED = 1e-14

# The orders that are tried in turn.
_ORDERS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256)
# The change to the next order understates the error where convergence is slow.
_ERROR_PER_CHANGE = 2
# A trial's areas are rounded up to this many radians, so that nearby conditions share it.
_AREA_STEP = 0.25
# A trial's series is summed to rounding error, which takes few terms.
_SERIES_TOLERANCE = 1e-16


class _Burst(NamedTuple):
    """Light that lasts, with the largest angle ∫|Ω| dt by which it drives the atom."""

    start: Values
    duration: Values
    area: Values
    arm: int


def reduced(schedule: Schedule, conditions: Conditions) -> tuple[Schedule, tuple[int, ...]]:
    """Return the schedule with only the phonon numbers that jump, and the order that each needs."""
    if not schedule.phonons:
        return schedule, ()
    if "reduced" not in schedule.memo:  # this halves the time of a thermal ion's lock point
        schedule.memo["reduced"] = _reduce(schedule, conditions)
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


def _reduce(schedule: Schedule, conditions: Conditions) -> tuple[Schedule, tuple[int, ...], float]:
    """Return what ``reduced`` does, and the error that the orders leave."""
    lights = [
        _Burst(
            start=steps[0].start,
            duration=sum(step.duration for step in steps),
            area=sum(_area(step, conditions) for step in steps),
            arm=steps[0].arm,
        )
        for steps in bursts(schedule, conditions.tolerance)
        if steps[0].lit
    ]
    area = sum((burst.area for burst in lights), np.zeros(1))
    tolerance = conditions.tolerance / len(schedule.phonons)
    result = replace(schedule, phonons=tuple(p for p in schedule.phonons if p.jumps))
    for phonon in schedule.phonons:
        if not phonon.jumps:
            couplings, weights = _gauss_rule(phonon, area, tolerance, schedule.refinement)
            result = _with_nodes(result, couplings, weights)
    orders, error = _orders(result, lights, tolerance)
    return result, orders, error


def _area(step: Step, conditions: Conditions) -> Array:
    """Return the largest angle ∫|Ω| dt by which a pulse drives the atom, at each point."""
    times = step.sample_times()
    rabi, _ = step.drive(conditions.extremes, times)
    rabi, _ = np.broadcast_arrays(rabi, times)  # (time, *random variables, point)
    mean = np.abs(rabi).mean(axis=0)
    largest = mean.reshape(-1, mean.shape[-1]).max(axis=0)
    return np.asarray(conditions.averaging_speed * largest * step.duration)


def _with_nodes(schedule: Schedule, couplings: list[Array], weights: Array) -> Schedule:
    """Return the schedule with a new variable, given its factor on the clock and on each line."""
    own, *on_lines = map(schedule.leading, couplings)

    def coupled(step: Step) -> Step:
        lines = tuple(a * b for a, b in zip(step.line_couplings, on_lines, strict=True))
        return replace(step, coupling=step.coupling * own, line_couplings=lines)

    return schedule.with_variable(weights).with_pulses(coupled)


def _gauss_rule(
    phonon: PhononNumber, area: Values, tolerance: float, refinement: int
) -> tuple[list[Array], Array]:
    """Return a Gauss rule for the thermal distribution: couplings and weights, as (node, point).

    There are couplings for the clock and then for each line. The rule is the shortest that averages
    exp(if·area·coupling) as the sum over every n does, lengthened by ``refinement``.

    It is a rule in the coupling itself, which takes the fewest nodes, unless the lines have
    couplings of their own. Then it is a rule in n.
    """
    n = np.arange(thermal_levels(np.max(phonon.mean), _TAIL_SHARE * tolerance))[:, None]
    in_n = any(function is not phonon.coupling for function in phonon.line_couplings)
    coupling, chance, numbers = np.broadcast_arrays(  # (point, n)
        phonon.coupling(n).T, thermal_distribution(phonon.mean, n).T, n.T
    )
    chance = chance / chance.sum(axis=1, keepdims=True)
    if len(chance) == 1:  # one rule serves all points
        area = np.max(area)
    angles = _FREQUENCIES[:, None, None] * np.reshape(area, (-1, 1))  # (f, point, 1)
    exact = (chance * np.exp(1j * angles * coupling)).sum(axis=-1)
    wanted = None
    for nodes, weights in _gauss_rules(numbers if in_n else coupling, chance):
        count = nodes.shape[1]
        own = phonon.coupling(nodes.T).T if in_n else nodes
        error = np.abs((weights * np.exp(1j * angles * own)).sum(axis=-1) - exact).max()
        if wanted is None and error < tolerance:
            wanted = min(lengthened(count, refinement), len(n))  # with every n, it is exact
        if wanted is not None and count >= wanted:
            lines = [function(nodes.T) if in_n else own.T for function in phonon.line_couplings]
            return [own.T, *lines], weights.T
    raise InputError(
        f"ThermalMotion with mean_phonons={np.max(phonon.mean):g} cannot be averaged to "
        f"tolerance={tolerance:g} on {_MOST_NODES} nodes. Raise tolerance, or use method='mesolve'."
    )


def _gauss_rules(values: Array, chance: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the nodes and weights of ever longer Gauss rules, each with the axes (point, node).

    ``values`` and their ``chance`` have the axes (point, n). Lanczos's method finds the polynomials
    that are orthonormal on that distribution. As in Golub and Welsch's method, the nodes are the
    eigenvalues of the variable on them, and a weight is the square of an eigenvector's first entry.
    """
    basis = np.sqrt(chance)[:, None]  # √chance times each polynomial: (point, polynomial, n)
    while basis.shape[1] <= _MOST_NODES:
        nodes, vectors = np.linalg.eigh((basis * values[:, None]) @ basis.swapaxes(1, 2))
        yield nodes, vectors[:, 0] ** 2
        vector = (values * basis[:, -1])[:, None]
        for _ in range(2):  # orthogonalising once leaves too much rounding error
            vector = vector - (vector @ basis.swapaxes(1, 2)) @ basis
        norm = np.linalg.norm(vector, axis=-1, keepdims=True)
        # At a point with no further polynomial, a row of zeros adds a node of no weight.
        basis = np.hstack([basis, vector / np.where(norm > _EXHAUSTED, norm, np.inf)])


def _orders(
    schedule: Schedule, lights: list[_Burst], tolerance: float
) -> tuple[tuple[int, ...], float]:
    """Return the order for each phonon number that jumps, and the error that they leave together.

    A ladder holds one phonon number's error at each of ``_ORDERS``, up to the one that is chosen.
    """
    ladders = []
    for phonon in schedule.phonons:
        trials = _hardest(phonon, schedule, lights, tolerance)
        ladders.append(max(map(_convergence, trials), key=len))

    def error_if_lowered(k: int) -> float:
        return ladders[k][-2] if len(ladders[k]) > 1 else math.inf

    room = limits.ENSEMBLE_MEMBERS / math.prod(schedule.weights.shape[:-1])
    while math.prod(_ORDERS[len(errors) - 1] for errors in ladders) > room:
        cheapest = min(range(len(ladders)), key=error_if_lowered)
        ladders[cheapest] = ladders[cheapest][:-1]
    orders = tuple(lengthened(_ORDERS[len(errors) - 1], schedule.refinement) for errors in ladders)
    if schedule.refinement and (math.prod(orders) > room or max(orders, default=0) > _ORDERS[-1]):
        raise InputError(f"the phonon numbers would need {math.prod(orders)} polynomials.")
    return orders, sum(errors[-1] for errors in ladders)


@dataclass(frozen=True, eq=False)
class _Trial:
    """What the order depends on, at one point."""

    phonon: PhononNumber
    pulses: tuple[tuple[float, float, float, int], ...]
    """The start, duration, area and arm of each burst."""
    tolerance: float


def _hardest(
    phonon: PhononNumber, schedule: Schedule, lights: list[_Burst], tolerance: float
) -> set[Keyed[_Trial]]:
    """Return the trials of the two points of a scan that should need the highest order.

    At one the pulses' angle scatters the most, by area·|coupling(1) - coupling(0)|·σ. At the other
    that scatter times the number of phonons gained is the largest.
    """
    mean = phonon.mean_at(schedule.light_ends)
    ground, first = phonon.coupling(np.arange(2)[:, None])
    total = sum((burst.area for burst in lights), np.zeros(1))
    scatter = total * np.abs(first - ground) * np.sqrt(mean * (mean + 1))
    gained = mean - phonon.mean

    def trial(point: int) -> Keyed[_Trial]:
        def pick(value: Values) -> float:
            return float(np.ravel(value)[point if np.size(value) > 1 else 0])

        rounded = tuple(
            (pick(start), pick(duration), _AREA_STEP * math.ceil(pick(area) / _AREA_STEP), arm)
            for start, duration, area, arm in lights
        )
        return Keyed(_Trial(phonon.picked(pick), rounded, tolerance))

    hardest = {int(scatter.argmax()), int((scatter * gained).argmax())}
    return set(map(trial, hardest))


@lru_cache(maxsize=1024)  # without it a heated ion's lock point takes 1.8 times as long
def _convergence(keyed: Keyed[_Trial]) -> tuple[float, ...]:
    """Return the error at each order in turn, up to the first that is within the tolerance.

    The test is the mean of exp(if·∫Ω·coupling(n) dt) over the jumps. Arms may add their rotations
    or cancel them, so each f is tried with equal signs, and with signs that alternate by arm.
    """
    trial = keyed.value
    errors = []
    previous = _mean_phasors(trial, _ORDERS[0])
    for order in _ORDERS[1:]:
        mean = _mean_phasors(trial, order)
        errors.append(_ERROR_PER_CHANGE * float(np.abs(mean - previous).max()))
        if errors[-1] < trial.tolerance:
            return tuple(errors)
        previous = mean
    # The highest order has nothing to be held against, so it gets the error of the one before.
    return *errors, errors[-1]


def _mean_phasors(trial: _Trial, order: int) -> Array:
    """Return the mean of the y that obeys dy/dt = ±ifΩ·(coupling(n) - c)·y, for each f and sign.

    The constant c is the coupling at the first mean of n. It turns the result alike at every order,
    and leaves the series little to do.
    """
    phonon = trial.phonon
    centre = phonon.coupling(np.atleast_1d(phonon.mean))
    state = np.zeros((order, 2 * len(_FREQUENCIES)), complex)  # (polynomial, f and sign)
    state[0] = 1
    last: Values = 0.0
    for start, duration, area, arm in trial.pulses:
        if not duration:
            continue
        rabis = area / duration * np.append(_FREQUENCIES, (-1) ** arm * _FREQUENCIES)
        cuts = even_stirring(phonon, order, start, np.zeros(1), np.full(1, duration))
        for begin, end in pairwise(
            [start, *(start + cut.item() for cut in cuts), start + duration]
        ):
            basis = basis_of(phonon, order, last, begin, end)
            angles = (end - begin) * (basis.coupling - centre) * rabis
            norm = float(np.abs(angles).max() + (end - begin) * basis.stirring.item())
            parts = max(math.ceil(norm / RADIANS), 1)
            generator = taylor_series.Generator(
                jumps=[partial(np.matmul, (end - begin) / parts * basis.jumps[0])],
                atom=partial(_turning, 1j * angles / parts),
                norms=[norm / parts],
            )
            state = basis.enter[0] @ state
            for _ in range(parts):
                state, _ = taylor_series.solve(generator, state, np.empty(0), _SERIES_TOLERANCE)
            state = basis.leave[0] @ state
            last = end
    return np.asarray(state[0])


def _turning(rates: Array, states: Array) -> Array:
    return np.asarray(rates * states[0])
