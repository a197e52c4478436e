"""The uncertain inputs of a clock, and the model at draws of them.

A high power of a Gaussian input is decided by its tails, so those inputs are drawn wider than they
are, and weighted back.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..clock.description import INTENSITY, LIGHT_SHIFTS, Clock, correlation_matrix
from ..clock.laser_noise import covariance_root
from ..model.parameters import Model, range_of
from ..model.protocol import Protocol, loops_of, single
from ..model.quantities import Quantity
from ..support import model_warnings
from ..support.types import Array, Values

_FARTHEST = 8.0  # standard deviations


class Input(NamedTuple):
    """One uncertain number, with its standard uncertainty."""

    name: str
    value: float
    uncertainty: float
    quantity: Quantity
    rectangular: bool = False


class Inputs(Sequence[Input]):
    """The uncertain inputs that bear on one protocol.

    Deviates have the axes (input, draw), and are in units of each standard uncertainty.
    """

    def __init__(self, protocol: Protocol, clock: Clock) -> None:
        loops_of(protocol)
        self.model, self._exponent = Model(single(protocol), clock.conditions), clock.rabi_exponent
        known = self.model.parameters | {"intensity": 1.0}
        quantities = self.model._quantities | {"intensity": INTENSITY}
        bounds = {
            "light_shift_hz": clock.light_shift_uncertainty_hz,
            "area_scale": clock.area_scale_uncertainty,
        }
        self._inputs = [
            Input(k, known[k], half / math.sqrt(3), quantities[k], True)
            for k, half in bounds.items()
            if half
        ]
        for name, sigma in clock.uncertainties.items():
            if sigma and math.isfinite(known.get(name, math.nan)):
                self._inputs.append(Input(name, known[name], sigma, quantities[name]))
            elif sigma and (name in known or protocol._recipe is None):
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
        self._gaussian = np.array([not item.rectangular for item in self], bool)
        names = [item.name for item in self if not item.rectangular]
        self._mixing = covariance_root(correlation_matrix(clock.correlations, names))
        self._ranges = {name: self._range(name) for name in varying}

    def __len__(self) -> int:
        return len(self._inputs)

    def __getitem__(self, index: int) -> Input:  # type: ignore[override]
        return self._inputs[index]

    def deviates(self, uniform: Array, only: int | None = None) -> tuple[Array, Array, Array]:
        """Return deviates, their weights, and whether the model allows each draw.

        ``uniform`` has the axes (draw, input), or one column if ``only`` that input is to vary.
        """
        from scipy.special import ndtri

        u = np.clip(np.vstack([uniform, 1 - uniform]).T, 1e-16, 1 - 1e-16)
        chosen = np.arange(len(self)) if only is None else np.array([only])
        gaussian = self._gaussian[chosen]
        widening = math.sqrt(1 + 2.5 / math.sqrt(max(gaussian.sum(), 1)))
        normal = widening * ndtri(u[gaussian])
        weights = np.exp(-(1 - widening**-2) / 2 * (normal**2).sum(axis=0))
        deviates = np.zeros((len(self), u.shape[1]))
        deviates[chosen[~gaussian]] = math.sqrt(3) * (2 * u[~gaussian] - 1)
        deviates[chosen[gaussian]] = self._mixing @ normal if only is None else normal
        values = self._values(self.model, deviates, 1.0)
        allowed = (np.abs(normal) <= _FARTHEST).all(axis=0)
        for name, (low, high) in self._ranges.items():
            allowed &= (low <= values[name]) & (values[name] <= high)
        known = self.model.parameters
        if "t2" in values or known["t2"] != 2 * known["t1"]:
            allowed &= (known | values)["t2"] <= 2 * (known | values)["t1"]
        return deviates, weights, allowed

    def varied(self, deviates: Array, model: Model | None = None, intensity: Values = 1.0) -> Model:
        """Return the model at some deviates, with the draws on a last axis.

        Another ``model`` may be given, whose light shifts are at another ``intensity``.
        """
        model = model or self.model
        values = self._values(model, deviates, intensity)
        if (relative := values.pop("intensity", None)) is not None:
            shift, full, area = (
                values.get(name, model.parameters[name]) for name in (*LIGHT_SHIFTS, "area_scale")
            )
            # The compensating step stays put while the full shift follows the intensity.
            values["light_shift_hz"] = shift + full * (relative - 1)
            values["full_light_shift_hz"] = full * relative
            values["area_scale"] = area * relative**self._exponent
        own = model.parameters.keys()  # a protocol with no such argument has none to vary
        changed = model.with_parameters({k: v for k, v in values.items() if k in own})
        # The clock forms its error signal from the timing that it assumes, and not the true one.
        pairs = zip(changed.protocol.shots, model.protocol.shots, strict=True)
        shots = [replace(true, weight=assumed.weight) for true, assumed in pairs]
        return Model(replace(changed.protocol, shots=shots), changed.conditions)

    def _values(self, model: Model, deviates: Array, intensity: Values) -> dict[str, Values]:
        known, values = model.parameters | {"intensity": 1.0}, dict[str, Values]()
        for item, row in zip(self, deviates, strict=True):
            sigma = item.uncertainty * (intensity if item.name in LIGHT_SHIFTS else 1)
            start = values.get(item.name, known.get(item.name, item.value))
            values[item.name] = start + sigma * row
        return values

    def _range(self, name: str) -> tuple[float, float]:
        """Return the values of a number that the model accepts."""
        value = next(item.value for item in self if item.name == name)
        if name in ("intensity", "t1", "t2"):  # at a hundredth of these there is no clock left
            return value / 100, math.inf
        return range_of(self.model, name)
