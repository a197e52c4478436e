"""Protocols that compare several dark times."""

import math
from dataclasses import replace

from ..model.protocol import Protocol, Shot, loops_of
from ..model.sequence import Dark, PulseSequence
from ..support import checks, limits
from ..support.errors import InputError
from .paper import ramsey


def synthetic(protocol: Protocol, order: int = 1) -> Protocol:
    """The synthetic frequency of any protocol, from its lock points δ at several dark times.

    Order 1 is 2δ(T) - δ(T/2), and order 2 is 3δ(T) - 3δ(T/2) + δ(T/3). Each dark time has
    its own servo loop. The terms of δ in 1/T, and at order 2 in 1/T² too, cancel.
    """
    readout = {1: (2, -1), 2: (3, -3, 1)}[checks.integer("order", order, 1, 2)]
    loops = len(loops_of(protocol))
    if protocol.balance or not any(protocol.sequence.dark_times):
        raise InputError(
            f"protocol={checks.shown(protocol.name or str(protocol))} must have a dark time, "
            "and not be auto-balanced, to have a synthetic frequency."
        )
    shots = [
        replace(shot, sequence=_shortened(shot.sequence, k + 1), loop=k * loops + shot.loop)
        for k in range(len(readout))
        for shot in protocol.shots
    ]
    name = f"synthetic{'2' * (order - 1)}_{protocol.name}".rstrip("_")[: limits.NAME_CHARACTERS]
    shares = [outer * inner for outer in readout for inner in protocol.readout]
    return Protocol(shots, protocol.sequence, name, readout=shares)


def auto_balanced(
    *, tau: float, dark_time: float, short_dark_time: float | None = None, variable: str = "phase"
) -> Protocol:
    """Auto-balanced Ramsey: the error signals of two dark times, nulled together.

    The unknowns are the detuning and a second ``variable``, which ``lock_point`` reports:
    a ``"phase"`` step on the last pulse, or a ``"frequency"`` step during both pulses.
    It locks at zero under decay too. ``short_dark_time`` defaults to ``dark_time / 10``.
    """
    checks.choice("variable", variable, ("phase", "frequency"))
    long, short = _two_ramseys(tau, dark_time, short_dark_time)
    shots = [*long.shots, *(replace(shot, loop=1) for shot in short.shots)]
    name = "auto_balanced" if variable == "phase" else "auto_balanced_frequency"
    return Protocol(shots, long.sequence, name, readout=(1, 0), balance=variable)


def combined(
    *, tau: float, dark_time: float, short_dark_time: float | None = None, t2: float = math.inf
) -> Protocol:
    """The combined error signal E(T₁) - exp(-(T₁ - T₂)/t2)·E(T₂) of two Ramsey sequences.

    It locks at zero, under decay too, if the assumed ``t2`` is the true one.
    ``short_dark_time`` (T₂) defaults to ``dark_time / 10``.
    """
    t2 = checks.real("t2", t2, limits.SHORTEST_TIME, infinite=True)
    long, short = _two_ramseys(tau, dark_time, short_dark_time)
    factor = math.exp((short.sequence.dark_times[0] - long.sequence.dark_times[0]) / t2)
    shots = [*long.shots, *(Shot(s.sequence, -factor * s.weight) for s in short.shots)]
    return Protocol(shots, long.sequence, "combined")


def _two_ramseys(tau: float, dark_time: float, short: float | None) -> tuple[Protocol, Protocol]:
    dark_time = checks.seconds("dark_time", dark_time)
    short = checks.seconds("short_dark_time", dark_time / 10 if short is None else short, zero=True)
    if short >= dark_time:
        raise InputError(f"short_dark_time={short} s must be less than dark_time={dark_time} s.")
    return ramsey(tau=tau, dark_time=dark_time), ramsey(tau=tau, dark_time=short)


def _shortened(sequence: PulseSequence, times: int) -> PulseSequence:
    return PulseSequence(
        replace(s, duration=s.duration / times) if isinstance(s, Dark) else s for s in sequence
    )
