"""A sequencer's rounding in a budget, a comparison and a recommendation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import close, floats, ion, rewritten, signal, unitary
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, fsolve

import qutip_hyperclock as hc
from qutip_hyperclock import stability
from qutip_hyperclock.clock.played import played
from qutip_hyperclock.stability import Clock, Sequencer, Servo, budget, compare, recommend

DDS = Sequencer(device="ad9910", rf_hz=110e6, order=-2)
WORD_HZ = 2e9 / 2**32
ERROR_HZ = 172 * WORD_HZ - 80
CLOCK = Clock(frequency_hz=642e12, tau=0.03, dark_time=0.36, full_light_shift_hz=80, sequencer=DDS)


def error_signal(protocol, detuning_hz, light_shift_hz):
    conditions = {"detuning_hz": detuning_hz, "light_shift_hz": light_shift_hz}
    return signal(protocol, lambda sequence: abs(unitary(sequence, **conditions)[0, 0]) ** 2)


def numbers_of(protocol):
    pulses = [pulse for shot in protocol.shots for pulse in shot.sequence.pulses]
    return [(pulse.duration, pulse.area, pulse.phase, pulse.offset_hz) for pulse in pulses]


def lock(protocol, light_shift_hz):
    return brentq(lambda hz: error_signal(protocol, hz, light_shift_hz), -0.3, 0.3, xtol=1e-14)


def test_the_steps_rounding_is_a_residual_light_shift():
    clock = replace(
        CLOCK,
        light_shift_uncertainty_hz=0.2,
        uncertainties={"intensity": 1e-3, "t2": 0.3, "dark_time": 1e-3},
        decoherence=hc.Decoherence(t2=4),
        laser=stability.LaserNoise(flicker=3e-33),
    )
    table = budget("hr3", clock)
    same = budget("hr3", replace(clock, sequencer=None, light_shift_hz=-ERROR_HZ))
    close(table.shift_hz, same.shift_hz, 1e-3 * same.uncertainty_hz)
    close(table.uncertainty_hz, same.uncertainty_hz, rtol=1e-3)
    close(table["dark_time"].contribution_hz, same["dark_time"].contribution_hz, rtol=0.01)
    close(table.causes_hz["rounding"], same.causes_hz["light_shift"], 1e-12)
    close(table.causes_hz["light_shift"], 0, 1e-12)
    close(sum(table.causes_hz.values()), table.shift_hz, 1e-15)
    assert "rounding" not in same.causes_hz
    assert table.protocol == ion("hr3")
    assert "Sequencer's rounding" in str(table)
    assert "steps of 466 mHz" in table.to_latex()


def test_a_servo_runs_what_is_played_and_rounds_it_only_once():
    clock = replace(CLOCK, atoms=10**9)
    expected = lock(ion("ramsey"), -ERROR_HZ)
    for protocol in ("ramsey", played(ion("ramsey"), clock)):
        close(stability.closed_loop(protocol, clock).shift_hz, expected, 1e-9)
    close(stability.simulate("ramsey", clock, cycles=64).mean_hz, expected, 2e-6)


def test_every_instability_is_that_of_the_rounded_rabi_shots():
    """They should lie 0.67 Hz from the line, and one word is 0.47 Hz."""
    clock = replace(CLOCK, tau=0.3, full_light_shift_hz=0, atoms=10**4)

    def excited(hz):  # Rabi's formula, for a π pulse of 0.6 s
        rate = np.hypot(1, 1.2 * hz)
        return (np.sin(np.pi / 2 * rate) / rate) ** 2

    p, slope = excited(WORD_HZ), (excited(WORD_HZ - 1e-6) - excited(WORD_HZ + 1e-6)) / 2e-6
    expected = np.sqrt(p * (1 - p) / 1e4 * 0.6) / slope / 642e12
    log = stability.AllanDeviation(*np.array([[1e4], [1e-18], [1e-19]]))
    found = [
        stability.instability("rabi", clock).total,
        stability.closed_loop("rabi", clock).instability.total,
        compare(clock, ["rabi"])["rabi"].instability,
        stability.difference("rabi", clock).total / np.sqrt(2),
        hc.measured.check_log(log, "rabi", clock).instability.total / np.sqrt(2),
    ]
    close(found, expected, rtol=1e-6)


def test_times_and_phases_are_rounded_once_and_a_true_time_is_not():
    """The pulses become 32, 60 and 32 ms. At the order 3, 90° and 180° are 5/64 and 11/64 turns."""
    coarse = replace(DDS, order=3, time_step=4e-3, phase_bits=6)
    clock = replace(CLOCK, sequencer=coarse, uncertainties={"tau": 1e-5}, servo=Servo(gain=0))
    residual_hz = 80 - 115 * 3e9 / 2**32

    def by_hand(longer):
        def change(k, segment):
            if k == 1:
                return [segment]
            taus, extra = (2, 0) if k == 2 else (1, 0.002)
            words = np.sign(segment.phase) * (11 if k == 2 else 5)
            tau = 0.03 + longer
            duration = taus * tau + extra
            return [hc.Pulse(duration, np.pi / 2 * duration / tau, 6 * np.pi * words / 64)]

        return lock(rewritten(ion("hr3"), change), residual_hz)

    with pytest.warns(hc.ModelWarning, match="gain=0"):
        table = budget("hr3", clock)
    close(table.nominal_hz, by_hand(0), 1e-12)
    close(table.uncertainty_hz, abs(by_hand(1e-5) - by_hand(-1e-5)) / 2, rtol=0.01)
    assert table.caveat == ""  # the rounding is known exactly


def test_a_protocol_from_a_file_and_the_comparison(tmp_path):
    hc.save_protocol(ion("ramsey"), tmp_path / "p.json")
    loaded, expected = hc.load_protocol(tmp_path / "p.json"), lock(ion("ramsey"), -ERROR_HZ)
    close(budget(loaded, CLOCK).causes_hz["rounding"], expected, 1e-12)
    row = compare(CLOCK, ["ramsey"])["ramsey"]
    close(row.shift_hz, expected, 1e-12)
    assert row.protocol == ion("ramsey")


@given(st.lists(floats(0.01, 1), min_size=2, max_size=3), st.sampled_from([-2, 3, 1.5]))
def test_a_search_rounds_each_timing_as_its_own_clock_would(taus, order):
    clock = replace(CLOCK, sequencer=replace(DDS, order=order, time_step=1e-3, phase_bits=8))
    scan = ion("interleaved_hr3").rebuild(tau=taus)
    together = played(scan, clock, (0.03 / np.array(taus)) ** 2)
    for k, tau in enumerate(taus):
        alone = played(scan[k], clock.retimed(tau))
        close(numbers_of(together[k]), numbers_of(alone), 1e-12)


def test_what_cannot_be_played():
    clock = replace(CLOCK, sequencer=replace(DDS, order=0.4))
    with pytest.raises(ValueError, match="half a turn"):
        budget("hr3", clock)
    assert "cannot play" in compare(clock, ["hr3"])["hr3"].note
    with pytest.warns(hc.ModelWarning, match="hr3: The sequencer cannot play it"):
        recommend(clock, ["hr3"], target=1e-17, tau=0.03, dark_time=0.36, progress_bar=False)


def test_the_dither_of_the_detuning_is_that_of_a_servo_that_counts_in_words(tmp_path):
    """The integrator is exact, and what is played is its nearest word."""
    clock = replace(CLOCK, full_light_shift_hz=172 * WORD_HZ)
    playback = stability.export("hr3", tmp_path / "p.csv", clock)
    means = []
    for atom_hz in np.linspace(0, WORD_HZ, 12):
        errors = [error_signal(ion("hr3"), word * WORD_HZ - atom_hz, 0) for word in range(-1, 3)]
        asked, words = atom_hz, []
        for _ in range(5000):
            words.append(round(asked / WORD_HZ))
            asked -= 0.1 * errors[words[-1] + 1]
        means.append(np.mean(words) * WORD_HZ - atom_hz)
    close(playback.dither_hz, np.abs(means).max(), rtol=0.1)
    assert "steer the laser with a finer synthesizer" in str(playback)
    fine = replace(clock, sequencer=replace(DDS, device="ad9912"))
    assert "finer synthesizer" not in str(stability.export("hr3", tmp_path / "p.csv", fine))


def test_it_warns_of_the_dither_of_a_steered_step():
    protocol = ion("interleaved_hr3")
    loops = [
        hc.Protocol([replace(s, loop=0) for s in shots], protocol.sequence)
        for shots in (protocol.shots[:2], protocol.shots[2:])
    ]

    def mean_signals(unknowns):
        """The step lies a fifth of the way from one word to the next."""
        detuning_hz, lower_hz = unknowns
        return [
            0.8 * error_signal(loop, detuning_hz, lower_hz)
            + 0.2 * error_signal(loop, detuning_hz, lower_hz - WORD_HZ)
            for loop in loops
        ]

    shift_hz = abs(fsolve(mean_signals, [0, 0.1])[0])
    words = f"dithers between two words of the AD9910. .* up to {shift_hz * 1e6:.0f} µHz"
    sigma = shift_hz / 0.3 / 642e12
    with pytest.warns(hc.ModelWarning, match=words):
        budget(protocol, replace(CLOCK, systematics={"other": (0, 0.9 * sigma)}))
    budget(protocol, replace(CLOCK, systematics={"other": (0, 1.1 * sigma)}))
    with pytest.warns(hc.ModelWarning, match=words):
        recommend(CLOCK, [protocol], target=1e-17, tau=0.03, dark_time=0.36, progress_bar=False)


def test_the_advice_is_that_of_the_budget_and_the_new_clock_keeps_the_sequencer(tmp_path):
    """At Ramsey's long pulses the step is a word or so, and its rounding is most of the shift."""
    saved = (Path(__file__).parents[1] / "saved" / "clock-v4-sequencer.toml").read_text()
    old, new = tmp_path / "old.toml", tmp_path / "new.toml"
    old.write_text(saved.replace("= 47", "= 32") + "[uncertainties]\narea_scale = 0.002\n")
    clock = stability.load_clock(old)
    ranges = {"tau": (0.1, 0.8), "dark_time": 1.0, "progress_bar": False}
    best = recommend(clock, ["ramsey"], target=1e-18, **ranges).rows[0]
    assert best.protocol == hc.protocols.ramsey(tau=best.tau, dark_time=1.0)
    hc.measured.update_clock(old, new, choice=best)
    chosen = stability.load_clock(new)
    assert chosen.sequencer == clock.sequencer
    table = budget("ramsey", chosen)
    assert abs(table.causes_hz["rounding"]) > 10 * table.uncertainty_hz
    close(best.shift, table.fractional_shift, 0.02 * table.fractional_uncertainty)
    close(best.uncertainty, table.fractional_uncertainty, rtol=0.02)
    assert best.caveat == table.caveat
