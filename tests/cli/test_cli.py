import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import close
from PIL import Image

from qutip_hyperclock.cli import _COMMANDS, main
from qutip_hyperclock.engines.two_levels import erg
from qutip_hyperclock.protocols.catalogue import CATALOGUE


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, code=0):
        assert main(arguments) == code
        return capsys.readouterr()

    return call


def test_report(run):
    text = run("report", "hr5", "--t2", "3", "--out", "figures").out
    for expected in ("shift 70.628 µHz", "t2 = 3 s: shift 4.2684 mHz", "order 5", "-12.5664"):
        assert expected in text
    assert text.count("cross-check passed") == 2
    names = [
        "bloch.gif",
        "bloch.png",
        "error_signal.png",
        "fringe.png",
        "shift.png",
        "timeline.png",
    ]
    assert sorted(path.name for path in Path("figures").iterdir()) == names


def test_report_as_json_from_a_notation_and_from_a_file(run):
    run("export", "hr3", "saved.json")
    for protocol in (["90+-90 T 180_180 90", "--tau", "3/16"], ["saved.json"]):
        report = json.loads(run("report", *protocol, "--light-shift-hz", "-2e-1", "--json").out)
        close(report["ideal"]["shift_hz"], -0.0010038380300293366, 1e-14)
        assert (report["suppression"]["order"], report["passed"]) == (3, True)
    assert "own timing" in run("report", "saved.json", "--tau", "1", code=2).err


@pytest.mark.parametrize("name", ["rabi", "four_pulse_a", "synthetic_mhr", "auto_balanced"])
def test_report_where_the_papers_estimate_does_not_apply(run, name):
    output = run("report", name)
    assert "cross-check passed" in output.out
    assert ("estimate" in output.out, output.err) == (False, "")


def test_report_with_no_fringe(run):
    output = run("report", "hr3", "--area-scale", "2", "--light-shift-hz", "0", "--json")
    assert json.loads(output.out)["ideal"]["shift_hz"] is None
    assert output.err.startswith("hyperclock: warning: The clock shift is NaN")


def test_warnings_are_printed_and_carried_in_json(run):
    run("init", "clock.toml", "--example", "sr")
    Path("clock.toml").write_text(Path("clock.toml").read_text().replace("2e-33", "3e-4"))
    output = run("compare", "clock.toml", "--json", "--protocol", "hr3", "--protocol", "MHR")
    (warning,) = json.loads(output.out)["warnings"]
    assert warning["category"] == "ModelWarning"
    assert re.match("hr3: The laser moves.*Hz²/Hz.*Likewise for mhr", warning["message"])
    assert output.err == f"hyperclock: warning: {warning['message']}\n"
    (warning,) = json.loads(run("report", "90+-90 T 180_3.14159", "--json").out)["warnings"][:1]
    assert "looks like radians" in warning["message"]


def test_a_fault_of_ours_is_not_blamed_on_the_user(run, monkeypatch):
    monkeypatch.setattr(erg, "_rotation", lambda axis, time: int("not a number"))
    complaint = run("report", "hr3", code=70).err
    assert complaint.startswith("Traceback")
    assert "a fault in qutip-hyperclock, not in your input" in complaint


def test_a_failed_cross_check_exits_with_1(run, monkeypatch):
    rotation = erg._rotation
    monkeypatch.setattr(erg, "_rotation", lambda axis, time: rotation(axis, time * 1.001))
    assert "FAILED" in run("report", "hr3", code=1).out
    assert "DO NOT AGREE" in run("paper", code=1).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("report hr6", "Did you mean 'hr"),
        ("report 90x", "position 3"),
        ("report hr5 --tau -1", "--tau -1.0 s"),
        ("report hr5 --tau three", "--tau: invalid number value: 'three'"),
        ("report hr5 --t1 1 --t2 3", "exceeds 2*t1"),
        ("report hr5 --workers 0", "--workers=0"),
        ("report absent.json", "absent.json: No such file"),
        ("reprot", "Did you mean 'report'"),
        ("", "required: COMMAND"),
        ("compare .", "Is a directory"),
        ("export hr3 table.txt", "must end in .json or .csv"),
        ("design robust --area-step-deg 100", "--area-step-deg 100.0 must be at most 90"),
        ("design robust --max-pulses 0", "--max-pulses 0 must be"),
        ("design order 4", "order=4 must be odd"),
    ],
)
def test_a_mistake_gives_one_line_and_code_2(run, arguments, message):
    output = run(*arguments.split(), code=2)
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err


@pytest.mark.parametrize("command", [[], *([name] for name in _COMMANDS)])
def test_help_imports_no_numerical_library(command):
    line = [sys.executable, "-X", "importtime", "-m", "qutip_hyperclock", *command, "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("usage: hyperclock")
    imported = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"qutip", "numpy", "scipy", "matplotlib"}


def test_list(run):
    assert [line.split()[0] for line in run("list").out.splitlines()[1:-2]] == list(CATALOGUE)


def test_paper(run):
    text = run("paper", "--out", ".").out
    for value in ("1.342 mHz", "-43.47 µHz", "-2.672 µHz", "112 µHz", "1.497 µHz"):
        assert text.count(value) >= 2  # from ERG and from mesolve
    for number in range(2, 7):
        with Image.open(f"fig{number}.png") as image:
            assert image.width > 1000


def test_init_never_overwrites(run):
    Path("mine.toml").write_text("precious")
    assert "exists" in run("init", "mine.toml", code=2).err
    assert Path("mine.toml").read_text() == "precious"


@pytest.mark.slow
def test_from_init_to_a_comparison(run):
    run("init", "clock.toml")
    report = json.loads(run("compare", "clock.toml", "--json", "--out", "results").out)
    assert report["passed"]
    rows = {row["name"]: row for row in report["protocols"]}
    assert {"hr11", "robust", "short_cubic"} < set(rows)
    close(rows["rabi"]["worst_shift_hz"], 0.5, 1e-3)  # the whole uncertainty of the light shift
    assert json.loads(Path("results/comparison.json").read_text()) == report
    assert Path("results/comparison.png").stat().st_size > 10_000


def test_a_name_is_no_formula_in_csv_and_workers_change_nothing(run):
    run("init", "clock.toml", "--example", "sr")
    with open("clock.toml", "a") as file:
        file.write("[protocols]\n'=1+1,\"x\"' = '90+-90 T 90'\n")
    command = ["compare", "clock.toml", "--csv", "--protocol", '=1+1,"x"', "--protocol", "hr3"]
    text = run(*command).out
    assert [row["name"] for row in csv.DictReader(text.splitlines())] == ["hr3", '\'=1+1,"x"']
    assert run(*command, "--workers", "2").out == text


def test_design_then_servo(run):
    text = run("design", "robust", "--area-step-deg", "90", "--tau", "0.025", "--out", "found").out
    assert text.startswith("90±90 T 360_180 270 90_180 360 270_180\n")
    assert len(Path("found/timing.csv").read_text().splitlines()) == 1 + 2 * 7
    assert "not reached" in run("design", "order", "5", "--max-pulses", "2", code=1).out
    run("init", "clock.toml", "--example", "sr")
    text = run("servo", "clock.toml", "found/protocol.json", "--cycles", "16", "--out", ".").out
    assert text.startswith("32 clocks for 16 cycles")
    assert Path("allan.png").exists()


CLOCK = """version = 2
[clock]
frequency_hz = 5e14
[timing]
tau = 0.1875
dark_time = 2
[probe]
light_shift_hz = 0.2
[decoherence]
t2 = 3
[uncertainties]
t2 = 0.3
[servo]
gain = 0.1
"""


def test_budget(run):
    Path("clock.toml").write_text(CLOCK.replace("[clock]", "[clock]\natoms = 1e15"))
    record = json.loads(run("budget", "clock.toml", "hr3", "--json", "--out", "table").out)
    close([record["shift_hz"], record["uncertainty_hz"]], [2.9047e-3, 0.1890e-3], 1e-6)
    assert (record["rows"][0]["name"], record["warnings"]) == ("t2", [])
    for form, suffix in (("--csv", "csv"), ("--latex", "tex")):
        assert (
            run("budget", "clock.toml", "hr3", form).out
            == Path(f"table/budget.{suffix}").read_text()
        )
    assert Path("table/budget.png").stat().st_size > 5000
    assert "Total" in run("budget", "clock.toml", "90+-90 T 270").out


def test_recommend(run):
    Path("clock.toml").write_text(CLOCK)
    command = [
        "recommend",
        "clock.toml",
        "--protocol",
        "ghr_pair",
        "--protocol",
        "hr3",
        "--tau",
        "3/16",
    ]
    output = run(*command, "--target", "1e-19", "--dark-time", "1", "2", "--json")
    assert output.err == ""  # which is no terminal
    rows = json.loads(output.out)["protocols"]
    assert [(row["name"], row["time_to_target"] is None) for row in rows] == [
        ("ghr_pair", False),
        ("hr3", True),
    ]
    text = run(
        "recommend",
        "clock.toml",
        "--protocol",
        "hr3",
        "--tau",
        "3/16",
        "--target",
        "1e-20",
        "--quiet",
        code=1,
    ).out
    assert text.splitlines()[-1].startswith("No protocol reaches 1e-20. The nearest is hr3")
    assert "--target" in run("recommend", "clock.toml", code=2).err
