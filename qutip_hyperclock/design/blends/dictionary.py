"""The shots that a blend may use.

A clock's light shifts hold for one intensity, and no engine rescales them from shot to shot. So all
shots of a blend share one ``tau``. Each is kept at a ``tau`` and a dark time of 1 s, and is
stretched to the timing that is tried.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product

from ...choice.timed_models import Timing
from ...clock.description import Clock
from ...clock.timing import resolve
from ...model.protocol import Protocol, Shot, single, timing_of
from ...model.sequence import Dark, Pulse, PulseSequence, Segment
from ...protocols.stepped import rabi
from ...support import checks, limits, text
from ...support.errors import InputError

# The short dark time over the long one, as in ``auto_balanced``.
_SHORT = 0.1
# A gap before HR3's last pulse, over the dark time. It switches the light off and on where the
# sensitivity function is negative, which cancels what the edges about the dark time do.
_GAP = 1e-3
# The phases of the catalogue's protocols, each written as the smallest turn that gives it.
_PHASES = [math.radians(degrees) for degrees in (90, -90, 45, -45, 135, -135, 0, 180)]
# Rabi frequencies that differ by less than this part are one, written with fewer digits.
_SAME_RABI = 1e-6
# Numbers at the unit timing that agree to this many decimals are the same.
_DECIMALS = 9

Key = tuple[object, ...]


class Dictionary:
    """The shots of Ramsey, of Rabi and of HR3 in several forms, and the user's own.

    Attributes
    ----------
    shots
        Each at the unit timing. The mirror image of each is among them.
    mirrors
        The place of each shot's mirror image, in which phases and frequency steps change sign.
    """

    def __init__(
        self, clock: Clock, extra: Iterable[Shot | Protocol | str], *, excited_start: bool
    ) -> None:
        # Without decay, a shot from e gives one minus what it gives from g, which is nothing new.
        decays = bool(clock.decoherence and math.isfinite(clock.decoherence.t1))
        self._levels = "ge" if excited_start and (decays or clock.lines) else "g"
        built_in = [Shot(s, 1, level) for level in self._levels for s in _built_in_sequences()]
        known = {_key(shot): shot for shot in built_in}
        for shot in _at_unit_timing(clock, extra, excited_start):
            known.setdefault(_key(shot), shot)
            known.setdefault(_key(_mirrored(shot)), _mirrored(shot))
        self._added = len(known) - len(built_in)
        places = {key: k for k, key in enumerate(known)}
        self.shots = list(known.values())
        self.mirrors = [places[_key(_mirrored(shot))] for shot in self.shots]

    def __str__(self) -> str:
        own = f", and {self._added} of your own" if self._added else ""
        return (
            f"{len(self.shots)} shots, with phases in steps of 45°: Ramsey's and HR3's at the dark "
            "time and at a tenth of it, HR3's mirrored and with a gap, and Rabi's, from "
            f"{' and from '.join(self._levels)}{own}"
        )


def starts_excited(shot: Shot) -> bool:
    """Return whether a shot starts from another level than g, which is a clock's level 0."""
    return shot.initial not in ("g", 0)


def stretched(shots: Sequence[Shot], timing: Timing) -> list[Shot]:
    """Return shots with their pulses longer by the first factor, and dark times by the second."""

    @cache  # a dictionary has few different segments, and checking each anew is slow
    def longer(segment: Segment) -> Segment:
        factor = timing[isinstance(segment, Dark)]
        duration, offset_hz = segment.duration * factor, segment.offset_hz / factor
        return replace(segment, duration=duration, offset_hz=offset_hz)

    return [replace(shot, sequence=PulseSequence(map(longer, shot.sequence))) for shot in shots]


def by_shape(shots: Sequence[Shot]) -> list[list[int]]:
    """Return the places of the shots, in groups whose sequences differ in phases alone."""
    groups: dict[Key, list[int]] = {}
    for k, shot in enumerate(shots):
        groups.setdefault(tuple(map(_shape, shot.sequence)), []).append(k)
    return list(groups.values())


@cache
def _built_in_sequences() -> list[PulseSequence]:
    lone = {phase: Pulse(1, math.pi / 2, phase) for phase in _PHASES}
    middle = [Pulse(2, math.pi, phase) for phase in reversed(_PHASES)]
    last, arms = lone[0], list(product(lone.values(), middle))
    long, short = Dark(1), Dark(_SHORT)
    sequences = [first + dark + last for dark in (long, short) for first in lone.values()]
    sequences += [first + dark + echo + last for dark in (long, short) for first, echo in arms]
    sequences += [last + echo + long + first for first, echo in arms]
    sequences += [first + long + echo + Dark(_GAP) + last for first, echo in arms]
    return sequences + [shot.sequence for shot in rabi(tau=1).shots]


def _at_unit_timing(
    clock: Clock, extra: Iterable[Shot | Protocol | str], excited_start: bool
) -> list[Shot]:
    """Return the shots that a user has written at the clock's timing."""
    shots: list[Shot] = []
    for item in checks.items("shots", extra, (Shot, Protocol, str), limits.SHOTS):
        if isinstance(item, str):
            (item,) = resolve(clock, [item])
        elif isinstance(item, Shot):
            item = Protocol([replace(item, loop=0)], item.sequence)
        if not single(item).shots:
            raise InputError(
                f"shots holds {checks.shown(str(item))}, which has no shots. Give a pulse a "
                "phase step, as in '90±90 T 90'."
            )
        shots += item.shots
    if len(shots) > limits.SHOTS:
        raise InputError(f"shots holds {len(shots)} shots, past the limit of {limits.SHOTS}.")
    for shot in shots:
        tau, _ = timing_of(Protocol([], shot.sequence))
        if not math.isclose(tau, clock.tau, rel_tol=_SAME_RABI):
            raise InputError(
                f"shots holds a shot with tau = {text.si(float(tau), 's')}, but the clock's light "
                f"shifts are those of tau = {text.si(clock.tau, 's')}. Write it at the clock's "
                "timing."
            )
        if starts_excited(shot) and not excited_start:
            raise InputError(
                f"shots holds a shot that starts from {shot.initial!r}, but excited_start=False."
            )
    plain = [Shot(shot.sequence, 1, shot.initial) for shot in shots]
    return stretched(plain, (1 / clock.tau, 1 / clock.dark_time))


def _mirrored(shot: Shot) -> Shot:
    """Return the shot that gives at -δ and -Δ what this one gives at δ and Δ."""
    segments = [replace(segment, offset_hz=0.0 - segment.offset_hz) for segment in shot.sequence]
    for k, segment in enumerate(segments):
        if isinstance(segment, Pulse) and round(math.sin(segment.phase), _DECIMALS):
            segments[k] = replace(segment, phase=-segment.phase)
    return replace(shot, sequence=PulseSequence(segments))


def _shape(segment: Segment) -> Key:
    """Return all that describes a segment, other than its phase."""
    light = (segment.area, segment.direction) if isinstance(segment, Pulse) else ()
    return tuple(round(float(x), _DECIMALS) for x in (segment.duration, segment.offset_hz, *light))


def _key(shot: Shot) -> Key:
    phases = (round(float(pulse.phase), _DECIMALS) for pulse in shot.sequence.pulses)
    return shot.initial, *map(_shape, shot.sequence), *phases
