"""Protocols that form their error signal from other steps than the paper's.

P(a, b, c) is P_g after a 90° pulse at phase a, the dark time, a 180° pulse at phase b and
a 90° pulse at phase c. ``tau`` is the duration of a 90° pulse, in seconds.
"""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np

from ..model.protocol import Protocol, Shot
from ..model.quantities import angle
from ..model.recipe import TAU, rebuildable
from ..model.sequence import Dark, Pulse, PulseSequence
from ..support import checks
from ..support.types import Numbers

# The root x of sin²(π/2·√(1 + x²))/(1 + x²) = 1/2: a 180° pulse's half width over Ω.
_HALF_WIDTH = 0.798685355284701
_STEP = angle("Phase step", "The phase step of the 180° pulse.", most=math.tau)


@rebuildable
def rabi(*, tau: Numbers) -> Protocol:
    """Rabi spectroscopy: one π pulse of duration ``2*tau``, probed at its two half maxima.

    The error signal is P_g(+w) - P_g(-w), for frequency offsets of ±w, where w is 0.7987 times the
    Rabi frequency. The clock follows the light shift in full.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, one on each side of the line.

    Examples
    --------
    >>> rabi = hc.protocols.rabi(tau=3 / 16)
    >>> print(f"{hc.clock_shift(rabi, light_shift_hz=0.2):.6f} Hz")
    0.200000 Hz
    """
    pulse = Pulse(2 * TAU.scan("tau", tau), math.pi)
    shots = [
        Shot(PulseSequence([replace(pulse, offset_hz=side * _HALF_WIDTH * pulse.rabi_hz)]), side)
        for side in (1, -1)
    ]
    return Protocol(shots, PulseSequence([pulse]), "rabi")


@rebuildable
def mhr(*, tau: Numbers, dark_time: Numbers) -> Protocol:
    """Modified hyper-Ramsey, P(90°, 180°, 0) - P(0, 180°, -90°).

    P(a, b, c) is P_g after ``90_a T 180_b 90_c``. It locks at zero without decoherence.

    The method is that of Hobson et al. (arXiv:1510.08144).

    Returns
    -------
    Protocol
        Two shots from g, of which one steps the first pulse and the other the last.

    Examples
    --------
    A light shift of 0.2 Hz leaves no clock shift, until the atom dephases.

    >>> mhr = hc.protocols.mhr(tau=3 / 16, dark_time=2)
    >>> for damping in (None, hc.Decoherence(t2=3)):
    ...     shift = hc.clock_shift(mhr, light_shift_hz=0.2, decoherence=damping)
    ...     print(f"{abs(shift) * 1e6:.1f} µHz")
    0.0 µHz
    202.4 µHz
    """
    quarter = math.pi / 2
    shots = [
        Shot(_three_pulses(tau, dark_time, quarter, math.pi, 0), 1),
        Shot(_three_pulses(tau, dark_time, 0, math.pi, -quarter), -1),
    ]
    return Protocol(shots, _three_pulses(tau, dark_time, 0, math.pi, 0), "mhr")


@rebuildable
def ghr(
    *, tau: Numbers, dark_time: Numbers, step: Annotated[Numbers, _STEP] = math.pi / 4
) -> Protocol:
    """Generalised hyper-Ramsey, ``90 T 180±step 90``, with ``step`` in radians.

    Its error signal is called G(step). It locks at zero without decoherence.

    Zanon-Willette et al. (arXiv:1702.06433) treat it with steps of 45° and 135°.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the 180° pulse.

    Examples
    --------
    Dephasing brings back a shift, whose sign depends on the step.

    >>> conditions = {"light_shift_hz": 0.2, "decoherence": hc.Decoherence(t2=3)}
    >>> ghr = hc.protocols.ghr(tau=3 / 16, dark_time=2, step=np.radians([45, 135]))
    >>> (hc.clock_shift(ghr, **conditions) * 1e6).round(1)  # µHz
    array([ 387.2, -390.3])
    """
    step = _STEP.scan("step", step)
    shots = [Shot(_three_pulses(tau, dark_time, 0, s * step, 0), s) for s in (1, -1)]
    name = "ghr" if np.ndim(step) else f"ghr{math.degrees(step):g}"
    return Protocol(shots, _three_pulses(tau, dark_time, 0, 0, 0), name)


@rebuildable
def ghr_pair(*, tau: Numbers, dark_time: Numbers) -> Protocol:
    """Two generalised hyper-Ramsey signals together, which lock at zero under dephasing too.

    The error signal is U = [G(45°) - G(135°)] / 2, where G(step) is that of ``ghr``.

    Returns
    -------
    Protocol
        Four shots from g, with weights of ±1/2, in one servo loop.

    Examples
    --------
    Dephasing leaves no clock shift, but decay does.

    >>> ghr_pair = hc.protocols.ghr_pair(tau=3 / 16, dark_time=2)
    >>> for damping in (hc.Decoherence(t2=3), hc.Decoherence(t1=3)):
    ...     shift = hc.clock_shift(ghr_pair, light_shift_hz=0.2, decoherence=damping)
    ...     print(f"{abs(shift) * 1e6:.1f} µHz")
    0.0 µHz
    201.6 µHz
    """
    first = ghr(tau=tau, dark_time=dark_time, step=math.pi / 4)
    second = ghr(tau=tau, dark_time=dark_time, step=3 * math.pi / 4)
    return _half_difference(first, second, "ghr_pair")


@rebuildable
def universal(*, tau: Numbers, dark_time: Numbers, excited_start: bool = True) -> Protocol:
    """The universal protocol, which locks at zero under both dephasing and decay.

    The error signal is [U from g - U from e] / 2, where U is that of ``ghr_pair``. With
    ``excited_start=False`` it is [U - U with each sequence reversed in time] / 2, and all eight
    shots start from g.

    The method is that of Zanon-Willette et al. (arXiv:1702.06433).

    Parameters
    ----------
    excited_start
        Whether half of the shots start from e.

    Returns
    -------
    Protocol
        Eight shots, with weights of ±1/4, in one servo loop.

    Examples
    --------
    It removes the shift that decay gives to ``ghr_pair``.

    >>> conditions = {"light_shift_hz": 0.2, "decoherence": hc.Decoherence(t1=3)}
    >>> for factory in (hc.protocols.ghr_pair, hc.protocols.universal):
    ...     protocol = factory(tau=3 / 16, dark_time=2)
    ...     print(f"{protocol.name}: {abs(hc.clock_shift(protocol, **conditions)) * 1e6:.1f} µHz")
    ghr_pair: 201.6 µHz
    universal: 0.0 µHz
    """
    pair = ghr_pair(tau=tau, dark_time=dark_time)
    if checks.flag("excited_start", excited_start):
        name = "universal"
        shots = [replace(shot, initial="e") for shot in pair.shots]
    else:
        name = "universal_reversed"
        shots = [replace(shot, sequence=shot.sequence.reversed()) for shot in pair.shots]
    return _half_difference(pair, replace(pair, shots=shots), name)


def _three_pulses(
    tau: Numbers, dark_time: Numbers, a: Numbers, b: Numbers, c: Numbers
) -> PulseSequence:
    """Return ``90_a T 180_b 90_c``, with the phases in radians."""
    tau = TAU.scan("tau", tau)
    first = Pulse(tau, math.pi / 2, a)
    last = Pulse(tau, math.pi / 2, c)
    return PulseSequence([first, Dark(dark_time), Pulse(2 * tau, math.pi, b), last])


def _half_difference(first: Protocol, second: Protocol, name: str) -> Protocol:
    """Return the protocol whose error signal is (first - second)/2."""
    shots = [
        replace(shot, weight=half * shot.weight)
        for half, protocol in ((0.5, first), (-0.5, second))
        for shot in protocol.shots
    ]
    return Protocol(shots, first.sequence, name)
