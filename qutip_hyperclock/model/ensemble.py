"""All the schedules of one sequence: over the cases of a scan, and over its random variables."""

import math
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..support import checks, model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values
from .conditions import Conditions
from .lines import neighbours
from .momentum import momenta, reachable
from .points import Points
from .quadrature import Rule, choose_rule, refined_rule
from .scans import by_case
from .schedule import Schedule, programmed
from .sequence import PulseSequence

_CASES_AT_ONCE = 8000
_KEPT = 256


class Ensemble:
    """Makes the schedule of a sequence for any batch of points.

    The Gaussian variables are known by the position of their imperfection. Each gets the
    shortest quadrature rule that converges on the fastest oscillation that a signal can hold, in
    the hardest case of the scan. ``refined`` gives the same ensemble on longer rules.

    Attributes
    ----------
    rotation
        The radians through which the imperfections let the state turn, in the worst case.
    rough
        Whether some rule failed to converge, of which the user has been warned.
    """

    def __init__(self, sequence: PulseSequence, conditions: Conditions) -> None:
        self._sequence, self._conditions = sequence, conditions.without_grid()
        scans = [item._shape for item in conditions.imperfections]
        if conditions.imperfections and conditions.system:
            scans.append(conditions.system._shape)
        self._scanned = bool(sequence.shape) or any(scans)
        self.rotation, self.rough, self._refinement = 0.0, False, 0
        self._fixed: dict[int, float] = {}
        self._kept: dict[object, Schedule] = {}
        self._hardest: dict[int, Array] = {}
        if conditions.imperfections:
            self._survey()
        self._first_rules = {k: self._rule(k, 1) for k in self._hardest}
        self._rules = self._rules_in_use()

    @property
    def has_variables(self) -> bool:
        """Whether any Gaussian variable is still to be averaged over."""
        return bool(self._first_rules.keys() - self._fixed.keys())

    def refined(self) -> "Ensemble":
        """Return the ensemble in which every average takes more values, and other ones."""
        finer = copy(self)
        finer._refinement, finer._kept = self._refinement + 1, {}
        finer._rules = finer._rules_in_use()
        return finer

    def _rules_in_use(self) -> dict[int, Rule]:
        rules = {
            k: refined_rule(rule, self._refinement, self._conditions.tolerance)
            for k, rule in self._first_rules.items()
            if k not in self._fixed
        }
        return {k: rule for k, rule in rules.items() if len(rule.nodes) > 1}

    def at(self, points: Points) -> Schedule:
        """Return the schedule at these points, with each Gaussian variable on an axis."""
        return self._cached(points, self._fixed, self._rules)

    def members(self, point: Points) -> Iterator[tuple[float, Schedule]]:
        """Yield a schedule for each node of the Gaussian variables, with its weight.

        A variable that moves only the momentum stays on its axis.
        """
        items, quantised = self._conditions.imperfections, self._conditions.quantised
        kept = {k: rule for k, rule in self._rules.items() if quantised and items[k]._moves}
        for weight, values in _grid({k: r for k, r in self._rules.items() if k not in kept}):
            yield weight, self._cached(point, self._fixed | values, kept)

    def given(self, values: Mapping[int, float]) -> "Ensemble":
        """Return the ensemble in which some variables have known values."""
        known = copy(self)
        known._fixed, known._kept = {**self._fixed, **values}, {}
        known._rules = {k: rule for k, rule in self._rules.items() if k not in values}
        return known

    def central(self) -> "Ensemble":
        """Return the ensemble with every Gaussian variable at its mean."""
        return self.given(dict.fromkeys(self._first_rules, 0.0))

    def shots(self) -> list[tuple[float, "Ensemble"]]:
        """Return the ensembles that single shots meet, with their probabilities.

        They differ in the variables that all atoms share, on a rule that is fine enough for
        the square of a signal.
        """
        items = self._conditions.imperfections
        shared = {
            k: refined_rule(self._rule(k, 2), self._refinement, self._conditions.tolerance)
            for k in self._rules
            if items[k]._variable == "shot"
        }
        return [(weight, self.given(values)) for weight, values in _grid(shared)]

    def _cached(self, points: Points, fixed: dict[int, float], rules: dict[int, Rule]) -> Schedule:
        cases = points.case if self._scanned else np.zeros(1, int)
        key = int(cases[0]), *fixed.items(), len(rules)
        if cases.size == 1 and key in self._kept:
            return self._kept[key]
        with model_warnings.held():  # the survey has given them
            schedule = self._build(cases, fixed, rules)
        if cases.size == 1 and len(self._kept) < _KEPT:
            self._kept[key] = schedule
        return schedule

    def _build(
        self, cases: Array, fixed: Mapping[int, float], rules: Mapping[int, Rule]
    ) -> Schedule:
        conditions = self._conditions
        pick = by_case(conditions.cases, cases)
        system = conditions.system._picked(pick) if conditions.system else None
        lines = neighbours(system.lines, system._rungs) if system else ()
        schedule = programmed(self._sequence, pick, conditions.rabi_exponent, lines)
        if self._refinement:
            schedule = replace(schedule, refinement=self._refinement)
        for k, item in enumerate(conditions.imperfections):
            deviate: Values = fixed.get(k, 0.0)
            if k in rules:
                deviate = schedule.leading(rules[k].nodes)
                schedule = schedule.with_variable(rules[k].weights[:, None])
            schedule = item._picked(pick)._apply(schedule, deviate)
        return schedule if conditions.quantised else schedule.at_rest()

    def _survey(self) -> None:
        """Meet every error and warning before the work begins, and find the hardest cases."""
        items = self._conditions.imperfections
        total = math.prod(self._conditions.cases) if self._scanned else 1
        widest = {k: -1.0 for k, item in enumerate(items) if item._variable}
        for first in range(0, total, _CASES_AT_ONCE):
            cases = np.arange(first, min(first + _CASES_AT_ONCE, total))
            self.rotation = max(self.rotation, self._rotation(self._build(cases, {}, {})))
            for k in widest:
                spread = np.zeros(1)
                if total > 1:
                    spread = np.abs(self._angles(k, cases, np.array([-2.0, 2.0]))).sum(axis=(0, 1))
                if spread.max() > widest[k]:
                    widest[k], self._hardest[k] = spread.max(), cases[[spread.argmax()]]

    def _rotation(self, schedule: Schedule) -> float:
        total = sum(step.rotation(self._conditions.extremes) for step in schedule.steps)
        if schedule.momentum:
            length = sum(step.duration for step in schedule.steps)
            total += float(np.max(math.tau * schedule.momentum.recoil_hz * length))
        return total

    def _angles(self, k: int, cases: Array, deviates: Array) -> Array:
        """Return how far a variable moves each angle of the atom: (angle, value, case)."""
        nodes = np.append(deviates, 0.0)
        with model_warnings.held():
            schedule = self._build(cases, {}, {k: Rule(nodes, np.ones_like(nodes))})
        angles: list[Array] = []
        phase, speed = 0.0, self._conditions.averaging_speed
        for step in schedule.steps:
            times = step.sample_times()
            rabi, detuning = step.drive(self._conditions.extremes, times)
            shape = len(times), len(nodes), len(cases)
            for rate in (rabi, detuning):
                angles += list(np.broadcast_to(rate * step.duration / len(times), shape))
            if step.lit:  # a change of phase is a turn about z
                for sample in np.broadcast_to(step.phase + step.chirp(times), shape):
                    angles.append(sample - phase)
                    phase = sample
        angles.append(np.broadcast_to(phase, (len(nodes), len(cases))))
        if schedule.momentum:  # the paths that lie furthest apart beat fastest
            photons, steps = self._conditions.photons, schedule.steps
            labels = reachable([step.direction for step in steps], photons)
            apart = sum(
                step.duration * np.ptp(momenta(np.array([*some]), photons, step.direction))
                for step, some in zip(steps, labels, strict=True)
            )
            beat = math.tau * schedule.momentum.doppler_hz * apart / speed
            angles.append(np.broadcast_to(beat, (len(nodes), len(cases))))
        stacked = speed * np.array(angles)
        return np.asarray(stacked[:, :-1] - stacked[:, -1:])

    def _total_angle(self, k: int, power: int, deviates: Array) -> Array:
        """Return the angle of the fastest oscillation that a signal to this power can hold."""
        angles = self._angles(k, self._hardest[k], np.append(deviates, [-2.0, 2.0]))[..., 0]
        low, high = angles[:, -2], angles[:, -1]
        signs = np.sign(np.where(np.abs(high) >= np.abs(low) / 2, high, -low))
        return np.asarray(power * (signs[:, None] * angles[:, :-2]).sum(axis=0))

    def _rule(self, k: int, power: int) -> Rule:
        tolerance, item = self._conditions.tolerance, self._conditions.imperfections[k]
        angle = partial(self._total_angle, k, power)
        rule, error = choose_rule(angle, tolerance)
        if rule is None:
            raise InputError(
                f"{checks.shown(item)} spreads the atom's rotation by {error:.3g} rad, too much "
                f"to average to tolerance={tolerance:g}. Lower its spread or full_light_shift_hz."
            )
        if error > tolerance:
            self.rough = True
            model_warnings.warn(
                f"{checks.shown(item)} is not a smooth function of its random variable, so its "
                f"average is good to about {error:.0e}, and not to tolerance={tolerance:g}. "
                "Make it smooth, or raise tolerance.",
                topic=f"rough {k}",
            )
        return rule


def _grid(rules: Mapping[int, Rule]) -> Iterator[tuple[float, dict[int, float]]]:
    """Yield each combination of the rules' nodes, with its weight."""
    axes = [list(zip(*rule, strict=True)) for rule in rules.values()]
    for nodes in product(*axes):
        values = {k: float(value) for k, (value, _) in zip(rules, nodes, strict=True)}
        yield math.prod(float(weight) for _, weight in nodes), values
