"""A budget as a paper prints it, and a clock as a notebook shows it."""

import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from helpers import PAPER, floats
from hypothesis import given
from hypothesis import strategies as st

from qutip_hyperclock import imperfections as im
from qutip_hyperclock.choice.budget_table import Scale
from qutip_hyperclock.stability import Clock, LaserNoise, budget, example_clock
from qutip_hyperclock.support import latex, text

CLOCK = Clock(frequency_hz=5e14, atoms=10**15, **PAPER)
AWKWARD = '⁸⁷Sr ¹S₀→³P₀, Zürich–Kraków µΩ Łódź 中 *[$x_1$ & \\input{y} 100% #~^<>|"`'


def lines_of(result):
    return [" ".join(line.split()) for line in str(result).splitlines()]


def test_the_table_states_its_protocol_and_is_rounded_to_the_uncertainty():
    others = {"blackbody": (-7.04567e-17, 3.049e-19), "Stark shift": (1e-21, 2e-21)}
    lines = lines_of(budget("mhr", replace(CLOCK, name="A", dead_time=0.1, systematics=others)))
    assert lines[:2] == [
        "Uncertainty budget of mhr on A, with tau = 187.5 ms, a dark time of 2 s, a dead time of "
        "100 ms, a gain of 0.2 and no second integrator",
        "Effect Input Shift (1e-18) Uncertainty (1e-18) Share",
    ]
    assert lines[4:7] == [
        "Blackbody -70.46 0.30 100%",
        "Stark shift 0.00 <0.01 0%",
        "Total -70.46 0.30 100%",
    ]
    assert lines[7].startswith("The shift to correct for is -35.23 ± 0.15 mHz.")


@pytest.mark.parametrize(
    ("shift", "sigma", "total"),
    [
        (1.23456e-16, 9.96e-19, ("1e-18", "123.5 1.0 100%")),
        (1.23456e-16, 4.44e-17, ("1e-18", "123 44 100%")),
        (1.23456e-13, 3.21e-16, ("1e-16", "1234.6 3.2 100%")),
        (1.23456e-19, 5.56e-22, ("1e-22", "1234.6 5.6 100%")),
        (1.2345678e-17, 0, ("1e-18", "12.3457 0.0000")),
    ],
)
def test_the_power_of_ten_suits_the_uncertainty(shift, sigma, total):
    lines = lines_of(budget("mhr", replace(CLOCK, systematics={"x": (shift, sigma + 1e-40)})))
    assert f"Shift ({total[0]})" in lines[1]
    assert f"Total {total[1]}" in lines


@given(floats(-22, -12), floats(-1e3, 1e3))
def test_rounding_keeps_two_digits_of_the_uncertainty(log_sigma, ratio):
    sigma_hz = 10**log_sigma * 5e14
    scale = Scale.suiting(ratio * sigma_hz, sigma_hz, CLOCK)
    assert len(scale.uncertainty(sigma_hz).replace(".", "").lstrip("0")) == 2
    read_hz = float(scale.shift(ratio * sigma_hz) + scale.unit) * 5e14
    assert abs(read_hz - ratio * sigma_hz) < 0.051 * sigma_hz


def test_inputs_have_labels_and_stand_under_their_cause():
    modes = [im.ThermalMotion(0.05, 1), im.ThermalMotion(0.03, 1, heating_rate=1)]
    clock = replace(CLOCK, light_shift_hz=0.2, imperfections=modes, area_scale_uncertainty=0.01)
    result = budget("ramsey", replace(clock, uncertainties={"thermal_motion_2.heating_rate": 0.2}))
    lines = lines_of(result)
    assert lines[3].startswith("Area scale α (bound) 1.000 ± 0.010")
    assert lines[5].startswith("Thermal motion 2")
    assert lines[6].startswith("Heating rate 2 1.00 ± 0.20 1/s")
    assert "<td>&emsp;Heating rate 2</td>" in result._repr_html_()
    assert {row["label"] for row in result.record()["rows"]} >= {"Heating rate 2"}


@pytest.mark.parametrize(
    ("words", "spelt"),
    [
        ("⁸⁷Sr⁺", r"\textsuperscript{87}Sr\textsuperscript{+}"),
        ("Zu\u0308rich, 5 µs", r"Z\"{u}rich, 5 $\mu$s"),
        ("中", "{[}U+4E2D]"),
        ("(1.0 ± 0.2)e-32 in 1e-18", r"(1.0 $\pm$ 0.2)${\times}10^{-32}$ in $10^{-18}$"),
        ("-4.5e-18", r"$-$4.5${\times}10^{-18}$"),
    ],
)
def test_latex_spellings(words, spelt):
    assert latex.escaped(words) == spelt


@given(st.text())
def test_latex_is_ascii_with_balanced_braces(words):
    spelt = latex.escaped(words).replace(r"\{", "").replace(r"\}", "").replace(r"\$", "")
    assert spelt.isascii()
    assert spelt.count("{") == spelt.count("}")
    assert spelt.count("$") % 2 == 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_the_table_within_the_page(tmp_path):
    others = {"⁸⁷Sr collisions": (-2e-18, 2e-19), "*[x]": (0, 1e-22)}
    clock = replace(CLOCK, name=AWKWARD, area_scale_uncertainty=0.01, systematics=others)
    laser = LaserNoise(flicker=1e-35, drift_hz_per_s=1.234e-6)
    clock = replace(clock, laser=laser, light_shift_hz=0.1, uncertainties={"laser.flicker": 1e-36})
    table = budget("hr3", clock).to_latex()
    document = rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, "ascii")
    command = "pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Output written" in log
    assert not re.search(r"Overfull .* at lines \d+--\d\d", log)  # the table's, not the caption's


def test_a_value_has_the_place_of_its_errors_second_digit():
    assert text.plus_minus(20.04e-6, 1.04e-6, "s") == "20.0 ± 1.0 µs"
    assert text.plus_minus(-1e-9, 0.5, "Hz") == "0 ± 500 mHz"
    assert text.plus_minus(2e-4, 4e-5, "") == "(2.00 ± 0.40)e-04"


def test_a_clock_shows_as_a_table():
    shown = replace(example_clock("yb"), name="<b>$x$")._repr_html_()
    assert "&lt;b&gt;<span>$</span>x" in shown
    for cells in (
        ["Transition frequency", "frequency_hz", "642121496772645.1 Hz", ""],
        ["Heating rate", "thermal_motion.heating_rate", "2 1/s", "0.4 1/s"],
        ["Flicker frequency noise", "laser.flicker", "1e-32", "2e-33"],
        ["Blackbody", "blackbody", "-7e-17", "4e-19"],
    ):
        assert "".join(f"<td>{cell}</td>" for cell in cells) in shown
    assert "short_cubic" in shown
