"""Protocols that combine several kinds of shot."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np

from ..model.protocol import Protocol, Shot, compensation_hz, loops_of, steered_by, timing_of
from ..model.quantities import Quantity, duration
from ..model.recipe import DARK_TIME, rebuildable
from ..model.sequence import Dark, PulseSequence
from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Numbers, Values
from .paper import ramsey
from .stepped import rabi

# The shares of δ(T), δ(T/2), ... at each order. They extrapolate a polynomial in 1/T to 1/T = 0.
_SYNTHETIC_SHARES = {1: (2, -1), 2: (3, -3, 1)}

_LONG = replace(DARK_TIME, low=limits.SHORTEST_TIME)
_SHORT = replace(
    duration(
        "Short dark time", "The shorter dark time; by default a tenth of ``dark_time``.", zero=True
    ),
    below="dark_time",
)
_ASSUMED_T2 = Quantity(
    "Assumed coherence time",
    "s",
    "The coherence time that the protocol assumes.",
    low=limits.SHORTEST_TIME,
    infinite=True,
)


@rebuildable
def synthetic(protocol: Protocol, order: int = 1) -> Protocol:
    """The synthetic frequency of any protocol, from its lock points δ at several dark times.

    Order 1 is 2δ(T) - δ(T/2), and order 2 is 3δ(T) - 3δ(T/2) + δ(T/3). Each dark time has
    its own servo loop. The terms of δ in 1/T, and at order 2 in 1/T² too, cancel.

    The method is that of Yudin et al., "Synthetic frequency protocol in the Ramsey spectroscopy
    of clock transitions" (2016).

    Parameters
    ----------
    protocol
        One that has a dark time and steers no step. Its own dark time is T.
    order
        1 for two dark times, or 2 for three.

    Returns
    -------
    Protocol
        The shots at each dark time in turn, with their lock points' shares in ``readout``.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> for protocol in (hr3, hc.protocols.synthetic(hr3), hc.protocols.synthetic(hr3, order=2)):
    ...     shift = hc.clock_shift(protocol, light_shift_hz=0.2)
    ...     print(f"{protocol.name}: {shift * 1e6:.1f} µHz")
    hr3: 1003.8 µHz
    synthetic_hr3: 28.4 µHz
    synthetic2_hr3: 1.5 µHz
    """
    order = checks.integer("order", order, 1, 2)
    readout = _SYNTHETIC_SHARES[order]
    loops = len(loops_of(protocol))
    if protocol.balance or not _has_dark_time(protocol):
        raise InputError(
            f"protocol={checks.shown(protocol.name or str(protocol))} must have a dark time, "
            "and steer no step, to have a synthetic frequency."
        )
    shots = [
        replace(shot, sequence=_shortened(shot.sequence, k + 1), loop=k * loops + shot.loop)
        for k in range(len(readout))
        for shot in protocol.shots
    ]
    name = _prefixed("synthetic" if order == 1 else f"synthetic{order}", protocol)
    shares = [outer * inner for outer in readout for inner in protocol.readout]
    return Protocol(shots, protocol.sequence, name, readout=shares)


@rebuildable
def auto_balanced(
    *,
    tau: Numbers,
    dark_time: Annotated[Numbers, _LONG],
    short_dark_time: Annotated[Numbers | None, _SHORT] = None,
    variable: str = "phase",
) -> Protocol:
    """Auto-balanced Ramsey: the error signals of two dark times, nulled together.

    The unknowns are the detuning and a second ``variable``, which ``lock_point`` reports:
    a ``"phase"`` step on the last pulse, or a ``"frequency"`` step during both pulses.
    It locks at zero under decay too. ``short_dark_time`` defaults to ``dark_time / 10``.

    The method is that of Sanner et al. (arXiv:1707.02630), and its form with a frequency step is
    that of Yudin et al. (arXiv:1712.03365).

    Parameters
    ----------
    variable
        What the second servo steers: ``"phase"`` or ``"frequency"``.

    Returns
    -------
    Protocol
        Four shots: loop 0 has the long dark time, and loop 1 the short one.

    Examples
    --------
    The phase step takes up what the light shift does to the pulses, and the clock stays put.

    >>> protocol = hc.protocols.auto_balanced(tau=3 / 16, dark_time=2)
    >>> lock = hc.lock_point(protocol, light_shift_hz=0.2)
    >>> print(f"shift {abs(lock.shift_hz):.6f} Hz, phase step {lock.phase_step:.4f} rad")
    shift 0.000000 Hz, phase step 0.2997 rad
    """
    checks.choice("variable", variable, ("phase", "frequency"))
    long, short = _two_ramseys(tau, dark_time, short_dark_time)
    shots = [*long.shots, *(replace(shot, loop=1) for shot in short.shots)]
    name = "auto_balanced" if variable == "phase" else "auto_balanced_frequency"
    return Protocol(shots, long.sequence, name, readout=(1, 0), balance=variable)


@rebuildable
def combined(
    *,
    tau: Numbers,
    dark_time: Annotated[Numbers, _LONG],
    short_dark_time: Annotated[Numbers | None, _SHORT] = None,
    t2: Annotated[Numbers, _ASSUMED_T2] = math.inf,
) -> Protocol:
    """The combined error signal E(T₁) - exp(-(T₁ - T₂)/t2)·E(T₂) of two Ramsey sequences.

    It locks at zero, under decay too, if the assumed ``t2`` is the true one.
    ``short_dark_time`` (T₂) defaults to ``dark_time / 10``.

    The method is that of Yudin et al. (arXiv:1807.10158).

    Returns
    -------
    Protocol
        Four shots in one servo loop, with those of the long dark time first.

    Examples
    --------
    The atom's t2 is 3 s, and the shift vanishes only if the protocol assumes as much.

    >>> conditions = {"light_shift_hz": 0.2, "decoherence": hc.Decoherence(t2=3)}
    >>> for assumed in (2, 3, 4):
    ...     protocol = hc.protocols.combined(tau=3 / 16, dark_time=2, t2=assumed)
    ...     print(f"{assumed} s: {abs(hc.clock_shift(protocol, **conditions)) * 1e3:.3f} mHz")
    2 s: 6.491 mHz
    3 s: 0.000 mHz
    4 s: 4.606 mHz
    """
    t2 = _ASSUMED_T2.scan("t2", t2)
    long, short = _two_ramseys(tau, dark_time, short_dark_time)
    factor = np.exp((short.sequence.dark_times[0] - long.sequence.dark_times[0]) / t2)
    shots = [*long.shots, *(Shot(s.sequence, -factor * s.weight) for s in short.shots)]
    return Protocol(shots, long.sequence, "combined")


@rebuildable
def interleaved(protocol: Protocol) -> Protocol:
    """Any protocol, with Rabi shots between its own that steer the compensating frequency step.

    The two Rabi shots are those of ``rabi``, at the protocol's own Rabi frequency and with any
    ``offset_hz`` that its pulses share, so they feel its residual light shift in full. A second
    servo moves the step until they agree with the clock's frequency, and ``lock_point`` reports
    that step. Huntemann et al. (arXiv:1602.03908) control the light shift of their Yb⁺ clock by
    interleaved Rabi spectroscopy.

    Parameters
    ----------
    protocol
        One that has a dark time, and does not steer the frequency step by itself.

    Returns
    -------
    Protocol
        The protocol's own shots, and then the two Rabi shots in a loop of their own.

    Examples
    --------
    The second servo finds the whole light shift, and leaves none for ``hr3`` to suppress.

    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> lock = hc.lock_point(hc.protocols.interleaved(hr3), light_shift_hz=0.2)
    >>> print(f"shift {abs(lock.shift_hz):.6f} Hz, frequency step {lock.frequency_step_hz:.4f} Hz")
    shift 0.000000 Hz, frequency step 0.2000 Hz
    """
    loops = len(loops_of(protocol))
    if "frequency" in steered_by(protocol) or not _has_dark_time(protocol):
        raise InputError(
            f"protocol={checks.shown(protocol.name or str(protocol))} must have a dark time, "
            "and not steer the frequency step by itself, to be interleaved with Rabi shots."
        )
    step_hz = compensation_hz(protocol.shots)
    probes = [
        replace(shot, sequence=_detuned(shot.sequence, step_hz), loop=loops)
        for shot in rabi(tau=timing_of(protocol)[0]).shots
    ]
    return Protocol(
        [*protocol.shots, *probes],
        protocol.sequence,
        _prefixed("interleaved", protocol),
        readout=(*protocol.readout, 0),
        balance="phase and frequency" if protocol.balance else "frequency",
    )


def _has_dark_time(protocol: Protocol) -> bool:
    return bool(np.all(sum(protocol.sequence.dark_times)))


def _prefixed(prefix: str, protocol: Protocol) -> str:
    return f"{prefix}_{protocol.name}".rstrip("_")[: limits.NAME_CHARACTERS]


def _two_ramseys(
    tau: Numbers, dark_time: Numbers, short: Numbers | None
) -> tuple[Protocol, Protocol]:
    """Return Ramsey's protocol at the long dark time and at the short one."""
    dark_time = _LONG.scan("dark_time", dark_time)
    short = _SHORT.scan("short_dark_time", dark_time / 10 if short is None else short)
    if np.any(short >= dark_time):
        shorts, longs = np.broadcast_arrays(short, dark_time)
        wrong = shorts >= longs
        raise InputError(
            f"short_dark_time={shorts[wrong][0]} s must be less than dark_time={longs[wrong][0]} s."
        )
    return ramsey(tau=tau, dark_time=dark_time), ramsey(tau=tau, dark_time=short)


def _detuned(sequence: PulseSequence, step_hz: Values) -> PulseSequence:
    return PulseSequence(replace(s, offset_hz=s.offset_hz + step_hz) for s in sequence)


def _shortened(sequence: PulseSequence, times: int) -> PulseSequence:
    """Return the sequence with each dark time divided by ``times``."""
    return PulseSequence(
        replace(s, duration=s.duration / times) if isinstance(s, Dark) else s for s in sequence
    )
