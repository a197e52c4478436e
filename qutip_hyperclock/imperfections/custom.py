"""The hook through which users write an imperfection of their own."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, ClassVar, Literal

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
        declared, found = super()._quantities(), {}
        for item in fields(self) if is_dataclass(self) else ():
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
        steps, lit = [], 0.0
        for step in schedule.steps:
            if step.lit and step.lasts:
                first = Moment(step.start, 0.0, step.duration, lit, deviate)
                field, phase = (_Hook(self, name, first) for name in ("field", "phase"))
                knots = _smooth_stretches(step, field, phase)
                step = replace(
                    step,
                    envelopes=(*step.envelopes, field),
                    chirps=(*step.chirps, phase),
                    knots=(*step.knots, *(fraction * step.duration for fraction in knots)),
                )
                lit = lit + step.duration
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

    def __call__(self, time: Any) -> Any:
        first, label = self.first, f"{type(self.owner).__name__}.{self.name}"
        method = getattr(self.owner, self.name)
        if not callable(method):
            raise InputTypeError(f"{label}={checks.shown(method)} must be a method. Rename it.")
        at = replace(
            first, time=first.time + time, pulse_time=time, light_time=first.light_time + time
        )
        return checks.reals(f"{label}(at)", method(at)) + np.zeros(np.shape(time))


# A stretch is smooth if the polynomial through its nodes also meets its probes.
_NODES, _PROBES = chebyshev.chebpts2(15), np.linspace(-1, 1, 257)
_TO_PROBES = chebyshev.chebvander(_PROBES, 14) @ np.linalg.inv(chebyshev.chebvander(_NODES, 14))
_SHORTEST = 2.0**-40


def _smooth_stretches(step: Step, field: _Hook, phase: _Hook) -> list[float]:
    """Return fractions of the pulse between which the user's field and phase are smooth."""
    knots: list[float] = []
    waiting = [(0.0, 1.0)]
    while waiting:
        low, high = waiting.pop()
        # An end is left out, since a jump may lie exactly on it.
        fractions = low + (high - low) * (np.append(_NODES, _PROBES) * (1 - 1e-13) + 1) / 2
        times = step.column(fractions[:, None] * step.duration)
        drive: Array = (field(times) * np.exp(1j * phase(times))).reshape(len(times), -1)
        error = np.abs(_TO_PROBES @ drive[: len(_NODES)] - drive[len(_NODES) :]).max()
        if error * (high - low) > 1e-12 * max(np.abs(drive).max(), 1) and high - low > _SHORTEST:
            knots.append((low + high) / 2)
            waiting += [(low, knots[-1]), (knots[-1], high)]
        if len(knots) > limits.ENVELOPE_SAMPLES:
            raise InputError(
                f"{type(field.owner).__name__} needs more than the limit of "
                f"{limits.ENVELOPE_SAMPLES} smooth stretches in a pulse. Make it smoother."
            )
    return knots
