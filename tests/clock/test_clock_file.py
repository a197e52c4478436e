"""Clock files of every version, and the mistakes that people make in them."""

from pathlib import Path

import pytest
from helpers import close

import qutip_hyperclock as hc
from qutip_hyperclock.clock.clock_file import example_text
from qutip_hyperclock.imperfections import IntensityNoise, ThermalMotion
from qutip_hyperclock.stability import Clock, LaserNoise, example_clock, load_clock

# A file of each format version. They must open, unchanged, in every later release.
SAVED = Path(__file__).parents[1] / "saved"
YB = example_text("yb")


def test_version_1_clock_opens():
    faults = hc.imperfections
    assert load_clock(SAVED / "clock-v1.toml") == Clock(
        name="every key",
        frequency_hz=4e14,
        atoms=1000,
        tau=0.1,
        dark_time=1,
        dead_time=0.5,
        full_light_shift_hz=10,
        light_shift_hz=0.1,
        light_shift_uncertainty_hz=0.2,
        rabi_exponent=1,
        area_scale=1.01,
        area_scale_uncertainty=0.02,
        decoherence=hc.Decoherence(5, 3, 0.1),
        imperfections=[
            faults.PulseShape([0, 1, 0.5]),
            faults.RiseTime(1e-3),
            faults.PhaseStepError(1e-3, 2e-3),
            faults.PhaseTransient(1e-4, 0.1, -0.1),
            faults.RabiImbalance(0.01),
            IntensityNoise(0.002),
            ThermalMotion(0.05, 2, 3),
        ],
        laser=LaserNoise(
            white=1e-33,
            flicker=2e-33,
            random_walk=3e-36,
            spectrum=[(0.01, 1e-33), (10, 1e-34)],
            drift_hz_per_s=1e-4,
        ),
        protocols=[hc.protocols.hr3(tau=0.1, dark_time=1)],
    )


def test_version_2_clock_opens():
    faults, clock = hc.imperfections, load_clock(SAVED / "clock-v2.toml")
    assert clock.imperfections == (
        faults.RiseTime(1e-3, edges="light"),
        faults.PhaseTransient(1e-4, 0.1, edges="pulse"),
        faults.DetuningSpread(0.05),
        faults.IntensitySpread(0.01),
        faults.PreparationError(0.01, 0.02),
        faults.DetectionError(0.03, 0.04),
        ThermalMotion(0.05, 2, 3),
        ThermalMotion(0.02),
    )
    assert clock.uncertainties == {
        "intensity": 0.002,
        "light_shift_hz": 0.1,
        "rise_time.duration": 1e-4,
        "thermal_motion_1.heating_rate": 0.5,
    }
    assert clock.correlations == {("intensity", "light_shift_hz"): -0.3}
    assert clock.servo == hc.stability.Servo(gain=0.3, drift_gain=0.02, step_gain=0.05)
    assert clock.protocols == (hc.protocols.hahn(tau=0.1, dark_time=1),)


def test_version_4_clock_with_a_running_clocks_keys_opens():
    assert load_clock(SAVED / "clock-v4-running.toml") == Clock(
        frequency_hz=429e12,
        atoms=2000,
        detection_noise=0.01,
        tau=0.025,
        dark_time=0.3,
        light_shift_drift_hz_per_s=1e-4,
        servo=hc.stability.Servo(wiring="separate"),
        laser=LaserNoise(
            flicker=1e-33,
            white_phase=3e-36,
            phase_bandwidth_hz=2000,
            resonances=[
                hc.stability.Resonance(frequency_hz=50, width_hz=0.02, height=1e-30),
                hc.stability.Resonance(frequency_hz=12.5, width_hz=1.5, height=4e-33),
            ],
        ),
    )


def test_version_4_clock_with_systematics_opens_at_its_own_tau():
    assert load_clock(SAVED / "clock-v4-systematics.toml") == Clock(
        frequency_hz=429e12,
        tau=0.05,
        dark_time=0.3,
        full_light_shift_hz=-10,
        light_shift_hz=0.05,
        light_shift_uncertainty_hz=0.1,
        light_shift_drift_hz_per_s=2e-4,
        laser=LaserNoise(flicker=7e-33, drift_hz_per_s=1e-5),
        uncertainties={
            "light_shift_hz": 0.02,
            "light_shift_drift_hz_per_s": 1e-4,
            "laser.flicker": 1e-33,
            "laser.drift_hz_per_s": 2e-6,
        },
        systematics={"blackbody": (-4.9e-15, 4e-19), "Quadratic Zeeman": (-1e-17, 2e-19)},
    )


def test_resonances_add_to_a_noise_file(tmp_path):
    (tmp_path / "clock-v4-noise.txt").write_bytes((SAVED / "clock-v4-noise.txt").read_bytes())
    peak = "\n[laser.resonances]\nfrequency_hz = 50\nwidth_hz = 1\nheight = 1e-30\n"
    (tmp_path / "clock.toml").write_text((SAVED / "clock-v4.toml").read_text() + peak)
    laser = load_clock(tmp_path / "clock.toml").laser
    assert laser.spectrum == load_clock(SAVED / "clock-v4.toml").laser.spectrum
    assert [each.frequency_hz for each in laser.resonances] == [50]


def test_examples():
    assert example_clock("yb").frequency_hz == 642121496772645.12
    assert example_clock("sr").frequency_hz == 429228066418007


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dead_time", "deadtime", r"\[timing\]: unknown key 'deadtime'. Did you mean 'dead_time'"),
        ("[decoherence]", "[decoherance]", "Did you mean 'decoherence'"),
        ("intensity_noise]", "intensity]", "Did you mean 'intensity_noise'"),
        ("mean_phonons", "mean_phonon", "thermal_motion.*Did you mean 'mean_phonons'"),
        ("[probe]", "", r"'full_light_shift_hz' belongs under \[probe\]"),
        ("tau = 0.03", "", "the key 'tau' is missing"),
        ("tau = 0.03", "tau = 0,03", "tau='0,03'.*comma"),
        ("tau = 0.03", "tau = thirty", "line 12.*tau = thirty"),
        ("tau = 0.03", 'tau = "30 Hz"', "tau='30 Hz'"),
        ("tau = 0.03", "tau = true", "tau=True"),
        ("t2 = 4.0", "t2 = [4.0, 5]", "t2=.*single number"),
        ("sigma = 0.002", "sigma = [0.1, 0]", "IntensityNoise.*single"),
        (
            "tau = 0.03        # the duration of a pi/2 pulse\ndark_time = 0.36",
            "",
            "'tau' and 'dark_time'",
        ),
        ("atoms = 1", "atoms = 1.5", "atoms=1.5"),
        ("atoms = 1", "measured_at_tau_s = 1", r"'measured_at_tau_s' belongs under \[probe\]"),
        ("measured_at_tau_s = 0.03", "measured_at_tau_s = 0", "measured_at_tau_s=0"),
        ("[-7.0e-17, 4e-19]", "-7e-17", "blackbody.* must be a shift and its standard"),
        ("[-7.0e-17, 4e-19]", "{shift = 0, uncertanty = 0}", "Did you mean 'uncertainty'"),
        ("1e-37", "1e-37\n[[laser.resonances]]\nwidth = 1", "resonances.*Did you mean 'width_hz'"),
        ("version = 4", "version = 9\nnew = 1", "version=9.*later qutip-hyperclock"),
        ("version = 4", "version = '1'", "version='1' must be a whole number"),
        ("version = 4", "", "'version' is missing"),
        ("T 270", "T 27O", "short_cubic.*position 12"),
        ("illustrative)", "5 µs)", "line 7.*UTF-8"),
        ("atoms = 1", "atoms = " + "[" * 5000, "nested|nest"),
        ("atoms = 1", "#" * 8_000_001, "limit of 8000000 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_in_a_clock_file(old, new, message, tmp_path):
    file = tmp_path / "clock.toml"
    file.write_bytes(YB.replace(old, new).encode("cp1252"))
    with pytest.raises(ValueError, match=message):
        load_clock(file)


def test_version_4_clock_opens():
    clock = load_clock(SAVED / "clock-v4.toml")
    assert clock.imperfections == (hc.imperfections.ThermalMotion(0.1, 0.3, trap_frequency_hz=1e5),)
    assert clock.uncertainties == {"thermal_motion.trap_frequency_hz": 1e3}
    assert clock.laser.spectrum == ((0.01, 4e-32), (100, 1e-32))


def test_values_as_they_are_pasted_from_a_paper(tmp_path):
    file = tmp_path / "clock.toml"
    file.write_text(YB.replace("tau = 0.03", "tau\u00a0=\u200930\u202fms"), "utf-8")
    assert load_clock(file) == example_clock("yb")


def test_the_clock_is_the_carrier_unless_the_file_names_another(tmp_path):
    (tmp_path / "data").mkdir()
    spectrum, file = tmp_path / "data/psd.txt", tmp_path / "clock.toml"
    file.write_text(
        "version = 4\n[clock]\nfrequency_hz = 1e14\n[timing]\ntau = 0.03\ndark_time = 1\n"
        "[laser]\nfile = 'data\\psd.txt'\nunit = 'Hz^2/Hz'"
    )
    spectrum.write_text("1;0.5\n10;0.5\n")
    close(load_clock(file).laser.spectrum, [[1, 5e-29], [10, 5e-29]], rtol=1e-12)
    spectrum.write_text("Carrier: 80 MHz\n1;0.5\n10;0.5\n")
    with pytest.raises(ValueError, match="carrier_hz.*a signal at 80 MHz"):
        load_clock(file)
