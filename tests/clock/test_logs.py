"""Logs with gaps and logs of phase, against allantools on the whole log and closed forms."""

import math
import re
from pathlib import Path

import allantools
import numpy as np
import pytest
from helpers import close, floats, log_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import qutip_hyperclock as hc
from qutip_hyperclock.cli import main
from qutip_hyperclock.clock.noise_files.allan_estimators import Means, Pairs, half_angles
from qutip_hyperclock.clock.noise_files.log_deviations import deviations_of
from qutip_hyperclock.clock.noise_files.log_spectrum import spectrum_of
from qutip_hyperclock.clock.noise_files.log_times import places_of
from qutip_hyperclock.clock.noise_files.measured_noise import read_deviations

NU = 4e14
POWERS = {"white phase": 2, "flicker phase": 1, "white": 0, "flicker": -1, "random walk": -2}
Y = np.random.default_rng(0).normal(0, 1e-15, 2000)
SECONDS = np.arange(len(Y))
PHASE = np.cumsum(Y)
each_noise = pytest.mark.parametrize("power", POWERS.values(), ids=POWERS)
each_kind = pytest.mark.parametrize("is_phase", [False, True], ids=["frequency", "phase"])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(values, times=None, heading="", **options):
    columns = [values] if times is None else [times, values]
    np.savetxt("log.txt", np.column_stack(columns), header=heading)
    timing = {"sample_time": 1} if times is None else {"x_unit": "s", "kind": "counter"}
    return hc.measured.read_laser_noise("log.txt", **timing | options)


def noise_of(power, count, generator):
    """Frequencies of the two-sided density (2 sin πf)**power, cut from a longer record."""
    transform = np.fft.rfft(generator.normal(size=8 * count))
    transform[1:] *= (2 * np.sin(np.pi * np.fft.rfftfreq(8 * count)[1:])) ** (power / 2)
    return np.fft.irfft(np.append(0, transform[1:]))[:count]


def kept(count, share, blocks, generator):
    """Which readings are present, if a share is lost at random or in five blocks."""
    present = generator.random(count) >= share
    if blocks:
        present[:] = True
        length = int(share * count / 5)
        starts = np.sort(generator.integers(1, count - 5 * length, 5)) + length * np.arange(5)
        present[starts[:, None] + np.arange(length)] = False
    present[[0, -1]] = True
    return present


def with_gaps(y, present, is_phase):
    return log_of(np.where(present, np.cumsum(y) if is_phase else y, np.nan), is_phase=is_phase)


def whole(y, times):
    return allantools.oadev(y, data_type="freq", taus=times)[1]


@each_noise
@each_kind
def test_with_no_gaps_it_is_the_overlapping_allan_deviation(power, is_phase):
    y = noise_of(power, 1000, np.random.default_rng(1))
    times, found, _ = deviations_of(with_gaps(y, True, is_phase)).rows.T
    close(found, whole(y[1:] if is_phase else y, times), rtol=1e-9)
    assert times[-1] == (128 if power > 0 else 64)


@each_noise
@each_kind
@pytest.mark.parametrize("share", [0.01, 0.2, 0.5])
@pytest.mark.parametrize("blocks", [False, True], ids=["at random", "in blocks"])
def test_a_log_with_gaps_agrees_with_the_whole_one(power, is_phase, share, blocks):
    generator = np.random.default_rng(2)
    y = noise_of(power, 4096, generator)
    log = with_gaps(y, kept(4096, share, blocks, generator), is_phase)
    times, found, errors = deviations_of(log).rows.T
    assert (np.abs(found - whole(y, times)) < 3 * errors).all()
    assert len(times) >= (3 if power > 0 and not (is_phase or blocks) else 6)


@pytest.mark.slow
@each_noise
@each_kind
@pytest.mark.parametrize(("share", "blocks"), [(0, 0), (0.5, 0), (0.3, 1)])
def test_over_many_logs_there_is_no_bias_and_the_errors_are_the_scatter(
    power, is_phase, share, blocks
):
    generator = np.random.default_rng(3)
    present = kept(2048, share, blocks, generator)
    times = 2.0 ** np.arange(8)
    rows = np.full((200, 8, 3), np.nan)  # of the whole log's deviation, ours, and its error
    for own in rows:
        y = noise_of(power, 2048, generator)
        found = deviations_of(with_gaps(y, present, is_phase)).rows
        own[:, 0] = whole(y, times)
        own[np.isin(times, found[:, 0]), 1:] = found[found[:, 0] <= times[-1], 1:]
    truth, found, errors = rows[:, ~np.isnan(rows).any(axis=(0, 2))].T
    assert len(found) >= 2
    bias = found**2 - truth**2
    assert (
        np.abs(bias.mean(axis=1)) < 4 * bias.std(axis=1) / 200**0.5 + 1e-3 * truth[:, 0] ** 2
    ).all()
    close(errors.mean(axis=1), found.std(axis=1), rtol=0.25)


@pytest.mark.slow
def test_the_errors_of_a_locked_clock_are_its_scatter():
    shots = np.random.default_rng(4).normal(size=(200, 4296))
    logs = lfilter([0.1], [1, -0.9], shots)[:, 200:]  # a servo with a gain of 0.1
    _, found, errors = np.array([deviations_of(log_of(y)).rows[:9] for y in logs]).T
    close(errors.mean(axis=1), found.std(axis=1), rtol=0.2)


@pytest.mark.parametrize("power", [2, 0, -2])
def test_the_degrees_of_freedom_are_greenhalls(power):
    y = noise_of(power, 16384, np.random.default_rng(5))
    times, found, errors = deviations_of(log_of(y)).rows[3:9].T
    expected = [allantools.edf_greenhall(power, 2, int(m), len(y) + 1, True) for m in times]
    close((found / errors) ** 2 / 2, expected, rtol=0.15)


@settings(max_examples=6)
@given(st.lists(st.integers(1, 94), max_size=30), st.sampled_from([2, 4, 8]))
def test_the_estimate_from_means_is_exactly_unbiased(lost, m):
    """Its mean for noise y = Bg is the sum of its values on the columns of B."""
    present = ~np.isin(np.arange(96), lost)
    walks = np.tril(np.ones((96, 96)))  # a random walk has σ² = (2m² + 1)/(6m)
    kicks = np.eye(96, 97, 1) - np.eye(96, 97)  # white phase noise has 3/m²
    for matrix, expected in ((walks, (2 * m**2 + 1) / (6 * m)), (kicks, 3 / m**2)):
        total = sum(Means(Pairs(with_gaps(y, present, False).grid), m).variance for y in matrix.T)
        close(total, expected, rtol=1e-9)


def test_the_scatter_of_the_means_is_that_of_many_logs():
    generator = np.random.default_rng(6)
    present = kept(256, 0.4, False, generator)
    white = generator.normal(size=(400, 256))
    for logs, power in ((white, 0), (white.cumsum(axis=1), -2)):
        found = [Means(Pairs(with_gaps(y, present, False).grid), 4) for y in logs]
        angles = half_angles(with_gaps(logs[0], present, False).grid.fft_size)
        scatter = found[0].scatter((2 * np.sin(angles)) ** power)
        close(scatter, np.std([own.variance for own in found]), rtol=0.12)


def test_white_noise_with_gaps_keeps_its_long_times_and_small_errors():
    generator = np.random.default_rng(13)
    present = kept(2**15, 0.1, False, generator)
    times, _, errors = deviations_of(with_gaps(generator.normal(size=2**15), present, False)).rows.T
    assert times.tolist() == [2**k for k in range(13)]
    freedoms = [allantools.edf_greenhall(0, 2, int(m), 2**15 + 1, True) for m in times]
    assert (errors < 2 / np.sqrt(2 * times * freedoms)).all()  # twice those of the whole log


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_start_does_not_leak_into_the_long_times(seed):
    generator = np.random.default_rng(seed)
    y = np.where(np.arange(2**15) < 3000, 3, 1) * generator.normal(size=2**15)
    present = kept(len(y), 0.1, False, generator) & kept(len(y), 0.2, True, generator)
    times, found, _ = deviations_of(with_gaps(y, present, False)).rows.T
    assert times[-1] >= 256
    assert (found < 1.5 * y[present].std() / np.sqrt(times)).all()


@settings(max_examples=8)
@given(floats(-1e3, 1e3), floats(1e-3, 1e3), st.booleans())
def test_an_offset_changes_nothing_and_a_scale_carries_through(offset, scale, is_phase):
    generator = np.random.default_rng(7)
    y, present = generator.normal(size=256), kept(256, 0.2, False, generator)
    plain, moved = (with_gaps(v, present, is_phase) for v in (y, scale * (y + offset)))
    close(deviations_of(moved).rows, deviations_of(plain).rows * [1, scale, scale], rtol=1e-5)


@each_noise
@each_kind
@pytest.mark.parametrize("blocks", [False, True], ids=["at random", "in blocks"])
def test_the_spectrum_across_gaps(power, is_phase, blocks):
    generator = np.random.default_rng(8)
    log = with_gaps(
        noise_of(power, 16384, generator), kept(16384, 0.3, blocks, generator), is_phase
    )
    f, densities = spectrum_of(log, deviations_of(log)).rows.T
    ratios = densities / (2 * (2 * np.sin(np.pi * f)) ** power)
    close(ratios[f >= 1 / 16].mean(), 1, 0.08)
    close(ratios.mean(), 1, 0.2)


def test_a_line_keeps_its_place_and_its_power_across_gaps():
    y = Y + 2e-14 * np.sin(2 * np.pi * 0.09 * SECONDS)
    present = kept(len(y), 0.3, False, np.random.default_rng(9))
    with pytest.warns(hc.ModelWarning) as caught:
        f, s = np.array(read(y[present], SECONDS[present], unit="fractional").spectrum).T
    close(f[s.argmax()], 0.09, rtol=0.05)
    near = (f > 0.06) & (f < 0.125)
    close(np.gradient(f[near]) @ s[near], 2e-28, rtol=0.15)
    assert "below what leaks through the gaps" in str(caught[1].message)


@each_kind
@pytest.mark.parametrize("blocks", [False, True], ids=["at random", "in blocks"])
def test_the_laws_and_the_drift_with_half_of_the_readings(is_phase, blocks):
    generator = np.random.default_rng(10)
    seconds = np.arange(16384)
    steps = generator.normal(0, 3e-17, (len(seconds), 10))
    walk = np.cumsum(steps).reshape(steps.shape).mean(axis=1)  # h₋₂ is its rate over 2π²
    y = generator.normal(0, 1e-15, len(seconds)) + walk + 2e-17 * seconds
    present = kept(len(y), 0.5, blocks, generator)
    values, unit = (np.cumsum(y), "s") if is_phase else (y, "fractional")
    noise = read(values[present], seconds[present], unit=unit, carrier_hz=NU)
    close(noise.white, 2e-30, rtol=0.1)
    close(noise.random_walk, 9e-33 / (2 * np.pi**2), rtol=0.25)
    close(noise.drift_hz_per_s, 2e-17 * NU, rtol=0.12)


def test_runs_that_lie_years_apart_need_no_grid_between_them():
    noise = read(Y, SECONDS + 10**9 * (SECONDS >= 1000) // 2, unit="fractional")
    halves = [whole(half, [4]) ** 2 for half in (Y[:1000], Y[1000:])]
    close(noise.deviations[2, :2], [4, np.mean(halves) ** 0.5], rtol=1e-9)
    assert "undetermined at 512 s." in str(noise)


def test_phase_noise_in_broken_frequencies_is_refused_or_cut_short():
    present = kept(len(Y), 0.5, False, np.random.default_rng(11))[:300]
    with pytest.raises(ValueError, match="known at only [12] of the averaging times"):
        read(np.diff(Y)[:300][present], SECONDS[:300][present], unit="fractional")


@given(st.integers(0, 1000), floats(0, 0.5), floats(0, 0.1))
def test_jittered_times_find_their_places(seed, share, jitter):
    generator = np.random.default_rng(seed)
    places = np.flatnonzero(kept(1000, share, False, generator) & kept(1000, 0.3, True, generator))
    step, found = places_of(1.17 * (places + generator.uniform(-jitter, jitter, len(places))))
    assert found.tolist() == places.tolist()
    close(step, 1.17, rtol=1e-3)


def test_a_late_stamp_is_no_gap_and_random_times_have_no_rate():
    assert places_of(SECONDS + 0.7 * (SECONDS % 300 == 7))[1].tolist() == SECONDS.tolist()
    with pytest.raises(ValueError, match="uneven"):
        places_of(np.cumsum(np.random.default_rng(12).uniform(1, 4, 1000)))


def test_a_change_of_the_gate_time_warns():
    with pytest.warns(hc.ModelWarning, match="From reading 1501 on.*10 steps of 1 s apart"):
        read(Y, np.maximum(SECONDS, 10 * SECONDS - 13500), unit="fractional")


def test_a_frequency_that_jumps_across_a_gap_warns():
    present = (SECONDS < 700) | (SECONDS >= 704)
    with pytest.warns(hc.ModelWarning) as caught:
        read((Y + 1e-13 * (SECONDS >= 700))[present], SECONDS[present], unit="1", carrier_hz=NU)
    assert re.search("jumps 1 times.*first at reading 705", str(caught[0].message))


def test_times_in_whole_seconds_feign_gaps_and_warn():
    with pytest.warns(hc.ModelWarning, match="at even intervals.*near 1.17"):
        read(Y, np.floor(1.17 * SECONDS), unit="fractional")


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        ("s", 1),
        ("ps", 1e12),
        ("cycles", NU),
        ("cyc", NU),
        ("rad", math.tau * NU),
        ("deg", 360 * NU),
    ],
)
def test_each_unit_of_a_phase(unit, size):
    carrier = {"carrier_hz": NU} if size > 1e12 else {}
    values = size * (PHASE / 2 + 1e-14 * SECONDS)
    for noise in (
        read(values, unit=unit, sample_time=0.5, **carrier),
        read(values, SECONDS / 2, f"t phase({unit})", kind=None, **carrier),
        read(values, None, f"phase data, unit: {unit}\ngate 1 ms", sample_time=0.5, **carrier),
    ):
        times, found, _ = noise.deviations.T
        close(found, whole(Y[1:], 2 * times), rtol=1e-9)
        close(noise.white, 1e-30, rtol=0.1)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (
            PHASE,
            {"heading": "phase data"},
            "says 'phase data'.*s, cycles or rad for a log of phase",
        ),
        (Y, {"heading": "gate time 1 s"}, "never guessed"),
        (Y, {"heading": "reference 10 MHz", "carrier_hz": NU}, "never guessed"),
        (Y, {"heading": "beat_ms"}, "never guessed"),
        (Y, {"heading": "y_min"}, "'min' is unknown"),
        (PHASE, {"unit": "rad"}, "needs carrier_hz"),
        (PHASE * NU % 1, {"unit": "cycles", "carrier_hz": NU}, "seems to be wrapped"),
        (SECONDS + 1e12 * Y, {"unit": "s"}, "holds times, and no phase"),
        (PHASE, {"times": SECONDS, "unit": "ns", "kind": None}, "or a time deviation"),
        (PHASE, {"times": SECONDS, "unit": "ns", "kind": "allan"}, "not in ns"),
    ],
)
def test_a_phase_is_never_guessed(values, options, words):
    with pytest.raises(ValueError, match=words):
        read(values, **options)


def test_a_phase_that_is_read_as_a_frequency_warns():
    with pytest.warns(hc.ModelWarning, match="taken for frequencies, but the file says 'phase'"):
        read(Y, heading="phase", unit="fractional")


@pytest.mark.parametrize("length", [1, 100])
def test_a_phase_that_starts_afresh_after_a_gap_warns(length):
    present = (SECONDS < 700) | (700 + length <= SECONDS)
    with pytest.warns(hc.ModelWarning) as caught:
        read((PHASE + 1e-12 * (SECONDS >= 700))[present], SECONDS[present], unit="s")
    assert "jumps across 1 of the gaps, first after 699 s" in str(caught[0].message)


def test_floats_that_round_the_readings_warn():
    np.save("log.npy", NU * (1 + Y / 10))
    with pytest.warns(hc.ModelWarning, match="rounded to 0.062"):
        hc.measured.read_laser_noise("log.npy", unit="Hz", carrier_hz=NU, sample_time=1)


def test_a_log_is_read_with_no_fit_and_with_its_drift():
    y = np.diff(Y) + 1e-17 * SECONDS[1:]
    np.savetxt("log.txt", y)
    rows, _ = read_deviations("log.txt", {"unit": "fractional", "sample_time": 1}, NU)
    times, found, _ = rows.T
    close(found, whole(y, times), rtol=1e-9)
    close(log_of(y).without_drift()[1], 1e-17, rtol=1e-3)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"tau": [1, 4, 16], "sigma_y": [1e-15] * 3}, "end at 500 mHz, but 100% .*extrapolated"),
        ({"tau": [0.01, 0.1, 10], "sigma_y": [1e-15] * 3}, None),
        ({"f": [0.1, 3], "S(1/Hz)": [1e-32] * 2}, "end at 3 Hz.*held level"),
        ({"f": [5, 1e4], "S(1/Hz)": [1e-32] * 2}, "begin at 5 Hz"),
    ],
)
def test_a_new_clock_warns_if_the_data_miss_the_dick_effect(columns, words, capsys):
    timing = "[timing]\ntau = 0.03\ndark_time = 0.3\ndead_time = 0.1"
    Path("old.toml").write_text(f"version = 4\n[clock]\nfrequency_hz = 4e14\n{timing}")
    np.savetxt("noise.txt", np.transpose(list(columns.values())), header=" ".join(columns))
    assert main(["noise", "noise.txt", "--clock", "old.toml", "--new-clock", "new.toml"]) == 0
    complaint = capsys.readouterr().err
    assert re.search(words, complaint) if words else not complaint


def test_the_command_prints_the_allan_deviation(capsys):
    np.savetxt("log.txt", PHASE)
    assert main(["noise", "log.txt", "--unit", "s", "--sample-time", "1"]) == 0
    assert re.search(rf"\n8 s +{whole(Y[1:], [8])[0]:.4e} ", capsys.readouterr().out)
