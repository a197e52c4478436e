import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import DECAY, HR3, OMEGA, PAPER, RAMSEY, TAU, T, close, named
from scipy.integrate import quad
from scipy.signal import welch

import qutip_hyperclock as hc
from qutip_hyperclock.imperfections import (
    DetectionError,
    IntensityNoise,
    IntensitySpread,
    PreparationError,
    PulseShape,
)
from qutip_hyperclock.stability import (
    Clock,
    LaserNoise,
    compare,
    instability,
    sensitivity,
    simulate,
)

CLOCK = Clock(frequency_hz=1e15, dead_time=1.5, atoms=1000, light_shift_hz=0.2, **PAPER)
SLOW = replace(CLOCK, frequency_hz=1e-3, light_shift_hz=0)  # it can lock noise of order one
SHARP = hc.protocols.ramsey(tau=1e-9, dark_time=1)


def test_ramseys_sensitivity_function():
    g = sensitivity(RAMSEY)
    close(g.integral, T + 4 * TAU / np.pi, 1e-13)
    t = np.linspace(0, TAU, 9)
    close(g(t), np.sin(OMEGA * t), 1e-12)
    close(g([-1, 1, 9]), [0, 1, 0], 1e-13)
    w = 2 * np.pi * np.array([0.3, -7.7, 1e4 + 0.1])
    half = T / 2 + TAU
    shape = 2 * OMEGA / (OMEGA**2 - w**2) * (np.cos(w * half) + OMEGA / w * np.sin(w * T / 2))
    close(g.transform(w / (2 * np.pi)), shape * np.exp(-1j * w * half), 1e-13)


def test_hr3s_sensitivity_function():
    close(sensitivity(HR3).integral, T, 1e-13)
    g = sensitivity(hc.protocols.hr3(tau=np.pi / 2, dark_time=20))
    magnitudes = np.abs(g.transform(np.array([0, 0.1, 0.37, 1.3]) / (2 * np.pi)))
    close(magnitudes, [20, 17.41238248, 4.96070740, 2.05359639], 1e-8)


def with_phase_step(sequence, time, step):
    """Cut the sequence at ``time``, and advance the laser's phase from there on."""
    segments = []
    for segment, start in zip(sequence, sequence.edges, strict=False):
        share = np.clip((time - start) / segment.duration, 0, 1)
        if isinstance(segment, hc.Dark):
            segments.append(segment)
            continue
        for part, phase in ((share, 0), (1 - share, step)):
            segments.append(
                hc.Pulse(part * segment.duration, part * segment.area, segment.phase + phase)
            )
    return hc.PulseSequence(segments)


@pytest.mark.parametrize("name", ["hr5", "universal"])
def test_sensitivity_against_a_phase_step_in_mesolve(name):
    protocol, keywords = named(name), {"light_shift_hz": 0.2, "decoherence": DECAY}
    lock, g = hc.lock_point(protocol, **keywords), sensitivity(protocol, **keywords)
    for time in (0.1, 1.0, 2.3, 2.7):
        change = sum(
            sign
            * shot.weight
            * hc.probability(
                with_phase_step(shot.sequence, time, sign * 1e-4),
                shot.initial,
                "g",
                detuning_hz=lock.shift_hz,
                method="mesolve",
                **keywords,
            )
            for shot in protocol.shots
            for sign in (1, -1)
        )
        close(g(time), np.sign(lock.slope_per_hz) * change / 2e-4, 1e-8)


@pytest.mark.parametrize("name", ["rabi", "mhr", "synthetic_hr3", "auto_balanced", "combined"])
def test_sensitivity_integrates_to_the_slope(name):
    faults = [PulseShape("sine"), IntensityNoise(0.01)]
    keywords = {"light_shift_hz": 0.1, "decoherence": DECAY, "imperfections": faults}
    slope = hc.lock_point(named(name), **keywords).slope_per_hz
    for dead_time in (None, 0.5):
        g = sensitivity(named(name), dead_time=dead_time, **keywords)
        close(2 * np.pi * g.integral, abs(slope), rtol=1e-7)


@pytest.mark.parametrize("duty", [0.1, 0.5, 0.9])
def test_dick_effect_of_ideal_ramsey(duty):
    cycle = 1 / duty

    def variance(**noise):
        clock = replace(SLOW, dead_time=cycle - 1, laser=LaserNoise(**noise))
        return instability(SHARP, clock).dick ** 2

    white = (1 - duty) / (2 * duty)
    close(variance(white=1), white, rtol=1e-7)
    close(variance(spectrum=lambda f: 1.0), white, rtol=1e-7)
    walk = np.pi**2 * (1 - duty) ** 2 * cycle**2 / 6
    close(variance(random_walk=1), walk, rtol=1e-5)
    close(variance(spectrum=[(1e-3, 1e6), (1e6, 1e-12)]), walk, rtol=1e-5)
    if duty == 0.5:
        close(variance(flicker=1), 0.4262784 * cycle, rtol=2e-7)
        with pytest.raises(ValueError, match="spectrum begins at 1 Hz"):
            variance(spectrum=[(1, 1), (2, 1)])


def test_a_spectrum_that_ends_too_low():
    """A counter with a gate of 1 s reaches 0.5 Hz, and the first harmonic with weight is 1 Hz."""
    clock = replace(SLOW, dead_time=0.5, laser=LaserNoise(spectrum=[(0.01, 1), (0.5, 1)]))
    with pytest.warns(hc.ModelWarning, match=r"ends at 0.5 Hz.*100% of the Dick.*up to"):
        noise = instability(hc.protocols.ramsey(tau=1e-9, dark_time=0.5), clock)
    close(noise.dick**2, 0.5, rtol=1e-6)


def test_a_spectrum_need_not_cover_a_harmonic_without_weight():
    """Two like shots in a cycle of 4 s leave nothing at 0.25 Hz."""
    clock = replace(SLOW, dead_time=1, laser=LaserNoise(spectrum=[(0.4, 1), (1e4, 1)]))
    close(instability(SHARP, clock).dick ** 2, 0.5, rtol=1e-6)
    with pytest.warns(hc.ModelWarning, match="begins at 0.4 Hz.*servo passes on noise"):
        simulate(SHARP, clock, cycles=8, clocks=1)


def test_a_spectrum_from_welch():
    samples = np.random.default_rng(0).normal(size=2**18)  # 1/(400 Hz) one-sided, at 800 Hz
    rows = np.transpose(welch(samples, fs=800, nperseg=8000))
    clock = replace(SLOW, dead_time=1, laser=LaserNoise(spectrum=rows))
    assert rows[0, 0] == 0
    close(instability(SHARP, clock).dick ** 2, 0.5 / 400, rtol=0.3)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"white": 1e-28}, "by 7 rad rms a shot.*Shorten the dark time"),  # 2πν·√(h₀T/2)
        ({"white": 3e-4}, r"Hz²/Hz.*divide it by frequency_hz² = 2.5e\+29"),
        ({"flicker": 1e-2}, "Hz²/Hz"),
        ({"white": 1e-16}, "Allan deviation σ"),
        ({"flicker": 1e-28}, "Shorten"),
        ({"drift_hz_per_s": 10}, "by 1.3 rad"),  # 2π·10·T·2T
    ],
)
def test_a_laser_that_cannot_be_locked(noise, message):
    clock = Clock(frequency_hz=5e14, tau=1e-6, dark_time=0.1, laser=LaserNoise(**noise))
    ramsey = hc.protocols.ramsey(tau=1e-6, dark_time=0.1)
    with pytest.warns(hc.ModelWarning, match=message):
        instability(ramsey, clock)
    if "white" in noise:
        advice = "7.1 rad rms.*shorten the dark time" if "Shorten" in message else message
        with pytest.warns(hc.ModelWarning, match=advice):
            simulate(ramsey, clock, cycles=4)


def test_dick_effect_of_finite_pulses():
    g2 = T + 2 * quad(lambda t: np.sin(OMEGA * t) ** 2, 0, TAU)[0]
    expected = ((T + 2 * TAU + 1.5) * g2 / (T + 2 / OMEGA) ** 2 - 1) / 2
    clock = replace(SLOW, laser=LaserNoise(white=1))
    close(instability(RAMSEY, clock).dick ** 2, expected, rtol=1e-10)


def test_projection_noise_counts_atoms_contrast_dead_time_and_shots():
    clock = replace(CLOCK, light_shift_hz=0)
    standard = np.sqrt(2.5 / 1000) / (2 * np.pi * 1e15)
    close(instability(SHARP, clock).projection_noise, standard, rtol=1e-8)
    damped = replace(clock, decoherence=hc.Decoherence(t2=2))
    close(instability(SHARP, damped).projection_noise, standard * np.exp(0.5), rtol=1e-8)
    # 2δ(T) - δ(T/2) has 4 + 4 times the variance, in a cycle of 9 s and not 5 s.
    synthetic = instability(hc.protocols.synthetic(SHARP), clock)
    close(
        [synthetic.projection_noise / standard, synthetic.cycle_time], [np.sqrt(8 * 9 / 5), 9], 1e-7
    )
    # A 45° step lowers the slope, and the noise of P = 0.85 by just as much.
    narrow = hc.parse("90±45 T 90", tau=1e-9, dark_time=1)
    close(instability(narrow, clock).projection_noise, standard, rtol=1e-8)


def test_errors_of_preparation_and_detection_cost_contrast():
    faults = [PreparationError(0.1), DetectionError(0.05, 0.2)]
    noise = instability(SHARP, replace(CLOCK, light_shift_hz=0, imperfections=faults))
    standard, seen = np.sqrt(2.5 / 1000) / (2 * np.pi * 1e15), (0.95 + 0.2) / 2
    close(noise.total, standard * 2 * np.sqrt(seen * (1 - seen)) / (0.8 * 0.75), rtol=1e-8)
    close(sensitivity(SHARP, imperfections=faults).integral, 0.8 * 0.75, rtol=1e-8)


def test_intensity_noise_does_not_average_away():
    """The values are from Bloch equations, exponentiated at fifteen intensities."""
    lattice = replace(hc.stability.example_clock("sr"), laser=LaserNoise())
    noisy, spread = (
        replace(lattice, imperfections=[kind(0.01)]) for kind in (IntensityNoise, IntensitySpread)
    )
    found = compare(noisy, ["ramsey", "auto_balanced", "hr3"])
    close([found[name].instability for name in ("ramsey", "hr3")], [9.2e-17, 3.3e-17], 0.05e-17)
    balanced = found["auto_balanced"]
    close([balanced.intensity_noise, balanced.instability], [1.978272e-16, 2.071669e-16], rtol=1e-6)
    assert "of it, intensity" in str(found)
    ramsey = found["ramsey"].protocol
    close(instability(ramsey, spread).total, 2.9e-17, 0.05e-17)
    assert instability(ramsey, replace(noisy, atoms=1)).intensity_noise == 0


def test_intensity_noise_in_ramseys_linear_regime():
    """Each shot's lock point is the light shift times 4τ/(πT + 4τ)."""
    clock = replace(
        CLOCK, light_shift_hz=0, full_light_shift_hz=10, imperfections=IntensityNoise(1e-5)
    )
    per_shot_hz = 1e-4 * 4 * TAU / (np.pi * T + 4 * TAU)
    expected = per_shot_hz * np.sqrt((T + 2 * TAU + 1.5) * (1 - 1 / 1000)) / 1e15
    close(instability(RAMSEY, clock).intensity_noise, expected, rtol=1e-6)


SERVO_CASES = {
    "projection": ("hr3", {"decoherence": DECAY}),
    "white": ("ramsey", {"atoms": 10**6, "laser": LaserNoise(white=1e-35)}),
    "flicker": ("mhr", {"atoms": 10**6, "dead_time": 20, "laser": LaserNoise(flicker=1e-36)}),
    "synthetic": ("synthetic_hr3", {"laser": LaserNoise(spectrum=lambda f: 3e-35 + 0 * f)}),
    "phase": ("auto_balanced", {"decoherence": DECAY}),
    "frequency": ("auto_balanced_frequency", {}),
    "rabi": ("rabi", {}),
    "interleaved": ("interleaved_ramsey", {}),
    "intensity": ("ramsey", {"full_light_shift_hz": 20, "imperfections": IntensityNoise(0.003)}),
    "readout": ("hr3", {"imperfections": [PreparationError(0.1), DetectionError(0.05, 0.2)]}),
}


@pytest.mark.parametrize("case", SERVO_CASES)
def test_servo_agrees_with_the_predictions(case):
    """Within four standard errors, plus 3% for what is left of the servo's response."""
    protocol, clock = named(SERVO_CASES[case][0]), replace(CLOCK, **SERVO_CASES[case][1])
    run = simulate(protocol, clock, cycles=4000, gain=0.7)
    assert run.hops.tolist() == [0] * 32
    close(run.mean_hz, hc.clock_shift(protocol, **clock.conditions), 4 * run.mean_error_hz)
    predicted = instability(protocol, clock)
    allan = run.allan_deviation([200 * predicted.cycle_time])
    assert allan.error[0] < 0.04 * allan.deviation[0]
    close(allan.deviation, predicted.total / np.sqrt(allan.times), 4 * allan.error[0], 0.03)


def test_single_ion():
    clock = replace(CLOCK, atoms=1)
    run = simulate(HR3, clock, cycles=20_000, gain=0.05)
    allan = run.allan_deviation([1000 * run.predicted.cycle_time])
    close(allan.deviation, run.predicted.total / np.sqrt(allan.times), 4 * allan.error[0])
    close(run.mean_hz, 0.0010038380300293366, 4 * run.mean_error_hz)


@pytest.mark.parametrize(
    ("noise", "variance"),
    [
        ({"white": 1e-36}, lambda t: 1e-36 / (2 * t)),
        ({"flicker": 1e-36}, lambda t: 2 * np.log(2) * 1e-36 + 0 * t),
        ({"random_walk": 1e-42}, lambda t: 2 * np.pi**2 / 3 * 1e-42 * t),
    ],
)
def test_free_running_laser_has_the_textbook_allan_variance(noise, variance):
    run = simulate(RAMSEY, replace(CLOCK, laser=LaserNoise(**noise)), cycles=1000, gain=0)
    allan = run.allan_deviation(run.predicted.cycle_time * np.array([1, 2, 8]))
    assert (np.abs(allan.deviation - np.sqrt(variance(allan.times))) < 4 * allan.error).all()


def test_drifts_are_followed_on_the_nonlinear_fringe():
    quiet = replace(CLOCK, atoms=10**15, light_shift_hz=0)
    run = simulate(HR3, quiet, cycles=2000, clocks=1, gain=1, light_shift_drift_hz_per_s=3e-5)
    shift = hc.clock_shift(HR3, light_shift_hz=3e-5 * 1998.5 * run.predicted.cycle_time)
    close(run.offset_hz[0, -1], shift, rtol=2e-3)
    drifting = replace(quiet, laser=LaserNoise(drift_hz_per_s=1e-5))
    run = simulate(SHARP, drifting, cycles=200, clocks=1, gain=0.5)
    # The integrator lags by drift·cycle/gain, and the light ends half a dead time early.
    close(run.offset_hz[0, -1], 1e-5 * (5 / 0.5 + 0.75), rtol=1e-4)


def test_fringe_hops_are_counted():
    drifting = replace(CLOCK, light_shift_hz=0, laser=LaserNoise(drift_hz_per_s=0.01))
    run = simulate(SHARP, drifting, cycles=101, clocks=2, gain=0)  # 5 Hz in all, and 1 Hz a fringe
    assert run.hops.tolist() == [5, 5]
    assert "10 fringe hops" in str(run)


def test_hops_are_counted_on_the_narrowest_fringe_whichever_shot_comes_first():
    combined = hc.protocols.combined(tau=1e-9, dark_time=1)
    short_first = hc.Protocol(combined.shots[::-1], combined.sequence)
    drifting = replace(CLOCK, light_shift_hz=0, dead_time=0, laser=LaserNoise(drift_hz_per_s=0.01))
    run = simulate(short_first, drifting, cycles=138, clocks=1, gain=0)  # 3 Hz in all
    assert run.hops.tolist() == [3]


def test_servo_with_several_dark_times():
    protocol = hc.parse("90±90 T 360 T 90", **PAPER)
    run = simulate(protocol, replace(CLOCK, atoms=10**8), cycles=100, clocks=8)
    close(run.mean_hz, hc.clock_shift(protocol, light_shift_hz=0.2), 4 * run.mean_error_hz)


def test_servo_is_seeded_and_shows_progress(capsys):
    first, same, other = (simulate(HR3, CLOCK, cycles=20, seed=s).offset_hz for s in (1, 1, 2))
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)
    assert capsys.readouterr().out == ""
    simulate(HR3, CLOCK, cycles=20, progress_bar=True)
    assert "100.0%" in capsys.readouterr().out
    with pytest.raises(ValueError, match="limit of 100000000"):
        simulate(HR3, CLOCK, cycles=10**7)
    with pytest.raises(ValueError, match=r"times=\[\] must hold"):
        simulate(HR3, CLOCK, cycles=8).allan_deviation([])


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "allantools", None)
    with pytest.raises(ImportError, match="'allan' extra"):
        simulate(HR3, CLOCK, cycles=8).allan_deviation()
