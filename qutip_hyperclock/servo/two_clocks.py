"""The instability of the difference between two clocks, which is what a laboratory can measure.

Each servo's counts scatter on their own, so those variances add. Two servos on one laser share
its noise. Their difference weighs the laser by g_A - g_B, whose transform takes the place of G in
the Dick sum. Where B does all that A does an offset later, that multiplies each term by
|1 - exp(-2πif·offset)|² = 4·sin²(πf·offset).
"""

import math
from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from ..clock.description import Clock
from ..clock.played import as_run
from ..clock.timing import named, warn_of_other_intensity
from ..model.protocol import Protocol
from ..model.quantities import Quantity
from ..support import checks, limits, model_warnings
from ..support.errors import InputError
from ..support.types import Array, Number
from .instability import Instability, counting_noise, dick_variance, over_members
from .laser_checks import REAL_SHARE, warn_if_extrapolated, warn_if_unlockable
from .legendre_panels import weighted_sum
from .linearisation import Linearisation, linearise, shot_starts

Setup = Literal["shared", "independent", "self", "self_by_shot"]

_OFFSET = Quantity(
    "Offset",
    "s",
    "How much later the second clock's cycle begins.",
    low=-limits.LONGEST_TIME,
    high=limits.LONGEST_TIME,
)
# Where ∫(g_A - g_B)² dt is below this part of ∫g_A² dt, it is the rounding of the shots' times.
_ROUNDING = 1e-14


class Timetable(NamedTuple):
    """When two servos, A and B, run their shots.

    Attributes
    ----------
    setup
        How they are compared.
    first, second
        The seconds into a cycle at which A's shots and B's shots begin: (shot,).
    cycle
        The seconds after which both have run all their shots once.
    """

    setup: Setup
    first: Array
    second: Array
    cycle: float


@model_warnings.once
def difference(
    protocol: Protocol | str, clock: Clock, *, offset: Number = 0.0, setup: Setup = "shared"
) -> Instability:
    """Predict the instability of the difference between two equal clocks, or of a self-comparison.

    It is that of the whole difference at equal times, and is not divided by √2.

    Parameters
    ----------
    protocol, clock
        What each of the two servos runs, and on what, as for ``instability``.
    offset
        For clocks on one laser, the seconds by which the second clock's cycle begins later. At 0
        they interrogate together, and the Dick effect cancels.
    setup
        ``"shared"`` is two clocks on one laser, and ``"independent"`` two with a laser each.
        ``"self"`` is one apparatus that runs all the shots of one servo, and then all those of the
        other. With ``"self_by_shot"`` the two servos take turns at every shot.

    Returns
    -------
    Instability
        Fractional Allan deviations at 1 s. A self-comparison's cycle holds both servos' shots.

    Examples
    --------
    >>> laser = hc.stability.LaserNoise(white=4e-34, flicker=1.5e-33, random_walk=3e-37)
    >>> clock = hc.stability.Clock(
    ...     frequency_hz=4.29e14, tau=0.3, dark_time=1, dead_time=0.57, laser=laser
    ... )
    >>> print(f"{hc.stability.difference('rabi', clock, offset=0.1).dick:.3e}")
    2.309e-17
    """
    protocol = named(protocol, clock)
    conditions = checks.instance("clock", clock, Clock).conditions
    warn_of_other_intensity(clock, checks.instance("protocol", protocol, Protocol))

    def predict(member: Protocol) -> Instability:
        member = as_run(member, clock)
        times = timetable(member, clock, setup, offset)
        linear = linearise(member, conditions)
        warn_if_unlockable(member, clock, times.cycle)
        return predict_difference(clock, linear, times)

    return over_members(protocol, predict)


def timetable(protocol: Protocol, clock: Clock, setup: Setup, offset: Number) -> Timetable:
    """Check the arguments of ``difference``, and return the times that they stand for."""
    word = checks.word("setup", setup, get_args(Setup))
    seconds = _OFFSET.single("offset", offset)
    starts, cycle = shot_starts(protocol, clock.dead_time)
    if word == "shared":  # each cycle is paired with the other clock's nearest
        return Timetable("shared", starts, starts + abs(math.remainder(seconds, cycle)), cycle)
    if seconds:
        raise InputError(f"offset={seconds:g} s is for setup='shared', and not for setup={word!r}.")
    if word == "independent":
        return Timetable("independent", starts, starts, cycle)
    if word == "self":
        return Timetable("self", starts, starts + cycle, 2 * cycle)
    ends = np.append(starts[1:], cycle)
    return Timetable("self_by_shot", 2 * starts, starts + ends, 2 * cycle)


def predict_difference(clock: Clock, linear: Linearisation, times: Timetable) -> Instability:
    """Return the instability of the difference, for a protocol that is already linearised."""
    responses, gains = linear.responses, linear.gains_hz
    warn_if_extrapolated(clock, times.cycle / len(gains))
    one = weighted_sum(responses, gains, times.first)
    if times.setup == "independent":
        dick = 2 * dick_variance(one, one.integral, times.cycle, clock.laser)
    else:
        starts = np.concatenate([times.first, times.second])
        both = weighted_sum(2 * responses, np.concatenate([gains, -gains]), starts, times.cycle)
        cancels = both.square_integral < _ROUNDING * one.square_integral
        dick = 0.0 if cancels else dick_variance(both, one.integral, times.cycle, clock.laser)

    # The two servos' variances add, and each is proportional to the cycle.
    counting = counting_noise(clock, linear, 2 * times.cycle)
    result = replace(counting, dick=math.sqrt(dick), cycle_time=times.cycle)
    if times.setup == "shared" and result.intensity_noise**2 > REAL_SHARE * result.total**2:
        model_warnings.warn(
            f"Intensity noise is {(result.intensity_noise / result.total) ** 2:.0%} of the "
            "difference's variance. It is taken to be independent in the two clocks, but what "
            "comes from their common laser may cancel.",
            topic="common intensity noise",
        )
    return result
