"""Each imperfection against a QuTiP model that is written out here from its definition."""

import numpy as np
import pytest
import qutip
from helpers import DECAY, HR3, RAMSEY, SX, SY, SZ, TAU, TIGHT, T, close, named, unitary
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import eval_laguerre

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
from qutip_hyperclock.protocols.catalogue import by_name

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
    "transient": ([PhaseTransient(0.01, 0.2, -0.1)], {"chirp": transient}),
    "together": (
        [RiseTime(0.02), PhaseTransient(0.01, 0.2, -0.1), PulseShape([2, 1])],
        {
            "envelope": lambda t, d: trapezium(t, d) * (2 - t / d),
            "chirp": transient,
            "kinks": lambda d: [0.02, d - 0.02],
        },
    ),
    "rise": ([RiseTime(0.02)], {"envelope": trapezium, "kinks": lambda d: [0.02, d - 0.02]}),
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


def with_oscillator(sequence, eta, phonons, heating, levels=20):
    """Return P_e from the master equation on qubit ⊗ oscillator, driving the carrier only."""
    a, one = qutip.destroy(levels), qutip.qeye(levels)
    # The carrier's matrix elements, from the displacement operator in a roomier space.
    carrier = qutip.qdiags(qutip.displace(levels + 20, 1j * eta).diag().real[:levels], 0)
    jumps = [np.sqrt(heating) * (qutip.qeye(2) & op) for op in (a, a.dag())]
    state = qutip.basis(2, 0).proj() & qutip.thermal_dm(levels, phonons)
    for segment in sequence:
        h = -np.pi * POINT["detuning_hz"] * (SZ & one)
        if isinstance(segment, hc.Pulse):
            field = np.cos(segment.phase) * SX + np.sin(segment.phase) * SY
            h += np.pi * POINT["light_shift_hz"] * (SZ & one) - np.pi * segment.rabi_hz * (
                field & carrier
            )
        options = TIGHT | {"atol": 1e-12, "rtol": 1e-11}
        state = qutip.mesolve(
            h.to("csr"), state, [0, segment.duration], jumps, options=options
        ).states[-1]
    return qutip.expect(qutip.num(2) & one, state)


@pytest.mark.parametrize(
    ("tau", "heating", "tolerance"), [(TAU, 0, 1e-8), (1e-5, 0.1, 1e-7), (TAU, 0.1, 1e-5)]
)
def test_thermal_motion_against_qubit_and_oscillator(tau, heating, tolerance):
    """Exact without heating or with short pulses; otherwise jumps within pulses are missed."""
    sequence = hc.protocols.hr3(tau=tau, dark_time=T).sequence
    expected = with_oscillator(sequence, 0.2, 0.3, heating)
    motion = ThermalMotion(0.2, 0.3, heating)
    close(hc.probability(sequence, imperfections=motion, **POINT), expected, tolerance)
    without = ThermalMotion(0.2, 0.3) if heating else ThermalMotion(0.2)
    assert abs(hc.probability(sequence, imperfections=without, **POINT) - expected) > 10 * tolerance


def heated_ion(shot, detuning_hz, levels=50):
    """Return P_g for the Yb+ example's worst corner, from one Bloch vector for each n."""
    n, one = np.arange(levels), np.eye(levels)
    up = np.diag(2.0 * n[1:], -1)
    heating = up + up.T - np.diag((up + up.T).sum(axis=0))
    coupling = 1.02 * np.diag(np.exp(-(0.06**2) / 2) * eval_laguerre(n, 0.06**2))
    r = np.concatenate([np.zeros(2 * levels), 0.5 ** (n + 1)])
    for segment in shot.sequence:
        lit = isinstance(segment, hc.Pulse)
        d, damped = 2 * np.pi * (detuning_hz - 0.5 * lit) * one, heating - one / 4
        field = 2 * np.pi * segment.rabi_hz * np.exp(1j * segment.phase) if lit else 0j
        u, v = field.real * coupling, field.imag * coupling
        r = (
            expm(np.block([[damped, d, -v], [-d, damped, u], [v, -u, heating]]) * segment.duration)
            @ r
        )
    return (1 + r[2 * levels :].sum()) / 2


@pytest.mark.parametrize("name", ["ramsey", "hr3", "hr5", "hr11", "robust", "mhr", "ghr_pair"])
def test_the_heating_approximation_on_the_ion_example(name):
    protocol = by_name(name, 0.03, 0.36)
    keywords = {"light_shift_hz": 0.5, "area_scale": 1.02, "decoherence": hc.Decoherence(t2=4)}
    lock = hc.lock_point(protocol, imperfections=ThermalMotion(0.06, 1, 2), **keywords)
    exact = sum(shot.weight * heated_ion(shot, lock.shift_hz) for shot in protocol.shots)
    close(exact / lock.slope_per_hz, 0, 13e-6)


def test_heating_across_two_dark_times():
    sequence = hc.parse("90 T 180_90 T 90", tau=1e-5, dark_time=1).sequence
    p = hc.probability(sequence, imperfections=ThermalMotion(0.2, 0, 0.2), **POINT)
    close(p, with_oscillator(sequence, 0.2, 0, 0.2), 1e-7)


def test_a_hot_ion_against_the_direct_sum():
    n = np.arange(1500)
    scales = np.abs(np.exp(-0.00125) * eval_laguerre(n, 0.0025))
    expected = (40 / 41) ** n / 41 @ hc.error_signal(HR3, area_scale=scales, **POINT)
    close(hc.error_signal(HR3, imperfections=ThermalMotion(0.05, 40), **POINT), expected, 1e-9)


@pytest.mark.parametrize("name", ["hr3", "auto_balanced", "rabi"])
def test_everything_together(name):
    faults = [IntensityNoise(0.002), ThermalMotion(0.02, 0.1, 0.05), RiseTime(0.01)]
    faults += [PhaseStepError(0.01), RabiImbalance(0.01), PhaseTransient(0.05, 0.02)]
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


def three_levels(detuning_hz, scattering_rate=0.0, order=(0, 1, 2)):
    """A level far above g pushes it down by 0.2 Hz, and decays back to it."""
    g, _, far = (qutip.basis(3, k) for k in order)
    gap = 2 * np.pi * detuning_hz
    coupling = np.sqrt(2 * np.pi * 0.2 * gap)
    return hc.System(
        3,
        *order[:2],
        hamiltonian=-gap * far.proj(),  # energies change sign in this frame
        light_hamiltonian=coupling * (g * far.dag() + far * g.dag()),
        c_ops=[np.sqrt(scattering_rate) * gap / coupling * g * far.dag()],
    )


def test_three_levels_converge_to_two():
    two = hc.error_signal(RAMSEY, **POINT)
    gaps = [
        hc.error_signal(RAMSEY, detuning_hz=0.05, system=three_levels(hz, order=(2, 0, 1))) - two
        for hz in (20, 100, 500)
    ]
    assert (np.abs(gaps) < [5e-2, 1e-2, 2e-3]).all()
    close(hc.clock_shift(RAMSEY, system=three_levels(100)), 0.021311112977207072, rtol=0.01)


def test_scattering_converges_to_dephasing_in_the_light():
    scattering = hc.System(2, light_c_ops=[np.sqrt(0.05) * qutip.basis(2, 0).proj()])
    two = hc.error_signal(HR3, system=scattering, **POINT)
    gaps = [
        hc.error_signal(HR3, detuning_hz=0.05, system=three_levels(hz, 0.05)) - two
        for hz in (20, 200)
    ]
    assert (np.abs(gaps) < [2e-2, 2e-3]).all()
    assert abs(two - hc.error_signal(HR3, **POINT)) > 5e-3


def test_a_system_with_an_environment():
    """A spectator qubit shifts the line by ±0.03 Hz, and is in a mixture of both states."""
    system = hc.System(
        [2, 2], hamiltonian=np.pi * 0.03 * (SZ & SZ), environment=qutip.qdiags([0.25, 0.75], 0)
    )
    expected = hc.error_signal(HR3, detuning_hz=[-0.03, 0.03], decoherence=DECAY) @ [0.25, 0.75]
    close(hc.error_signal(HR3, system=system, decoherence=DECAY), expected, 1e-11)
    assert hc.evolve(HR3, system=system, times=[1]).final_state.dims == [[2, 2], [2, 2]]
    with pytest.raises(ValueError, match="hamiltonian=.*Hermitian"):
        hc.System(2, hamiltonian=qutip.sigmap())
    with pytest.raises(ValueError, match="c_ops has dims"):
        hc.System(3, c_ops=[SZ])
