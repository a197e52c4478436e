"""The rules of thumb by which noise files are read, each tried on both sides of its threshold."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from helpers import close, log_of

import qutip_hyperclock as hc
from qutip_hyperclock.clock.noise_files.log_deviations import deviations_of
from qutip_hyperclock.clock.noise_files.log_spectrum import spectrum_of

NU = 4e14
Y = np.random.default_rng(0).normal(0, 1e-15, 512)  # white, so h₀ is 2e-30 at one a second
SECONDS = np.arange(len(Y))
TAUS = 2.0 ** np.arange(12)
SIGMA = 1e-15 / np.sqrt(TAUS)  # the same h₀
LOG = {"kind": "counter", "x_unit": "s"}
ALLAN = {"kind": "allan"}


@pytest.fixture
def read(tmp_path):
    def reader(*columns, heading="", unit="fractional", **options):
        rows = (" ".join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / "noise.txt").write_text("\n".join([heading, *rows]), "utf-8")
        return hc.measured.read_laser_noise(tmp_path / "noise.txt", unit=unit, **options)

    return reader


def warns_if(expected, words):
    """Any other warning is an error, as in all tests."""
    return pytest.warns(hc.ModelWarning, match=words) if expected else nullcontext()


def power_law_logs(exponent, logs, readings):
    """Logs whose spectrum goes as 1/f**exponent, cut from one long record so as not to repeat."""
    size = logs * readings
    white = np.fft.rfft(np.random.default_rng(exponent).normal(size=size))
    white[1:] /= np.fft.rfftfreq(size)[1:] ** (exponent / 2)
    return np.fft.irfft(white).reshape(logs, readings)


@pytest.mark.parametrize("exponent", [0, 1, 2], ids=["white", "flicker", "random walk"])
def test_a_logs_error_bars_are_the_scatter_of_many_logs(exponent):
    logs = power_law_logs(exponent, 200, 128)
    rows = np.array([deviations_of(log_of(y)).rows[:5] for y in logs])
    _, deviations, errors = rows.T
    close(errors.mean(axis=1), deviations.std(axis=1), rtol=1 / 3)


def test_a_logs_spectrum_is_level_to_its_ends_and_averaged():
    logs = [log_of(y) for y in power_law_logs(0, 150, 256)]
    rows = np.array([spectrum_of(log, deviations_of(log)).rows for log in logs])
    densities = rows[..., 1]
    close(densities.mean(axis=0), 2, rtol=0.15)  # h₀ = 2σ² at one reading a second
    assert rows[0, 0, 0] == 2 / 64  # the second harmonic of a quarter of the log
    # Seven half-overlapping pieces scatter by about 1/√7, and the upper bins average more.
    close(densities[:, 0].std() / 2, 7**-0.5, rtol=0.25)
    assert np.sum(rows[0, :, 0] > 0.25) <= 8  # 20 to a decade, and the last row


@pytest.mark.parametrize(("over_noise", "kept"), [(2, False), (4.5, True)])
def test_a_drift_must_tower_over_the_noise(read, over_noise, kept):
    level = Y - np.polyval(np.polyfit(SECONDS, Y, 1), SECONDS)
    means = np.convolve(level, np.ones(64) / 64, "valid")
    noise = np.sqrt(np.mean((means[64:] - means[:-64]) ** 2) / 2)
    slope = over_noise * noise * math.sqrt(2) / 64
    found = read(level + slope * SECONDS, sample_time=1, carrier_hz=NU)
    close(found.drift_hz_per_s, slope * NU if kept else 0, rtol=1e-9)


def test_a_drift_with_no_carrier_is_left_out_aloud(read):
    with pytest.warns(hc.ModelWarning, match="drifts by 1e-15 a second"):
        assert read(Y + 1e-15 * SECONDS, sample_time=1).drift_hz_per_s == 0


@pytest.mark.parametrize(("size", "warns"), [(10, False), (30, True)])
def test_a_glitch_is_seen_on_a_steep_drift(read, size, warns):
    y = Y + 1e-13 * SECONDS + size * 1e-15 * (SECONDS == 100)
    with warns_if(warns, "jumps 2 times.*first at reading 101"):
        read(y, sample_time=1, carrier_hz=NU)


def test_the_last_digit_of_a_coarse_counter_is_no_glitch(read):
    read(1e-15 * (Y > 2e-15), sample_time=1)


def test_one_lost_reading_is_a_gap(read):
    noise = read(np.delete(SECONDS, 100), np.delete(Y, 100), **LOG)
    steps = np.delete(np.diff(Y), [99, 100])
    close(noise.deviations[0, :2], [1, np.sqrt(np.mean(steps**2) / 2)], rtol=1e-9)


def test_times_may_jitter_and_run_backwards(read):
    times = SECONDS + 0.1 * (SECONDS % 3)  # whose median step is 1.1 s
    times[50] += 0.3  # crowds the next reading
    found = read(times[::-1], Y[::-1], **LOG).deviations
    close(found[0, 0], 1, 1e-3)
    close(found[0, 1], np.sqrt(np.mean(np.diff(Y) ** 2) / 2), rtol=1e-9)


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ([SECONDS - SECONDS // 5, Y], LOG, "times repeat or are uneven"),
        ([SECONDS, 1e14 * Y], LOG, "readings span 0.6.* of the carrier"),
        ([SECONDS, 1e-15 * SECONDS], LOG, "show no noise"),
        ([TAUS, -SIGMA], ALLAN, "no laser has that Allan deviation"),
        ([TAUS, SIGMA, -SIGMA], ALLAN | {"errors": 2}, "an error is positive"),
        ([[1, 1, 2], SIGMA[:3]], ALLAN, "three or more averaging times"),
        ([TAUS, -SIGMA], {"unit": "1/√Hz"}, "no laser has that density"),
    ],
)
def test_what_no_laser_gives_is_refused(read, columns, options, words):
    with pytest.raises(ValueError, match=words):
        read(*columns, **options)


def test_a_log_that_is_kept_as_its_spectrum_has_no_laws_besides(read):
    with pytest.warns(hc.ModelWarning, match="given by its measured spectrum"):
        noise = read(Y + 2e-14 * np.sin(0.9 * SECONDS), sample_time=1)
    assert (noise.white, noise.flicker, noise.random_walk) == (0, 0, 0)


def test_errors_weigh_the_rows_down_to_two_percent(read):
    # The rows at one time fix the deviation there to their weighted geometric mean.
    relative = np.array([0.001, 0.04, 0.0])  # the last gets the largest of the others
    weights = np.array([0.02, 0.04, 0.04]) ** -2
    factors = np.array([1.0, 1.1, 1.05])
    times = np.repeat(TAUS[:3], 3)
    sigmas = np.outer(SIGMA[:3], factors)
    noise = read(times, sigmas.ravel(), (sigmas * relative).ravel(), errors=2, **ALLAN)
    mean = np.exp(np.average(np.log(factors), weights=weights))
    close(noise.white, 2e-30 * mean**2, rtol=1e-6)
    assert (noise.flicker, noise.random_walk) == (0, 0)
    chi2 = 3 * np.sum((np.log(mean / factors) / [0.001, 0.04, 0.04]) ** 2)
    close(noise.reduced_chi2, chi2 / (9 - 1), rtol=1e-4)


@pytest.mark.parametrize(
    ("factor", "error", "poor"),
    [(1.15, 0.0, False), (1.5, 0.0, True), (1.5, 0.2, False), (1.5, 0.08, True)],
)
def test_a_fit_is_poor_past_a_quarter_and_three_errors(read, factor, error, poor):
    sigmas = SIGMA * np.where(TAUS == 16, factor, 1)
    with warns_if(poor, "at 16 s"):
        read(TAUS, sigmas, error * sigmas, errors=2, **ALLAN)


def test_an_allan_table_is_sorted(read):
    close(read(TAUS[::-1], SIGMA[::-1], **ALLAN).deviations[:, 0], TAUS)


def test_repeated_frequencies_are_averaged(read):
    close(read([1, 2, 1], [1e-30, 5e-30, 3e-30], unit="1/Hz").densities[0], [1, 2e-30], rtol=1e-12)


def test_a_spectrum_is_averaged_only_past_2000_rows_and_keeps_its_ends(read):
    f = np.arange(1.0, 2501)
    assert len(read(f[:2000], 1e-30 / f[:2000], unit="1/Hz").spectrum) == 2000
    rows = read(f, 1e-30 / f, unit="1/Hz").densities
    assert len(rows) < 2000
    close(rows[[0, -1]], [[1, 1e-30], [2500, 4e-34]], rtol=1e-12)


def test_a_finely_sampled_peak_does_not_outweigh_its_neighbours(read):
    peak = 1000.3 + 1e-4 * np.arange(-20, 21)
    f = np.union1d(np.arange(1.0, 2501), peak)
    s = 1e-30 * (1 + 1e6 * (np.abs(f - 1000.3) < 1.05e-3))  # 21 rows, which are 0.1 mHz apart
    rows = read(f, s, unit="1/Hz").densities
    power = np.diff(rows[:, 0]) @ (rows[1:, 1] + rows[:-1, 1]) / 2
    close(power, 1e-30 * (2499 + 2100), rtol=0.1)


def test_the_heading_chooses_the_columns(read):
    days = ["2026-01-01"] * len(Y)
    times = [f"00:{s // 60:02}:{s % 60:02}" for s in SECONDS]
    ones = np.ones(len(Y), int)
    for noise in (
        read(days, times, Y),
        read(days, times, 3 * Y, Y, heading="date time other beat"),
        read(SECONDS, Y, heading="t(s) frequency"),
        read(SECONDS, Y, heading="index y", **LOG, x=0),
        read(SECONDS, ones, Y, heading="t(s) locked y", kind="counter"),
        read(SECONDS, ones, Y, heading="t(s) seen y", kind="counter", valid="seen"),
    ):
        close(noise.deviations[0, :2], [1, np.sqrt(np.mean(np.diff(Y) ** 2) / 2)], rtol=1e-9)
    found = read(3 * TAUS, TAUS, SIGMA, heading="m tau sigma_y", unit=None)
    close(found.white, 2e-30, rtol=1e-6)


def test_row_numbers_serve_as_times_only_with_a_warning(read):
    with pytest.warns(hc.ModelWarning, match="may only number the rows"):
        close(read(SECONDS, Y, heading="index y", **LOG).white, 2e-30, rtol=0.15)


def test_a_unit_that_overrules_the_heading_warns(read):
    with pytest.warns(hc.ModelWarning, match="overrules the unit 'Hz'"):
        read(TAUS, SIGMA, heading="tau adev(Hz)")


def test_a_title_may_name_other_statistics_beside_the_allan_deviation(read):
    for heading in ("# Allan deviation and TDEV of the link\n", "# From a TDEV run\ntau adev"):
        close(read(TAUS, SIGMA, heading=heading, **ALLAN).white, 2e-30, rtol=1e-6)
