"""The uncertain inputs of a clock, and the model at draws of them.

A high power of a Gaussian input is decided by its tails, so those inputs are drawn wider than they
are, and weighted back.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..clock.description import LIGHT_SHIFTS, Clock, running_numbers
from ..clock.laser_noise import covariance_root
from ..clock.uncertain_numbers import DRIFTS, INTENSITY, LEVELS, correlation_matrix
from ..model.parameters import Model, range_of
from ..model.protocol import Protocol, loops_of, single
from ..model.quantities import Quantity
from ..support import model_warnings
from ..support.types import Array, Values

# With n Gaussian inputs, their variances are widened by 1 + this/√n. More inputs get less each,
# since the weights multiply, and a few draws would come to hold all the weight.
_WIDENING = 2.5
# Draws beyond this many standard deviations have no weight to speak of, and are not solved.
_FARTHEST = 8.0
# Keeps a Sobol point on the edge of the cube from giving an infinite deviate.
_EDGE = 1e-16
# These numbers may be declared to reach zero, but at this part of their values there is no clock
# left, and the draws are cut off there.
_VITAL = ("intensity", "t1", "t2")
_LEAST_VITAL_PART = 0.01
# An input that is this many standard deviations from a limit loses 3e-5 of its draws to it.
_CLEAR_OF_LIMITS = 4.0


class Input(NamedTuple):
    """One uncertain number, with its standard uncertainty, both in the unit of its ``quantity``."""

    name: str
    value: float
    uncertainty: float
    quantity: Quantity
    rectangular: bool = False


class Draws(NamedTuple):
    """Draws of the inputs.

    Attributes
    ----------
    deviates
        How far each input is from its value, in its standard uncertainty: (input, draw).
    weights
        The true probability density over the one that was drawn from, up to a factor: (draw,).
    allowed
        Whether the model can have these values: (draw,).
    """

    deviates: Array
    weights: Array
    allowed: Array


@lru_cache(maxsize=64)  # scrambling them anew would take a tenth of the time of a budget
def fixed_points(dimensions: int, count: int) -> Array:
    """Return the first points (point, dimension) of one scrambled Sobol sequence."""
    from scipy.stats import qmc

    points: Array = qmc.Sobol(dimensions, seed=np.random.default_rng(0)).random(count)
    points.flags.writeable = False
    return points


class Inputs:
    """The uncertain inputs that bear on one protocol, as a sequence of ``Input``.

    With ``running``, the laser's levels and the drifts follow those of the model.

    Attributes
    ----------
    model, of_model
        The model at the expected values, and the inputs that are numbers of it.
    """

    def __init__(self, protocol: Protocol, clock: Clock, *, running: bool = False) -> None:
        loops_of(protocol)  # refuses what has no error signal
        self.model = Model(single(protocol), clock.conditions)
        self._rabi_exponent = clock.rabi_exponent
        known = self.model.parameters | {"intensity": 1.0}
        quantities = self.model._quantities | {"intensity": INTENSITY}
        bounds = {
            "light_shift_hz": clock.light_shift_uncertainty_hz,
            "area_scale": clock.area_scale_uncertainty,
        }
        self._inputs = [
            Input(name, float(known[name]), bound / math.sqrt(3), quantities[name], True)
            for name, bound in bounds.items()
            if bound
        ]
        for name, sigma in clock.uncertainties.items():
            if not sigma or name in LEVELS | DRIFTS:
                continue
            if name in known and math.isfinite(known[name]):
                self._inputs.append(Input(name, float(known[name]), sigma, quantities[name]))
            # A name that a protocol's recipe lacks is another protocol's, and needs no warning.
            elif name in known or protocol._true_recipe() is None:
                reason = "is infinite" if name in known else "is not on record for this protocol"
                model_warnings.warn(
                    f"{name} {reason}, so its uncertainty is left out of the budget."
                )
        varying = {item.name for item in self}
        if varying & {"intensity", *LIGHT_SHIFTS} == {"full_light_shift_hz"}:
            model_warnings.warn(
                "The uncertainty of full_light_shift_hz leaves the residual shift as it is, as if "
                "the compensating step followed it. If the step stays put, give an uncertainty "
                "for light_shift_hz or for intensity."
            )
        self.of_model = Inputs(protocol, clock) if running else self
        for name, value in running_numbers(clock).items():
            if not (running and (sigma := clock.uncertainties.get(name, 0.0))):
                continue
            if name in LEVELS and not value:
                model_warnings.warn(f"{name} is 0, so its uncertainty is left out of the budget.")
            else:
                self._inputs.append(Input(name, value, sigma, (LEVELS | DRIFTS)[name]))
        self._gaussian = np.array([not item.rectangular for item in self], bool)
        names = [item.name for item in self if not item.rectangular]
        self._mixing = covariance_root(correlation_matrix(clock.correlations, names))
        self._ranges = {item.name: self._range(item) for item in self}

    def __len__(self) -> int:
        return len(self._inputs)

    def __iter__(self) -> Iterator[Input]:
        return iter(self._inputs)

    def __getitem__(self, index: int) -> Input:
        return self._inputs[index]

    def draws(self, uniform: Array, only: int | None = None, *, wide: bool = True) -> Draws:
        """Turn points in the unit cube, and then their mirror images, into draws of the inputs.

        ``uniform`` has the axes (point, input), or one column if ``only`` that input is to vary.
        A Gaussian input is drawn as z = w·Φ⁻¹(u) with the widening w, so a draw has the weight
        exp(-(1 - 1/w²)·Σz²/2). The root of the correlation matrix then mixes the z. Unless the
        draws are ``wide``, w is 1.
        """
        from scipy.special import ndtri

        u = np.clip(np.vstack([uniform, 1 - uniform]).T, _EDGE, 1 - _EDGE)  # (input, draw)
        chosen = np.arange(len(self)) if only is None else np.array([only])
        gaussian = self._gaussian[chosen]
        widening = math.sqrt(1 + _WIDENING / math.sqrt(max(gaussian.sum(), 1))) if wide else 1.0
        z = widening * ndtri(u[gaussian])
        weights = np.exp(-(1 - widening**-2) / 2 * (z**2).sum(axis=0))
        deviates = np.zeros((len(self), u.shape[1]))
        deviates[chosen[~gaussian]] = math.sqrt(3) * (2 * u[~gaussian] - 1)
        deviates[chosen[gaussian]] = self._mixing @ z if only is None else z
        allowed = (np.abs(z) <= _FARTHEST).all(axis=0) & self._possible(deviates)
        return Draws(deviates, weights, allowed)

    def near_limits(self) -> list[str]:
        """Return the names of the inputs that alone may take a value which cannot be."""
        reach = np.diag(np.where(self._gaussian, _CLEAR_OF_LIMITS, math.sqrt(3)))
        clear = self._possible(reach) & self._possible(-reach)
        return [item.name for item, is_clear in zip(self, clear, strict=True) if not is_clear]

    def varied(self, deviates: Array, model: Model | None = None, intensity: Values = 1.0) -> Model:
        """Return the model at some deviates (input, draw), with the draws on a last axis.

        Another ``model`` may be given, whose light shifts are at another ``intensity``.
        """
        model = model or self.model
        values = self._values(model, deviates, intensity)
        if "intensity" in values:
            relative = values.pop("intensity")
            before = model.parameters | values
            # The compensating step stays put while the full shift follows the intensity.
            full_hz = before["full_light_shift_hz"]
            values["light_shift_hz"] = before["light_shift_hz"] + full_hz * (relative - 1)
            values["full_light_shift_hz"] = full_hz * relative
            values["area_scale"] = before["area_scale"] * relative**self._rabi_exponent
        own = model.parameters.keys()  # a protocol with no such argument has none to vary
        changed = model.with_parameters({name: values[name] for name in values if name in own})
        # The clock forms its error signal from the timing that it assumes, and not the true one.
        pairs = zip(changed.protocol.shots, model.protocol.shots, strict=True)
        shots = [replace(true, weight=assumed.weight) for true, assumed in pairs]
        return Model(replace(changed.protocol, shots=shots), changed.conditions)

    def _values(self, model: Model, deviates: Array, intensity: Values) -> dict[str, Values]:
        """Return each number that varies, by name. A bound and an uncertainty of one number add."""
        known = model.parameters
        values: dict[str, Values] = {}
        for item, row in zip(self, deviates, strict=True):
            sigma: Values = item.uncertainty
            if item.name in LIGHT_SHIFTS:
                sigma = sigma * intensity
            start = values.get(item.name, known.get(item.name, item.value))
            values[item.name] = start + sigma * row
        return values

    def _possible(self, deviates: Array) -> Array:
        """Return whether each draw keeps every number in its range, and t2 within 2·t1."""
        values = self._values(self.model, deviates, 1.0)
        possible = np.ones(deviates.shape[1], bool)
        for name, (low, high) in self._ranges.items():
            possible &= (low <= values[name]) & (values[name] <= high)
        known = self.model.parameters
        t2_follows_t1 = "t2" not in values and known["t2"] == 2 * known["t1"]
        if not t2_follows_t1:
            drawn = known | values
            possible &= drawn["t2"] <= 2 * drawn["t1"]
        return possible

    def _range(self, item: Input) -> tuple[float, float]:
        """Return the least and the greatest value that is drawn of an input."""
        if item.name in _VITAL:
            return _LEAST_VITAL_PART * item.value, math.inf
        if item.name in LEVELS | DRIFTS:
            return item.quantity.low, item.quantity.high
        return range_of(self.model, item.name)
