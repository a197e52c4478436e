"""Pulses, dark times and sequences of them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, cast, overload

import numpy as np

from ..support import checks, limits, model_warnings, text
from ..support.errors import InputError
from ..support.types import Numbers, Values
from .quantities import (
    Quantity,
    Scanned,
    angle,
    declared,
    duration,
    field_for,
    frequency,
)
from .scans import Pick, Scannable, by_index, divisor

_DURATION = duration("Duration", "How long the segment lasts.", zero=True)
_AREA = Quantity(
    "Pulse area",
    "rad",
    "The Rabi frequency times the duration, at ``area_scale=1``.",
    low=0,
    high=limits.ANGLE,
    advice="For a turn the other way, give a positive area and add 180° to the phase.",
)
_OFFSET = frequency(
    "Frequency step", "A phase-continuous step of the laser's frequency, during this segment only."
)
RABI_FREQUENCY = frequency("Rabi frequency", "The Rabi frequency Ω/2π.", low=1e-300)

# An angle that is a whole multiple of the first, up to the second, was surely meant in degrees.
_ROUND_DEGREES, _MOST_DEGREES = 45, 1080


def _looks_like_degrees(value: float) -> bool:
    return 0 < abs(value) <= _MOST_DEGREES and value % _ROUND_DEGREES == 0


class _Joining(Scannable):
    """A segment, which ``+`` joins to others in a sequence."""

    def __add__(self, other: "Segment | PulseSequence") -> "PulseSequence":
        return PulseSequence([cast("Segment", self)]).__add__(other)


@declared()
class Pulse(_Joining):
    """A square laser pulse. Any of its numbers may be an array, which makes it a scan.

    Parameters
    ----------
    direction
        1, or -1 for a beam that runs the other way. Only ``imperfections.Doppler`` feels it.

    Examples
    --------
    >>> half = hc.PulseSequence([hc.Pulse("10 ms", "90°")])
    >>> print(f"{hc.probability(half):.4f}")
    0.5000
    """

    duration: Scanned = field_for(_DURATION)
    area: Scanned = field_for(_AREA)
    phase: Scanned = field_for(angle("Phase φ", "The laser's phase φ."), default=0.0)
    _: KW_ONLY
    offset_hz: Scanned = field_for(_OFFSET, default=0.0)
    direction: int = 1

    def __post_init__(self) -> None:
        if type(self.direction) is not int:
            checks.settle(self, direction=checks.integer("direction", self.direction, -1, 1))
        if self.direction not in (1, -1):
            raise InputError(f"direction={checks.shown(self.direction)} must be 1 or -1.")
        super().__post_init__()
        instant = self.duration == 0
        if np.count_nonzero(instant & (self.area > 0)):
            area = np.max(np.where(instant, self.area, 0.0))
            raise InputError(f"duration=0.0 s cannot hold area={area} rad.")
        for name, value in (("area", self.area), ("phase", self.phase)):
            if isinstance(value, float) and _looks_like_degrees(value):
                model_warnings.warn(
                    f"{name}={value:g} is read in radians, but looks like degrees. "
                    f"For {value:g}°, write math.radians({value:g})."
                )

    @classmethod
    def from_rabi(
        cls,
        rabi_hz: Numbers,
        *,
        area: Numbers | None = None,
        duration: Numbers | None = None,
        phase: Numbers = 0.0,
        offset_hz: Numbers = 0.0,
        direction: int = 1,
    ) -> "Pulse":
        """Return the pulse of a Rabi frequency Ω/2π in Hz, given its area or its duration.

        Parameters
        ----------
        rabi_hz
            The Rabi frequency Ω/2π.
        area, duration
            Radians or seconds. Give just one.
        phase, offset_hz, direction
            As for ``Pulse``.

        Returns
        -------
        Pulse
            The pulse whose area is 2π·``rabi_hz``·duration.

        Examples
        --------
        >>> hc.Pulse.from_rabi("25 Hz", area="90°").duration
        0.01
        """
        rate = math.tau * RABI_FREQUENCY.scan("rabi_hz", rabi_hz)
        if (area is None) == (duration is None):
            raise InputError(
                f"area={checks.shown(area)} and duration={checks.shown(duration)}: give just one."
            )
        if area is None:
            duration = _DURATION.scan("duration", duration)
            area = rate * duration
        else:
            duration = _AREA.scan("area", area) / rate
        return cls(duration, area, phase, offset_hz=offset_hz, direction=direction)

    @property
    def rabi_hz(self) -> Values:
        """The Rabi frequency Ω/2π at ``area_scale=1``; 0 for a pulse that takes no time."""
        return self.area / divisor(self.duration) / math.tau


@declared()
class Dark(_Joining):
    """Free evolution with the light off. Its numbers may be arrays, which make it a scan.

    Examples
    --------
    >>> pulse = hc.Pulse("1 µs", "90°")
    >>> print(f"{hc.probability(pulse + hc.Dark(1.0) + pulse, detuning_hz=0.25):.4f}")
    0.5000
    """

    duration: Scanned = field_for(_DURATION)
    _: KW_ONLY
    offset_hz: Scanned = field_for(_OFFSET, default=0.0)


Segment = Pulse | Dark


@dataclass(frozen=True, init=False, repr=False)
class PulseSequence:
    """Any number of pulses and dark times, in time order.

    Parameters
    ----------
    segments
        Each a ``Pulse`` or a ``Dark``. Adding segments with ``+`` makes a sequence too.

    Examples
    --------
    >>> sequence = hc.PulseSequence([hc.Pulse(0.25, np.pi / 2), hc.Dark(2.0)])
    >>> sequence.edges
    (0.0, 0.25, 2.25)
    """

    segments: tuple[Segment, ...]

    def __init__(self, segments: Iterable[Segment]) -> None:
        checks.settle(
            self, segments=checks.items("segments", segments, (Pulse, Dark), limits.SEGMENTS)
        )
        _ = self.shape  # refuses arrays that do not broadcast

    @cached_property  # without it, a protocol takes 1.2 times as long to build
    def shape(self) -> tuple[int, ...]:
        """The shape of the scan, to which all the segments' numbers broadcast; ``()`` for none."""
        return checks.common_shape({f"segments[{k}]": s._shape for k, s in enumerate(self)})

    def member(self, index: Any) -> "PulseSequence":
        """Return the sequence at ``index`` of a scan, which is indexed as an array is."""
        return self._picked(by_index(self.shape, index, "sequence"))

    def _picked(self, pick: Pick) -> "PulseSequence":
        return PulseSequence(segment._picked(pick) for segment in self) if self.shape else self

    @property
    def edges(self) -> tuple[Values, ...]:
        """The times at which segments begin, and the time at which the last one ends."""
        return tuple(accumulate((segment.duration for segment in self), initial=0.0))

    @property
    def duration(self) -> Values:
        """The total length in seconds."""
        return self.edges[-1]

    @property
    def pulses(self) -> tuple[Pulse, ...]:
        """The segments during which the light is on."""
        return tuple(segment for segment in self if isinstance(segment, Pulse))

    @property
    def dark_times(self) -> tuple[Values, ...]:
        """The duration of each dark segment."""
        return tuple(segment.duration for segment in self if isinstance(segment, Dark))

    def reversed(self) -> "PulseSequence":
        """Return the same segments in the opposite order, with their phases unchanged."""
        return PulseSequence(self.segments[::-1])

    def __add__(self, other: "PulseSequence | Segment") -> "PulseSequence":
        if isinstance(other, Pulse | Dark):
            return PulseSequence((*self, other))
        if isinstance(other, PulseSequence):
            return PulseSequence((*self, *other))
        return NotImplemented

    def __radd__(self, other: Segment) -> "PulseSequence":
        return PulseSequence([other]) + self

    @overload
    def __getitem__(self, index: int) -> Segment: ...

    @overload
    def __getitem__(self, index: slice) -> "PulseSequence": ...

    def __getitem__(self, index: int | slice) -> "Segment | PulseSequence":
        if isinstance(index, slice):
            return PulseSequence(self.segments[index])
        return self.segments[index]

    def __iter__(self) -> Iterator[Segment]:
        return iter(self.segments)

    def __hash__(self) -> int:
        return self._hash

    @cached_property  # schedules are found by sequence: it saves a lock point 10 to 20% of its time
    def _hash(self) -> int:
        return hash(self.segments)

    def __len__(self) -> int:
        return len(self.segments)

    def __repr__(self) -> str:
        return text.table(self._rows())

    def _repr_html_(self) -> str:
        return text.html_table(self._rows())

    def _rows(self) -> list[list[str]]:
        rows = [["#", "segment", "start", "duration", "area", "phase", "offset"]]
        for number, (segment, start) in enumerate(zip(self, self.edges, strict=False), 1):
            kind, area, phase = "dark", "", ""
            if isinstance(segment, Pulse):
                kind = "pulse" if segment.direction > 0 else "pulse, reversed"
                area, phase = text.degrees(segment.area), text.degrees(segment.phase)
            times = text.quantity(start, "s"), text.quantity(segment.duration, "s")
            offset = text.quantity(segment.offset_hz, "Hz")
            rows.append([str(number), kind, *times, area, phase, offset])
        return rows


def dark_positions(sequence: PulseSequence) -> list[int]:
    """Return the position of each dark time among the segments.

    A ``Dark(0)`` only marks where one pulse ends and the next begins, so it is no dark time. But
    where no ``Dark`` lasts at all, the sequence is one whose dark times have shrunk to zero.
    """
    darks = [k for k, segment in enumerate(sequence) if isinstance(segment, Dark)]
    if len(darks) <= 1:  # as is usual, which spares a long scan the test below
        return darks
    lasting = [k for k in darks if np.count_nonzero(sequence[k].duration)]
    return lasting if lasting else darks


def single_dark_time(sequence: PulseSequence, needed_by: str) -> Values:
    """Return the dark time T of a sequence that must have exactly one."""
    positions = dark_positions(sequence)
    if len(positions) != 1:
        raise InputError(
            f"{needed_by} needs a sequence with exactly one dark time, "
            f"but this one has {len(positions)}."
        )
    return sequence[positions[0]].duration


def arms_of(sequence: PulseSequence) -> tuple[tuple[Pulse, ...], Segment, tuple[Pulse, ...]]:
    """Return the pulses before a sequence's single dark time, that time, and the pulses after."""
    (dark,) = dark_positions(sequence)
    return sequence[:dark].pulses, sequence[dark], sequence[dark + 1 :].pulses
