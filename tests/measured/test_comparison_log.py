"""Logs of simulated comparisons, held against the clock file that describes them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import close
from two_servos import NU, STEP, corrections_hz, laser_hz

import qutip_hyperclock as hc
from qutip_hyperclock.cli import main
from qutip_hyperclock.measured import check_log
from qutip_hyperclock.stability import AllanDeviation, LaserNoise

CLOCK = """version = 4
[clock]
frequency_hz = 4e14
atoms = 1000
[timing]
tau = 1e-9
dark_time = 0.4
dead_time = 0.6
[servo]
gain = 0.4
[laser]
white = 1e-33
flicker = 2e-33
"""
LEVELS = {"white": 1e-33, "flicker": 2e-33}
SELF = {"setup": "self", "aligned": False}
COMMAND = ["difference", "clock.toml", "ramsey", "--setup", "self"]


@pytest.fixture
def clock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("clock.toml").write_text(CLOCK)
    return hc.stability.load_clock("clock.toml")


def servos_hz(first, second, cycle, runs=1, cycles=4000, levels=LEVELS):
    """Both servos' corrections on one laser, for times in steps of 0.1 s."""
    rng = np.random.default_rng(3)
    laser = laser_hz(rng, runs, cycles * cycle, **levels)
    return [corrections_hz(rng, laser, starts, 4, cycle, 1000, 0.4) for starts in (first, second)]


def self_comparison_hz(**settings):
    a, b = servos_hz([0, 10], [20, 30], 40, **settings)
    return (a - b)[:, 20:]


def saved(hz, step=4.0, kept=slice(None)):
    rows = np.column_stack([step * np.arange(len(hz)), hz])[kept]
    np.savetxt("log.txt", rows, header="time(s) difference(Hz)")
    return "log.txt"


def test_true_logs_agree_also_with_gaps(clock):
    kept = np.random.default_rng(1).random(3979) > 0.2
    logs = self_comparison_hz(runs=6)
    checks = [check_log(saved(hz, kept=kept), "ramsey", clock, **SELF) for hz in logs]
    assert all(check.agrees for check in checks)
    close(np.mean([check.ratio for check in checks]), 1, 0.03)
    assert "The log agrees with the prediction from 16 s to" in str(checks[0])
    assert "are missing" in str(checks[0])
    assert checks[0].judged.tolist() == (checks[0].measured.times >= 16).tolist()


def test_a_beat_note_on_a_counter_that_cuts_across_the_cycles(clock):
    """The counter reads the phase every 0.7 s, and a cycle lasts for 2 s."""
    a, b = servos_hz([0, 10], [5, 15], 20, cycles=20_000)
    beat_hz = np.repeat(a[0], 20) - np.roll(np.repeat(b[0], 20), 5)
    np.savetxt("phase.txt", STEP * beat_hz.cumsum()[400::7])
    check = check_log("phase.txt", "ramsey", clock, offset=0.5, unit="cycles", sample_time=0.7)
    assert check.agrees
    close(check.ratio, 1, 0.04)
    assert np.isnan(check.predicted[:2]).all()
    assert not check_log("phase.txt", "ramsey", clock, unit="cycles", sample_time=0.7).agrees


def test_what_is_wrong_with_a_log_is_said(clock):
    (hz,) = self_comparison_hz()
    wander = np.random.default_rng(2).normal(0, 1e-3, len(hz)).cumsum()
    for log, words in [
        (1.4 * hz, "noise that the clock file lacks"),
        (hz / np.sqrt(2), "divided by √2"),
        (hz + wander, "at long times alone"),
        (hz + 2e-5 * np.arange(len(hz)), "at long times alone"),
    ]:
        check = check_log(saved(log), "ramsey", clock, **SELF)
        assert not check.agrees
        assert "does not agree" in check.verdict
        assert words in check.verdict


def test_the_limits_are_those_of_chi_squared_beyond_a_tenth(clock):
    """With 50 degrees of freedom, 0.5% of χ² lies below 27.99 and as much above 79.49."""
    quiet = replace(clock, laser=LaserNoise())
    law = 2 / (2 * np.pi * 0.4 * NU * np.sqrt(1000)) / np.sqrt(1e7)

    def departure(ratio):
        log = AllanDeviation(*np.array([[1e7], [ratio * law], [ratio * law / 10]]))
        return check_log(log, "ramsey", quiet, setup="self").departures[0]

    low, high = 0.9 * np.sqrt(27.99 / 50), 1.1 * np.sqrt(79.49 / 50)
    assert [departure(r) for r in (low * 0.99, low * 1.01, high * 0.99, high * 1.01)] == [
        -1,
        0,
        0,
        1,
    ]


def test_a_random_walk_makes_the_pairing_matter(clock):
    levels = {"random_walk": 1e-34}
    walking = replace(clock, laser=LaserNoise(**levels))
    log = saved(self_comparison_hz(levels=levels)[0])
    assert check_log(log, "ramsey", walking, **SELF).agrees
    with pytest.warns(hc.ModelWarning, match="Say which with aligned="):
        assert not check_log(log, "ramsey", walking, setup="self").agrees


def test_a_table_of_allan_deviations_needs_errors(clock):
    law = hc.stability.difference("ramsey", clock, setup="self").total
    rows = [f"{t} {law / t**0.5} {law / t**0.5 / 20}" for t in (1e3, 1e4, 1e5)]
    Path("adev.txt").write_text("\n".join(["tau adev error", *rows]))
    settings = {"setup": "self", "aligned": True, "unit": "fractional"}
    close(check_log("adev.txt", "ramsey", clock, errors=2, **settings).ratio, 1, 0.02)
    with pytest.raises(ValueError, match="no errors to judge them by"):
        check_log("adev.txt", "ramsey", clock, **settings)


def test_bad_logs_are_refused_with_the_cause(clock):
    short = saved(np.random.default_rng(0).normal(size=100), step=0.1)
    with pytest.raises(ValueError, match="begins at 4 cycles, which is 8 s"):
        check_log(short, "ramsey", clock)
    with pytest.raises(ValueError, match="holds a spectrum"):
        check_log(short, "ramsey", clock, y=1, unit="1/Hz", x_unit="Hz")
    uneven = AllanDeviation(np.array([1e3, 1e4]), np.array([1e-18]), np.array([1e-19]))
    with pytest.raises(ValueError, match="lists of one length"):
        check_log(uneven, "ramsey", clock)
    with pytest.raises(ValueError, match="unit= is for a file"):
        check_log(uneven, "ramsey", clock, unit="Hz")


def test_the_figure_shows_the_log_over_the_prediction(clock):
    check = check_log(saved(2 * self_comparison_hz()[0]), "ramsey", clock, **SELF)
    ax = hc.plot.log_check(check)
    close(ax.lines[0].get_ydata(), check.predicted)
    drawn = {bars.get_label(): bars.lines[0].get_xdata().tolist() for bars in ax.containers}
    assert drawn["not judged"] == [4, 8]
    assert drawn["measured, and does not agree"][0] == 16


def test_the_command_predicts_and_checks(clock, capsys):
    assert main([*COMMAND, "--json"]) == 0
    predicted = json.loads(capsys.readouterr().out)["instability"]
    close(predicted["projection_noise"], 2 / (2 * np.pi * 0.4 * NU * np.sqrt(1000)), rtol=1e-7)

    (hz,) = self_comparison_hz()
    assert main([*COMMAND, "--log", saved(hz), "--aligned", "false", "--out", "out"]) == 0
    assert "The log agrees" in capsys.readouterr().out
    assert json.loads(Path("out/difference.json").read_text())["agrees"] is True
    assert Path("out/difference.png").stat().st_size
    assert main([*COMMAND, "--log", saved(2 * hz), "--aligned", "false"]) == 1
    assert "does not agree" in capsys.readouterr().out

    assert main([*COMMAND, "--unit", "Hz"]) == 2
    assert "--unit is for a log" in capsys.readouterr().err
    assert main([*COMMAND, "--offset", "0.1"]) == 2
    assert "--offset 0.1 s is for --setup shared" in capsys.readouterr().err
