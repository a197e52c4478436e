"""Input as people type it, or paste it from a paper."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import HR3, HR5, PAPER, close, named

import qutip_hyperclock as hc
from qutip_hyperclock.cli import main
from qutip_hyperclock.engines.two_levels import bloch


@pytest.mark.parametrize(
    ("typed", "seconds"),
    [
        ("9ms", 0.009),
        ("30 ms", 0.03),
        ("250 µs", 250e-6),
        ("250μs", 250e-6),
        ("3/16", 0.1875),
        ("1e-3 s", 1e-3),
    ],
)
def test_a_time_is_the_same_everywhere(typed, seconds, tmp_path):
    expected = hc.protocols.hr3(tau=seconds, dark_time=2)
    assert hc.protocols.hr3(tau=typed, dark_time="2 s") == expected
    assert main(["export", "HR3", str(tmp_path / "p.json"), "--tau", typed]) == 0
    assert hc.load_protocol(tmp_path / "p.json") == expected
    for value in (typed, f'"{typed}"'):
        text = (
            f"version = 3\n[clock]\nfrequency_hz = 4e14\n[timing]\ntau = {value} # a\ndark_time = 2"
        )
        (tmp_path / "c.toml").write_text(text, "utf-8")
        assert hc.stability.load_clock(tmp_path / "c.toml").tau == seconds


def test_frequencies_and_angles():
    offsets = [hc.Dark(1, offset_hz=f).offset_hz for f in ("1.5kHz", "−2 mHz", "2 MHz")]
    assert hc.Dark(["1 ms", 2]).duration.tolist() == [0.001, 2]
    typed = hc.measured.Scan("frequency_hz", ["642121496772645.001", "642121496772645"], [2, 3])
    assert typed.x.tolist() == [0.001, 0]
    assert offsets == [1500, -0.002, 2e6]
    assert hc.Pulse("1 ms", "90°").area == math.pi / 2
    assert hc.clock_shift(HR3, light_shift_hz="200 mHz") == hc.clock_shift(HR3, light_shift_hz=0.2)


@pytest.mark.parametrize(
    ("typed", "words"), [("0,009", "comma"), ("9 kHz", "measures a frequency"), ("9 mz", "unknown")]
)
def test_a_wrong_time_names_its_fault(typed, words, capsys):
    with pytest.raises(ValueError, match=f"tau=.*{words}"):
        hc.protocols.hr3(tau=typed, dark_time=2)
    assert main(["report", "hr3", "--tau", typed]) == 2
    assert words in capsys.readouterr().err


def test_python_s_own_spellings_of_numbers_still_work(tmp_path):
    path = str(tmp_path / "p.json")
    assert main(["export", "combined", path, "--dark-time", "1_000", "--t2", "Infinity"]) == 0
    assert hc.load_protocol(path).sequence.dark_times == (1000,)


def test_version_3_clock_opens():
    clock = hc.stability.load_clock(Path(__file__).parent / "saved/clock-v3.toml")
    assert (clock.frequency_hz, clock.tau, clock.dark_time) == (429.228e12, 0.03, 0.375)
    assert (clock.light_shift_hz, clock.uncertainties) == (-0.25, {"line.offset_hz": 20})
    assert clock.lines == (hc.Line(0, 2, 1500, 0.5),)
    assert clock.imperfections == (hc.imperfections.Doppler(0.05, 0.3),)
    assert clock.laser.spectrum == ((0.01, 2e-32), (1000, 1e-32))


@pytest.mark.parametrize(
    "text",
    [
        r"$90'^{\circ}_{\pm\pi/2}\dashv\delta\textup{T}\vdash180_{\pi}^{\circ}90^{\circ}$",
        r"90_{\pm 90} \dashv T \vdash 180_\pi\,90^\circ",
        r"\frac{\pi}{2}_{\pm\frac{\pi}{2}} T \pi_{\pi} \pi/2",
        "90 ± 90, T, 180₁₈₀, 90",
        "90±₉₀-T-180_180-90",
        "90∓-90 – T – 180°_180°90°",
        "90±90,T,180_180,90",
    ],
)
def test_pasted_notation(text):
    assert hc.parse(text, **PAPER) == HR3


def test_the_papers_own_hr5():
    text = r"90'^{\circ}_{\pm\pi/2}\dashv\delta\textup{T}\vdash"
    text += r"360_{\pi}^{\circ}540^{\circ}360_{\pi}^{\circ}90^{\circ}"
    assert hc.parse(text, **PAPER) == HR5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("90 T 90,5", "position 8.*comma"),
        (r"90^\circ T 180°π 90", "position 16"),
        ("90 T -90", "position 6"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_position(text, words):
    with pytest.raises(ValueError, match=words):
        hc.parse(text, **PAPER)


def test_names():
    assert named("Hyper-Ramsey") == named("hyper ramsey") == named("HR3") == HR3
    assert named("Ramsey-Bordé").name == "ramsey_borde"
    with pytest.raises(ValueError, match="Did you mean 'hr3'"):
        named("hyper-ramsy")


def test_segments_add_and_index():
    pulse = hc.Pulse.from_rabi("25 Hz", area=math.pi / 2)
    sequence = pulse + hc.Dark(1) + hc.Pulse.from_rabi(25, duration=0.01)
    close([sequence[0].duration, sequence[-1].area], [0.01, math.pi / 2], 1e-15)
    assert sequence[:2] == hc.PulseSequence([pulse, hc.Dark(1)])
    with pytest.raises(ValueError, match="give just one"):
        hc.Pulse.from_rabi(25)


def test_export_says_what_rounding_does(tmp_path, capsys):
    table = str(tmp_path / "t.csv")
    assert (
        main(
            [
                "export",
                "robust",
                table,
                "--tau",
                "10us",
                "--dark-time",
                "1ms",
                "--time-step",
                "100ns",
            ]
        )
        == 0
    )
    assert "warning: Rounding to 100 ns" in capsys.readouterr().err
    rows = np.genfromtxt(table, delimiter=",", names=True)
    close(rows["duration_s"] * 1e7, np.rint(rows["duration_s"] * 1e7), 1e-9)
    close(rows["rabi_hz"][0], 25e3, rtol=1e-14)
    found = hc.stability.round_timing(hc.protocols.ramsey(tau=1.04, dark_time=10), 0.1)
    close(found.protocol.sequence[0].area, math.pi / 2 / 1.04, 1e-15)


def test_report_takes_a_clock(tmp_path, capsys):
    path = str(tmp_path / "clock.toml")
    assert main(["init", path, "--example", "YB"]) == 0
    capsys.readouterr()
    assert main(["report", "hyper-ramsey", "--clock", path, "--json", "--workers", "1e0"]) == 0
    clock, record = hc.stability.load_clock(path), json.loads(capsys.readouterr().out)
    hr3 = hc.protocols.hr3(tau=0.03, dark_time=0.36)
    assert record["clock"]["shift_hz"] == hc.clock_shift(hr3, **clock.conditions)
    assert record["clock"]["cross_check"]["rows"][0]["difference"] < 1e-9


SMALL_CLOCK = """version = 3
[clock]
frequency_hz = 4e14
atoms = "1e3"
[timing]
tau = 0.1
dark_time = 2
[probe]
light_shift_hz = 0.4
full_light_shift_hz = 8
[decoherence]
t1 = 5
t2 = 3
[imperfections.rabi_imbalance]
fraction = 0.01
"""


def test_shapes_edges_and_kinds_of_noise_are_named_in_any_case(tmp_path):
    im = hc.imperfections
    (tmp_path / "n.txt").write_text("1 1e-15\n4 5e-16\n16 2.5e-16\n64 1.25e-16\n")
    (path := tmp_path / "c.toml").write_text(
        SMALL_CLOCK
        + '[imperfections.rise_time]\nduration = 1e-5\nedges = "Light"\n'
        + '[laser]\nfile = "n.txt"\nkind = "Allan"\nunit = "fractional"\n'
    )
    clock = hc.stability.load_clock(path)
    assert im.RiseTime(1e-5, edges="light") in clock.imperfections
    close(clock.laser.white / 2e-30, 1, 1e-6)  # white noise has σ² = h₀/(2τ)
    assert im.PulseShape("Hann") == im.PulseShape("hann")
    assert im.PhaseTransient(1e-3, 0.1, edges="PULSE").edges == "pulse"
    with pytest.raises(ValueError, match="envelope='Han' is unknown"):
        im.PulseShape("Han")


def test_options_beside_a_clock_change_only_what_follows_from_them(tmp_path, capsys):
    (path := tmp_path / "c.toml").write_text(SMALL_CLOCK)
    assert hc.stability.load_clock(path).atoms == 1000
    options = ["--clock", str(path), "--tau", "200ms", "--t2", "2", "--json"]
    assert main(["report", "hr3", *options]) == 0
    record = json.loads(capsys.readouterr().out)
    # Pulses of twice the length need half the field, and so a quarter of the intensity.
    assert [record[key] for key in ("light_shift_hz", "t1", "t2", "warnings")] == [0.1, 5, 2, []]
    expected = hc.clock_shift(
        hc.protocols.hr3(tau=0.2, dark_time=2),
        light_shift_hz=0.1,
        full_light_shift_hz=2,
        decoherence=hc.Decoherence(5, 2),
        imperfections=hc.imperfections.RabiImbalance(0.01),
        method="mesolve",
    )
    close(record["clock"]["shift_hz"], expected, 1e-11)


def test_a_saved_protocol_of_another_intensity_warns(tmp_path, capsys):
    (path := tmp_path / "c.toml").write_text(SMALL_CLOCK)
    hc.save_protocol(HR3, saved := str(tmp_path / "p.json"))
    assert main(["report", saved, "--clock", str(path)]) == 0
    assert "light shifts are those of tau = 100 ms" in capsys.readouterr().err
    with pytest.warns(hc.ModelWarning, match="other pulses need another intensity"):
        hc.stability.round_timing(HR3, "0.5 ms", hc.stability.load_clock(path))


@pytest.mark.parametrize("name", ["instability", "closed_loop", "simulate"])
def test_a_prediction_warns_if_the_light_shift_is_that_of_other_pulses(name):
    predict, short = getattr(hc.stability, name), {"cycles": 4} if name == "simulate" else {}
    clock = hc.stability.Clock(frequency_hz=4e14, tau=0.1, dark_time=2, light_shift_hz=0.1)
    with pytest.warns(hc.ModelWarning, match="tau = 187.5 ms.*those of tau = 100 ms") as caught:
        predict(HR3, clock, **short)
    assert len(caught) == 1
    # Neither another dark time nor a clock with no light shift is a reason to warn.
    predict(HR3.rebuild(tau=0.1, dark_time=1), clock, **short)
    predict(HR3, hc.stability.Clock(frequency_hz=4e14, tau=0.1, dark_time=2), **short)


def test_the_spot_check_of_a_clock_can_fail(tmp_path, monkeypatch, capsys):
    (path := tmp_path / "c.toml").write_text(SMALL_CLOCK)
    drive = bloch._Solver.run
    uneven = lambda steps: steps[0].field != steps[-1].field  # noqa: E731
    monkeypatch.setattr(
        bloch._Solver, "run", lambda self, steps, r: drive(self, steps[: 4 - uneven(steps)], r)
    )
    assert main(["report", "hr3", "--clock", str(path)]) == 1
    assert capsys.readouterr().out.count("cross-check FAILED") == 1


def test_t2_on_the_command_line_overrules_the_clock(tmp_path):
    clock, path = str(tmp_path / "clock.toml"), str(tmp_path / "p.json")
    assert main(["init", clock]) == 0
    assert main(["export", "combined", path, "--clock", clock, "--t2", "1"]) == 0
    close(hc.load_protocol(path).shots[2].weight, -math.exp(-0.9 * 0.36), 1e-15)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hc.parse("90 T -180 90", **PAPER), "add 180° to the phase: 180_180"),
        (lambda: hc.parse("-180_270", **PAPER), "add 180° to the phase: 180_90"),
        (lambda: hc.Pulse(1, "-180°"), "area='-180°' must be at least 0. .*add 180° to the phase"),
        (lambda: hc.Pulse.from_rabi(1, area=-3.0), "add 180° to the phase"),
        (lambda: hc.Dark("-30 ms"), "duration='-30 ms' must be zero or positive"),
        (lambda: hc.Dark(1, offset_hz="1e9 THz"), r"'1e9 THz' must be at most 1e\+18 Hz"),
        (lambda: hc.protocols.hr3(T=0.1), "Did you mean 'dark_time'"),
        (lambda: hc.protocols.rabi(T=0.1), "function. Known: tau"),
        (lambda: hc.clock_shift(HR3, t2=1.5), r"Pass decoherence=Decoherence\(t2=...\)"),
        (lambda: hc.probability(HR3, delta=1, T1=3), r"'detuning_hz'.*Decoherence\(t1="),
        (lambda: hc.Model(HR3).with_parameters({"T": 1}), "Did you mean 'dark_time'"),
    ],
)
def test_a_message_speaks_in_the_users_terms(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.parametrize(
    ("white", "words"), [(1e-2, "may be in Hz²/Hz"), (1e-16, "may be an Allan")]
)
def test_recommend_doubts_the_unit_of_an_absurd_laser(white, words):
    laser = hc.stability.LaserNoise(white=white)
    clock = hc.stability.Clock(frequency_hz=4e14, laser=laser, **PAPER)
    with pytest.warns(hc.ModelWarning, match=words):
        hc.stability.recommend(clock, ["ramsey"], target=1e-17, progress_bar=False, **PAPER)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"full_light_shift_hz": 1e17}, r"full_light_shift_hz=1e\+17.* past the limit"),
        ({"imperfections": hc.imperfections.Doppler(0, 1e17)}, "imperfections=.* past the limit"),
    ],
)
def test_the_limit_on_rotation_counts_every_frequency(keywords, words):
    with pytest.raises(ValueError, match=words):
        hc.probability(HR3, **keywords)


def test_evolve_hands_progress_kwargs_to_its_bar(capsys):
    options = {"progress_bar": "text", "progress_kwargs": {"chunk_size": 50}}
    hc.evolve(HR3, times=np.linspace(0, 1, 20), options=options)
    assert capsys.readouterr().out.count("%") == 2


@pytest.mark.parametrize(
    "shift", [{"uncertainties": {"light_shift_hz": 0.1}}, {"light_shift_drift_hz_per_s": 1e-3}]
)
def test_whatever_is_rescaled_with_the_pulses_is_a_reason_to_warn(shift):
    clock = hc.stability.Clock(frequency_hz=4e14, tau=0.1, dark_time=2, **shift)
    with pytest.warns(hc.ModelWarning, match="other pulses need another intensity"):
        hc.stability.closed_loop(HR3, clock)
