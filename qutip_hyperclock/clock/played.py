"""A protocol as a clock's sequencer plays it, in whole time steps and whole words.

With the order m, the light has m times the synthesizer's frequency and m times its phase, apart
from constants. For the words w of frequency and p of phase, and R for rounding, a segment gets

    frequency word = carrier + R(δ/(m·w)) + R(offset/(m·w)) + R(step/(m·w)) while the light is on,
    phase word     = R(φ/(m·p)).

Each term is rounded by itself. The step is then the same at every detuning δ, and two shots with
opposite offsets or phases stay opposite. Any number may be an array, as in a scan.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..imperfections import PhaseTransient, PulseShape, RiseTime
from ..model.protocol import Protocol, single
from ..model.recipe import rebuildable
from ..model.scans import divisor
from ..model.sequence import Pulse, PulseSequence, Segment
from ..support import checks, text
from ..support.errors import InputError
from ..support.types import Values
from .description import Clock
from .sequencer import Sequencer


class Words(NamedTuple):
    """One segment in the sequencer's units, each a whole number.

    Attributes
    ----------
    time_steps
        Its duration.
    offset
        Its own ``offset_hz``, without the compensating step.
    phase
        A pulse's phase, with its sign and with any whole turns. It is 0 in the dark.
    """

    time_steps: Values
    offset: Values
    phase: Values


class _Error(NamedTuple):
    """What rounding adds to a segment, in seconds, optical hertz and optical radians."""

    duration: Values
    offset_hz: Values
    phase: Values


def compensating_step_hz(clock: Clock) -> float:
    """Return the step of the optical frequency that leaves the clock's residual light shift.

    A clock that gives no full shift, and has no lines that cause one, has no step.
    """
    if not (clock.full_light_shift_hz or clock.lines):
        return 0.0
    return clock.full_light_shift_hz - clock.light_shift_hz


def frequency_words(optical_hz: Values, sequencer: Sequencer) -> Values:
    """Return the whole words that come nearest to a change of the optical frequency."""
    words: Values = np.round(optical_hz / sequencer._hz_per_word)
    return words


def time_steps(duration: Values, time_step: float) -> Values:
    """Return the nearest whole number of steps. What lasts gets one at least."""
    steps: Values = np.maximum(np.round(duration / time_step), duration > 0)
    return steps


def words_of(sequence: PulseSequence, sequencer: Sequencer) -> list[Words]:
    """Return each segment in the sequencer's units."""
    return [
        Words(
            time_steps(segment.duration, sequencer._device.time_step),
            frequency_words(segment.offset_hz, sequencer),
            np.round(phase / sequencer._radians_per_word),
        )
        for segment, phase in zip(sequence, _phases(sequence, sequencer), strict=True)
    ]


def _phases(sequence: PulseSequence, sequencer: Sequencer) -> list[Values]:
    """Return the optical phase to program for each segment.

    At a fractional order, a whole turn of the synthesizer is none of the light, so it matters which
    way round the phase jumps. Each is then moved by whole turns, to lie nearest the one before.
    """
    phases: list[Values] = []
    latest: Values = 0.0
    for segment in sequence:
        if not isinstance(segment, Pulse):
            phases.append(0.0)
            continue
        turns = 0.0 if sequencer.order.is_integer() else (segment.phase - latest) / math.tau
        latest = segment.phase - math.tau * np.round(turns)
        phases.append(latest)
    return phases


def played(protocol: Protocol, clock: Clock, intensity: Values = 1.0) -> Protocol:
    """Return what the clock's sequencer makes of a protocol, or with none the protocol itself.

    The light shifts are at ``intensity`` times the clock's own. The result is for the clock's
    conditions, which already hold the ideal step, so its pulses have only that step's rounding
    error in their ``offset_hz``.

    When it is rebuilt with other numbers, the errors stay as they are. That is what a budget needs:
    a true duration that differs from the programmed one is not rounded again.
    """
    sequencer = clock.sequencer
    if sequencer is None:
        return protocol
    step_hz = intensity * compensating_step_hz(clock)
    step_error_hz = frequency_words(step_hz, sequencer) * sequencer._hz_per_word - step_hz
    sequences = protocol.sequence, *(shot.sequence for shot in protocol.shots)
    errors = [_errors(sequence, sequencer, step_error_hz) for sequence in sequences]
    rounded = _with_errors(protocol, errors)
    # A recipe could not pick the errors that belong to one member of a scan.
    if rounded.shape or not protocol._true_recipe():
        return replace(rounded, _recipe=None)
    return rounded


def as_run(protocol: Protocol, clock: Clock) -> Protocol:
    """Return what is ``played`` of a single protocol, and refuse one that cannot be.

    A protocol that has been rounded already stays as it is.
    """
    refuse_unplayable(single(checks.instance("protocol", protocol, Protocol)), clock)
    return played(protocol, clock)


def _errors(sequence: PulseSequence, sequencer: Sequencer, step_error_hz: Values) -> list[_Error]:
    errors = []
    columns = sequence, words_of(sequence, sequencer), _phases(sequence, sequencer)
    for segment, words, phase in zip(*columns, strict=True):
        offset_hz = words.offset * sequencer._hz_per_word - segment.offset_hz
        if isinstance(segment, Pulse):
            offset_hz = offset_hz + step_error_hz
        duration = words.time_steps * sequencer._device.time_step - segment.duration
        errors.append(
            _Error(duration, offset_hz, words.phase * sequencer._radians_per_word - phase)
        )
    return errors


@rebuildable
def _with_errors(protocol: Protocol, errors: list[list[_Error]]) -> Protocol:
    """Return the protocol with errors in the segments of its sequence, and then of each shot."""

    def moved(sequence: PulseSequence, own: list[_Error]) -> PulseSequence:
        return PulseSequence(_moved(*pair) for pair in zip(sequence, own, strict=True))

    shots = [
        replace(shot, sequence=moved(shot.sequence, own))
        for shot, own in zip(protocol.shots, errors[1:], strict=True)
    ]
    return replace(protocol, shots=shots, sequence=moved(protocol.sequence, errors[0]))


def _moved(segment: Segment, error: _Error) -> Segment:
    segment = lasting(segment, segment.duration + error.duration)
    if isinstance(segment, Pulse):
        segment = replace(segment, phase=segment.phase + error.phase)
    return replace(segment, offset_hz=segment.offset_hz + error.offset_hz)


def lasting(segment: Segment, duration: Values) -> Segment:
    """Return a segment with another duration, at the same Rabi frequency."""
    if np.all(np.abs(duration - segment.duration) <= checks.ROUNDING * duration):
        return segment
    if isinstance(segment, Pulse):
        area = segment.area * duration / divisor(segment.duration)
        return replace(segment, duration=duration, area=area)
    return replace(segment, duration=duration)


def refuse_vanishing(sequence: PulseSequence, time_step: float) -> None:
    """Refuse a segment that is nearer to no time step than to one."""
    for segment in sequence:
        if 0 < segment.duration <= time_step / 2:
            raise InputError(
                f"time_step={time_step} s leaves nothing of a segment of {segment.duration:g} s."
            )


def refuse_unplayable(protocol: Protocol, clock: Clock) -> None:
    """Refuse a single protocol that the clock's sequencer, if it has one, has no words for."""
    sequencer = clock.sequencer
    if sequencer is None:
        return
    step = frequency_words(compensating_step_hz(clock), sequencer)
    for shot in protocol.shots:
        refuse_vanishing(shot.sequence, sequencer._device.time_step)
        for segment, words in zip(shot.sequence, words_of(shot.sequence, sequencer), strict=True):
            word = sequencer._carrier_word + words.offset + step * isinstance(segment, Pulse)
            if not 0 < word <= sequencer._highest_word:
                needed = text.si(float(word) * sequencer._device.word_hz, "Hz")
                raise InputError(
                    f"With rf_hz={sequencer.rf_hz:g} and order={sequencer.order:g}, a frequency "
                    f"step needs {needed}. That must be {sequencer._range()}."
                )
        if phase_room(shot.sequence, sequencer) < 0:
            raise InputError(
                f"order={sequencer.order:g} needs a jump of half a turn or more in the "
                "synthesizer's phase. The light would follow it the other way round, which at a "
                "fractional order gives another phase."
            )


def phase_room(sequence: PulseSequence, sequencer: Sequencer) -> float:
    """Return the words by which the jumps of phase may grow, and stay below half a turn.

    At a whole order there is no limit, since either way round gives the same light.
    """
    if sequencer.order.is_integer():
        return math.inf
    pairs = zip(sequence, words_of(sequence, sequencer), strict=True)
    phases = [float(w.phase) for s, w in pairs if isinstance(s, Pulse) and w.time_steps]
    largest = max((abs(after - before) for before, after in pairwise(phases)), default=0.0)
    return math.ldexp(0.5, sequencer._device.phase_bits) - 1 - largest


def shapes_its_pulses(clock: Clock) -> bool:
    """Return whether the clock's pulses have an envelope, which a sequencer would have to make."""
    return any(isinstance(item, PulseShape) for item in clock.imperfections)


def switches_every_pulse(clock: Clock) -> bool:
    """Return whether the clock's model has the light go off and on between pulses that touch."""
    switching = [x for x in clock.imperfections if isinstance(x, RiseTime | PhaseTransient)]
    return any(item.edges != "light" for item in switching)
