"""Shared protocols, strategies, and a reference solver that uses none of the package's code."""

import inspect
from dataclasses import replace

import mpmath
import numpy as np
import qutip
from hypothesis import strategies as st
from scipy.linalg import expm

import qutip_hyperclock as hc
from qutip_hyperclock.clock.noise_files.readings import Log
from qutip_hyperclock.protocols.catalogue import by_name

TAU, T = 3 / 16, 2.0
PAPER = {"tau": TAU, "dark_time": T}
OMEGA = np.pi / 2 / TAU
RAMSEY, HR3, HR5 = (by_name(name, TAU, T) for name in ("ramsey", "hr3", "hr5"))
DECAY = hc.Decoherence(t1=5, t2=3, excited_fraction=0.2)
PUBLIC_MODULES = [hc, *(m for name in hc.__all__ if inspect.ismodule(m := getattr(hc, name)))]
ENGINES = ("erg", "bloch", "mesolve")
TIGHT = {"method": "vern9", "atol": 1e-14, "rtol": 1e-13, "nsteps": 10**8}
SX, SY, SZ = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


def ion(name):
    """A protocol at the timing of the Yb+ example."""
    return by_name(name, 0.03, 0.36)


def far_line(shift_hz):
    """A line 1 GHz away, which shifts the clock by ``shift_hz`` under the pulses of ``ion``."""
    return hc.System(3, lines=[hc.Line(0, 2, 1e9, 0.24 * np.sqrt(shift_hz * 1e9))])


def rewritten(protocol, change):
    """The protocol with each segment replaced by the list ``change(position, segment)``."""

    def anew(sequence):
        return hc.PulseSequence(new for k, s in enumerate(sequence) for new in change(k, s))

    shots = [replace(shot, sequence=anew(shot.sequence)) for shot in protocol.shots]
    return replace(protocol, shots=shots, sequence=anew(protocol.sequence))


def with_step(protocol, hz):
    """The protocol with the laser's frequency raised during every pulse."""
    return rewritten(
        protocol,
        lambda _, s: [replace(s, offset_hz=s.offset_hz + hz * isinstance(s, hc.Pulse))],
    )


def log_of(readings, *, is_phase=False):
    """The log of a reading in each second. NaN is a gap."""
    places = np.flatnonzero(~np.isnan(readings))
    return Log(1.0, places - places[0], readings[places] - readings[places[0]], is_phase)


def named(name, t2=np.inf):
    return by_name(name, TAU, T, t2)


def close(actual, expected, atol=0.0, rtol=0.0):
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=rtol, equal_nan=False)


def floats(low, high):
    return st.floats(low, high, allow_subnormal=False)


pulses = st.builds(
    hc.Pulse, floats(0.01, 0.5), floats(0, 7), floats(-4, 4), offset_hz=floats(-1, 1)
)
darks = st.builds(hc.Dark, floats(0.01, 1), offset_hz=floats(-1, 1))
sequences = st.lists(pulses | darks, min_size=1, max_size=20).map(hc.PulseSequence)
conditions = st.fixed_dictionaries(
    {"detuning_hz": floats(-2, 2), "light_shift_hz": floats(-2, 2), "area_scale": floats(0, 3)}
)
decoherences = st.builds(
    lambda t1, share, fraction: hc.Decoherence(t1, 2 * t1 * share, fraction),
    floats(0.2, 20),
    floats(0.05, 1),
    floats(0, 1),
)


def segment_hamiltonian(segment, detuning_hz=0, light_shift_hz=0, area_scale=1):
    """The Hamiltonian of docs/conventions.md, written out."""
    delta = 2 * np.pi * (detuning_hz + segment.offset_hz)
    if isinstance(segment, hc.Dark):
        return -delta * SZ.to("dense") / 2
    rabi = area_scale * segment.area / segment.duration
    drive = rabi * (np.cos(segment.phase) * SX.to("dense") + np.sin(segment.phase) * SY.to("dense"))
    return -(drive + (delta - 2 * np.pi * light_shift_hz) * SZ.to("dense")) / 2


def unitary(segments, **conditions):
    total = np.eye(2)
    for segment in segments:
        h = segment_hamiltonian(segment, **conditions).full()
        total = expm(-1j * h * segment.duration) @ total
    return total


def signal(protocol, solve):
    """Σ weight · P_g, where ``solve`` gives the P_g of a sequence."""
    return sum(shot.weight * solve(shot.sequence) for shot in protocol.shots)


def precise_series(sequence, order, scale):
    """Differentiate the arctangent of a product of matrices, at high precision."""

    def phase(x):
        products, rate = [mpmath.eye(2)], mpmath.sqrt(1 + x * x)
        for segment in sequence:
            if isinstance(segment, hc.Dark):
                products.append(mpmath.eye(2))
                continue
            theta, turn = mpmath.mpf(scale) * segment.area / 2 * rate, mpmath.expj(segment.phase)
            n_sigma = mpmath.matrix([[-x, 1 / turn], [turn, x]]) / rate
            rotation = mpmath.cos(theta) * mpmath.eye(2) + 1j * mpmath.sin(theta) * n_sigma
            products[-1] = rotation * products[-1]
        p, q = products
        z = q[0, 0] * p[0, 0] / (q[0, 1] * p[1, 0])
        return mpmath.atan(z.imag / z.real)

    with mpmath.workdps(30):
        return np.array(mpmath.taylor(phase, 0, order), float)


def best_rabi(clock, target):
    """Rabi's best tau and its time, from a fine scan. Its shift is the whole light shift."""
    taus = np.geomspace(clock.tau, 1, 500)
    sigma_hz = clock.full_light_shift_hz * clock.uncertainties["intensity"]
    sigmas = sigma_hz * (clock.tau / taus) ** (1 / clock.rabi_exponent) / clock.frequency_hz
    rabi = hc.protocols.rabi(tau=taus)
    slopes = hc.lock_point(rabi, decoherence=clock.decoherence).slope_per_hz * clock.frequency_hz
    p = [hc.probability(shot.sequence, decoherence=clock.decoherence) for shot in rabi.shots]
    variances = sum(shot.weight**2 * x * (1 - x) for shot, x in zip(rabi.shots, p, strict=True))
    times = 2 * (2 * taus + clock.dead_time) * variances / clock.atoms / slopes**2
    times = np.where(sigmas < target, times / (target**2 - sigmas**2), np.inf)
    return taus[times.argmin()], times.min()
