"""The true lock point of a protocol."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from typing import ParamSpec, TypeVar, Unpack

import numpy as np

from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..clock.timing import named
from ..model.conditions import Conditions
from ..model.keywords import DETUNING, Keywords, LockKeywords, takes_keywords
from ..model.points import Points
from ..model.protocol import Protocol, steered_by
from ..support import checks, model_warnings, text
from ..support.errors import InputError
from ..support.types import Array, Values
from .experiment import Experiment, values
from .settled_loops import (
    REASONS,
    lock_experiment,
    reversed_slopes,
    solve_lock,
    warn_of_reversed_slopes,
)

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True, repr=False)
class LockPoint(text.Readable):
    """Where a protocol's servo settles.

    Attributes
    ----------
    shift_hz
        The clock shift.
    slope_per_hz
        The derivative of the error signal (of loop 0) in the detuning, at its zero.
    phase_step, frequency_step_hz
        The step that a further loop of the protocol steers, in radians or Hz; otherwise None.
    """

    shift_hz: Values
    slope_per_hz: Values
    phase_step: Values | None = None
    frequency_step_hz: Values | None = None

    def __str__(self) -> str:
        words = f"shift {text.quantity(self.shift_hz, 'Hz')}"
        words += f", slope {text.number(self.slope_per_hz)} per Hz"
        if self.phase_step is not None:
            words += f", phase step {text.quantity(self.phase_step, 'rad')}"
        if self.frequency_step_hz is not None:
            words += f", frequency step {text.quantity(self.frequency_step_hz, 'Hz')}"
        return words


def _solves_for_detuning(function: Callable[P, R]) -> Callable[P, R]:
    """Let a function ignore ``detuning_hz=0``, which conditions that serve others too may hold."""

    @wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        detuning_hz = keywords.pop("detuning_hz", 0.0)
        if DETUNING.array("detuning_hz", detuning_hz).any():
            raise InputError(
                f"detuning_hz={checks.shown(detuning_hz)} cannot be set: "
                "the lock point is the detuning that is solved for."
            )
        return function(*args, **keywords)

    return checked


@takes_clock()
@_solves_for_detuning
@takes_keywords
def clock_shift(
    protocol: Protocol | str, *, clock: Clock | None = None, **keywords: Unpack[LockKeywords]
) -> Values:
    """Return the true lock point in Hz: the error signal's zero crossing nearest δ = 0.

    For a synthetic protocol it is the combination of its loops' lock points. For one that also
    steers a step, it is the detuning at which all its servos come to rest. Where there is no
    fringe the result is NaN, with one ``NoFringeWarning`` that says why.

    Parameters
    ----------
    protocol
        The shots whose error signal the servo nulls. Its numbers may be arrays.

    Returns
    -------
    float or array
        The lock point in Hz, with the shape to which the numbers broadcast.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(f"{hc.clock_shift(hr3, light_shift_hz=0.2):.6f}")
    0.001004
    """
    protocol = named(protocol, clock)
    return _scan(protocol, dict(keywords), with_slope=False)[0]


@takes_clock()
@_solves_for_detuning
@takes_keywords
def lock_point(
    protocol: Protocol | str, *, clock: Clock | None = None, **keywords: Unpack[LockKeywords]
) -> LockPoint:
    """Return the clock shift with its slope, and any step that the protocol steers.

    Parameters
    ----------
    protocol
        The shots whose error signal the servo nulls. Its numbers may be arrays.

    Returns
    -------
    LockPoint
        The shift in Hz, the slope per Hz, and any steered step.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(hc.lock_point(hr3, light_shift_hz=0.2))
    shift 1.0038 mHz, slope 12.707 per Hz
    """
    protocol = named(protocol, clock)
    shift, slope, *unknowns = _scan(protocol, dict(keywords), with_slope=True)
    steps = dict(zip(steered_by(protocol), unknowns, strict=True))
    return LockPoint(shift, slope, steps.get("phase"), steps.get("frequency"))


def _block(
    protocol: Protocol, with_slope: bool, experiment: Experiment, points: Points
) -> list[Array]:
    """Return each point's outcome, whether its slope is reversed, and the results of ``_scan``."""
    settled = solve_lock(protocol, experiment, points)
    opposite = reversed_slopes(protocol, experiment, points, settled)
    results = [settled.outcome, opposite, settled.shift_hz(protocol)]
    if with_slope:
        results += [settled.jacobian[0, 0], *settled.unknowns]
    return results


def _scan(protocol: Protocol, keywords: Keywords, *, with_slope: bool) -> list[Values]:
    """Return the shift over the grid, and ``with_slope`` also the slope and each loop's unknown."""
    conditions = Conditions.read(keywords, checks.instance("protocol", protocol, Protocol).shape)
    kinds: list[type] = [np.int8, bool, float]
    if with_slope:
        kinds += [float] * (1 + len(protocol.readout))
    experiment = lock_experiment(protocol, conditions)
    outcome, opposite, *results = experiment.scan(
        partial(_block, protocol, with_slope), kinds, keywords
    )
    if outcome.any():
        counts = {reason: np.count_nonzero(outcome == kind) for kind, reason in REASONS.items()}
        causes = (f"at {n} of {outcome.size} points {why}" for why, n in counts.items() if n)
        model_warnings.warn(
            f"The clock shift is NaN: {'; '.join(causes)}.", model_warnings.NoFringeWarning
        )
    warn_of_reversed_slopes(opposite)
    return [values(result) for result in results]
