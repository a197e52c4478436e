"""Noise in the probe's intensity from one shot to the next."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..model.schedule import Imperfection, Schedule
from ..support import checks
from ..support.checks import Array
from ..support.errors import InputError


@dataclass(frozen=True)
class IntensityNoise(Imperfection):
    """The intensity I is Gaussian from shot to shot, and constant within a shot.

    Ω follows I**rabi_exponent and the full light shift follows I, while the compensating
    step stays put. Signals are averaged by Gauss-Hermite quadrature, and the lock point
    is the zero of the averaged signal.

    Parameters
    ----------
    sigma
        The standard deviation of I over its mean; at most 0.15.
    """

    sigma: float

    _random = True

    def __post_init__(self) -> None:
        checks.settle(self, sigma=checks.real("sigma", self.sigma, 0, 0.15))

    def _apply(self, schedule: Schedule) -> Schedule:
        pulses = [step for step in schedule.steps if step.lit]
        if not (self.sigma and pulses):
            return schedule
        exponent = pulses[0].rabi_exponent
        area = shift = 0.0
        for step in pulses:
            field = np.max(step.field) * replace(step, field=1.0).relative_field(
                np.linspace(0, step.duration, 33)
            )
            area += schedule.reach[0] * step.rabi * step.duration * float(np.max(step.field))
            shift += schedule.reach[1] * step.duration * float(np.mean(field ** (1 / exponent)))
        intensities, weights = _quadrature(self.sigma, exponent, area, shift, schedule.tolerance)
        fields = (intensities**exponent).reshape(-1, *[1] * schedule.weights.ndim)
        noisy = schedule.with_variables(weights)
        return noisy.with_pulses(lambda step: replace(step, field=step.field * fields))


@lru_cache(maxsize=256)
def _quadrature(
    sigma: float, exponent: float, area: float, shift: float, tolerance: float
) -> tuple[Array, Array]:
    """Return the shortest rule that averages the fastest oscillation a signal can hold."""

    def rule(deviates: Array, weights: Array) -> tuple[Array, Array]:
        return np.maximum(1 + sigma * deviates, 0), weights / weights.sum()

    def mean(intensities: Array, weights: Array) -> Array:
        angles = area * intensities**exponent + shift * intensities
        return np.asarray(np.exp(1j * np.outer([0.5, 0.8, 1], angles)) @ weights)

    grid = np.linspace(-9, 9, 4001)
    exact = mean(*rule(grid, np.exp(-(grid**2) / 2)))
    for count in (*range(2, 20), *range(20, 201, 10)):
        nodes = rule(*np.polynomial.hermite_e.hermegauss(count))
        if np.abs(mean(*nodes) - exact).max() < tolerance:
            return nodes
    raise InputError(
        f"IntensityNoise(sigma={sigma}) spreads the pulses' rotation by "
        f"{sigma * (exponent * area + shift):.3g} rad, too much to average to "
        f"tolerance={tolerance:g}. Lower sigma or full_light_shift_hz."
    )
