"""Protocols: the shots whose weighted sum is an error signal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..support import checks, limits, text
from ..support.errors import InputError, InputTypeError
from ..support.types import Numbers, Values
from . import spelling
from .phase_steps import alike_in_each_arm, steps_between, with_steps
from .quantities import Scanned, declared, number
from .recipe import Rebuildable, Recipe
from .scans import Pick, Scannable, by_index, divisor, greatest, refuse_scan
from .sequence import PulseSequence

Level = str | int

# Weights and shares are of order one. A larger one than this would magnify rounding into a shift.
_HEAVIEST = 1e9
# Shares such as 1/3 add up to 1 only to within this.
_ROUNDED_SHARES = 1e-12


def check_level(name: str, level: object) -> Level:
    """Return ``"g"``, ``"e"`` or the index of a level."""
    if isinstance(level, str):
        return checks.choice(name, level, ("g", "e"))
    return checks.integer(name, level, 0, limits.SYSTEM_LEVELS)


@declared()
class Shot(Scannable):
    """One interrogation, whose P_g enters an error signal.

    Parameters
    ----------
    sequence
        What the laser does.
    initial
        The starting level: ``"g"``, ``"e"`` or an index.
    loop
        The error signal that this shot belongs to, where a protocol has several.

    Examples
    --------
    >>> from_e = hc.Shot(hc.parse("60", tau=0.1).sequence, 2, "e")
    >>> print(f"{hc.error_signal(hc.Protocol([from_e], from_e.sequence)):.4f}")
    0.5000
    """

    sequence: PulseSequence
    weight: Scanned = number(
        "Weight",
        "",
        "The factor of this shot's P_g. It may be an array, as the sequence's numbers may.",
        low=-_HEAVIEST,
        high=_HEAVIEST,
    )
    initial: Level = "g"
    _: KW_ONLY
    loop: int = 0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            sequence=checks.instance("sequence", self.sequence, PulseSequence),
            initial=check_level("initial", self.initial),
            loop=checks.integer("loop", self.loop, 0, limits.SHOTS),
        )
        super().__post_init__()

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape of the scan, to which the weight and the sequence broadcast."""
        return checks.common_shape(
            {"weight": np.shape(self.weight), "sequence": self.sequence.shape}
        )


# What the last loops of a balanced protocol steer, in their order.
BALANCES = {
    "phase": ("phase",),
    "frequency": ("frequency",),
    "phase and frequency": ("phase", "frequency"),
}


@dataclass(frozen=True, repr=False)
class Protocol(Rebuildable):
    """A way of interrogating a clock. Its error signal is Σ weight · P_g over its shots.

    ``str`` gives the text notation, where that can express the protocol; ``repr`` and
    notebooks give a table. Two protocols that differ in name alone are equal.

    If any of its numbers is an array, the protocol is a scan: it has a ``shape``, and
    indexing it gives its members.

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
        ``"phase"`` or ``"frequency"`` if the last loop steers a step of that kind, or
        ``"phase and frequency"`` if the last two do. Such a loop has no share in ``readout``.

    Examples
    --------
    >>> up, down, plain = (hc.parse(f"90_{s} T 90", tau=0.1, dark_time=1) for s in (90, -90, 0))
    >>> shots = [hc.Shot(up.sequence, 1), hc.Shot(down.sequence, -1)]
    >>> print(hc.Protocol(shots, plain.sequence))
    90±90 T 90
    """

    shots: Sequence[Shot]
    sequence: PulseSequence
    name: str = field(default="", compare=False)
    _: KW_ONLY
    readout: Sequence[float] = (1.0,)
    balance: str | None = None
    _recipe: "Recipe[Protocol] | None" = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        shares = checks.items("readout", self.readout, (object,), limits.SHOTS)
        checks.settle(
            self,
            shots=checks.items("shots", self.shots, (Shot,), limits.SHOTS),
            sequence=checks.instance("sequence", self.sequence, PulseSequence),
            name=checks.label("name", self.name),
            readout=tuple(checks.real("readout", share, -_HEAVIEST, _HEAVIEST) for share in shares),
        )
        if not math.isclose(math.fsum(self.readout), 1, rel_tol=_ROUNDED_SHARES):
            raise InputError(f"readout={checks.shown(self.readout)} must add up to 1.")
        loops = sorted({shot.loop for shot in self.shots}) or [0]
        if loops != list(range(len(self.readout))):
            raise InputError(
                f"readout={checks.shown(self.readout)} needs one share for each loop, "
                f"counted from 0, but the shots belong to loops {checks.shown(loops)}."
            )
        if self.balance is not None:
            steps = len(BALANCES[checks.choice("balance", self.balance, BALANCES)])
            if len(self.readout) <= steps or any(self.readout[-steps:]):
                raise InputError(
                    f"balance={self.balance!r} needs a loop of its own for each step, last and "
                    f"with no share, as in readout=(1{', 0' * steps}), "
                    f"not readout={checks.shown(self.readout)}."
                )
        _ = self.shape  # refuses arrays that do not broadcast

    @cached_property  # without it, a ``Model`` takes up to 1.5 times as long to build
    def shape(self) -> tuple[int, ...]:
        """The shape of the scan, to which all the protocol's numbers broadcast; ``()`` for none."""
        shots = {f"shots[{k}]": shot._shape for k, shot in enumerate(self.shots)}
        return checks.common_shape({"sequence": self.sequence.shape} | shots)

    def __getitem__(self, index: Any) -> "Protocol":
        return self._picked(by_index(self.shape, index, "protocol"))

    def rebuild(
        self, *, tau: Numbers | None = None, dark_time: Numbers | None = None
    ) -> "Protocol":
        """Return the same protocol at another timing. What is left out stays as it is.

        The protocol must come from the catalogue or from ``parse``.

        Parameters
        ----------
        tau, dark_time
            The duration of a 90° pulse and the dark time, in seconds. Arrays give a scan.

        Returns
        -------
        Protocol
            What the same call would have made at the new timing, under the present name.

        Examples
        --------
        >>> hc.protocols.hr3(tau=0.25, dark_time=2).rebuild(dark_time=5).sequence.duration
        6.0
        """
        timing = {"tau": tau, "dark_time": dark_time}
        return self._rebuilt({name: value for name, value in timing.items() if value is not None})

    def _true_recipe(self) -> "Recipe[Protocol] | None":
        """Return the recipe, unless ``dataclasses.replace`` has kept it for other shots."""
        return self._recipe if self._is_as_made else None

    @cached_property  # every change of the timing asks, and would take twice as long
    def _is_as_made(self) -> bool:
        return bool(self._recipe and self._recipe.make({}) == self)

    def _rebuilt(self, changes: Mapping[str, Numbers]) -> "Protocol":
        if (recipe := self._true_recipe()) is None:
            raise InputError(
                f"protocol={checks.shown(self.name or 'unnamed')} was loaded or put together "
                f"from shots, so it has no {' or '.join(changes) or 'timing'} to set. Make it with "
                "parse or from the catalogue, or give arrays to its Pulse and Dark."
            )
        rebuilt = replace(recipe.make(changes), name=self.name)
        checks.settle(rebuilt, _is_as_made=True)  # or it would be made again, to find that out
        return rebuilt

    def _picked(self, pick: Pick) -> "Protocol":
        shots = [replace(s._picked(pick), sequence=s.sequence._picked(pick)) for s in self.shots]
        recipe = self._recipe.picked(pick) if self._recipe else None
        return replace(self, shots=shots, sequence=self.sequence._picked(pick), _recipe=recipe)

    def __str__(self) -> str:
        return self._notation() or repr(self)

    def __repr__(self) -> str:
        parts = [self._heading(), repr(self.sequence)]
        if self.shots:
            parts.append(text.table(self._shot_rows()))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        return (
            f"<p><b>{text.html_text(self._heading())}</b></p>"
            f"{self.sequence._repr_html_()}{text.html_table(self._shot_rows())}"
        )

    def _notation(self) -> str:
        steps = phase_steps(self)
        recipe = self._true_recipe()
        unit = recipe.numbers.get("dark_time") if recipe else None
        return "" if steps is None else spelling.notation(self.sequence, steps, unit)

    def _heading(self) -> str:
        parts = [self.name, self._notation()]
        if self.shape:
            parts.append(f"a scan of shape {self.shape}")
        if self.balance:
            parts.append(f"loops nulled together, in detuning and {self.balance} step")
        elif len(self.readout) > 1:
            parts.append(" ".join(f"{c:+g}·δ(loop {k})" for k, c in enumerate(self.readout)))
        return ": ".join(filter(None, parts)) or "protocol"

    def _shot_rows(self) -> list[list[str]]:
        return [["shot", "loop", "weight", "from", "segments"]] + [
            [
                str(number),
                str(shot.loop),
                text.summary(shot.weight, "{:+g}".format),
                str(shot.initial),
                " ".join(map(spelling.describe, shot.sequence)),
            ]
            for number, shot in enumerate(self.shots, 1)
        ]


Subject = TypeVar("Subject", bound=PulseSequence | Protocol)


def steered_by(protocol: Protocol) -> tuple[str, ...]:
    """Return what each loop steers: "detuning", or a step of "phase" or "frequency"."""
    steps = BALANCES[protocol.balance] if protocol.balance else ()
    return ("detuning",) * (len(protocol.readout) - len(steps)) + steps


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


def shots_of(protocol: Protocol, loop: int | None) -> list[Shot]:
    """Return the shots of one error signal, which must be named if there are several."""
    loops = loops_of(protocol)
    if loop is None and len(loops) > 1:
        raise InputError(
            f"loop=None, but this protocol has {len(loops)} error signals. "
            f"Choose one, from loop=0 to loop={len(loops) - 1}."
        )
    return loops[checks.integer("loop", loop or 0, 0, len(loops) - 1)]


def stepped(sequence: PulseSequence, steps: Sequence[float], name: str = "") -> Protocol:
    """Return the protocol P_g(+steps) - P_g(-steps) of Eq. 14, given a step for each segment."""
    shots = []
    if any(steps):
        shots = [Shot(with_steps(sequence, steps, sign), sign) for sign in (1, -1)]
    return Protocol(shots, sequence, name)


def phase_steps(protocol: Protocol) -> list[Values] | None:
    """Return each segment's step if ``protocol`` has the form of Eq. 14, and otherwise None."""
    base, shots = protocol.sequence, protocol.shots
    if not shots:
        return [0.0] * len(base)
    if [(s.initial, s.loop) for s in shots] != [("g", 0)] * 2:
        return None
    if np.any(shots[0].weight != 1) or np.any(shots[1].weight != -1):
        return None
    return steps_between(base, shots[0].sequence, shots[1].sequence)


def steps_whole_arms(protocol: Protocol) -> bool:
    """Return whether there is one dark time, with one phase step for all pulses on each side."""
    steps = phase_steps(protocol)
    return steps is not None and alike_in_each_arm(protocol.sequence, steps)


def timing_of(protocol: Protocol) -> tuple[Values, Values]:
    """Return ``tau`` and ``dark_time``, or 0 for one that the protocol lacks.

    Where they are not on record, they are a 90° pulse at the highest Rabi frequency, and the
    longest dark time.
    """
    sequence = protocol.sequence
    recipe = protocol._true_recipe()
    known = recipe.numbers if recipe else {}
    tau = known.get("tau")
    dark_time = known.get("dark_time") if sequence.dark_times else 0.0
    if tau is not None and dark_time is not None:
        return tau, dark_time
    rabi_hz = greatest(pulse.rabi_hz for pulse in sequence.pulses)
    tau = 1 / (4 * np.where(rabi_hz > 0, rabi_hz, np.inf))
    return tau[()], greatest(sequence.dark_times)


def compensation_hz(shots: Sequence[Shot]) -> Values:
    """Return the frequency step that the pulses of some shots share: the mean of their offsets.

    Each counts by its duration. It is the light shift at which they are resonant, or for Rabi
    shots, on either side of that.
    """
    pulses = [pulse for shot in shots for pulse in shot.sequence.pulses]
    lit = sum(pulse.duration for pulse in pulses)
    return sum(pulse.duration * pulse.offset_hz for pulse in pulses) / divisor(lit)


def single(subject: Subject) -> Subject:
    """Return a protocol or a sequence, unless it is a scan."""
    if isinstance(subject, Protocol):
        refuse_scan("protocol", subject.shape, "Take one member by indexing it, as in protocol[0].")
    else:
        how = "Take one member, as in sequence.member(0)."
        refuse_scan("sequence", as_sequence(subject).shape, how)
    return subject
