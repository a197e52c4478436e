"""A protocol on a sequencer's grid of times, and what that does to its shift."""

import math
from dataclasses import dataclass, replace

from ..choice.worst_case import worst_case
from ..clock.description import Clock
from ..clock.played import lasting, refuse_vanishing, time_steps
from ..clock.sequencer import TIME_STEP
from ..clock.timing import named, warn_of_other_intensity
from ..model.protocol import Protocol, loops_of, single, timing_of
from ..model.sequence import PulseSequence
from ..support import checks, model_warnings, text
from ..support.types import Number

# The bounds that stand in for a clock's: the light shift over the Rabi frequency, and the areas.
_LIGHT_SHIFT_BOUND = 0.1
_AREA_BOUND = 0.05
# A shift below this, times one over the sequence's length, is the lock point's numerical error.
_NUMERICAL_SHIFT = 1e-13


@dataclass(frozen=True, repr=False)
class Rounding(text.Readable):
    """A protocol whose durations are whole time steps.

    Attributes
    ----------
    protocol
        The rounded protocol.
    time_step, largest_change
        The step, and the most by which a duration moved, in seconds.
    exact_shift_hz, rounded_shift_hz
        The worst shift before and after, within the bounds of the light shift and the area.
    """

    protocol: Protocol
    time_step: float
    largest_change: float
    exact_shift_hz: float
    rounded_shift_hz: float

    def __str__(self) -> str:
        before = text.si(self.exact_shift_hz, "Hz", 3)
        after = text.si(self.rounded_shift_hz, "Hz", 3)
        return (
            f"Rounding to {text.si(self.time_step, 's')} moves a duration by up to "
            f"{text.si(self.largest_change, 's', 3)}, and the worst shift from {before} to {after}."
        )


@model_warnings.once
def round_timing(
    protocol: Protocol | str, time_step: Number, clock: Clock | None = None
) -> Rounding:
    """Round every duration to a sequencer's time step, and find what that does to the shift.

    The Rabi frequency stays, so the areas change. It warns if the worst shift more than doubles.

    Parameters
    ----------
    protocol
        One protocol, not a scan. With a clock it may be a name.
    time_step
        The sequencer's resolution, in seconds.
    clock
        Its conditions and bounds are used, and not its sequencer. By default the atom is ideal, the
        light shift is within a tenth of the Rabi frequency, and the areas are within 5%.

    Returns
    -------
    Rounding
        Its ``.protocol`` is the one to save or to export.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau="10.4 µs", dark_time="1 ms")
    >>> print(hc.stability.round_timing(hr3, "0.1 µs").protocol.sequence[0].duration)
    1.04e-05
    """
    protocol = named(protocol, clock)
    loops_of(protocol)  # refuses what has no error signal
    step = TIME_STEP.single("time_step", time_step)
    single(protocol)
    changes = [0.0]

    def rounded(sequence: PulseSequence) -> PulseSequence:
        refuse_vanishing(sequence, step)
        segments = [lasting(s, time_steps(s.duration, step) * step) for s in sequence]
        for old, new in zip(sequence, segments, strict=True):
            changes.append(abs(float(new.duration - old.duration)))
        return PulseSequence(segments)

    shots = [replace(shot, sequence=rounded(shot.sequence)) for shot in protocol.shots]
    played = replace(protocol, shots=shots, sequence=rounded(protocol.sequence), _recipe=None)
    if clock is None:
        clock = _stand_in_clock(protocol)
    warn_of_other_intensity(checks.instance("clock", clock, Clock), protocol)
    before = abs(worst_case(protocol, clock).shift_hz)
    after = abs(worst_case(played, clock).shift_hz)
    result = Rounding(played, step, max(changes), before, after)
    if math.isnan(before) or math.isnan(after):
        model_warnings.warn(
            "The protocol does not lock throughout the bounds, so it has no worst shift."
        )
    elif after > 2 * before + _NUMERICAL_SHIFT / played.sequence.duration:
        model_warnings.warn(f"{result} Use a finer step, or design.robust with its time_step.")
    return result


def _stand_in_clock(protocol: Protocol) -> Clock:
    """Return an ideal clock at a protocol's timing. What bears on no shift in Hz is set to 1."""
    tau, dark_time = map(float, timing_of(protocol))
    rabi_period = 4 * tau or 1.0
    return Clock(
        frequency_hz=1.0,
        tau=tau or 1.0,
        dark_time=dark_time or 1.0,
        light_shift_uncertainty_hz=_LIGHT_SHIFT_BOUND / rabi_period,
        area_scale_uncertainty=_AREA_BOUND,
    )
