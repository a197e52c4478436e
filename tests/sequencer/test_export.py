"""What export writes, says and refuses, in Python and on the command line."""

import csv
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import close, far_line, ion, with_step
from laboratory import Qasm

import qutip_hyperclock as hc
from qutip_hyperclock.cli import main
from qutip_hyperclock.clock.played import played
from qutip_hyperclock.imperfections import PhaseTransient, PulseShape, RiseTime
from qutip_hyperclock.stability import Clock, Sequencer, Servo, export, load_clock

SAVED = Path(__file__).parents[1] / "saved" / "clock-v4-sequencer.toml"
DDS = Sequencer(device="ad9912", rf_hz=110e6, order=-2)
CLOCK = Clock(
    frequency_hz=642e12,
    tau=0.03,
    dark_time=0.36,
    full_light_shift_hz=80,
    servo=Servo(gain=0),
    sequencer=DDS,
)
WORD_HZ = 1e9 / 2**48


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(path="p.csv"):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def steps_hz(path="p.csv"):
    """The optical frequency of each row of the first shot, above that of its dark time."""
    rf_hz = np.array([float(row["rf_hz"]) for row in table(path) if row["shot"] == "1"])
    return -2 * (rf_hz - rf_hz[1])


def on(**numbers):
    return replace(CLOCK, sequencer=replace(DDS, **numbers))


def test_the_saved_clock_opens():
    numbers = {"time_step": 16e-9, "sample_rate_hz": 8e8, "frequency_bits": 47, "phase_bits": 12}
    clock = load_clock(SAVED)
    assert clock == replace(on(**numbers), light_shift_uncertainty_hz=0.8, servo=Servo())
    assert clock.retimed(0.06).sequencer == clock.sequencer
    assert clock.sequencer.resolution_hz == 2 * 8e8 / 2**47
    assert "ad9912" in clock._repr_html_()
    assert "sequencer.order" in clock._repr_html_()


@pytest.mark.parametrize("example", ["yb", "sr"])
def test_the_examples_comments_describe_a_sequencer(example):
    assert main(["init", "clock.toml", "--example", example]) == 0
    before, after = Path("clock.toml").read_text().split("# [sequencer]")
    Path("clock.toml").write_text(f"{before}[sequencer]" + after.replace("\n# ", "\n", 3))
    assert load_clock("clock.toml").sequencer.order == {"yb": -2, "sr": 1}[example]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("order = -2", "", r"\[sequencer\]: the key 'order' is missing"),
        ("order = -2", "order = 0", "order=0 must be at least"),
        ("order = -2", "ordre = 1", "Did you mean 'order'"),
        ("AD9912", "AD9959", "device='AD9959' is unknown.*ad9910, ad9912"),
        ("110 MHz", "330 MHz", "rf_hz=3.3e.08 must be above 0 and below 320 MHz"),
        ("110 MHz", "0", "rf_hz=0 must be above 0"),
        ("110 MHz", "110 mHz s", "rf_hz"),
        ("16 ns", "4 ns", "time_step=4e-09 is beyond device='ad9912', which has 8e-09"),
        ("= 47", "= 49", "frequency_bits=49 is beyond"),
        ("= 12", "= 12.5", "phase_bits=12.5 must be a whole"),
        ('device = "AD9912"\nrf_hz = 110 MHz', "rf_hz = 4e8", "below 400 MHz"),
    ],
)
def test_mistakes_in_the_table(old, new, message):
    Path("clock.toml").write_text(SAVED.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        load_clock("clock.toml")


def test_a_device_or_all_of_its_numbers():
    assert replace(DDS, device="ad9910").resolution_hz == 2e9 / 2**32
    with pytest.raises(ValueError, match="needs sample_rate_hz, frequency_bits, phase_bits"):
        Sequencer(rf_hz=1e8, order=1, time_step=1e-6)
    with pytest.raises(TypeError, match="sequencer='ad9910' must be a Sequencer"):
        replace(CLOCK, sequencer="ad9910")


def test_the_table_has_the_plain_columns_first_and_tidy_numbers():
    protocol = hc.protocols.hr3(tau=0.0301, dark_time=0.2843)
    hc.save_timing_table(protocol, "plain.csv")
    export(protocol, "p.csv", on(time_step=1e-3).retimed(0.0301))
    rows = table()
    assert list(rows[0]) == [*table("plain.csv")[0], "rf_hz", "phase_turns", "light"]
    assert [row["duration_s"] for row in rows[:4]] == ["0.03", "0.284", "0.06", "0.03"]
    assert [row["start_s"] for row in rows[:4]] == ["0.0", "0.03", "0.314", "0.374"]
    assert [row["phase_turns"] for row in rows[4:]] == ["0.125", "0.125", "0.75", "0.0"]
    assert [row["light"] for row in rows[:4]] == ["1", "0", "1", "1"]
    for name in "rabi_hz", "phase_rad", "offset_hz", "weight":
        close(*([float(row[name]) for row in each] for each in (rows, table("plain.csv"))), 1e-13)
    close(steps_hz(), np.array([1, 0, 1, 1]) * 80 * (0.03 / 0.0301) ** 2, WORD_HZ)


@pytest.mark.parametrize(
    ("protocol", "changes"),
    [
        (ion("hr3"), {"full_light_shift_hz": 80.3, "light_shift_hz": 0.3}),
        (with_step(ion("hr3"), 80), {"light_shift_hz": 80}),
        (with_step(ion("hr3"), 80), {"full_light_shift_hz": 0, "light_shift_hz": 80}),
        (
            ion("hr3"),
            {"full_light_shift_hz": 0, "light_shift_hz": -80, "lines": far_line(80).lines},
        ),
    ],
    ids=["residual", "own offsets", "those and no full shift", "far line"],
)
def test_every_way_to_write_the_compensation_plays_the_same_step(protocol, changes):
    playback = export(protocol, "p.csv", replace(CLOCK, **changes))
    close(steps_hz(), [80, 0, 80, 80], WORD_HZ)
    assert abs(playback.played_shift_hz) < 1e-3


def test_with_no_full_light_shift_there_is_no_step():
    with pytest.warns(hc.ModelWarning, match="no compensating step"):
        export("hr3", "p.csv", replace(CLOCK, full_light_shift_hz=0, light_shift_hz=0.2))
    assert not steps_hz().any()


def test_the_step_is_that_of_the_clocks_own_pulses():
    with pytest.warns(hc.ModelWarning, match="clock.retimed"):
        export(ion("hr3").rebuild(tau=0.06), "p.csv", CLOCK)


UNEVEN = hc.Pulse(0.03, np.pi / 2) + hc.Dark(0.36) + hc.Pulse(0.06, np.pi / 2)
EMPTY = hc.PulseSequence([hc.Dark(0)])


def shots_of(sequence, initial="g"):
    return hc.Protocol([hc.Shot(sequence, 1, initial), hc.Shot(sequence, -1)], ion("hr3").sequence)


@pytest.mark.parametrize("file", ["p.py", "p.qasm"])
@pytest.mark.parametrize(
    ("protocol", "clock", "message"),
    [
        (ion("ramsey_borde"), CLOCK, "a reversed beam"),
        (shots_of(UNEVEN), CLOCK, "unequal Rabi frequency"),
        (shots_of(EMPTY), CLOCK, "takes no time"),
        ("hr3", replace(CLOCK, imperfections=PulseShape("hann")), "pulse_shape"),
        (ion("hr3").rebuild(dark_time=[1, 2]), CLOCK, "scan"),
        (hc.parse("90 T 90", tau=0.03, dark_time=1), CLOCK, "no shots"),
        ("hr3", replace(CLOCK, sequencer=None), "no sequencer"),
        ("hr3", on(time_step=0.08), "leaves nothing of a segment of 0.03 s"),
        ("hr3", on(rf_hz=30), "needs -10 Hz. That must be above 0"),
        ("hr3", on(rf_hz=4e8 - 30, order=2), "below 400 MHz"),
        ("hr3", on(order=0.5), "half a turn or more"),
    ],
)
def test_what_cannot_be_played_is_refused(protocol, clock, message, file):
    with pytest.raises(ValueError, match=message):
        export(protocol, file, clock)
    assert not Path(file).exists()


def test_what_only_one_format_refuses():
    with pytest.raises(ValueError, match="path='p.txt' must end in"):
        export("hr3", "p.txt", CLOCK)
    with pytest.raises(ValueError, match="time_step=1e-08 s must be a multiple of 8 ns"):
        export("hr3", "p.py", on(time_step=1e-8))
    with pytest.raises(ValueError, match="two levels"):
        export(shots_of(ion("hr3").sequence, 2), "p.qasm", CLOCK)
    own = on(device=None, time_step=1e-9 / 3, sample_rate_hz=3e9, frequency_bits=52, phase_bits=20)
    with pytest.raises(ValueError, match="needs a device"):
        export("hr3", "p.py", own)
    export("hr3", "p.qasm", own)
    (stretches, _), _ = Qasm(Path("p.qasm"), Fraction(3 * 10**9, 2**52)).cycle(loop_0_detuning_hz=0)
    assert [float(s.duration) for s in stretches] == [0.03, 0.36, 0.06, 0.03]


def test_a_table_holds_what_a_program_cannot():
    export("ramsey_borde", "p.csv", CLOCK)
    assert list(table()[0])[-4:] == ["direction", "rf_hz", "phase_turns", "light"]
    assert table()[-1]["direction"] == "-1"
    with pytest.warns(hc.ModelWarning, match="unequal light shifts"):
        export(shots_of(UNEVEN), "p.csv", CLOCK)
    close(float(table()[2]["rabi_hz"]), 1 / 0.24, 1e-13)


@pytest.mark.parametrize("kind", [RiseTime, PhaseTransient])
def test_a_model_that_switches_between_touching_pulses_is_not_the_program(kind):
    with pytest.warns(hc.ModelWarning, match="leaves the light on"):
        export("hr3", "a.qasm", replace(CLOCK, imperfections=kind(1e-5, edges="pulse")))
    export("ramsey", "b.qasm", replace(CLOCK, imperfections=kind(1e-5, edges="pulse")))
    export("hr3", "c.qasm", replace(CLOCK, imperfections=kind(1e-5, edges="light")))


def test_a_program_is_never_replaced():
    Path("mine.py").write_text("my own work")
    with pytest.raises(ValueError, match="exists, and was left"):
        export("hr3", "mine.py", CLOCK)
    assert Path("mine.py").read_text() == "my own work"


def test_an_echo_is_played_although_it_has_no_lock_point():
    playback = export("hahn", "p.csv", CLOCK)
    assert playback.played_budget is None
    assert "lock point         none" in str(playback)
    assert len(table()) == 10


def test_it_warns_if_rounding_leaves_no_error_signal():
    with pytest.warns(hc.ModelWarning, match="no lock point"):
        export("ramsey", "p.csv", on(phase_bits=1))


def test_it_writes_the_file_where_a_budget_is_refused():
    oscillating = replace(CLOCK, servo=Servo(gain=1.9, wiring="separate"))
    with pytest.warns(hc.ModelWarning, match="no budget to hold the rounding against"):
        assert export("auto_balanced", "p.csv", oscillating).played_budget is None
    assert len(table()) == 12


def test_it_warns_only_if_the_rounding_matters_beside_the_budget():
    """Ramsey's shift is Δ/(1 + πT/4τ), and a bound b is a standard uncertainty of b/√3."""
    error_hz, clock = 172 * 2e9 / 2**32 - 80, on(device="ad9910")
    with pytest.warns(hc.ModelWarning, match="moves the shift to correct for by -8.99 mHz"):
        playback = export("ramsey", "p.csv", replace(clock, light_shift_uncertainty_hz=0.5))
    close(playback.played_shift_hz, -error_hz / (1 + 3 * np.pi), rtol=1e-3)
    assert 0.3 * 0.5 / 3**0.5 < error_hz < 0.3 * 0.6 / 3**0.5
    export("ramsey", "p.csv", replace(clock, light_shift_uncertainty_hz=0.6))


def test_it_warns_if_rounding_only_widens_the_uncertainty():
    """``combined`` cancels a residual light shift at the t2 that it assumes, and at no other."""
    damped = {"decoherence": hc.Decoherence(t2=4), "uncertainties": {"t2": 0.04}}
    with pytest.warns(hc.ModelWarning, match="takes its uncertainty from"):
        playback = export("combined", "p.csv", replace(on(device="ad9910"), **damped))
    assert abs(playback.played_budget.shift_hz) < 1e-7 < playback.played_budget.uncertainty_hz


def test_the_command(capsys):
    Path("clock.toml").write_text(SAVED.read_text())

    def run(command, code=0):
        assert main(["export", *command.split()]) == code
        return capsys.readouterr()

    said = run("hr3 p.CSV --clock clock.toml --tau 60ms")
    assert said.err == ""
    assert "compensating step  20 Hz" in said.out
    close(steps_hz("p.CSV"), [20, 0, 20, 20], 8e8 / 2**47)
    run("hr3 p.json --clock clock.toml")
    assert hc.load_protocol("p.json") == ion("hr3")
    run("p.json p.qasm --clock clock.toml")
    assert len(Qasm(Path("p.qasm"), Fraction(8 * 10**8, 2**47)).cycle(loop_0_detuning_hz=0)) == 2
    assert "needs --clock, with a [sequencer]" in run("hr3 p.py", 2).err
    assert "[sequencer] table" in run("hr3 p.csv --clock clock.toml --time-step 1us", 2).err


@pytest.mark.parametrize("function", [hc.clock_shift, hc.lock_point])
def test_a_lock_point_warns_only_where_the_sequencer_would_move_it(function):
    """The step is 93.7 mHz too high. Ramsey's shift is Δ/(1 + πT/4τ), and HR5's is of order Δ⁵."""
    coarse = replace(CLOCK, sequencer=replace(DDS, device="ad9910"))
    with pytest.warns(hc.ModelWarning, match="moves this lock point by -8.99 mHz"):
        function("ramsey", clock=coarse)
    with pytest.warns(hc.ModelWarning, match="moves this lock point"):
        function(protocol=ion("ramsey"), clock=coarse, area_scale=1.1)
    function("hr5", clock=coarse)
    function("ramsey", clock=CLOCK)
    function(played(ion("ramsey"), coarse), clock=coarse)


def test_a_report_says_that_it_leaves_the_sequencer_out(capsys):
    Path("clock.toml").write_text(
        "version = 4\n[clock]\nfrequency_hz = 642e12\n[timing]\ntau = 0.03\ndark_time = 0.36\n"
        "[probe]\nfull_light_shift_hz = 80\n"
        '[sequencer]\ndevice = "ad9910"\nrf_hz = 110e6\norder = -2\n'
    )
    assert main(["report", "ramsey", "--clock", "clock.toml"]) == 0
    assert "moves this lock point by -8.99 mHz" in capsys.readouterr().err
