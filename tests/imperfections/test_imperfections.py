"""Each imperfection against a QuTiP model that is written out here from its definition."""

import numpy as np
import pytest
import qutip
from helpers import DECAY, HR3, RAMSEY, SX, SY, SZ, TAU, TIGHT, T, close, named, unitary
from scipy.integrate import quad
from scipy.optimize import brentq

import qutip_hyperclock as hc
from qutip_hyperclock.imperfections import (
    IntensityNoise,
    PhaseStepError,
    PhaseTransient,
    PulseShape,
    RabiImbalance,
    RiseTime,
    ThermalMotion,
)

POINT = {"detuning_hz": 0.05, "light_shift_hz": 0.2}
FULL = 1.5
SEQUENCE = HR3.shots[0].sequence


def integrate(envelope, chirp, kinks, exponent, c_ops):
    """Return P_e of SEQUENCE; ``envelope`` and ``chirp`` take the time and the pulse's duration."""
    state = qutip.basis(2, 0)
    for segment in SEQUENCE:
        length, h = segment.duration, -np.pi * POINT["detuning_hz"] * SZ
        edges = [0, length]
        if isinstance(segment, hc.Pulse):
            edges = [0, *kinks(length), length]
            area = quad(envelope, 0, length, (length,), points=edges, epsabs=1e-13, epsrel=1e-13)[0]

            def h(t, pulse=segment, area=area, still=h):
                field = envelope(t, pulse.duration) * pulse.duration / area
                step_hz = FULL - POINT["light_shift_hz"]
                phase = pulse.phase + chirp(t, pulse.duration)
                drive = (
                    pulse.area / pulse.duration * field * (np.cos(phase) * SX + np.sin(phase) * SY)
                )
                return (
                    still - drive / 2 + np.pi * (FULL * abs(field) ** (1 / exponent) - step_hz) * SZ
                )

            h = qutip.QobjEvo(lambda t, h=h: h(t))
        for k in range(len(edges) - 1):
            options = TIGHT | {"atol": 1e-12, "rtol": 1e-11, "interpolate": False}
            state = qutip.mesolve(h, state, edges[k : k + 2], c_ops, options=options).states[-1]
    return qutip.expect(qutip.num(2), state)


def trapezium(t, length):
    return min(t / 0.02, (length - t) / 0.02, 1)


def transient(t, length):
    return 0.2 * np.exp(-t / 0.01) - 0.1 * np.exp((t - length) / 0.01)


SHAPES = {
    "sine": ([PulseShape("sine")], {"envelope": lambda t, d: np.sin(np.pi * t / d)}),
    "hann": ([PulseShape("hann")], {"envelope": lambda t, d: np.sin(np.pi * t / d) ** 2}),
    "blackman": (
        [PulseShape("blackman")],
        {
            "envelope": lambda t, d: np.dot(
                [0.42, -0.5, 0.08], np.cos(2 * np.pi * t / d * np.arange(3))
            )
        },
    ),
    "gaussian": (
        [PulseShape("gaussian")],
        {"envelope": lambda t, d: np.exp(-((t - d / 2) ** 2) / (2 * (d / 6) ** 2))},
    ),
    "samples": (
        [PulseShape([1, 3, 3, 0])],
        {
            "envelope": lambda t, d: np.interp(3 * t / d, range(4), [1, 3, 3, 0]),
            "kinks": lambda d: [d / 3, 2 * d / 3],
        },
    ),
    "lobes": (
        [PulseShape([-1, 3, 3, -1])],
        {
            "envelope": lambda t, d: np.interp(3 * t / d, range(4), [-1, 3, 3, -1]),
            "kinks": lambda d: [d / 12, d / 3, 2 * d / 3, 11 * d / 12],
        },
    ),
    "transient": ([PhaseTransient(0.01, 0.2, -0.1, edges="pulse")], {"chirp": transient}),
    "together": (
        [
            RiseTime(0.02, edges="pulse"),
            PhaseTransient(0.01, 0.2, -0.1, edges="pulse"),
            PulseShape([2, 1]),
        ],
        {
            "envelope": lambda t, d: trapezium(t, d) * (2 - t / d),
            "chirp": transient,
            "kinks": lambda d: [0.02, d - 0.02],
        },
    ),
    "rise": (
        [RiseTime(0.02, edges="pulse")],
        {"envelope": trapezium, "kinks": lambda d: [0.02, d - 0.02]},
    ),
}


@pytest.mark.parametrize(("decoherence", "exponent"), [(None, 0.5), (DECAY, 1)])
@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_and_transients(shape, decoherence, exponent):
    imperfections, model = SHAPES[shape]
    square = {"envelope": lambda t, d: 1.0, "chirp": lambda t, d: 0.0, "kinks": lambda d: []}
    jumps = decoherence.c_ops() if decoherence else []
    expected = integrate(**square | model, exponent=exponent, c_ops=jumps)
    keywords = {"imperfections": imperfections, "decoherence": decoherence, **POINT}
    keywords |= {"full_light_shift_hz": FULL, "rabi_exponent": exponent}
    for method in ("auto", "mesolve"):
        close(hc.probability(SEQUENCE, method=method, **keywords), expected, 1e-9)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9, 1e-12])
def test_tolerance_bounds_the_error_of_a_hard_pulse(tolerance):
    keywords = {"imperfections": PulseShape("blackman"), "full_light_shift_hz": 8, **POINT}
    solved = hc.probability(SEQUENCE, method="mesolve", **keywords)
    close(hc.probability(SEQUENCE, tolerance=tolerance, **keywords), solved, tolerance)


@pytest.mark.parametrize("samples", [np.blackman(101), np.sinc(np.linspace(-3, 3, 101))])
def test_windows_as_numpy_makes_them(samples):
    pulse = hc.PulseSequence([hc.Pulse(1, 1.0)])
    assert samples.min() < 0
    close(hc.probability(pulse, imperfections=PulseShape(samples)), np.sin(0.5) ** 2, 1e-9)


def test_shapes_keep_the_area():
    pulse = hc.PulseSequence([hc.Pulse(1, 1.0)])
    for imperfections, _ in (
        SHAPES[name] for name in SHAPES if name not in ("transient", "together")
    ):
        close(hc.probability(pulse, imperfections=imperfections), np.sin(0.5) ** 2, 1e-9)


@pytest.mark.parametrize("method", ["erg", "bloch", "mesolve"])
def test_phase_errors_and_imbalance(method):
    faults = [PhaseStepError(0.01, 0.02), RabiImbalance(0.1)]
    first = [hc.Pulse(TAU, np.pi / 2, 1.01 * np.pi / 2 + 0.02), hc.Dark(T)]
    rest = [hc.Pulse(2 * TAU, 0.9 * np.pi, 1.01 * np.pi + 0.02), hc.Pulse(TAU, 0.45 * np.pi)]
    dimmer = POINT | {"light_shift_hz": 0.2 + FULL * (0.9**2 - 1)}
    expected = abs((unitary(rest, **dimmer) @ unitary(first, **POINT))[1, 0]) ** 2
    p = hc.probability(
        SEQUENCE, imperfections=faults, full_light_shift_hz=FULL, method=method, **POINT
    )
    close(p, expected, 1e-11)


@pytest.mark.parametrize("exponent", [0.5, 1])
def test_intensity_noise_averages_the_signal_and_then_locks(exponent):
    deviates = np.linspace(-8, 8, 161)
    weights = np.exp(-(deviates**2) / 2) / np.exp(-(deviates**2) / 2).sum()
    intensity = 1 + 0.03 * deviates
    shots = {"light_shift_hz": 0.2 + 5 * (intensity - 1), "area_scale": intensity**exponent}
    expected = brentq(
        lambda hz: weights @ hc.error_signal(HR3, detuning_hz=hz, **shots), -0.1, 0.1, xtol=1e-15
    )
    noisy = {
        "full_light_shift_hz": 5,
        "rabi_exponent": exponent,
        "imperfections": IntensityNoise(0.03),
    }
    close(hc.clock_shift(HR3, light_shift_hz=0.2, **noisy), expected, 1e-10)
    close(
        hc.error_signal(HR3, detuning_hz=expected, light_shift_hz=0.2, method="mesolve", **noisy),
        0,
        1e-9,
    )
    near = {name: values[30:-30] for name, values in shots.items()}  # within 5σ
    assert abs(weights[30:-30] @ hc.clock_shift(HR3, **near) - expected) > 1e-6


@pytest.mark.parametrize("name", ["hr3", "auto_balanced", "rabi"])
def test_everything_together(name):
    faults = [IntensityNoise(0.002), ThermalMotion(0.02, 0.1, 0.05), RiseTime(0.01, edges="light")]
    faults += [PhaseStepError(0.01), RabiImbalance(0.01), PhaseTransient(0.05, 0.02, edges="pulse")]
    keywords = {"full_light_shift_hz": 1, "decoherence": DECAY, "tolerance": 1e-5, **POINT}
    sequence = named(name).shots[0].sequence
    fast = hc.probability(sequence, imperfections=faults, **keywords)
    close(hc.probability(sequence, imperfections=faults, method="mesolve", **keywords), fast, 1e-6)
    close(hc.probability(sequence, imperfections=faults[::-1], **keywords), fast, 1e-6)
    del keywords["detuning_hz"]
    assert abs(hc.clock_shift(named(name), imperfections=faults, **keywords)) < 0.3


@pytest.mark.parametrize("decoherence", [None, DECAY])
def test_cross_check_and_evolve_on_an_average(decoherence):
    keywords = {"imperfections": IntensityNoise(0.01), "full_light_shift_hz": 2, **POINT}
    assert hc.cross_check(RAMSEY, decoherence=decoherence, **keywords).passed
    state = hc.evolve(RAMSEY, times=[1, RAMSEY.sequence.duration], **keywords).final_state
    close(state[1, 1].real, hc.probability(RAMSEY, **keywords), 1e-11)
    assert state.purity() < 1 - 1e-5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PulseShape("blackmann"), "Did you mean 'blackman'"),
        (lambda: PulseShape([0, 0]), r"envelope=\[0, 0\]"),
        (lambda: PulseShape([1, -1]), "must have a positive area"),
        (lambda: RiseTime(0.1), "duration=0.1.*does not fit"),
        (lambda: IntensityNoise(0.5), "sigma=0.5"),
        (lambda: IntensityNoise(0.1), "too much to average"),
        (lambda: ThermalMotion(0.1, 1, 1000), "heating_rate=1000.0.*limit"),
        (lambda: PulseShape("sine"), "limit of 100000 rad"),
        (lambda: ["hann"], r"imperfections\[0\]='hann'"),
    ],
)
def test_bad_imperfections(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hc.probability(HR3, imperfections=make(), full_light_shift_hz=1e6)
