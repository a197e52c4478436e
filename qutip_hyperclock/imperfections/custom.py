"""The hook through which users write an imperfection of their own."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.polynomial import chebyshev

from ..model.quantities import Quantity
from ..model.schedule import Imperfection, Schedule, Step
from ..support import checks, limits
from ..support.errors import InputError, InputTypeError
from ..support.types import Array, Values


@dataclass(frozen=True, eq=False)
class Moment:
    """An instant within a pulse. ``Custom`` describes the fields."""

    time: Values
    pulse_time: Values
    pulse_duration: Values
    light_time: Values
    deviate: Values


class Custom(Imperfection):
    """The base class for an imperfection of your own. Define ``field``, ``phase`` or both.

    Each takes a moment ``at`` within a pulse, whose attributes are NumPy arrays that
    broadcast, so write them with NumPy's functions:

    ``at.time``
        Seconds since the sequence began.
    ``at.pulse_time``, ``at.pulse_duration``
        Seconds since this pulse began, and its length.
    ``at.light_time``
        Seconds for which the light has been on, in all the pulses so far.
    ``at.deviate``
        A standard normal random variable, if the class sets ``random``; otherwise 0.

    Set ``random = "shot"`` for a variable that all atoms share and each shot draws anew, or
    ``random = "atom"`` for one that differs between the atoms. Signals are averaged over it.

    If your class is a dataclass, its fields of type ``float`` are named parameters, and may
    be arrays. Give one its unit, its range and its label with ``qutip_hyperclock.number``.
    Features are resolved if they touch an edge of the pulse, or last for 1/250 of it.

    Examples
    --------
    >>> class Halved(hc.imperfections.Custom):
    ...     def field(self, at):
    ...         return 0.5
    >>> print(f"{hc.probability(hc.parse('180', tau=0.01), imperfections=Halved()):.4f}")
    0.5000
    """

    random: ClassVar[Literal["shot", "atom"] | None] = None

    def field(self, at: Moment) -> Values:
        """Return the factor on the programmed field. The full light shift follows it."""
        return 1.0

    def phase(self, at: Moment) -> Values:
        """Return the radians that are added to the programmed phase."""
        return 0.0

    def __init_subclass__(cls) -> None:
        if cls.random is not None:
            checks.choice("random", cls.random, ("shot", "atom"))
        cls._variable = cls.random

    def _is_plain(self) -> bool:
        return False

    def __post_init__(self) -> None:
        """Check the declared fields. One of type ``float`` stays as it is given, unless as text."""
        declared = super()._quantities()
        for name, value in self._numbers().items():
            if name in declared or isinstance(getattr(self, name), str):
                checks.settle(self, **{name: value})

    def _quantities(self) -> Mapping[str, Quantity]:
        """Return its declared fields, and those of type ``float``, whose unit is unknown."""
        if not is_dataclass(self):
            return {}
        declared = super()._quantities()
        found: dict[str, Quantity] = {}
        for item in fields(self):
            if item.name in declared:
                quantity = declared[item.name]
                found[item.name] = replace(quantity, label=quantity.label or item.name)
            elif item.type in (float, "float"):
                found[item.name] = Quantity(item.name, infinite=True)
        return found

    def _numbers(self) -> dict[str, Values]:
        # A class with a __post_init__ of its own may not have had its fields checked.
        quantities = self._quantities()
        return {k: quantities[k].scan(k, value) for k, value in super()._numbers().items()}

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        steps = []
        light_time: Values = 0.0
        for step in schedule.steps:
            if step.lit and step.lasts:
                first = Moment(step.start, 0.0, step.duration, light_time, deviate)
                field = _Hook(self, "field", first)
                phase = _Hook(self, "phase", first)
                knots = _smooth_stretches(step, field, phase)
                step = replace(
                    step,
                    envelopes=(*step.envelopes, field),
                    chirps=(*step.chirps, phase),
                    knots=(*step.knots, *(fraction * step.duration for fraction in knots)),
                )
                light_time = light_time + step.duration
            steps.append(step)
        return replace(schedule, steps=tuple(steps))

    def __eq__(self, other: object) -> bool:
        return self is other or (is_dataclass(self) and super().__eq__(other))

    __hash__ = Imperfection.__hash__


@dataclass(frozen=True, eq=False)
class _Hook:
    """One of the user's two methods, as a function of the time since a pulse began."""

    owner: Custom
    name: str
    first: Moment

    def __call__(self, time: Values) -> Array:
        first = self.first
        label = f"{type(self.owner).__name__}.{self.name}"
        method = getattr(self.owner, self.name)
        if not callable(method):
            raise InputTypeError(f"{label}={checks.shown(method)} must be a method. Rename it.")
        at = replace(
            first, time=first.time + time, pulse_time=time, light_time=first.light_time + time
        )
        values = checks.reals(f"{label}(at)", method(at))
        return values + np.zeros(np.shape(time))  # a method may return a constant


# A stretch is smooth if the polynomial through its Chebyshev nodes also meets its probes. Those lie
# 1/256 of the stretch apart, so they meet any feature that lasts for 1/250 of it.
_DEGREE = 14
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_PROBES = np.linspace(-1, 1, 257)
# Takes values at the nodes to those of their polynomial at the probes: (probe, node).
_TO_PROBES = chebyshev.chebvander(_PROBES, _DEGREE) @ np.linalg.inv(
    chebyshev.chebvander(_NODES, _DEGREE)
)
# The ends of a stretch are sampled this far inside it, since a jump may lie exactly on one.
_INSET = 1e-13
# The fraction of a pulse's area that the polynomial may miss in one stretch.
_AREA_ERROR = 1e-12
# Halving ends at this fraction of the pulse, where a jump costs about that error.
_SHORTEST = 2.0**-40


def _smooth_stretches(step: Step, field: _Hook, phase: _Hook) -> list[float]:
    """Return fractions of the pulse between which the user's field and phase are smooth.

    A stretch is halved until a polynomial follows field·exp(i·phase) over it, at every point and
    for every value of the random variable.
    """
    positions = (np.append(_NODES, _PROBES) * (1 - _INSET) + 1) / 2
    knots: list[float] = []
    waiting = [(0.0, 1.0)]
    while waiting:
        low, high = waiting.pop()
        width = high - low
        times = step.column((low + width * positions)[:, None] * step.duration)
        drive = np.reshape(field(times) * np.exp(1j * phase(times)), (len(times), -1))
        at_nodes, at_probes = np.split(drive, [len(_NODES)])
        error = np.abs(_TO_PROBES @ at_nodes - at_probes).max()
        if error * width > _AREA_ERROR * max(np.abs(drive).max(), 1) and width > _SHORTEST:
            middle = (low + high) / 2
            knots.append(middle)
            waiting += [(low, middle), (middle, high)]
        if len(knots) > limits.ENVELOPE_SAMPLES:
            raise InputError(
                f"{type(field.owner).__name__} needs more than the limit of "
                f"{limits.ENVELOPE_SAMPLES} smooth stretches in a pulse. Make it smoother."
            )
    return knots
