"""Protocols: the shots whose weighted sum is an error signal."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

from ..support import checks, limits, text
from ..support.errors import InputError, InputTypeError
from .sequence import Dark, Pulse, PulseSequence, Segment

Level = str | int


def check_level(name: str, level: object) -> Level:
    """Return ``"g"``, ``"e"`` or the index of a level."""
    if isinstance(level, str):
        return checks.choice(name, level, ("g", "e"))
    return checks.integer(name, level, 0, limits.SYSTEM_LEVELS)


@dataclass(frozen=True)
class Shot:
    """One interrogation, whose P_g enters an error signal.

    Parameters
    ----------
    sequence
        What the laser does.
    weight
        The factor of this shot's P_g.
    initial
        The starting level: ``"g"``, ``"e"`` or an index.
    loop
        The error signal that this shot belongs to, where a protocol has several.
    """

    sequence: PulseSequence
    weight: float
    initial: Level = "g"
    _: KW_ONLY
    loop: int = 0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            sequence=checks.instance("sequence", self.sequence, PulseSequence),
            weight=checks.real("weight", self.weight, -1e9, 1e9),
            initial=check_level("initial", self.initial),
            loop=checks.integer("loop", self.loop, 0, limits.SHOTS),
        )


@dataclass(frozen=True, repr=False)
class Protocol:
    """A way of interrogating a clock. Its error signal is Σ weight · P_g over its shots.

    ``str`` gives the text notation, where that can express the protocol; ``repr`` and
    notebooks give a table. Two protocols that differ in name alone are equal.

    Parameters
    ----------
    shots
        The interrogations of one servo cycle, in time order.
    sequence
        The sequence with no phase step.
    name
        A label for tables and figures.
    readout
        For each loop, the share of its lock point in the clock's frequency.
    balance
        ``"phase"`` or ``"frequency"`` for an auto-balanced protocol. Its two loops are
        nulled together, in the detuning and in a step of that kind.
    """

    shots: Sequence[Shot]
    sequence: PulseSequence
    name: str = field(default="", compare=False)
    _: KW_ONLY
    readout: Sequence[float] = (1.0,)
    balance: str | None = None

    def __post_init__(self) -> None:
        shares = checks.items("readout", self.readout, (object,), limits.SHOTS)
        checks.settle(
            self,
            shots=checks.items("shots", self.shots, (Shot,), limits.SHOTS),
            sequence=checks.instance("sequence", self.sequence, PulseSequence),
            name=checks.label("name", self.name),
            readout=tuple(checks.real("readout", share, -1e9, 1e9) for share in shares),
        )
        if not math.isclose(math.fsum(self.readout), 1, rel_tol=1e-12):
            raise InputError(f"readout={checks.shown(self.readout)} must add up to 1.")
        loops = sorted({shot.loop for shot in self.shots}) or [0]
        if loops != list(range(len(self.readout))):
            raise InputError(
                f"readout={checks.shown(self.readout)} needs one share for each loop, "
                f"counted from 0, but the shots belong to loops {checks.shown(loops)}."
            )
        if self.balance is not None:
            checks.choice("balance", self.balance, ("phase", "frequency"))
            if self.readout != (1, 0):
                raise InputError(
                    f"balance={self.balance!r} needs two loops and readout=(1, 0), "
                    f"not readout={checks.shown(self.readout)}."
                )

    def __str__(self) -> str:
        return notation(self) or repr(self)

    def __repr__(self) -> str:
        shots = [text.table(self._shot_rows())] if self.shots else []
        return "\n\n".join([self._heading(), repr(self.sequence), *shots])

    def _repr_html_(self) -> str:
        return (
            f"<p><b>{text.html_text(self._heading())}</b></p>"
            f"{self.sequence._repr_html_()}{text.html_table(self._shot_rows())}"
        )

    def _heading(self) -> str:
        parts = [self.name, notation(self)]
        if self.balance:
            parts.append(f"both loops nulled in detuning and {self.balance} step")
        elif len(self.readout) > 1:
            parts.append(" ".join(f"{c:+g}·δ(loop {k})" for k, c in enumerate(self.readout)))
        return ": ".join(filter(None, parts)) or "protocol"

    def _shot_rows(self) -> list[list[str]]:
        return [["shot", "loop", "weight", "from", "segments"]] + [
            [
                str(number),
                str(shot.loop),
                f"{shot.weight:+g}",
                str(shot.initial),
                " ".join(map(describe, shot.sequence)),
            ]
            for number, shot in enumerate(self.shots, 1)
        ]


def as_sequence(value: PulseSequence | Protocol) -> PulseSequence:
    """Return a sequence itself, or a protocol's ``.sequence``."""
    if isinstance(value, Protocol):
        return value.sequence
    if not isinstance(value, PulseSequence):
        raise InputTypeError(
            f"sequence={checks.shown(value)} must be a PulseSequence or a Protocol."
        )
    return value


def loops_of(protocol: Protocol) -> list[list[Shot]]:
    """Return the shots of each error signal."""
    if not checks.instance("protocol", protocol, Protocol).shots:
        raise InputError(
            f"protocol={checks.shown(str(protocol))} has no shots, and so no error signal. "
            "Give a pulse a phase step, as in '90±90 T 90'."
        )
    return [[s for s in protocol.shots if s.loop == k] for k in range(len(protocol.readout))]


def stepped(sequence: PulseSequence, steps: Sequence[float], name: str = "") -> Protocol:
    """Return the protocol P_g(+steps) - P_g(-steps) of Eq. 14, given a step for each segment."""
    shots = [
        Shot(
            PulseSequence(
                replace(s, phase=s.phase + sign * step) if isinstance(s, Pulse) else s
                for s, step in zip(sequence, steps, strict=True)
            ),
            sign,
        )
        for sign in ((1, -1) if any(steps) else ())
    ]
    return Protocol(shots, sequence, name)


def phase_steps(protocol: Protocol) -> list[float] | None:
    """Return each segment's step if ``protocol`` has the form of Eq. 14, and otherwise None."""
    base = protocol.sequence
    if not protocol.shots:
        return [0.0] * len(base)
    if [(s.weight, s.initial, s.loop) for s in protocol.shots] != [(1, "g", 0), (-1, "g", 0)]:
        return None
    up, down = (shot.sequence for shot in protocol.shots)
    if not _without_phases(base) == _without_phases(up) == _without_phases(down):
        return None
    phases = list(
        zip(*([getattr(s, "phase", 0.0) for s in q] for q in (base, up, down)), strict=True)
    )
    if any(abs(a + b - 2 * centre) > 1e-15 * (abs(a) + abs(b)) for centre, a, b in phases):
        return None
    return [(a - b) / 2 for _, a, b in phases]


def steps_whole_arms(protocol: Protocol) -> bool:
    """Return whether there is one dark time, with one phase step for all pulses on each side."""
    steps = phase_steps(protocol)
    if steps is None or len(protocol.sequence.dark_times) != 1:
        return False
    dark = [isinstance(segment, Dark) for segment in protocol.sequence].index(True)
    return all(arm and max(arm) - min(arm) < 1e-12 for arm in (steps[:dark], steps[dark + 1 :]))


def _without_phases(sequence: PulseSequence) -> list[Segment]:
    return [replace(s, phase=0.0) if isinstance(s, Pulse) else s for s in sequence]


def notation(protocol: Protocol) -> str:
    """Return the text that ``parse`` reads back as ``protocol``, or "" if there is none."""
    steps, sequence = phase_steps(protocol), protocol.sequence
    rates = [pulse.rabi_hz for pulse in sequence.pulses]
    if (
        steps is None
        or any(segment.offset_hz for segment in sequence)
        or len(set(sequence.dark_times)) > 1
        or not all(rate and math.isclose(rate, rates[0], rel_tol=1e-14) for rate in rates)
    ):
        return ""
    return " ".join(map(_token, sequence, steps))


def _token(segment: Segment, step: float) -> str:
    if isinstance(segment, Dark):
        return "T"
    phase = segment.phase
    token = _degrees(segment.area)
    if phase:
        token += "_" + _degrees(phase)
    if step:
        # The step is known only through the rounded sums phase ± step.
        token += "±" + _degrees(step, slack=math.ulp(abs(phase) + abs(step)) if phase else 0.0)
    return token


def _degrees(angle: float, slack: float = 0.0) -> str:
    """Return the shortest number of degrees that converts back to ``angle``."""
    near = math.degrees(angle)
    candidates = [float(f"{near:.{digits}g}") for digits in range(1, 18)]
    candidates += [math.nextafter(near, math.inf), math.nextafter(near, -math.inf)]
    best = next((c for c in candidates if abs(math.radians(c) - angle) <= slack), near)
    return repr(best).removesuffix(".0")


def describe(segment: Segment) -> str:
    """Return a short label for a segment, such as ``180°_90°`` or ``dark(2 s)``."""
    if isinstance(segment, Dark):
        words = f"dark({text.si(segment.duration, 's')})"
    else:
        angles = [segment.area, segment.phase] if segment.phase else [segment.area]
        words = "_".join(f"{math.degrees(angle):g}°" for angle in angles)
    return words + (f"[{text.si(segment.offset_hz, 'Hz')}]" if segment.offset_hz else "")
