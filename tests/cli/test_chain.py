"""From a clock file to a budget and a timing table, with no number copied by hand."""

import csv
import inspect
import json
import shlex
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import PUBLIC_MODULES, close

import qutip_hyperclock as hc
from qutip_hyperclock.cli import main
from qutip_hyperclock.stability import Clock, LaserNoise, example_clock, load_clock, recommend

TEXT = """version = 3
[clock]
frequency_hz = 429e12
atoms = 2000
[timing]
tau = 25 ms  # short
dark_time = 0.3
dead_time = 0.3
[probe]
full_light_shift_hz = -40
light_shift_uncertainty_hz = "400 mHz"  # from a scan
[uncertainties]
light_shift_hz = 0.05
[laser]
random_walk = 1e-35
[systematics]
blackbody = [-4.9e-15, 4e-19]
[protocols]
mine = "90+-90 T 90"
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("clock.toml").write_text(TEXT)

    def call(command, code=0):
        assert main(shlex.split(command)) == code
        return capsys.readouterr()

    return call


@pytest.mark.parametrize("protocol", ["ramsey", "mine", "'90+-90 T 90'"])
def test_the_new_clock_reproduces_the_recommendation(run, protocol):
    """Ramsey needs pulses that are many times longer, and so has far smaller light shifts."""
    command = (
        f"recommend clock.toml --target 1e-18 --protocol {protocol} --new-clock 'a b/new.toml'"
    )
    record = json.loads(run(f"{command} --json --out figures").out)
    (best,) = record["protocols"]
    assert best["tau"] > 0.25
    assert Path("clock.toml").read_text() == TEXT
    assert "# from a scan" in Path("a b/new.toml").read_text()
    new = load_clock("a b/new.toml")
    close(new.full_light_shift_hz, -40 * (0.025 / best["tau"]) ** 2, rtol=1e-11)
    assert (new.servo.gain, new.servo.drift_gain) == (best["gain"], best["drift_gain"])

    budget, export = (line.removeprefix("  hyperclock") for line in record["new_clock"][1:])
    table = json.loads(run(f"{budget} --json").out)
    assert table["warnings"] == []
    assert table["settings"] in record["verdict"]
    close(table["fractional_uncertainty"], best["uncertainty"], rtol=0.02)
    close(table["fractional_shift"], best["shift"], 2e-20)
    statistics = hc.stability.closed_loop("ramsey", new).allan_deviation(best["time_to_target"])
    close(np.hypot(statistics, table["fractional_uncertainty"]), 1e-18, rtol=0.02)
    servo = run(f"{budget.replace('budget', 'servo')} --cycles 200").out
    assert f"gain of {best['gain']:g}" in servo
    assert "0 fringe hops" in servo
    assert run(export).err == ""
    rows = list(csv.DictReader(Path("timing.csv").read_text().splitlines()))
    assert {float(row["duration_s"]) for row in rows} == {best["tau"], best["dark_time"]}

    assert json.loads(Path("figures/recommendation.json").read_text()) == record
    (saved,) = csv.DictReader(Path("figures/recommendation.csv").read_text().splitlines())
    assert float(saved["time_to_target"]) == best["time_to_target"]
    assert Path("figures/recommendation.png").stat().st_size > 5000
    assert "exists, and was left" in run(command, code=2).err


def test_no_clock_is_written_for_a_target_out_of_reach(run):
    options = "--protocol ramsey --tau 25ms --dark-time 0.3 --single-integrator --hop-chance 1e-3"
    out = run(f"recommend clock.toml --target 1e-19 {options} --new-clock new.toml --out f", 1).out
    assert "new.toml was not written" in out
    assert not Path("new.toml").exists()


def test_a_choice_for_another_clock_is_refused(run):
    other = replace(load_clock("clock.toml"), atoms=10)
    timing = {"tau": 0.025, "dark_time": 0.3, "progress_bar": False}
    (row,) = recommend(other, ["ghr_pair"], target=1e-17, **timing).rows
    with pytest.raises(ValueError, match="'ghr_pair' was made for another clock"):
        hc.measured.update_clock("clock.toml", "new.toml", choice=row)


@pytest.mark.parametrize(
    "command",
    [
        "budget {} ramsey --json",
        "budget {} mine --json",
        "compare {} --protocol hr3 --protocol mine --csv",
        "servo {} hr3 --cycles 50 --paired --wiring separate",
        "design clock {} --max-pulses 2 --starts 1 --quiet",
        "noise adev.txt --unit fractional --protocol hr3 --clock {}",
    ],
)
def test_the_timing_flags_are_the_same_as_an_edit_of_a_file_that_states_its_tau(run, command):
    Path("adev.txt").write_text("tau adev\n0.25 2e-16\n1 1e-16\n4 5e-17\n16 2.5e-17\n")
    edited = TEXT.replace("tau = 25 ms", "tau = 0.05").replace(
        "time = 0.3\ndead", "time = 0.5\ndead"
    )
    Path("edited.toml").write_text(edited.replace("[probe]", "[probe]\nmeasured_at_tau_s = 25 ms"))
    flagged = run(command.format("clock.toml") + " --tau 50ms --dark-time 0.5").out
    assert (
        flagged == run(command.format("edited.toml")).out != run(command.format("clock.toml")).out
    )


def test_a_file_that_does_not_state_its_tau_is_not_rescaled(run):
    Path("edited.toml").write_text(TEXT.replace("tau = 25 ms", "tau = 0.05"))
    assert load_clock("edited.toml").full_light_shift_hz == -40


@pytest.mark.parametrize(("example", "full_hz"), [("yb", 80), ("sr", -40)])
def test_init_states_the_tau(run, example, full_hz):
    run(f"init made.toml --example {example}")
    tau = example_clock(example).tau
    edited = Path("made.toml").read_text().replace(f"\ntau = {tau}", f"\ntau = {2 * tau}")
    Path("made.toml").write_text(edited)
    assert load_clock("made.toml").full_light_shift_hz == full_hz / 4


@pytest.mark.parametrize("stated", ["", "measured_at_tau_s = 0.05"])
def test_a_fit_states_its_tau_and_restates_the_other_light_shifts(run, stated):
    Path("clock.toml").write_text(TEXT.replace("[probe]", f"[probe]\n{stated}"))
    old = load_clock("clock.toml")
    detunings = np.linspace(-3, 3, 41)
    signal = hc.probability("hr3", clock=old, detuning_hz=detunings, light_shift_hz=1.5)
    scan = hc.measured.Scan("frequency_hz", detunings, signal, errors=0.002)
    fit = hc.measured.fit("hr3", scan, free={"light_shift_hz": 1}, clock=old)
    hc.measured.update_clock("clock.toml", "new.toml", fit=fit)
    assert tomllib.loads(Path("new.toml").read_text())["probe"]["measured_at_tau_s"] == 0.025
    new = load_clock("new.toml")
    close(new.light_shift_hz, 1.5, 1e-3)
    close(new.full_light_shift_hz, -160 if stated else -40, rtol=1e-12)
    close(new.light_shift_uncertainty_hz, 1.6 if stated else 0.4, rtol=1e-12)


def test_a_new_laser_does_not_keep_the_old_ones_uncertainty(run):
    Path("adev.txt").write_text("tau adev\n0.25 2e-16\n1 1e-16\n4 5e-17\n16 2.5e-17\n")
    run("init old.toml")
    out = run("noise adev.txt --unit fractional --clock old.toml --new-clock new.toml").out
    assert "Set the uncertainty of laser.flicker to 0" in out
    assert load_clock("new.toml").uncertainties["laser.flicker"] == 0


def test_noise_prints_the_instability_of_the_clock_that_it_writes(run):
    Path("adev.txt").write_text("tau adev\n0.25 2e-16\n1 1e-16\n4 5e-17\n16 2.5e-17\n")
    Path("old.toml").write_text(
        TEXT.replace("version = 3", "version = 4").replace(
            "[laser]", "[laser]\nwhite_phase = 1e-33\nphase_bandwidth_hz = 100"
        )
    )
    command = "noise adev.txt --unit fractional --protocol hr3 --clock"
    out = run(f"{command} old.toml --new-clock new.toml").out
    line = f"hr3: {hc.stability.instability('hr3', load_clock('new.toml'))}"
    assert line in out
    assert "Kept the laser's white_phase" in out
    assert line not in run(f"{command} clock.toml").out


def test_export_says_when_it_takes_the_papers_timing(run):
    assert "source paper's, --tau 3/16 and --dark-time 2," in run("export hr3 a.csv").err
    assert "source paper's, --dark-time 2," in run("export hr3 a.json --tau 1ms").err
    for command in ("rabi a.csv --tau 1ms", "a.json a.csv", "hr3 a.csv --clock clock.toml"):
        assert run(f"export {command}").err == ""


CLOCK = Clock(
    frequency_hz=4e14,
    tau=0.1,
    dark_time=1,
    light_shift_hz=0.2,
    area_scale=1.05,
    full_light_shift_hz=3,
    imperfections=hc.imperfections.RabiImbalance(0.01),
    laser=LaserNoise(flicker=1e-34),
)
HR3 = hc.protocols.hr3(tau=0.1, dark_time=1)
CALCULATIONS = {
    hc.probability: float,
    hc.error_signal: float,
    hc.phase_shift: float,
    hc.fringe_amplitude: float,
    hc.clock_shift: float,
    hc.lock_point: str,
    hc.shift_map: lambda result: result.shift_hz.tolist(),
    hc.cross_check: str,
    hc.decompose: str,
    hc.hamiltonian: lambda operator: operator(0.05),
    hc.propagator: lambda operator: operator,
    hc.evolve: lambda result: result.states[-1],
    hc.stability.sensitivity: lambda g: g.integral,
}


@pytest.mark.parametrize("function", CALCULATIONS, ids=lambda function: function.__name__)
def test_a_clock_gives_the_conditions_and_a_names_timing(function):
    shown = CALCULATIONS[function]
    conditions = {name: value for name, value in CLOCK.conditions.items() if value is not None}
    expected = shown(function(HR3, **conditions))
    assert shown(function("hr3", clock=CLOCK)) == expected != shown(function(HR3))
    overruled = shown(function(HR3, clock=CLOCK, light_shift_hz=0.1))
    assert overruled == shown(function(HR3, **conditions | {"light_shift_hz": 0.1}))
    with pytest.raises(TypeError, match="'hr3' must be a Protocol, or come with clock="):
        function("hr3")
    with pytest.warns(hc.ModelWarning, match="light shifts are those of tau = 100 ms"):
        function(HR3.rebuild(tau=0.2), clock=CLOCK)


def test_every_function_that_takes_conditions_takes_a_clock():
    for module in PUBLIC_MODULES:
        for item in filter(inspect.isfunction, (getattr(module, name) for name in module.__all__)):
            names = inspect.signature(item).parameters
            assert "clock" in names or "imperfections" not in names, item


@pytest.mark.parametrize(
    "function",
    [
        hc.stability.instability,
        hc.stability.closed_loop,
        lambda protocol, clock: hc.stability.simulate(protocol, clock, cycles=8),
        lambda protocol, clock: hc.stability.round_timing(protocol, 1e-3, clock),
    ],
)
def test_a_function_of_a_clock_takes_a_name(function):
    assert str(function("HR3", CLOCK)) == str(function(HR3, CLOCK))


def test_damping_is_not_dropped_in_silence():
    with pytest.raises(ValueError, match="decompose needs an undamped atom"):
        hc.decompose("hr3", clock=replace(CLOCK, decoherence=hc.Decoherence(t2=3)))


def test_a_bare_sequence_of_other_pulses_warns_as_its_protocol_does():
    assert hc.probability(HR3.sequence, clock=CLOCK) == hc.probability(HR3, clock=CLOCK)
    with pytest.warns(hc.ModelWarning, match="light shifts are those of tau = 100 ms"):
        hc.probability(HR3.rebuild(tau=0.2).sequence, clock=CLOCK)


def test_a_table_with_no_compensating_step_says_so(tmp_path, capsys):
    (tmp_path / "plain.toml").write_text(TEXT)
    command = ["export", "hr3", str(tmp_path / "timing.csv")]
    assert main([*command, "--clock", str(tmp_path / "plain.toml")]) == 0
    assert "lacks the frequency step" in capsys.readouterr().out
    assert main([*command, "--tau", "25ms", "--dark-time", "0.3"]) == 0
    assert "lacks" not in capsys.readouterr().out


def test_a_servo_asks_for_its_extra_before_it_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "allantools", None)
    (tmp_path / "plain.toml").write_text(TEXT)
    assert main(["servo", str(tmp_path / "plain.toml"), "hr3", "--out", str(tmp_path)]) == 2
    printed = capsys.readouterr()
    assert "allan" in printed.err
    assert not printed.out
