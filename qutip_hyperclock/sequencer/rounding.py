"""A protocol on a sequencer's grid of times, and what that does to its shift."""

from dataclasses import dataclass, replace

import numpy as np

from ..choice.worst_case import worst_case
from ..clock.description import Clock
from ..clock.timing import warn_of_other_intensity
from ..model.protocol import Protocol, loops_of, single, timing_of
from ..model.sequence import Pulse, PulseSequence, Segment
from ..support import checks, model_warnings, text
from ..support.errors import InputError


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
        before, after = (
            text.si(hz, "Hz", 3) for hz in (self.exact_shift_hz, self.rounded_shift_hz)
        )
        return (
            f"Rounding to {text.si(self.time_step, 's')} moves a duration by up to "
            f"{text.si(self.largest_change, 's', 3)}, and the worst shift from {before} to {after}."
        )


@model_warnings.once
def round_timing(protocol: Protocol, time_step: float, clock: Clock | None = None) -> Rounding:
    """Round every duration to a sequencer's time step, and find what that does to the shift.

    The Rabi frequency stays, so the areas change. It warns if the worst shift more than doubles.

    Parameters
    ----------
    protocol
        One protocol, not a scan.
    time_step
        The sequencer's resolution, in seconds.
    clock
        Its conditions and bounds are used. By default the atom is ideal, the light shift is within
        a tenth of the Rabi frequency, and the areas are within 5%.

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
    loops_of(protocol)
    step, (tau, dark_time) = checks.seconds("time_step", time_step), timing_of(single(protocol))
    changes = [0.0]

    def rounded(segment: Segment) -> Segment:
        count = round(segment.duration / step)
        if segment.duration and not count:
            raise InputError(
                f"time_step={step} s leaves nothing of a segment of {segment.duration:g} s."
            )
        if abs(change := count * step - segment.duration) <= checks.ROUNDING * segment.duration:
            return segment
        changes.append(abs(change))
        if isinstance(segment, Pulse):
            return replace(
                segment, duration=count * step, area=segment.area * count * step / segment.duration
            )
        return replace(segment, duration=count * step)

    shots = [replace(s, sequence=PulseSequence(map(rounded, s.sequence))) for s in protocol.shots]
    played = replace(
        protocol, shots=shots, sequence=PulseSequence(map(rounded, protocol.sequence)), _recipe=None
    )
    if clock is None:
        clock = Clock(
            frequency_hz=1.0,
            tau=float(tau) or 1.0,
            dark_time=float(dark_time) or 1.0,
            light_shift_uncertainty_hz=0.1 / (4 * float(tau) or 1.0),
            area_scale_uncertainty=0.05,
        )
    warn_of_other_intensity(checks.instance("clock", clock, Clock), protocol)
    before, after = (abs(worst_case(each, clock)[0]) for each in (protocol, played))
    result = Rounding(played, step, max(changes), before, after)
    if np.isnan([before, after]).any():
        model_warnings.warn(
            "The protocol does not lock throughout the bounds, so it has no worst shift."
        )
    elif after > 2 * before + 1e-13 / played.sequence.duration:
        model_warnings.warn(f"{result} Use a finer step, or design.robust with its time_step.")
    return result
