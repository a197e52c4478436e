"""The mean offset of a running clock: predicted, simulated, and in budgets."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import HR3, PAPER, close, far_line, floats
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.clock.timing import resolve
from qutip_hyperclock.servo.noise_shift import gaussian_courses
from qutip_hyperclock.stability import (
    Clock,
    LaserNoise,
    Resonance,
    Servo,
    budget,
    closed_loop,
    recommend,
    simulate,
)

NU, TIMING = 642e12, {"tau": 0.03, "dark_time": 0.45}
QUIET = Clock(
    frequency_hz=NU,
    **TIMING,
    dead_time=0.1,
    decoherence=hc.Decoherence(t2=4),
    light_shift_hz=0.3,
    atoms=10**15,
    servo=Servo(gain=0.14),
)
WHITE = replace(QUIET, laser=LaserNoise(white=3e-32))
FLICKER = replace(QUIET, laser=LaserNoise(flicker=1e-32))
ONE_ATOM = replace(QUIET, atoms=1)
# White noise is dephasing, with this rate.
WHITE_RATE = np.pi**2 * NU**2 * 3e-32

# Independent mean offsets and their errors, in µHz: with a noisy laser from a simulation in time,
# and for one atom from the exact Markov chain of the integrator.
INDEPENDENT = {
    "hr3, white": ("hr3", WHITE, 475.1, 0.5),
    "hr3, flicker": ("hr3", FLICKER, 381.3, 0.2),
    "ghr_pair, flicker": ("ghr_pair", FLICKER, -154.4, 0.6),
    "hr3, one atom": ("hr3", ONE_ATOM, 349.14, 0),
    "ghr_pair, one atom": ("ghr_pair", ONE_ATOM, -26.50, 0),
    "mhr, one atom": ("mhr", ONE_ATOM, -60.57, 0),
}
each_independent = pytest.mark.parametrize(
    ("name", "clock", "mean", "error"), INDEPENDENT.values(), ids=INDEPENDENT
)


def on(clock, name):
    return resolve(clock, [name])[0]


def lock_hz(protocol, clock):
    return hc.clock_shift(protocol, **clock.conditions)


def dephased(clock):
    """The clock whose atoms have the dephasing that ``WHITE`` gives, and a perfect laser."""
    t2 = 1 / (1 / clock.decoherence.t2 + WHITE_RATE)
    return replace(clock, laser=LaserNoise(), decoherence=replace(clock.decoherence, t2=t2))


@each_independent
def test_the_prediction_against_independent_values(name, clock, mean, error):
    protocol = on(clock, name)
    loop, lock = closed_loop(protocol, clock), lock_hz(protocol, clock)
    close(loop.noise_shift_hz, mean * 1e-6 - lock, rtol=0.04)
    close(loop.shift_hz - loop.noise_shift_hz, lock, 1e-15)
    assert "µHz from the noise" in str(loop)


@each_independent
@pytest.mark.slow
def test_a_paired_run_against_independent_values(name, clock, mean, error):
    run = simulate(on(clock, name), clock, cycles=3000, clocks=64, paired=True)
    assert run.mean_error_hz < 4e-6
    close(run.mean_hz * 1e6, mean, 4 * np.hypot(run.mean_error_hz * 1e6, error))


FAULTS = [im.RiseTime(1e-3, edges="light"), im.ThermalMotion(0.1, 2, 5), im.IntensityNoise(0.01)]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("hr3", {}),
        ("hr5", {}),
        ("synthetic_hr3", {}),
        ("interleaved_hr3", {"imperfections": im.RabiImbalance(0.05), "area_scale": 1.1}),
        ("hr3", {"imperfections": FAULTS, "full_light_shift_hz": 10}),
        ("hr3", {"imperfections": [im.PulseShape("hann"), im.DetuningSpread(0.1)]}),
        ("mhr", {"decoherence": hc.Decoherence(t1=1, t2=1), "area_scale": 0.9}),
    ],
)
def test_white_noise_is_dephasing(name, changes):
    """A servo this slow adds no noise of its own."""
    clock = replace(WHITE, **changes)
    protocol = on(clock, name)
    expected = lock_hz(protocol, dephased(clock)) - lock_hz(protocol, clock)
    # A synthetic protocol leaves 0.8 µHz of its loops' shifts, of which HR3's own is 133 µHz.
    floor_hz = 3e-7 if name == "synthetic_hr3" else 1e-12
    close(closed_loop(protocol, clock, gain=1e-5).noise_shift_hz, expected, floor_hz, rtol=0.05)


@pytest.mark.slow
def test_a_far_line_acts_as_the_light_shift_that_it_makes():
    lined = replace(FLICKER, lines=far_line(0.3).lines, light_shift_hz=0)
    run = simulate(on(lined, "hr3"), lined, cycles=1000, paired=True)
    close(run.mean_hz, 381.3e-6, 4 * run.mean_error_hz)
    allan = run.allan_deviation([4, 40])
    close(allan.deviation, closed_loop("hr3", FLICKER).allan_deviation(allan.times), rtol=0.08)
    close([run.closed_loop.shift_hz, budget("hr3", lined).shift_hz], 381.3e-6, 3e-6)


def afresh(protocol, clock, slow, mains, imbalance=0.0):
    """Return the mean offset in Hz and its error, from Bloch vectors turned in small steps.

    The laser's frequency is white noise, plus an Ornstein-Uhlenbeck process ``slow`` = (rms in Hz,
    seconds), plus a sinusoid ``mains`` = (rms in Hz, Hz). Each loop has an integrator, and the
    clocks come in pairs with opposite noise.
    """
    rng, pairs, cycles, settling = np.random.default_rng(5), 1500, 75, 35

    def normal():
        return np.outer([1, -1], rng.standard_normal(pairs)).ravel()

    wander, line, time = slow[0] * normal(), mains[0] * (normal() + 1j * normal()), 0.0

    def laser(dt):
        nonlocal wander, time
        memory, before = np.exp(-dt / slow[1]), wander
        wander = memory * wander + slow[0] * np.sqrt(1 - memory**2) * normal()
        hum = line * np.exp(2j * np.pi * mains[1] * (time + dt / 2)) * np.sinc(mains[1] * dt)
        time += dt
        return (
            (before + wander) / 2 + hum.real + NU * np.sqrt(clock.laser.white / 2 / dt) * normal()
        )

    def fringe(shot, detuning_hz, noisy):
        r, weaker = np.outer([0.0, 0, 1], np.ones(len(detuning_hz))), 1
        for part in shot.sequence:
            lit = isinstance(part, hc.Pulse)
            weaker = weaker if lit else 1 - imbalance
            steps = round(part.duration / 0.003) if lit else 5
            dt = part.duration / steps
            for _ in range(steps):
                hz = detuning_hz + (laser(dt) if noisy else 0) - lit * clock.light_shift_hz
                drive = weaker * part.area / steps * np.exp(1j * part.phase) if lit else 0j
                turn = np.array([0 * hz + drive.real, 0 * hz + drive.imag, 2 * np.pi * hz * dt])
                angle = np.linalg.norm(turn, axis=0) + 1e-300
                axis = turn / angle
                r[:2] *= np.exp(-dt / 2 / clock.decoherence.t2)
                along = axis * (axis * r).sum(axis=0)
                r = along + (r - along) * np.cos(angle) + np.cross(r, axis, axis=0) * np.sin(angle)
                r[:2] *= np.exp(-dt / 2 / clock.decoherence.t2)
        return shot.weight * (1 + r[2]) / 2

    loops = len(protocol.readout)
    slopes, x, total = np.zeros((loops, 1)), np.zeros((loops, 2 * pairs)), 0
    for shot in protocol.shots:
        slopes[shot.loop] += np.diff(fringe(shot, np.array([-1e-4, 1e-4]), False)) / 2e-4
    for cycle in range(cycles):
        signals = np.zeros_like(x)
        for shot in protocol.shots:
            signals[shot.loop] += fringe(shot, x[shot.loop], True)
            laser(clock.dead_time)
        x -= clock.servo.gain * signals / slopes
        total += (cycle >= settling) * np.dot(protocol.readout, x) / (cycles - settling)
    means = total.reshape(2, -1).mean(axis=0)
    return means.mean(), means.std() / np.sqrt(pairs)


@pytest.mark.parametrize(
    ("name", "white", "slow", "mains", "imbalance"),
    [
        pytest.param("hr3", 1e-32, (0.1, 2.0), (0, 1), 0, id="white and slow"),
        pytest.param("ghr_pair", 0, (0.15, 2.0), (0, 1), 0.02, id="loops", marks=pytest.mark.slow),
        pytest.param("hr3", 0, (0, 1), (1.0, 11.1), 0, id="line", marks=pytest.mark.slow),
        pytest.param("hr3", 0, (0, 1), (5.0, 50.2), 0, id="mains", marks=pytest.mark.slow),
    ],
)
def test_both_paths_against_a_simulation_written_afresh(name, white, slow, mains, imbalance):
    def lorentzian(f):
        return 4 * (slow[0] / NU) ** 2 * slow[1] / (1 + (2 * np.pi * f * slow[1]) ** 2)

    height = (mains[0] / NU) ** 2 / (np.pi / 2 * 1e-3)
    line = Resonance(frequency_hz=mains[1], width_hz=1e-3, height=height)
    laser = LaserNoise(white=white, spectrum=lorentzian, resonances=[line])
    clock = replace(QUIET, laser=laser, servo=Servo(gain=0.3))
    clock = replace(clock, imperfections=im.RabiImbalance(imbalance))
    protocol = on(clock, name)
    mean, error = afresh(protocol, clock, slow, mains, imbalance)
    expected = mean - lock_hz(protocol, clock)
    assert abs(expected) > 15 * error
    # A narrow line has a strength of its own in each run, so those runs must be many.
    run = simulate(protocol, clock, cycles=1500, clocks=512 if mains[0] else 32, paired=True)
    close(run.mean_hz, mean, 4 * np.hypot(error, run.mean_error_hz))
    close(run.closed_loop.noise_shift_hz, expected, 3 * error, rtol=0.05)


def test_pairs_sharpen_the_mean_and_leave_each_clock_as_it_was():
    clock = replace(FLICKER, atoms=50, detection_noise=0.03, imperfections=im.IntensityNoise(0.01))
    protocol = on(clock, "hr3")
    plain, paired = (simulate(protocol, clock, cycles=1500, paired=flag) for flag in (False, True))
    assert paired.mean_error_hz < plain.mean_error_hz / 20
    close(paired.mean_hz, paired.closed_loop.shift_hz, 4 * paired.mean_error_hz)
    allan = paired.allan_deviation([4, 40])
    assert (
        abs(allan.deviation - paired.closed_loop.allan_deviation(allan.times)) < 4 * allan.error
    ).all()
    with pytest.raises(ValueError, match="clocks=3 must be even"):
        simulate(protocol, clock, clocks=3, paired=True)


@given(arrays(float, st.tuples(st.integers(2, 6), st.integers(1, 6)), elements=floats(-1, 1)))
def test_the_courses_have_the_gaussians_mean_and_covariance(roots):
    covariance = roots @ roots.T
    courses, weights = gaussian_courses(covariance)
    close(weights.sum(), 1, 1e-12)
    close(weights @ courses, 0, 1e-12)
    close(courses.T * weights @ courses, covariance[:-1, :-1], 0.003 * covariance.trace() + 1e-12)


@given(floats(0.05, 1), floats(0.02, 0.8))
def test_the_noises_shift_is_odd_in_the_light_shift(light_shift_hz, gain):
    clocks = (replace(WHITE, light_shift_hz=sign * light_shift_hz) for sign in (1, -1))
    up, down = (closed_loop(on(WHITE, "hr3"), clock, gain=gain).noise_shift_hz for clock in clocks)
    close(up, -down, rtol=1e-3)


def test_a_budget_has_the_running_clock_in_every_draw():
    """Without the noise, HR3's shift would have no term that is linear in the light shift."""
    clock = replace(
        WHITE,
        light_shift_hz=0.02,
        light_shift_uncertainty_hz=0.1,
        decoherence=hc.Decoherence(t2=1e3),
        uncertainties={"area_scale": 0.02},
        servo=Servo(gain=1e-4),
    )
    found, expected = budget("hr3", clock), budget("hr3", dephased(clock))
    close(found.nominal_hz, closed_loop(found.protocol, clock).shift_hz, 1e-15)
    close(found.nominal_hz - found.noise_shift_hz, lock_hz(found.protocol, clock), 1e-15)
    close(found.shift_hz, expected.shift_hz, rtol=0.03)
    close(found.interval_hz, expected.interval_hz, rtol=0.03)
    close(found["light_shift_hz"].contribution_hz, expected.uncertainty_hz, rtol=0.03)
    assert (
        budget("hr3", replace(clock, laser=LaserNoise())).uncertainty_hz < found.uncertainty_hz / 4
    )


def test_the_error_of_the_noises_shift_is_in_the_budget():
    result = budget("ghr_pair", FLICKER)
    close(result.shift_hz, -154.4e-6, rtol=0.04)
    close([result.uncertainty_hz, result["noise_shift"].contribution_hz], 15.44e-6, rtol=0.04)
    close(np.ptp(result.interval_hz), 2 * 1.96 * result.uncertainty_hz, rtol=1e-9)


@pytest.mark.parametrize(("t2", "gain"), [(10, 0.1), (3, 0.1), (3, 0.2)])
def test_the_counted_error_covers_the_exact_chain_as_hops_become_likely(t2, gain):
    """One atom steps the laser to and fro on a lattice, whose weights balance in detail."""
    clock = Clock(frequency_hz=NU, **PAPER, light_shift_hz=0.2, decoherence=hc.Decoherence(t2=t2))
    lock = hc.lock_point(HR3, clock=clock)
    step = gain / lock.slope_per_hz
    reach = int(0.2 / abs(step))  # to the edge of the fringe
    detunings = lock.shift_hz - step * np.arange(-reach, reach + 1)
    plus, minus = (
        hc.probability(shot.sequence, "g", "g", detuning_hz=detunings, clock=clock)
        for shot in sorted(HR3.shots, key=lambda shot: -shot.weight)
    )
    weights = np.cumprod([1, *((plus * (1 - minus))[:-1] / (minus * (1 - plus))[1:])])
    result = budget(HR3, replace(clock, servo=Servo(gain=gain)))
    close(result.shift_hz, np.average(detunings, weights=weights), 1.2 * result.uncertainty_hz)
    assert result.uncertainty_hz < 0.2 * abs(result.noise_shift_hz)


def test_a_budget_warns_of_a_servo_that_keeps_hopping():
    with pytest.warns(hc.ModelWarning, match="may hop between fringes"):
        budget("hr3", replace(ONE_ATOM, servo=Servo(gain=0.9)))


def test_the_noise_holds_back_a_protocol_that_has_no_shift():
    """The uncertainty is about (154 µHz/0.3 Hz)·σ, where a perfect laser leaves none."""
    clock = replace(FLICKER, light_shift_hz=0, atoms=1000, uncertainties={"light_shift_hz": 0.1})
    settings = {"target": 3e-20, **TIMING, "progress_bar": False}
    (stopped,) = recommend(clock, ["ghr_pair"], **settings).rows
    assert "mostly from light_shift_hz" in stopped.limit
    close(stopped.uncertainty * NU, 154e-6 / 3, rtol=0.2)
    exact = budget(stopped.protocol, stopped.clock)
    close(stopped.uncertainty, exact.fractional_uncertainty, rtol=0.05)
    assert recommend(replace(clock, laser=LaserNoise()), ["ghr_pair"], **settings).rows[0].reached


def test_a_clock_that_does_not_run_has_a_perfect_lasers_budget():
    with pytest.warns(hc.ModelWarning, match="gain=0, so the clock does not run"):
        result = budget("hr3", replace(WHITE, servo=Servo(gain=0)))
    close(result.shift_hz, 340.47e-6, 1e-8)


def test_a_train_too_long_for_its_slices_says_so():
    train = hc.parse("90±90 T" + " 360" * 20 + " 90", tau=1e-3, dark_time=0.45)
    with pytest.warns(hc.ModelWarning, match="limit of 128 slices"):
        assert closed_loop(train, replace(WHITE, tau=1e-3)).noise_shift_hz == 0


@pytest.mark.parametrize(
    ("laser", "message"),
    [
        (LaserNoise(white_phase=1e-35), "takes much of its power out of the carrier"),
        (
            LaserNoise(resonances=[Resonance(frequency_hz=300, width_hz=1e-3, height=1e-23)]),
            "too fast to be followed",
        ),
    ],
)
@pytest.mark.slow
def test_fast_noise_that_the_slices_cannot_hold_says_so(laser, message):
    with pytest.warns(hc.ModelWarning, match=message):
        closed_loop(on(QUIET, "hr3"), replace(QUIET, laser=laser))


def test_a_simulation_says_where_its_slices_fall_short():
    """An echo undoes a spread of the line, which slices that forget it cannot know."""
    echo = hc.parse("90±90 0.45T 180 0.55T 90", **TIMING)
    spread = replace(WHITE, imperfections=im.DetuningSpread(0.5), laser=LaserNoise(white=1e-35))
    with pytest.warns(hc.ModelWarning, match="misses a fringe's slope"):
        simulate(echo, spread, cycles=4)
    with pytest.warns(hc.ModelWarning, match="light shift drifts by 22.8 Hz"):
        simulate(on(WHITE, "hr3"), WHITE, cycles=170, clocks=1, light_shift_drift_hz_per_s=0.1)


def test_a_shot_that_comes_twice_meets_its_own_noise_each_time():
    """A dark time of no length changes nothing, but makes the repeated shots new sequences."""
    up, down = hc.protocols.hr3(**TIMING).shots
    again = [replace(shot, sequence=shot.sequence + hc.Dark(0)) for shot in (down, up)]
    clock = replace(FLICKER, servo=Servo(gain=0.5))
    repeated, distinct = (
        closed_loop(replace(hc.protocols.hr3(**TIMING), shots=[up, down, *more]), clock)
        for more in ((down, up), again)
    )
    close(repeated.noise_shift_hz, distinct.noise_shift_hz, rtol=1e-8)
