"""A protocol as the settings of one synthesizer channel, from which every format is written."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ..clock.description import Clock
from ..clock.played import (
    compensating_step_hz,
    frequency_words,
    phase_room,
    shapes_its_pulses,
    switches_every_pulse,
    words_of,
)
from ..clock.sequencer import Sequencer
from ..model.programmed import programmed
from ..model.protocol import Protocol, steered_by
from ..model.sequence import PulseSequence
from ..support import model_warnings, text
from ..support.errors import InputError

# Rabi frequencies within this fraction of one another were typed as one, with fewer digits.
_SAME_RABI = 1e-9
# A float holds any decimal of this many digits, so printing no more hides its rounding error.
_DIGITS = 15


class Setting(NamedTuple):
    """What the channel does for a while.

    Attributes
    ----------
    start, length
        In time steps, from the start of the shot.
    light
        Whether the light is on.
    frequency
        The words above the carrier's, with the compensating step.
    phase
        The phase word, with its sign and any whole turns. In the dark it is the latest pulse's.
    after_dark
        Whether a steered step of phase adds to that.
    """

    start: int
    length: int
    light: bool
    frequency: int
    phase: int
    after_dark: bool

    @property
    def output(self) -> tuple[bool, int, int, bool]:
        """All but its timing."""
        return self.light, self.frequency, self.phase, self.after_dark


@dataclass(frozen=True)
class Program:
    """A single protocol, and the clock and the sequencer that play it."""

    protocol: Protocol
    clock: Clock
    sequencer: Sequencer

    @property
    def step_words(self) -> int:
        """The compensating step."""
        return int(frequency_words(compensating_step_hz(self.clock), self.sequencer))

    @property
    def step_hz(self) -> float:
        """That step as an optical frequency."""
        return self.step_words * self.sequencer._hz_per_word + 0.0  # and not -0

    def settings(self, sequence: PulseSequence) -> list[Setting]:
        """Return one for each segment of a shot."""
        steps = programmed(sequence, lambda value: value, self.clock.rabi_exponent, ()).steps
        pairs = list(zip(steps, words_of(sequence, self.sequencer), strict=True))
        phase = next((int(words.phase) for step, words in pairs if step.lit and step.lasts), 0)
        start, after_dark = 0, False
        settings = []
        for step, words in pairs:
            length, frequency = int(words.time_steps), int(words.offset)
            if step.lit:
                frequency += self.step_words
            if step.lit and length:
                phase, after_dark = int(words.phase), bool(step.arm and step.after_dark)
            settings.append(Setting(start, length, step.lit, frequency, phase, after_dark))
            start += length
        return settings

    def changes(self, sequence: PulseSequence) -> list[Setting]:
        """Return the settings that last, with neighbours that are alike joined into one."""
        joined: list[Setting] = []
        for setting in self.settings(sequence):
            if not setting.length:
                continue
            if joined and setting.output == joined[-1].output:
                joined[-1] = joined[-1]._replace(length=joined[-1].length + setting.length)
            else:
                joined.append(setting)
        return joined

    def seconds(self, time_steps: int) -> float:
        """Return a whole number of time steps in seconds."""
        return tidy(time_steps * self.sequencer._device.time_step)

    @property
    def phase_room(self) -> float:
        """The most words that a steered step of phase may have; infinite if any will do."""
        return min(phase_room(shot.sequence, self.sequencer) for shot in self.protocol.shots)

    @property
    def has_one_intensity(self) -> bool:
        """Whether all pulses have the same Rabi frequency."""
        pulses = [pulse for shot in self.protocol.shots for pulse in shot.sequence.pulses]
        rates = [float(pulse.rabi_hz) for pulse in pulses if pulse.duration]
        return not rates or math.isclose(min(rates), max(rates), rel_tol=_SAME_RABI)

    def check_one_channel(self, language: str) -> None:
        """Refuse what a program cannot do that only switches one beam, and steps its words."""
        sequences = [shot.sequence for shot in self.protocol.shots]
        reason = ""
        if any(pulse.direction < 0 for sequence in sequences for pulse in sequence.pulses):
            reason = "a reversed beam, which needs a second modulator"
        elif not self.has_one_intensity:
            reason = "pulses of unequal Rabi frequency, which need your modulator's calibration"
        elif shapes_its_pulses(self.clock):
            reason = "the clock's pulse_shape, which needs your modulator's calibration"
        elif not all(sequence.duration for sequence in sequences):
            reason = "a shot that takes no time"
        if reason:
            raise InputError(
                f"The {language} program switches one beam at one power, so it cannot play "
                f"{reason}. Write a .csv table, and program that yourself."
            )
        if switches_every_pulse(self.clock) and any(map(self._pulses_touch, sequences)):
            model_warnings.warn(
                "The program leaves the light on between pulses that touch, but the clock's model "
                "switches it off there. Give its imperfections edges='light', or its budget is "
                "that of other pulses."
            )

    def _pulses_touch(self, sequence: PulseSequence) -> bool:
        lights = [setting.light for setting in self.settings(sequence) if setting.length]
        return any(first and second for first, second in pairwise(lights))

    def remarks(self) -> list[str]:
        """Return the paragraphs that open a program. They hold none of the user's own text."""
        sequencer, protocol = self.sequencer, self.protocol
        paragraphs = [
            "Written by qutip-hyperclock. No hardware has run it, so check it on yours.",
            f"The light moves by {sequencer.order:g} Hz for each hertz of the synthesizer. All "
            "arguments are optical, in Hz and radians. A detuning counts from the carrier of "
            f"{sequencer.carrier_hz!r} Hz. Detunings and steps are rounded to "
            f"{text.si(sequencer.resolution_hz, 'Hz').replace('µ', 'u')}, so record what is "
            "played, and not what was asked for.",
            f"The pulses are stepped by {self.step_hz:.9g} Hz against the light shift. "
            "frequency_step_hz adds to that, and phase_step adds to the phase of every pulse after "
            "the first dark time. Give all shots the same two steps, which are 0 unless a loop "
            "steers them.",
            "A loop's error signal is the sum, over its shots, of the weight times the probability "
            "of ending in the ground level.",
        ]
        for loop, (kind, share) in enumerate(
            zip(steered_by(protocol), protocol.readout, strict=True)
        ):
            if kind == "detuning":
                role = f"its own detuning, whose share in the clock's frequency is {share:.15g}"
            else:
                role = f"the {kind} step, and its shots are played at the clock's frequency"
            paragraphs[-1] += f" Loop {loop} steers {role}."
        if math.isfinite(self.phase_room):
            most = abs(self.phase_room * sequencer._radians_per_word)
            paragraphs.append(
                f"Keep the size of phase_step below {most:.4g} rad. The light would follow a "
                "larger jump the other way round, which at this order gives another phase."
            )
        return paragraphs


def tidy(value: float) -> float:
    """Return a product such as 0.28400000000000003 as the decimal that it stands for."""
    return float(f"{value:.{_DIGITS}g}") + 0.0  # adding 0.0 turns -0 into 0
