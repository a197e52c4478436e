"""The distribution of the probe's shift, as all inputs vary or one, solved no finer than needed."""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ..analysis.nearby_locks import tolerance_for
from ..analysis.settled_loops import SettledLoops
from ..model.parameters import Model
from ..servo.running_clock import RunningClock
from ..support.types import Array
from .monte_carlo import Distribution, deviation, few_draws, propagate
from .polynomial_model import variance_shares
from .running_shifts import AddedShift, LockPoints, lock_points_at
from .uncertain_inputs import Inputs, fixed_points

GOAL = 1 / 300
"""Standard errors of a third of a percent make the figures good to 1%."""

# A few draws tell the deviation roughly. The many are then solved to this part of it.
_PILOT_DRAWS = 16
_ACCURACY = 1e-3
# What noise adds may be off by this part of the deviation, which in quadrature changes nothing.
_NOISE_ACCURACY = 0.01
# A row is solved no more finely than this part of the whole.
_ROW_FLOOR = 1e-5
# Shares of the variance come from so many draws of the polynomials, unless those miss by more than
# this part of the deviation.
_SHARE_DRAWS = 8192
_SHARE_MISFIT = 0.1


class ProbeShifts:
    """The shift of a running clock, or of a perfect laser if it does not run, at any inputs.

    No error below ``floor_hz`` is chased.

    Attributes
    ----------
    added
        What running adds to the lock point, if the clock runs.
    """

    def __init__(
        self,
        inputs: Inputs,
        settled: SettledLoops,
        running: RunningClock | None,
        floor_hz: float,
        executor: Executor | None,
    ) -> None:
        self._inputs, self._settled, self._floor_hz = inputs, settled, floor_hz
        self._executor = executor
        self._nominal_hz = float(settled.shift_hz(inputs.model.protocol)[0])
        deviates, weights = few_draws(inputs, _PILOT_DRAWS)
        pilot = self._exact(floor_hz, deviates)
        pilot[np.isnan(pilot)] = self._nominal_hz
        self.added = None
        if running:
            spread_hz = float(deviation(pilot, weights))
            model = self._solved_to(self._part(_ACCURACY, spread_hz))
            least_hz = self._part(_NOISE_ACCURACY, spread_hz)
            self.added = AddedShift(
                running, inputs, model, accuracy_hz=least_hz, negligible_hz=least_hz
            )
            pilot += self.added(deviates)
        accuracy_hz = self._part(_ACCURACY, float(deviation(pilot, weights)))
        self._locks = LockPoints(inputs, partial(self._exact, accuracy_hz), accuracy_hz, tails=True)

    def distribution(self, seed: int) -> Distribution:
        """Return that of the shift as all the inputs vary."""
        return self._propagate(self._locks, self.added, seed, self._floor_hz, None)

    def each_alone(self, seed: int, whole_hz: float) -> list[float]:
        """Return the deviation in Hz as each input varies alone, given that as all of them do."""
        floor_hz = self._part(_ROW_FLOOR, whole_hz)
        count = len(self._inputs)
        locks: list[LockPoints | None] = [None] * count  # a level or a drift moves none
        of_model = self._locks.each_alone(partial(self._exact, floor_hz), floor_hz, _ACCURACY)
        locks[: len(of_model)] = of_model
        added: list[AddedShift | None] = [None] * count
        if self.added:
            spreads_hz = [each.polynomial.deviation for each in of_model]
            added[:] = self.added.each_alone(
                [max(_NOISE_ACCURACY * hz, floor_hz) for hz in spreads_hz]
            )
        return [
            self._propagate(locks[k], added[k], seed, floor_hz, k).deviation for k in range(count)
        ]

    def variances(self, whole_hz: float) -> Array:
        """Return each input's part (input,) of the variance whole_hz², or NaN if it is unknown."""
        count, fit = len(self._inputs), self._locks.polynomial
        if count <= 1:
            return np.full(count, whole_hz**2)
        if not (self._locks.trusted or fit.error < _SHARE_MISFIT * whole_hz):
            return np.full(count, np.nan)
        terms = fit.items() + (self.added.items() if self.added else [])
        deviates, weights, allowed = self._inputs.draws(fixed_points(count, _SHARE_DRAWS // 2))
        return whole_hz**2 * variance_shares(terms, deviates, weights * allowed)

    def _propagate(
        self,
        locks: LockPoints | None,
        added: AddedShift | None,
        seed: int,
        floor_hz: float,
        only: int | None,
    ) -> Distribution:
        def shifts_at(deviates: Array) -> Array:
            shifts = locks(deviates) if locks else np.full(deviates.shape[1], self._nominal_hz)
            return shifts + added(deviates) if added else shifts

        return propagate(
            self._inputs,
            shifts_at,
            seed=seed,
            goal=GOAL,
            floor_hz=floor_hz,
            only=only,
            interval=only is None,
            cheap=locks is None or locks.trusted,
        )

    def _part(self, part: float, deviation_hz: float) -> float:
        """Return a part of a deviation, which is not finite if the lock is lost."""
        hz = part * deviation_hz
        return max(hz, self._floor_hz) if math.isfinite(hz) else self._floor_hz

    def _exact(self, accuracy_hz: float, deviates: Array) -> Array:
        model, executor = self._solved_to(accuracy_hz), self._executor
        return lock_points_at(
            self._inputs, model, self._settled, accuracy_hz, deviates, executor=executor
        )

    def _solved_to(self, accuracy_hz: float) -> Model:
        model = self._inputs.model
        tolerance = tolerance_for(accuracy_hz, model.protocol, self._settled)
        return Model(model.protocol, model.conditions | {"tolerance": tolerance})
