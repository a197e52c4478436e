"""A message names what the user typed: flags, keys of the clock file, or Python's keywords.

The flags' units and defaults, which are written without NumPy, are those of the functions.
"""

import argparse
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import close

import qutip_hyperclock as hc
from qutip_hyperclock.cli import _COMMANDS, common, main
from qutip_hyperclock.model.quantities import quantities_of

CLOCK = "version = 4\n[clock]\nfrequency_hz = 4e14\n[timing]\ntau = 0.03\ndark_time = 0.36\n"
Y = np.random.default_rng(0).normal(0, 1e-15, 2000)
FIT = "fit 180 scan.csv --over pulse_time --tau 1 --free contrast"
LOG = "noise log.csv --unit fractional --sample-time 1 --y 1"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{k},{y if k else 1e-9},{int(k > 0)}\n" for k, y in enumerate(Y)]
    Path("log.csv").write_text("t,y,flag\n" + "".join(rows))
    Path("scan.csv").write_text("t (s),p\n0,0.1\n1,0.5\n2,0.9\n")


def test_all_that_is_missing_is_asked_for_at_once(capsys):
    assert main(["noise", "log.csv"]) == 2
    complaint = capsys.readouterr().err
    for words in ("Pass --unit,", "--kind allan", "--x-unit,", "--sample-time.", "--carrier-hz,"):
        assert words in complaint
    assert "=" not in complaint
    with pytest.raises(ValueError, match="unit=.*kind='allan'.*x_unit=.*carrier_hz"):
        hc.measured.read_laser_noise("log.csv")
    Path("clock.toml").write_text(f'{CLOCK}[laser]\nfile = "log.csv"')
    assert main(["noise", "log.csv", "--clock", "clock.toml"]) == 2
    complaint = capsys.readouterr().err
    for words in ("the key 'unit'", 'kind = "allan"', "the key 'x_unit'"):
        assert words in complaint
    assert "--" not in complaint


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        (f"{FIT} --y 7", 2, "--y 7, but"),
        (f"{FIT} --block 3", 2, "--block 3, but"),
        (f"{FIT} --unit Hz", 2, "--unit Hz: the unit 'Hz'"),
        (f"{FIT} --valid good", 2, "--valid good is unknown"),
        (f"{FIT} --prior offset 0 1", 2, "--prior has 'offset'"),
        (f"{FIT} --bounds contrast 2 1", 2, "--bounds contrast ('2', '1') leaves no room"),
        (f"{FIT} dark_tim", 2, "--free dark_tim is unknown"),
        (f"{FIT} --unit ms", 0, "--unit ms overrules"),
        (LOG, 0, "--valid flag if 0 marks the bad rows, --invalid flag"),
        (LOG, 0, "--valid false to use all"),
        (f"{LOG} --valid false", 0, "The log jumps"),
    ],
)
def test_errors_and_warnings_name_flags(command, code, words, capsys):
    assert main(command.split()) == code
    assert words in capsys.readouterr().err


def test_keys_and_file_names_are_not_taken_for_flags(capsys):
    Path("clock.toml").write_text(CLOCK.replace("0.03", "-1"))
    assert main(["report", "hr3", "--clock", "clock.toml", "--tau", "1"]) == 2
    assert "clock.toml: tau=-1.0 s" in capsys.readouterr().err
    Path("x=1.csv").write_text("unit=Hz")
    assert main(["noise", "x=1.csv"]) == 2
    assert "x=1.csv: the file has no rows of plain numbers. Its last line is 'unit=Hz'" in (
        capsys.readouterr().err
    )


def test_a_clock_file_names_the_column_of_marks():
    laser = f'{CLOCK}[laser]\nfile = "log.csv"\nunit = "fractional"\nsample_time = 1\ny = 1\n'
    Path("clock.toml").write_text(laser)
    with pytest.warns(hc.ModelWarning, match='valid = "flag".*valid = false'):
        hc.stability.load_clock("clock.toml")
    Path("clock.toml").write_text(f'{laser}valid = "flag"')
    close(hc.stability.load_clock("clock.toml").laser.white, 2e-30, rtol=0.1)


def test_a_flag_is_named_only_for_a_value_that_it_gave(capsys):
    Path("clock.toml").write_text(CLOCK + "[decoherence]\nt2 = 3\n")
    assert main(["report", "hr3", "--clock", "clock.toml", "--t1", "1"]) == 2
    assert "t2=3.0 s exceeds" in capsys.readouterr().err
    assert main(["report", "hr3", "--t1", "1", "--t2", "3"]) == 2
    assert "--t2 3.0 s exceeds" in capsys.readouterr().err
    assert main(["servo", "clock.toml", "hr3", "--gain", "1.9", "--drift-gain", "1"]) == 2
    complaint = capsys.readouterr().err
    assert "--drift-gain 1.0 with --gain 1.9" in complaint
    assert "2*gain + drift_gain below 4" in complaint


def options_of(command, search=None):
    parser = argparse.ArgumentParser()
    _COMMANDS[command].configure(parser)
    if search:
        parser = parser._actions[-1].choices[search]
    return [action for action in parser._actions if action.option_strings]


def test_each_flag_takes_the_unit_of_its_number():
    units = {"time_step": "s", "sample_time": "s", "max_pulse_time": "s", "time_budget": "s"}
    units |= {"carrier_hz": "Hz", "offset": "s"}
    for kind in (hc.stability.Clock, hc.stability.Servo, hc.Decoherence):
        units |= {name: quantity.unit for name, quantity in quantities_of(kind).items()}
    readers = {common.seconds: "s", common.hertz: "Hz", common.number: ""}
    options = [option for name in _COMMANDS for option in options_of(name)]
    options += [option for s in ("order", "robust", "clock") for option in options_of("design", s)]
    for option in options:
        assert option.type not in (int, float), option.dest
        if option.type in readers or option.dest in units:
            assert readers[option.type] == units.get(option.dest, ""), option.dest


@pytest.mark.parametrize(
    ("command", "function"),
    [
        ("design order", hc.design.high_order),
        ("design robust", hc.design.robust),
        ("design clock", hc.design.for_clock),
        ("servo", hc.stability.simulate),
        ("budget", hc.stability.budget),
    ],
)
def test_the_help_gives_the_functions_own_defaults(command, function):
    parameters = inspect.signature(function).parameters
    stated = {
        option.dest: float(found[1])
        for option in options_of(*command.split())
        if option.dest in parameters
        and (found := re.search(r"\((?:default )?([\d.]+)\)", option.help))
    }
    assert stated
    assert stated == {name: parameters[name].default for name in stated}


def test_a_fit_asks_for_its_timing_and_its_line_together(capsys):
    Path("line.csv").write_text("f (MHz),p\n1775.1,0.1\n1775.2,0.5\n1775.3,0.9\n")
    assert main(["fit", "ramsey", "line.csv", "--over", "frequency_hz", "--free", "contrast"]) == 2
    complaint = capsys.readouterr().err
    for words in ("--tau", "--dark-time", "'line_hz' to --free"):
        assert words in complaint
