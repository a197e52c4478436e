"""Pulses, dark times and sequences of them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import accumulate

from ..support import checks, doubts, limits, text
from ..support.errors import InputError


@dataclass(frozen=True)
class Pulse:
    """A square laser pulse.

    Parameters
    ----------
    duration
        Seconds.
    area
        Rabi frequency times duration, in radians, at ``area_scale=1``.
    phase
        Laser phase φ, in radians.
    offset_hz
        A phase-continuous step of the laser frequency, during this segment only.
    """

    duration: float
    area: float
    phase: float = 0.0
    _: KW_ONLY
    offset_hz: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            duration=checks.seconds("duration", self.duration, zero=True),
            area=checks.real("area", self.area, 0, limits.ANGLE),
            phase=checks.radians("phase", self.phase),
            offset_hz=checks.hertz("offset_hz", self.offset_hz),
        )
        if self.area and not self.duration:
            raise InputError(f"duration=0.0 s cannot hold area={self.area} rad.")
        for name, angle in (("area", self.area), ("phase", self.phase)):
            if 0 < abs(angle) <= 1080 and not angle % 45:
                doubts.warn(
                    f"{name}={angle:g} is read in radians, but looks like degrees. "
                    f"For {angle:g}°, write math.radians({angle:g})."
                )

    @property
    def rabi_hz(self) -> float:
        """The Rabi frequency Ω/2π at ``area_scale=1``."""
        return self.area and self.area / self.duration / math.tau


@dataclass(frozen=True)
class Dark:
    """Free evolution for ``duration`` seconds, with the laser stepped by ``offset_hz``."""

    duration: float
    _: KW_ONLY
    offset_hz: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            duration=checks.seconds("duration", self.duration, zero=True),
            offset_hz=checks.hertz("offset_hz", self.offset_hz),
        )


Segment = Pulse | Dark


@dataclass(frozen=True, init=False, repr=False)
class PulseSequence:
    """Any number of pulses and dark times, in time order."""

    segments: tuple[Segment, ...]

    def __init__(self, segments: Iterable[Segment]) -> None:
        checks.settle(
            self, segments=checks.items("segments", segments, (Pulse, Dark), limits.SEGMENTS)
        )

    @property
    def edges(self) -> tuple[float, ...]:
        """The times at which segments begin, and the time at which the last one ends."""
        return tuple(accumulate((segment.duration for segment in self), initial=0.0))

    @property
    def duration(self) -> float:
        """The total length in seconds."""
        return self.edges[-1]

    @property
    def pulses(self) -> tuple[Pulse, ...]:
        """The segments during which the light is on."""
        return tuple(segment for segment in self if isinstance(segment, Pulse))

    @property
    def dark_times(self) -> tuple[float, ...]:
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

    def __iter__(self) -> Iterator[Segment]:
        return iter(self.segments)

    def __len__(self) -> int:
        return len(self.segments)

    def __repr__(self) -> str:
        return text.table(self._rows())

    def _repr_html_(self) -> str:
        return text.html_table(self._rows())

    def _rows(self) -> list[list[str]]:
        rows = [["#", "segment", "start", "duration", "area", "phase", "offset"]]
        for number, (segment, start) in enumerate(zip(self, self.edges, strict=False), 1):
            lit = isinstance(segment, Pulse)
            angles = (segment.area, segment.phase) if isinstance(segment, Pulse) else ()
            rows.append(
                [
                    str(number),
                    "pulse" if lit else "dark",
                    text.si(start, "s"),
                    text.si(segment.duration, "s"),
                    *([f"{math.degrees(angle):g}°" for angle in angles] or ["", ""]),
                    text.si(segment.offset_hz, "Hz"),
                ]
            )
        return rows


def single_dark_time(sequence: PulseSequence, needed_by: str) -> float:
    """Return the dark time T of a sequence that must have exactly one."""
    if len(sequence.dark_times) != 1:
        raise InputError(
            f"{needed_by} needs a sequence with exactly one dark time, "
            f"but this one has {len(sequence.dark_times)}."
        )
    return sequence.dark_times[0]
