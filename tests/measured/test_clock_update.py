"""From measured files to a new clock file, in Python and on the command line."""

import json
import sys
import tomllib
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import close, ion, unitary

import qutip_hyperclock as hc
from qutip_hyperclock.cli import main

OLD = """# My ion
version = 1

[clock]
frequency_hz = 4e14

[timing]
tau = 0.03
dark_time = 0.36

[probe]
light_shift_hz = 0.0  # a guess

[laser]
white = 1e-32  # from the data sheet
"""
FIT = [
    "fit",
    "hr3",
    "scan.csv",
    "--over",
    "frequency_hz",
    "--errors",
    "error",
    "--clock",
    "old.toml",
]
FREE = [
    "--free",
    "line_hz",
    "light_shift_hz",
    "area_scale",
    "--bounds",
    "light_shift_hz",
    "-1",
    "1",
]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old.toml").write_text(OLD)
    Path("psd.txt").write_text("f (Hz);S (Hz^2/Hz)\n0,01;0,0016\n10000;0,0016\n")
    conditions = {"light_shift_hz": 0.4, "area_scale": 1.05}
    rows = [
        f"{f},{abs(unitary(ion('hr3').sequence, detuning_hz=f - 2, **conditions)[1, 0]) ** 2},0.01"
        for f in np.linspace(-15, 15, 81)
    ]
    Path("scan.csv").write_text("\n".join(["f (Hz),p,error", *rows]))


def test_fit_writes_values_uncertainties_and_correlations(capsys):
    assert main([*FIT, *FREE, "--new-clock", "new.toml", "--json", "--out", "out"]) == 0
    record = json.loads(capsys.readouterr().out)
    close(list(record["values"].values()), [2, 0.4, 1.05], atol=1e-6)
    assert record == json.loads(Path("out/fit.json").read_text())
    assert Path("out/fit.png").stat().st_size
    clock, errors = hc.stability.load_clock("new.toml"), record["errors"]
    close([clock.light_shift_hz, clock.area_scale], [0.4, 1.05], atol=1e-5)
    close(list(clock.uncertainties.values()), list(errors.values())[1:], rtol=1e-3)
    expected = record["covariance"][1][2] / errors["light_shift_hz"] / errors["area_scale"]
    close(clock.correlations["light_shift_hz", "area_scale"], expected, atol=1e-9)
    for comment in ("# My ion", "# a guess", "# from the data sheet"):
        assert comment in Path("new.toml").read_text()
    assert Path("old.toml").read_text() == OLD


@pytest.mark.parametrize(
    "more",
    [
        "[uncertainties]\nrabi_imbalance.fraction = 1\nintensity = 0.1\n[[correlations]] # mine\n"
        'between = ["intensity", "rabi_imbalance.fraction"]\ncoefficient = 0.5\n',
        '[uncertainties]\n"rabi_imbalance.fraction" = 1\nintensity = 0.1\n[correlations] # mine\n'
        'between = ["intensity", "rabi_imbalance.fraction"]\ncoefficient = 0.5\n',
    ],
)
def test_old_uncertainties_give_way(more):
    Path("old.toml").write_text(f"{OLD}[imperfections.rabi_imbalance]\nfraction = 0.1\n{more}")
    result = hc.measured.fit(
        ion("hr3"),
        hc.measured.read_scan("scan.csv", over="frequency_hz", errors=2),
        free=["rabi_hz", "rabi_imbalance.fraction"],
        fixed={"line_hz": 2, "light_shift_hz": 0.4},
        **hc.stability.load_clock("old.toml").conditions,
    )
    hc.measured.update_clock("old.toml", "new.toml", fit=result)
    clock, name = hc.stability.load_clock("new.toml"), "rabi_imbalance.fraction"
    close([clock.area_scale, clock.imperfections[0].fraction], [1.05, 0], atol=1e-6)
    close(clock.uncertainties[name], result.errors[name], rtol=1e-3)
    assert (clock.uncertainties["intensity"], clock.correlations["intensity", name]) == (0.1, 0)
    close(clock.correlations["area_scale", name], result.correlation[0, 1], atol=1e-9)
    assert "# mine" in Path("new.toml").read_text()


def test_a_fitted_light_shift_is_said_to_move_a_sequencers_step(capsys):
    sequencer = '[sequencer]\ndevice = "ad9912"\nrf_hz = 8e7\norder = 1\n'
    stepped = OLD.replace("[probe]", "[probe]\nfull_light_shift_hz = 80")
    Path("old.toml").write_text(stepped.replace("version = 1", "version = 4") + sequencer)
    assert main([*FIT, *FREE, "--new-clock", "new.toml"]) == 0
    assert "so this fit moves it" in capsys.readouterr().err


def test_a_clock_names_its_noise_file_relative_to_itself(monkeypatch, capsys):
    assert (
        main(
            [
                "noise",
                "psd.txt",
                "--clock",
                "old.toml",
                "--new-clock",
                "a/new.toml",
                "--protocol",
                "hr3",
                "--out",
                "out",
            ]
        )
        == 0
    )
    assert "Dick effect" in capsys.readouterr().out
    assert Path("out/noise.png").stat().st_size
    text = Path("a/new.toml").read_text()
    assert 'file = "../psd.txt"' in text
    assert "from the data sheet" in text
    assert main([*FIT[:-1], "a/new.toml", *FREE, "--new-clock", "b/c/last.toml"]) == 0
    monkeypatch.chdir("out")
    laser = hc.stability.load_clock("../b/c/last.toml").laser
    close(laser.spectrum, [[0.01, 1e-32], [1e4, 1e-32]], rtol=1e-12)


def test_power_laws_go_in_as_numbers(capsys):
    Path("adev.txt").write_text("tau adev\n1 1e-15\n4 5e-16\n16 2.5e-16\n")
    assert (
        main(
            [
                "noise",
                "adev.txt",
                "--unit",
                "fractional",
                "--clock",
                "old.toml",
                "--new-clock",
                "new.toml",
                "--json",
            ]
        )
        == 0
    )
    close(json.loads(capsys.readouterr().out)["white"], 2e-30, rtol=1e-6)
    assert hc.stability.load_clock("new.toml").laser == hc.stability.LaserNoise(white=2e-30)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([*FIT, *FREE, "--new-clock", "old.toml"], "exists, and was left as it is"),
        ([*FIT, *FREE, "--new-clock", "new.toml", "--tau", "0.031"], "another intensity"),
        ([*FIT[:-2], *FREE], "--tau (the duration of a pi/2 pulse) and --dark-time"),
        ([*FIT, *FREE, "--start", "line_hz", "two"], "line_hz='two'"),
        ([*FIT, *FREE, "--over", "phase"], "2 times, for 1 files"),
        (["noise", "psd.txt"], "needs --carrier-hz"),
        (["noise", "psd.txt", "--new-clock", "new.toml"], "needs --clock"),
    ],
)
def test_mistakes_leave_the_files_alone(arguments, words, capsys):
    assert main(arguments) == 2
    assert words in capsys.readouterr().err
    assert Path("old.toml").read_text() == OLD
    assert not Path("new.toml").exists()


@pytest.mark.parametrize(
    ("laser", "words"),
    [
        ('file = "gone.txt"', "'gone.txt' was not found"),
        ('file = "psd.txt"\nflicker = 1e-32', "given twice"),
        ('unit = "1/Hz"', "'file' is missing"),
    ],
)
def test_a_bad_laser_section(laser, words):
    Path("old.toml").write_text(OLD.replace("white = 1e-32", laser))
    with pytest.raises(ValueError, match=words):
        hc.stability.load_clock("old.toml")


def test_the_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "tomlkit", None)
    assert main(["noise", "psd.txt", "--clock", "old.toml", "--new-clock", "new.toml"]) == 2
    assert "'toml' extra" in capsys.readouterr().err


LAYOUTS = {
    "dotted": """laser.white = 1e-31  # data sheet
probe.light_shift_hz = 0.0
laser.flicker = 1e-33
probe.rabi_exponent = 1  # two photons
uncertainties.intensity = 0.1
imperfections.rabi_imbalance.fraction = 0.1
correlations.between = ["intensity", "area_scale"]
correlations.coefficient = 0.5
uncertainties.area_scale = 0.1
""",
    "inline": """laser = {white = 1e-31, flicker = 1e-33}  # data sheet
probe = {rabi_exponent = 1}
uncertainties = {intensity = 0.1, area_scale = 0.1}
imperfections = {rabi_imbalance = {fraction = 0.1}}
correlations = [
    {between = ["intensity", "area_scale"], coefficient = 0.5},  # two photons
]
""",
    "within sections": """[laser]
white = 1e-31  # data sheet
[imperfections]
rabi_imbalance.fraction = 0.1
[probe]
rabi_exponent = 1  # two photons
[uncertainties]
intensity = 0.1
area_scale = 0.1
rabi_imbalance = {fraction = 1}
[[correlations]]
between = ["intensity", "area_scale"]
coefficient = 0.5
""",
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("end", ["", "\n[servo]\ngain = 0.2\n"])
def test_every_layout_of_toml_is_updated(layout, end):
    start = "version = 3\nclock.frequency_hz = 4e14\ntiming = {tau = 0.03, dark_time = 0.36}\n"
    Path("old.toml").write_text(start + LAYOUTS[layout].rstrip() + end)
    result = hc.measured.fit(
        ion("hr3"),
        hc.measured.read_scan("scan.csv", over="frequency_hz", errors=2),
        free=["area_scale", "rabi_imbalance.fraction"],
        fixed={"line_hz": 2, "light_shift_hz": 0.4},
        **hc.stability.load_clock("old.toml").conditions,
    )
    noise = hc.measured.read_laser_noise("psd.txt", carrier_hz=4e14, valid=False)
    hc.measured.update_clock("old.toml", "new.toml", fit=result, noise=noise)
    clock, text = hc.stability.load_clock("new.toml"), Path("new.toml").read_text()
    close([clock.area_scale, clock.imperfections[0].fraction], [1.05, 0], atol=1e-6)
    close(clock.uncertainties["area_scale"], result.errors["area_scale"], rtol=1e-3)
    assert (clock.rabi_exponent, clock.uncertainties["intensity"]) == (1, 0.1)
    assert clock.correlations["intensity", "area_scale"] == 0
    assert tomllib.loads(text)["laser"] == {"file": "psd.txt", "carrier_hz": 4e14, "valid": False}
    assert tomllib.loads(text)["version"] == 4
    assert "data sheet" in text
    assert "two photons" in text


@pytest.fixture
def updated(likelihood_of):
    """A function that writes known values and errors as a fit's, and returns the report."""

    def write(sequence, numbers, rivals=(), **options):
        scan = hc.measured.Scan("phase", np.arange(9), np.arange(9))
        free = [label.partition("[")[0] for label in numbers]
        problem = likelihood_of(sequence, scan, free=free, **options)
        values = {label: value for label, (value, _) in numbers.items()}
        errors = {label: error for label, (_, error) in numbers.items()}
        covariance = np.diag(list(errors.values())) ** 2
        result = hc.measured.Fit(values, errors, covariance, 1, 1, (), (), rivals, 0, problem, None)
        return " ".join(hc.measured.update_clock("old.toml", "new.toml", fit=result))

    return write


def test_each_number_goes_to_its_own_section(updated):
    twice = "[[imperfections.rabi_imbalance]]\nfraction = 0.1\n" * 2
    bounds = "light_shift_uncertainty_hz = 1\narea_scale_uncertainty = 0.1\n[laser]"
    Path("old.toml").write_text(OLD.replace("[laser]", bounds) + twice)
    numbers = {
        "light_shift_hz": (0.123456789, 0.02),
        "area_scale": (1.1, 0.1),
        "t2": (3.5, 1),
        "dark_time": (0.37, 0.001),
        "rabi_imbalance_2.fraction": (0.2, 0.01),
        "detuning_hz": (1, 1),
        "offset": (1, 1),
    }
    report = updated(ion("hr3"), numbers, **hc.stability.load_clock("old.toml").conditions)
    clock = hc.stability.load_clock("new.toml")
    assert (clock.light_shift_hz, clock.decoherence.t2, clock.dark_time) == (0.123457, 3.5, 0.37)
    assert [item.fraction for item in clock.imperfections] == [0.1, 0.2]
    assert list(clock.uncertainties) == list(numbers)[:5]
    for words in ("Kept light_shift_uncertainty_hz", "Kept area_scale_unc", "Left out detuning_hz"):
        assert words in report


def test_the_dark_time_of_another_timing_is_left_out(updated):
    report = updated(ion("hr3").rebuild(dark_time=0.2), {"dark_time": (0.21, 0.001)})
    assert "Left out dark_time" in report
    assert hc.stability.load_clock("new.toml").dark_time == 0.36


@pytest.mark.parametrize(
    ("numbers", "options", "words"),
    [
        ({"t2": (2.5, 1)}, {}, "t2 is not determined"),
        ({"area_scale": (2, np.inf)}, {}, "area_scale is not determined"),
        ({"area_scale[0]": (2, 1)}, {"separate": "area_scale"}, "differs between the scans"),
        ({"offset": (2, 1)}, {"rivals": ({"offset": 1},)}, "Another fringe"),
    ],
)
def test_a_doubtful_fit_warns_and_leaves_the_clock_as_it_was(updated, numbers, options, words):
    with pytest.warns(hc.ModelWarning, match=words):
        updated(ion("hr3"), numbers, **options)
    assert hc.stability.load_clock("new.toml") == hc.stability.load_clock("old.toml")


def test_an_imperfection_that_the_clock_file_lacks_is_refused(updated):
    imbalance = [hc.imperfections.RabiImbalance(0.1)]
    with pytest.raises(ValueError, match="has 0 tables for rabi_imbalance"):
        updated(ion("hr3"), {"rabi_imbalance.fraction": (0.2, 0.01)}, imperfections=imbalance)


def test_light_shifts_hold_at_a_fitted_tau(updated):
    """The fit found both for the same pulses, so one must not rescale the other."""
    Path("old.toml").write_text(OLD.replace("[probe]", "[probe]\nfull_light_shift_hz = 80"))
    updated(ion("hr3"), {"tau": (0.033, 1e-4), "light_shift_hz": (1, 0.01)})
    clock = hc.stability.load_clock("new.toml")
    assert (clock.tau, clock.light_shift_hz, clock.full_light_shift_hz) == (0.033, 1, 80)
    assert clock.uncertainties["light_shift_hz"] == 0.01


def drifting_log():
    """Write the log of a beat that drifts by 10 mHz/s, with readings 10 ms apart."""
    t = np.arange(4000) / 100
    beat = 8e7 + 0.01 * t + np.random.default_rng(0).normal(0, 1e-3, len(t))
    np.savetxt("log.txt", np.c_[t, beat], "%.6f", "\t", header="time (s)\tfrequency (Hz)")


def test_a_drift_before_the_doubler_is_twice_as_large_at_the_clock():
    drifting_log()
    Path("named.toml").write_text(
        OLD.replace("white = 1e-32", 'file = "log.txt"\ncarrier_hz = 2e14')
    )
    noise = hc.measured.read_laser_noise("log.txt", carrier_hz=2e14)
    close(noise.drift_hz_per_s, 0.01, rtol=1e-3)
    hc.measured.update_clock("old.toml", "python.toml", noise=noise)
    command = "noise log.txt --carrier-hz 2e14 --clock old.toml --new-clock shell.toml"
    assert main(command.split()) == 0
    for name in ("named", "python", "shell"):
        close(hc.stability.load_clock(f"{name}.toml").laser.drift_hz_per_s, 0.02, rtol=1e-3)


def test_the_drift_of_an_old_log_outlasts_data_that_show_none():
    drifting_log()
    Path("old.toml").write_text(OLD.replace("white = 1e-32", 'file = "log.txt"'))
    noise = hc.measured.read_laser_noise("psd.txt", carrier_hz=4e14)
    hc.measured.update_clock("old.toml", "new.toml", noise=noise)
    close(hc.stability.load_clock("new.toml").laser.drift_hz_per_s, 0.01, rtol=1e-3)


@pytest.mark.parametrize("kind", [Decimal, Fraction, np.int64, np.float64, str])
def test_a_carrier_of_any_type_goes_into_the_file(kind):
    noise = hc.measured.read_laser_noise("psd.txt", carrier_hz=kind(2 * 10**14), y=np.int64(1))
    hc.measured.update_clock("old.toml", "new.toml", noise=noise)
    close(hc.stability.load_clock("new.toml").laser.spectrum[0][1], 4e-32, rtol=1e-12)


def test_data_that_miss_the_dick_effect_warn_in_python_as_in_the_shell(capsys):
    """The harmonics of a cycle of 0.84 s all lie above the table's 0.5 Hz."""
    Path("adev.txt").write_text("tau adev\n1 1e-15\n4 5e-16\n16 2.5e-16\n")
    noise = hc.measured.read_laser_noise("adev.txt", unit="fractional")
    words = "The data end at 500 mHz, but 100% of this clock's Dick variance"
    with pytest.warns(hc.ModelWarning, match=words):
        hc.measured.update_clock("old.toml", "new.toml", noise=noise)
    command = "noise adev.txt --unit fractional --clock old.toml --new-clock other.toml"
    assert main(command.split()) == 0
    assert capsys.readouterr().err.count(words) == 1


def test_data_that_begin_above_the_dick_effect_warn():
    Path("psd.txt").write_text("f (Hz);S (1/Hz)\n1000;1e-32\n10000;1e-32\n")
    noise = hc.measured.read_laser_noise("psd.txt")
    with pytest.warns(hc.ModelWarning, match="The data begin at 1 kHz, but 100%"):
        hc.measured.update_clock("old.toml", "new.toml", noise=noise)


def test_new_keys_stay_out_of_a_section_that_is_commented_out():
    template = "\n# [[laser.resonances]]\n# frequency_hz = 50\n# width_hz = 1\n# height = 1e-31\n"
    Path("template.toml").write_text(OLD + template)
    Path("psd.txt").write_text("f(Hz) S(1/Hz)\n0.1 1e-31\n1000 1e-33\n")
    noise = hc.measured.read_laser_noise("psd.txt")
    hc.measured.update_clock("template.toml", "filled.toml", noise=noise)
    written = Path("filled.toml").read_text()
    assert template.strip() in written
    in_use = written.replace(template.strip(), template.replace("# ", ""))
    laser = tomllib.loads(in_use)["laser"]
    assert laser["file"] == "psd.txt"
    assert laser["resonances"] == [{"frequency_hz": 50, "width_hz": 1, "height": 1e-31}]
