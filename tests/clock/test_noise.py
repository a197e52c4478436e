"""A laser's noise from files, held against the textbook conversions and seeded noise."""

import math
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from helpers import close, ion

import qutip_hyperclock as hc

NU, F = 4e14, np.array([0.1, 1, 10, 100])
S_Y = 1e-32 + 1e-32 / F
TIMES = 2.0 ** np.arange(-3, 12)
LEVELS = 2e-32, 1e-33, 3e-37
SIGMA = np.sqrt(
    LEVELS[0] / (2 * TIMES) + 2 * math.log(2) * LEVELS[1] + (2 * np.pi) ** 2 / 6 * LEVELS[2] * TIMES
)
CLOCK = hc.stability.Clock(frequency_hz=NU, tau=0.03, dark_time=0.36, dead_time=0.1)


def lines(*columns, gap=" "):
    return "".join(gap.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def reader(text, **options):
        (tmp_path / "noise.txt").write_text(text, "utf-8")
        return hc.measured.read_laser_noise(tmp_path / "noise.txt", **options)

    return reader


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        ("1/Hz", S_Y),
        ("Hz²/Hz", S_Y * NU**2),
        ("Hz^2/Hz", S_Y * NU**2),
        ("Hz/√Hz", S_Y**0.5 * NU),
        ("Hz/sqrt(Hz)", S_Y**0.5 * NU),
        ("rad²/Hz", S_Y * (NU / F) ** 2),
        ("dBc/Hz", 10 * np.log10(S_Y * (NU / F) ** 2 / 2)),
    ],
)
def test_each_unit_of_a_spectrum(read, unit, values):
    body = lines(F[::-1], values[::-1], gap=",")
    for noise in (
        read(body, unit=unit, carrier_hz=NU),
        read(f"f (Hz),PSD [{unit}]\n0,1\n{body}", carrier_hz=NU),
    ):
        assert isinstance(noise, hc.stability.LaserNoise)
        close(noise.spectrum, np.column_stack([F, S_Y]), rtol=1e-12)


def test_an_analysers_export(read):
    text = (
        "Signal Frequency;1000.000;MHz\nx-Unit;kHz;\ny-Unit;dBc/Hz;\nValues;2;\n1;-60;\n10;-80;\n"
    )
    with pytest.raises(ValueError, match="needs carrier_hz.*1000.000 MHz"):
        read(text)
    close(read(text, carrier_hz=1e9).spectrum, [[1e3, 2e-18], [1e4, 2e-18]], rtol=1e-12)


def test_a_long_spectrum_keeps_the_power_of_a_peak(read):
    f = np.arange(1.0, 20_001)
    rows = np.array(read(lines(f, 1e-30 * (1 + 1e5 * (f == 9000))), unit="1/Hz").spectrum)
    assert len(rows) < 2000
    close(np.diff(rows[:, 0]) @ (rows[1:, 1] + rows[:-1, 1]) / 2, 1.2e-25, rtol=0.02)


def test_an_allan_table_gives_its_three_laws(read):
    names = "# Sigma Type: Overlapping Allan\n#\n#  AF    Tau   #   Min Sigma   Sigma   Max Sigma\n"
    table = lines(range(15), TIMES, range(15), 0.9 * SIGMA, SIGMA, 1.1 * SIGMA, gap="   ")
    noise = read(names + table, unit="fractional")
    close([noise.white, noise.flicker, noise.random_walk], LEVELS, rtol=1e-8)
    close(noise.deviations[:, 2], 0.1 * SIGMA, rtol=1e-9)
    assert noise.reduced_chi2 < 1e-9
    assert "miss the Allan deviation by 0.0% rms" in str(noise)
    in_hz = read(
        "t (ms),s (mHz)\n" + lines(1e3 * TIMES, 1e3 * NU * SIGMA, gap=","),
        kind="allan",
        carrier_hz=NU,
    )
    close(in_hz.flicker, LEVELS[1], rtol=1e-8)
    with pytest.raises(ValueError, match="says 'Modified'"):
        read(names.replace("Overlapping", "Modified") + table, unit="fractional")


def test_phase_noise_fits_poorly_and_says_so(read):
    with pytest.warns(hc.ModelWarning, match="power laws miss the Allan deviation"):
        read(lines(TIMES, 1e-15 / TIMES), unit="fractional", kind="allan")


def test_laws_are_not_extrapolated_in_silence(read):
    noise = read(lines(TIMES[7:], SIGMA[7:]), unit="fractional", kind="allan")
    with pytest.warns(hc.ModelWarning, match="measured from 16 s"):
        hc.stability.instability(ion("hr3"), replace(CLOCK, laser=noise))


def log(count=8192, drift=0.0):
    """White noise of 20 mHz in readings 0.1 s apart, on an optical frequency."""
    hz = np.random.default_rng(0).normal(0, 0.02, count) + drift * 0.1 * np.arange(count)
    return np.arange(count) / 10, [int(NU) + Decimal(f"{value:.6f}") for value in hz]


WHITE = 2 * 0.1 * (0.02 / NU) ** 2


def test_a_counter_log_in_each_form(read):
    times, readings = log(drift=1e-3)
    stamps = [datetime(2026, 1, 1) + timedelta(seconds=t) for t in times]
    stamps = [moment.isoformat(" ", "milliseconds") for moment in stamps]
    for text, options in (
        ("#Data:\nTime,Frequency\n" + lines(times, readings, gap=","), {"x_unit": "s"}),
        (lines(readings), {"sample_time": 0.1}),
        (lines(readings).replace(".", ","), {"sample_time": 0.1}),
        (lines(stamps, readings), {"kind": "counter"}),
    ):
        noise = read(text, unit="Hz", carrier_hz=NU, **options)
        close(noise.white, WHITE, rtol=0.05)
        close(noise.drift_hz_per_s, 1e-3, rtol=0.01)
        close(np.median(noise.densities[-20:, 1]), WHITE, rtol=0.1)


def test_a_random_walk_is_no_drift(read):
    y = np.cumsum(np.random.default_rng(1).normal(0, 1e-16, 10 * 4096)).reshape(-1, 10).mean(axis=1)
    noise = read(lines(y), unit="fractional", sample_time=1)
    close(noise.random_walk, 1e-31 / (2 * np.pi**2), rtol=0.15)
    assert noise.drift_hz_per_s == 0


def test_glitches_and_peaks_warn(read):
    times, readings = log(2000)
    options = {"unit": "Hz", "carrier_hz": NU, "kind": "counter", "x_unit": "s"}
    with pytest.warns(hc.ModelWarning, match="cycle slips"):
        read(lines(times, [r + (k == 700) for k, r in enumerate(readings)]), **options)
    shaken = [r + Decimal(0.2 * math.sin(0.9 * k)) for k, r in enumerate(readings)]
    with pytest.warns(hc.ModelWarning, match="given by its measured spectrum"):
        rows = np.array(read(lines(times, shaken), **options).spectrum)
    close(rows[rows[:, 1].argmax(), 0], 9 / (2 * np.pi), rtol=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "never guessed"),
        ({"unit": "V"}, "'V' is unknown"),
        ({"unit": "Hz"}, "kind='allan' or kind='counter'"),
        ({"unit": "Hz", "kind": "allan"}, "needs carrier_hz"),
        ({"unit": "Hz", "kind": "spectrum"}, "cannot have the unit"),
        ({"unit": "1/Hz"}, "line 1 has 2.5.*no laser has that density"),
        ({"unit": "fractional", "kind": "allan"}, "no laser has that Allan deviation"),
        ({"unit": "Hz", "kind": "counter", "carrier_hz": NU}, "unit of the times"),
        ({"unit": "Hz", "sample_time": 1, "carrier_hz": NU}, "needs 64 or more"),
    ],
)
def test_nothing_is_guessed(read, options, words):
    with pytest.raises(ValueError, match=words):
        read("1 2.5\n2 3.5\n3 2.5\n", **options)


def test_the_figure_holds_the_terms_of_the_dick_effect(read):
    noise = read(lines(TIMES, SIGMA), unit="fractional", kind="allan")
    ax = hc.plot.laser_noise(noise, ion("hr3"), CLOCK)
    f, weights = ax.figure.axes[-1].lines[0].get_data()
    dick = hc.stability.instability(ion("hr3"), replace(CLOCK, laser=noise)).dick
    close(weights @ (LEVELS[0] + LEVELS[1] / f + LEVELS[2] / f**2), dick**2, rtol=1e-3)
    close(ax.figure.axes[1].lines[0].get_ydata(), SIGMA, rtol=1e-12)


STABLE32 = "# Sigma Type: {}\n#\n#  AF    Tau   Min Sigma   {}   Max Sigma\n"


@pytest.mark.parametrize(
    "heading",
    [
        STABLE32.format("Time", "Time Sigma"),
        STABLE32.format("Time", "Sigma"),
        STABLE32.format("MTIE", "Sigma"),
        "# Time deviation of the link\n",
        "# Modified Allan deviation\n# m tau low sigma high\n",
        "m tau low link_tdev high\n",
        "m tau low sigma(ns) high\n",
    ],
)
def test_another_statistic_is_refused_by_position_too(read, heading):
    table = lines(range(15), TIMES, 0.9 * SIGMA, SIGMA, 1.1 * SIGMA, gap="   ")
    with pytest.raises(ValueError, match="plain or the overlapping Allan"):
        read(heading + table, unit="fractional", kind="allan", x=1, y=3)


def test_an_allan_deviation_beside_another_statistic(read):
    noise = read("# tau sigma tdev\n" + lines(TIMES, SIGMA, TIMES * SIGMA), unit="fractional")
    close(noise.white, LEVELS[0], rtol=1e-8)


@pytest.mark.parametrize("known", [0, 10])
def test_confidence_limits_of_zero(read, known):
    limit = np.where(np.arange(15) < known, SIGMA, 0)
    table = lines(range(15), TIMES, 0.9 * limit, SIGMA, 1.1 * limit, gap="   ")
    noise = read(STABLE32.format("Overlapping Allan", "Sigma") + table, unit="fractional")
    close([noise.white, noise.flicker, noise.random_walk], LEVELS, rtol=1e-8)
    assert np.isnan(noise.deviations[:, 2]).sum() == 15 - known


@pytest.mark.parametrize(
    "text",
    [
        "1,1e-15\n4,5e-16\n16,25e-17\n",
        "1e0,1e-15\n4e0,5e-16\n16e0,25e-17\n",
        "1,1e-15,1e-16,9e-17\n4,5e-16,5e-17,4e-17\n16,25e-17,2e-17,2e-17\n",
        ",t,s\n0,1,1e-15\n1,4,5e-16\n2,16,25e-17\n",
        '"t","s"\n"1",1,1e-15\n"2",4,5e-16\n"3",16,25e-17\n',
    ],
)
def test_a_csv_with_no_decimal_point(read, text):
    close(read(text, unit="fractional", kind="allan").white, 2e-30, rtol=1e-6)


Y = np.random.default_rng(3).normal(0, 1e-14, 4000)  # white, so h₀ is 2e-28 at one a second
SECONDS = np.arange(len(Y))
DATES = [(datetime(2026, 1, 1) + timedelta(seconds=int(t))).isoformat() for t in SECONDS]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lines([f"{y:.4e}".replace(".", ",") for y in Y]), {"sample_time": 1}),
        (",y\n" + lines(SECONDS, Y, gap=","), {"sample_time": 1}),
        (",t,y\n" + lines(SECONDS, SECONDS, Y, gap=","), {"x_unit": "s"}),
        (",t,y\n" + lines(SECONDS, DATES, Y, gap=","), {}),
        ("Maser link\nMJD y\n" + lines(59631 + SECONDS / 86400, Y), {"y": "y"}),
        ("Link, day one\nMJD,beat\n" + lines(59631 + SECONDS / 86400, Y, gap=","), {"x": "MJD"}),
        ("t,y\nMJD,1\n" + lines(59631 + SECONDS / 86400, Y, gap=","), {"x": "t"}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_more_forms_of_a_log(read, text, options):
    close(read(text, unit="fractional", kind="counter", **options).white, 2e-28, rtol=0.05)


@pytest.mark.parametrize(("gap", "first"), [(",", "NaN"), (",", ""), (" ", "nan"), ("\t", "NA")])
def test_a_first_reading_that_is_missing_beside_dates(read, gap, first):
    with pytest.warns(hc.ModelWarning, match=r"1 row \(line 2\) for a missing value"):
        noise = read(lines(["t", *DATES], ["y", first, *Y[1:]], gap=gap), unit="1", y="y")
    close(noise.white, 2e-28, rtol=0.05)


@pytest.mark.parametrize("timed", [True, False])
def test_bad_readings_become_gaps(read, timed):
    good = ((SECONDS < 300) | (SECONDS > 305)).astype(int)
    columns = [["y", *np.where(good, Y, 1e-10)], ["flag", *good]]
    options = {"sample_time": 1}
    if timed:
        columns, options = [["t (s)", *SECONDS], *columns], {"kind": "counter"}
    with pytest.warns(hc.ModelWarning) as caught:
        noise = read(lines(*columns, gap=","), unit="fractional", **options)
    steps = np.append(np.diff(Y[:300]), np.diff(Y[306:]))
    close(noise.deviations[0, :2], [1, np.sqrt(np.mean(steps**2) / 2)], rtol=1e-9)
    assert "Skipped 6 rows" in str(caught[0].message)
    assert "Used all 3994 readings. Another 6 are missing, in 1 gap." in noise.notes


def test_a_constant_column_is_named_with_those_that_vary(read):
    text = "t (s),set,measured\n" + lines(SECONDS, [5e-14] * len(Y), Y, gap=",")
    with pytest.raises(ValueError, match=r"\('set'\) is 5e-14 in every row.*y=: column 2 \('meas"):
        read(text, unit="fractional", kind="counter")


def test_errors_of_an_allan_table_in_a_unit_of_their_own_warn(read):
    rows = "1;0.4;0.04\n4;0.2;0.02\n16;0.1;0.01\n"
    with pytest.warns(hc.ModelWarning, match="is in mHz, but it is read in the unit of column 1"):
        read(f"tau (s);adev (Hz);error (mHz)\n{rows}", errors=2, carrier_hz=NU)
    noise = read(f"tau (s);adev;error (HZ)\n{rows}", errors=2, carrier_hz=NU, unit="Hz")
    close(noise.deviations[0], [1, 1e-15, 1e-16], rtol=1e-12)
