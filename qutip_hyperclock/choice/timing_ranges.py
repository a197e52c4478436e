"""The pulse lengths and dark times among which ``recommend`` searches."""

from typing import NamedTuple

import numpy as np

from ..clock.description import Clock, coherence_time
from ..model.protocol import Protocol, timing_of
from ..model.quantities import quantities_of
from ..servo.laser_checks import two_shot_wandering
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Numbers

# Projection noise is least at a dark time between t2/2 and t2, so this many t2 leave room.
_COHERENCE_TIMES = 2
# Where nothing ends the gain within this many seconds, we go up to this many of the clock's own
# dark time.
_ENDLESS = 1e6
_OWN_DARK_TIMES = 100
# The range is shortened in steps until the laser wanders by less, in radians, than this. By then a
# fringe has lost over half of its slope, and a longer one gains nothing even if it stays locked.
_MOST_WANDERING = 1.3
_SHORTENING = 1.25
# A laser that cannot be locked within this part of tau cannot be locked at all.
_HOPELESS = 1e-3
# The longest dark time, over the shortest.
_DARK_TIME_SPAN = 50
# The least ratio of a dark time to the short one that goes with it.
_LONG_OVER_SHORT = 1.01


class TimingRanges(NamedTuple):
    """What a user allows, and what the clock makes worth trying.

    Attributes
    ----------
    tau, dark_time
        The shortest and the longest that were asked for, in seconds, or None.
    longest
        The length of an interrogation past which there is nothing to gain.
    """

    tau: tuple[float, float] | None
    dark_time: tuple[float, float] | None
    longest: float

    def for_protocol(self, protocol: Protocol, clock: Clock) -> Array:
        """Return the ranges in seconds: (tau or dark time, shortest or longest).

        A time that the protocol does not have stays at the clock's.
        """
        tau, dark_time = map(float, timing_of(protocol))
        if protocol._recipe is None:  # it cannot be built at another timing
            tau = tau or clock.tau
            dark_time = dark_time or clock.dark_time
            return np.array([(tau, tau), (dark_time, dark_time)])

        # A lone pulse may be twice as long, since its effective time is half of its length.
        longest_lit = self.longest if dark_time else 2 * self.longest
        taus = self.tau or (
            clock.tau,
            max(clock.tau, rounded_time(longest_lit / (longest_area(protocol) / (np.pi / 2)))),
        )
        if not dark_time:
            return np.array([taus, (clock.dark_time, clock.dark_time)])
        dark_times = self.dark_time or (
            rounded_time(self.longest / _DARK_TIME_SPAN),
            rounded_time(self.longest),
        )
        # A short dark time that was given outright stays put, and must stay below the long one.
        short = protocol._recipe.numbers.get("short_dark_time") or 0
        return np.array([taus, np.maximum(dark_times, _LONG_OVER_SHORT * short)])


def longest_area(protocol: Protocol) -> float:
    """Return the most radians that the pulses of one shot add up to."""
    return max(float(sum(p.area for p in shot.sequence.pulses)) for shot in protocol.shots)


def rounded_time(time: float) -> float:
    """Return a time with three digits. The search tries only such, so a verdict's are exact."""
    return float(f"{time:.3g}")


def checked_range(name: str, given: Numbers | None) -> tuple[float, float] | None:
    """Return the shortest and the longest of one time or two, or None if none is given."""
    if given is None:
        return None
    ends = np.ravel(quantities_of(Clock)[name].scan(name, given))
    if ends.size not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(
            f"{name}={checks.shown(given)} must be one time, or the shortest and the longest."
        )
    return float(ends[0]), float(ends[-1])


def longest_useful_time(clock: Clock) -> float:
    """Return a dark time past which t2, the laser or an imperfection leave no gain."""
    useful = [item._longest_useful_time() for item in clock.imperfections]
    longest = min([_COHERENCE_TIMES * coherence_time(clock), *useful])
    if longest >= _ENDLESS:
        longest = _OWN_DARK_TIMES * clock.dark_time
    hopeless = _HOPELESS * clock.tau
    while longest >= hopeless and two_shot_wandering(clock, longest) >= _MOST_WANDERING:
        longest /= _SHORTENING
    return longest
