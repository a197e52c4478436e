"""The shift of a running clock at draws of its uncertain inputs.

Each draw has the lock point of a perfect laser, plus what running adds there:

    n(z) + Σ z_k·(n_k(z) - n(z)) + Σ lag_j·(drift_j + z_j·σ_j).

Here n is the noise's shift at the deviates z, and n_k is that with the laser's level k raised by
its uncertainty. The last sum is over the drifts that have an uncertainty σ_j. Those are corrected
for.

The servo does not know the true inputs, and the noise that it leaves is taken to depend on the
levels alone. The lock point and the noise's shift are smooth, so a ``polynomial_model`` of each
serves the many draws.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from copy import copy
from functools import partial

import numpy as np

from ..analysis.nearby_locks import nearby_shifts
from ..analysis.settled_loops import SettledLoops
from ..clock.description import Clock, running_numbers
from ..clock.uncertain_numbers import DRIFTS, LEVELS
from ..model.parameters import Model
from ..servo.noise_shift import ShotNoise, noise_shifts, relative_error
from ..servo.running_clock import RunningClock
from ..support.types import Array, Values
from .polynomial_model import Demand, Polynomial, Term, fit_each_alone, fit_polynomial
from .uncertain_inputs import Inputs

# The polynomial is fitted to this part of the noise's shift, well within that shift's error.
_FIT_TOLERANCE = 0.02
# The lock points from which it is worked out need this part of a shot's 1/duration.
_LOCK_ACCURACY = 1e-4
# The fewest and the most draws of each polynomial. A noise's shift costs dozens of lock points.
_NOISE_DRAWS = 16, 256
_LOCK_DRAWS = 128, 2048
_ROW_DRAWS = 32, 512
# A lock point's polynomial may miss by this many times the error of the solutions that it rests on.
_MISFIT = 3


def lock_points_at(
    inputs: Inputs,
    model: Model,
    settled: SettledLoops,
    accuracy_hz: float,
    deviates: Array,
    *,
    intensity: Values = 1.0,
    executor: Executor | None = None,
) -> Array:
    """Return a perfect laser's lock points in Hz (draw,), at some deviates (input, draw).

    The light shifts of ``model`` are at ``intensity`` times that which ``inputs`` are for.
    """
    draws = deviates.shape[1]
    deviates = deviates[: len(inputs.of_model)]
    if not deviates.any():
        return np.repeat(settled.shift_hz(model.protocol), draws)
    varied = inputs.of_model.varied(deviates, model, intensity)
    return nearby_shifts(varied, [settled], draws, accuracy_hz, executor).ravel()


class LockPoints:
    """A perfect laser's lock point at many draws.

    ``exact`` is ``lock_points_at`` for some deviates, and is good to ``accuracy_hz``. A polynomial
    takes its place if that is nearly as good. It never does where any of its draws lost the lock.
    With ``tails``, it does not farther out than they lay either, so that a rare loss is seen.

    Attributes
    ----------
    polynomial, trusted
        The best fit, and whether it takes the place of ``exact``.
    """

    def __init__(
        self, inputs: Inputs, exact: Callable[[Array], Array], accuracy_hz: float, *, tails: bool
    ) -> None:
        self._tails = tails
        self._exact = exact
        self._inputs = inputs.of_model
        demand = Demand(*_LOCK_DRAWS, absolute=_MISFIT * accuracy_hz)
        if self._inputs:
            self._take(fit_polynomial(self._inputs, exact, demand), demand)
        else:
            self._take(Polynomial.constant(float(exact(np.zeros((0, 1)))[0])), demand)

    def _take(self, fit: Polynomial, demand: Demand) -> None:
        self.polynomial = fit
        self.trusted = fit.complete and fit.error <= demand.error(fit)

    def each_alone(
        self, exact: Callable[[Array], Array], accuracy_hz: float, part: float
    ) -> "list[LockPoints]":
        """Return those as each of the model's inputs varies alone, from finer solutions.

        Each is good to ``accuracy_hz``, or to a ``part`` of its own deviation.
        """
        demand = Demand(*_ROW_DRAWS, absolute=_MISFIT * accuracy_hz, of_deviation=_MISFIT * part)
        found = []
        for fit in fit_each_alone(self._inputs, exact, [demand] * len(self._inputs)):
            alone = copy(self)
            alone._exact, alone._tails = exact, False
            alone._take(fit, demand)
            found.append(alone)
        return found

    def __call__(self, deviates: Array) -> Array:
        """Return the lock points in Hz (draw,) at deviates (input, draw), or NaN for none."""
        of_model = deviates[: len(self._inputs)]
        if not self.trusted:
            return self._exact(of_model)
        locks = self.polynomial(of_model)
        beyond = np.linalg.norm(of_model, axis=0) > self.polynomial.reach
        if self._tails and beyond.any():
            locks[beyond] = self._exact(of_model[:, beyond])
        return locks


def noise_shifts_at(
    model: Model, settled: SettledLoops, noises: Sequence[ShotNoise], draws: int
) -> Array:
    """Return the noise's shift in Hz (draw,) of a model whose draws lock near ``settled``."""
    longest = max(float(np.max(shot.sequence.duration)) for shot in model.protocol.shots)
    shift = partial(noise_shifts, noises=noises)
    return nearby_shifts(model, [settled], draws, _LOCK_ACCURACY / longest, shift=shift).ravel()


class AddedShift:
    """What running adds to the lock point.

    It is good to ``accuracy_hz`` or 2%. A level is left out if it can move the shift by no more
    than ``negligible_hz``. ``intensity`` is as for ``lock_points_at``.

    Attributes
    ----------
    noise
        The noise's shift n in Hz.
    """

    def __init__(
        self,
        running: RunningClock,
        inputs: Inputs,
        model: Model,
        *,
        accuracy_hz: float,
        intensity: Values = 1.0,
        negligible_hz: float = 0.0,
        fewest_draws: int = _NOISE_DRAWS[0],
    ) -> None:
        self._running, self._inputs, self._model = running, inputs, model
        self._intensity, self._fewest = intensity, fewest_draws
        self._at_levels: dict[int, RunningClock] = {}
        self._count = len(inputs.of_model)
        self._drift_hz = corrected_drift_hz(running)
        self.noise = self._fitted(running, accuracy_hz)
        self._raised: dict[int, Polynomial] = {}  # n_k
        self._slopes_hz = np.zeros(len(inputs))  # lag·σ
        lags = dict(zip(DRIFTS, running.solution.lags.tolist(), strict=True))
        uncertainties = running.equations.clock.uncertainties  # at the intensity that is run
        for k, item in enumerate(inputs):
            matters = self.noise.rms * item.uncertainty >= negligible_hz * item.value
            if item.name in DRIFTS:
                self._slopes_hz[k] = lags[item.name] * uncertainties[item.name]
            elif item.name in LEVELS and matters:
                self._raised[k] = self._fitted(self._at_level(k), accuracy_hz)

    def each_alone(self, accuracies_hz: Sequence[float]) -> "list[AddedShift]":
        """Return that as each input varies alone, given an accuracy for each of the model's."""
        running = self._running
        noises = [Polynomial.constant(running.noise_shift_hz)] * len(self._inputs)
        if running.noises:
            demands = [Demand(*_NOISE_DRAWS, hz, _FIT_TOLERANCE) for hz in accuracies_hz]
            exact = partial(self._exact, running)
            noises[: self._count] = fit_each_alone(self._inputs.of_model, exact, demands)
        found = []
        for k, item in enumerate(self._inputs):
            alone = copy(self)
            alone.noise, alone._raised = noises[k], {}
            if item.name in LEVELS:
                alone._raised[k] = Polynomial.constant(self._at_level(k).noise_shift_hz)
            found.append(alone)
        return found

    def __call__(self, deviates: Array) -> Array:
        """Return the shifts in Hz (draw,) at deviates (input, draw)."""
        of_model = deviates[: self._count]
        noise = self.noise(of_model)
        by_levels = sum(
            deviates[k] * (raised(of_model) - noise) for k, raised in self._raised.items()
        )
        return np.asarray(noise + by_levels + self._drift_hz + self._slopes_hz @ deviates)

    def items(self) -> list[tuple[Term, float]]:
        """Return the terms of that sum which vary, with their coefficients."""
        terms = self.noise.items() + [((k,), hz) for k, hz in enumerate(self._slopes_hz.tolist())]
        for k, raised in self._raised.items():
            terms += [((*term, k), hz) for term, hz in raised.items()]
            terms += [((*term, k), -hz) for term, hz in self.noise.items()]
        return terms

    @property
    def error_hz(self) -> float:
        """The standard uncertainty that the prediction of the noise's shift leaves."""
        return math.hypot(relative_error(self._running.solution) * self.noise.rms, self.noise.error)

    def _at_level(self, k: int) -> RunningClock:
        """Return the clock whose level k is raised by its uncertainty."""
        if k not in self._at_levels:
            name, value, uncertainty, *_ = self._inputs[k]
            level = name.removeprefix("laser.")
            self._at_levels[k] = self._running.at_level(level, value + uncertainty)
        return self._at_levels[k]

    def _fitted(self, running: RunningClock, accuracy_hz: float) -> Polynomial:
        """Return a clock's n as a function of the deviates of the model's inputs."""
        if not (self._count and running.noises):
            return Polynomial.constant(running.noise_shift_hz)
        demand = Demand(self._fewest, _NOISE_DRAWS[1], absolute=accuracy_hz, of_rms=_FIT_TOLERANCE)
        return fit_polynomial(self._inputs.of_model, partial(self._exact, running), demand)

    def _exact(self, running: RunningClock, deviates: Array) -> Array:
        varied = self._inputs.of_model.varied(deviates, self._model, self._intensity)
        return noise_shifts_at(varied, running.linear.settled, running.noises, deviates.shape[1])


def corrected_drift_hz(running: RunningClock) -> float:
    """Return the offset of those drifts that have an uncertainty, and so are corrected for."""
    offsets = zip(DRIFTS, running.solution.drift_offsets_hz.tolist(), strict=True)
    return sum((hz for name, hz in offsets if name in running.equations.clock.uncertainties), 0.0)


def uncorrected_drifts_hz(running: RunningClock) -> dict[str, float]:
    """Return the size of the other drifts' offsets by name. They count in full as uncertainties."""
    offsets = zip(DRIFTS, running.solution.drift_offsets_hz.tolist(), strict=True)
    uncertain = running.equations.clock.uncertainties
    return {name: abs(hz) for name, hz in offsets if name not in uncertain}


def drift_uncertainties(clock: Clock) -> Array:
    """Return what counts as each drift's uncertainty in Hz/s, which is its own or all of it."""
    drifts = running_numbers(clock)
    return np.array([clock.uncertainties.get(name, abs(drifts[name])) for name in DRIFTS])
