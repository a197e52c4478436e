"""Exported files, played on a synthesizer and an atom that share no code with the package."""

import tempfile
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import close, floats, ion
from hypothesis import given, settings
from hypothesis import strategies as st
from laboratory import Optics, Qasm, Urukul, play_events, play_table

import qutip_hyperclock as hc
from qutip_hyperclock.stability import Clock, Sequencer, export

pytestmark = pytest.mark.filterwarnings("ignore:Rounding moves the shift")

BITS = {"ad9910": (32, 16), "ad9912": (48, 14)}
RABI_HZ = 1 / (4 * 0.03)


def clock_on(chip, order, residual_hz=0.0, **numbers):
    """The servo does not run, which spares each export the noise in its budgets."""
    return Clock(
        frequency_hz=642e12,
        tau=0.03,
        dark_time=0.36,
        full_light_shift_hz=80,
        light_shift_hz=residual_hz,
        servo=hc.stability.Servo(gain=0),
        sequencer=Sequencer(device=chip, rf_hz=110e6, order=order, **numbers),
    )


def optics_of(chip, order):
    word_hz = Fraction(10**9, 2 ** BITS[chip][0])
    return Optics(order, round(110_000_000 / word_hz) * word_hz, RABI_HZ, 80)


def play(path, chip, protocol, detunings_hz=(0, 0, 0), phase_step=0, frequency_step_hz=0):
    """Return (stretches, weight, level) for each shot, given a detuning for each loop."""
    word_hz = Fraction(10**9, 2 ** BITS[chip][0])
    if path.suffix == ".qasm":
        steps = {"phase": phase_step, "frequency": frequency_step_hz}
        steered = [kind for kind in steps if kind in (protocol.balance or "")]
        own = range(len(protocol.readout) - len(steered))
        inputs = {f"loop_{k}_detuning_hz": detunings_hz[k] for k in own}
        names = {"phase": "steered_phase_step", "frequency": "steered_frequency_step_hz"}
        cycle = Qasm(path, word_hz).cycle(
            **inputs, **{names[kind]: steps[kind] for kind in steered}
        )
        return [
            (s, shot.weight, level) for (s, level), shot in zip(cycle, protocol.shots, strict=True)
        ]
    if path.suffix == ".csv":
        shots = enumerate(protocol.shots, 1)
        return [
            (play_table(path, k, word_hz), shot.weight, int(shot.initial == "e"))
            for k, shot in shots
        ]
    card, shots = Urukul(path, chip), []
    for k, (loop, weight) in enumerate(
        zip(card.module["LOOP"], card.module["WEIGHT"], strict=True)
    ):
        stretches = card.play(k + 1, detunings_hz[loop], phase_step, frequency_step_hz)
        shots.append((stretches, weight, card.told[0]))
    return shots


def of_loop(shots, protocol, loop):
    return [played for played, shot in zip(shots, protocol.shots, strict=True) if shot.loop == loop]


@pytest.mark.parametrize("suffix", [".csv", ".qasm", ".py"])
@pytest.mark.parametrize(
    ("name", "chip", "order"),
    [
        ("hr3", "ad9910", -2),
        ("hr3", "ad9910", 3),
        ("mhr", "ad9912", -1.5),
        ("universal", "ad9912", 12),
        ("synthetic_hr3", "ad9910", -4),
        ("rabi", "ad9910", -1),
    ],
)
def test_the_atom_locks_where_export_says(name, chip, order, suffix, tmp_path):
    protocol, path = ion(name), tmp_path / f"p{suffix}"
    playback = export(protocol, path, clock_on(chip, order, 0.7))
    shots, optics = play(path, chip, protocol), optics_of(chip, order)
    loops = [of_loop(shots, protocol, k) for k in range(len(protocol.readout))]
    locks = [optics.lock(loop, within_hz=1) for loop in loops]
    close(np.dot(protocol.readout, locks), playback.played_shift_hz, 1e-11)
    close(playback.ideal_shift_hz, hc.clock_shift(protocol, light_shift_hz=0.7), 1e-13)
    slope = (optics.signal(loops[0], locks[0] + 1e-4) - optics.signal(loops[0], locks[0])) / 1e-4
    residual_hz = 80 - playback.step_hz
    close(slope, hc.lock_point(protocol, light_shift_hz=residual_hz).slope_per_hz, rtol=0.02)


@pytest.mark.parametrize("suffix", [".qasm", ".py"])
@pytest.mark.parametrize("order", [2, -1])
@pytest.mark.parametrize(
    "name", ["auto_balanced", "auto_balanced_frequency", "interleaved_auto_balanced"]
)
def test_the_steered_steps_null_every_loop(name, order, suffix, tmp_path):
    protocol, path = ion(name), tmp_path / f"p{suffix}"
    if name.startswith("interleaved"):  # so that the phase has something left to steer away
        first = [
            replace(
                s,
                sequence=hc.PulseSequence(
                    [replace(s.sequence[0], phase=s.sequence[0].phase + 0.2), *s.sequence[1:]]
                ),
            )
            for s in protocol.shots[:4]
        ]
        protocol = replace(protocol, shots=[*first, *protocol.shots[4:]])
    export(protocol, path, clock_on("ad9912", order, 0.7))
    lock, optics = hc.lock_point(protocol, light_shift_hz=0.7), optics_of("ad9912", order)

    def signals(*unknowns):
        shots = play(path, "ad9912", protocol, *unknowns)
        return np.array(
            [optics.signal(of_loop(shots, protocol, k)) for k in range(len(protocol.readout))]
        )

    steps = lock.phase_step or 0, lock.frequency_step_hz or 0
    close(
        signals([lock.shift_hz] * 3, *steps), 0, np.pi * abs(order) / 2**14 * 2.1
    )  # half a word, twice
    assert np.abs(signals([lock.shift_hz] * 3, 0, 0)).min() > 0.1


segments = st.builds(
    lambda time, phase, hz, lit: (
        hc.Pulse.from_rabi(RABI_HZ, duration=time, phase=phase, offset_hz=hz)
        if lit
        else hc.Dark(time, offset_hz=hz)
    ),
    floats(1e-5, 0.1),
    floats(-10, 10),
    floats(-30, 30),
    st.booleans(),
)


@settings(max_examples=12)
@given(
    st.lists(segments, max_size=5),
    st.sampled_from(list(BITS)),
    st.sampled_from([1, -1, 2, -2, -3, 8, 4 / 3, -2.5]),
    floats(-1e5, 1e5),
)
def test_the_light_is_the_protocols_to_half_a_word(middle, chip, order, detuning_hz):
    ends = hc.Pulse(0.03, np.pi / 2)
    sequence = hc.PulseSequence([ends, *middle, ends])
    protocol = hc.Protocol([hc.Shot(sequence, 1), hc.Shot(sequence, -1)], sequence)
    word_hz, word_rad = (
        abs(order) * 1e9 / 2 ** BITS[chip][0],
        abs(order) * 2 * np.pi / 2 ** BITS[chip][1],
    )
    clock, optics = clock_on(chip, order), optics_of(chip, order)
    played = []
    with tempfile.TemporaryDirectory() as folder:
        for path in Path(folder, "p.qasm"), Path(folder, "p.py"):
            rounded = export(protocol, path, clock).protocol.sequence
            played.append(optics.light(play(path, chip, protocol, [detuning_hz])[0][0]))
        # Nothing is left to round a second time.
        again = export(
            replace(protocol, shots=[hc.Shot(rounded, 1), hc.Shot(rounded, -1)]),
            Path(folder, "again.py"),
            clock,
        )
        assert (
            Urukul(Path(folder, "again.py"), chip).module["TABLE"]
            == Urukul(path, chip).module["TABLE"]
        )
        close(again.protocol.shots[0].sequence.duration, rounded.duration, rtol=1e-14)
    close(*played, 1e-9)
    rows = played[0]
    starts = np.cumsum([0] + [row[0] for row in rows])
    carrier_hz = rows[0][2] - 80 - rounded[0].offset_hz
    close(carrier_hz, detuning_hz, word_hz / 2 + 1e-9)
    gathered = 0.0
    for ideal, segment, start in zip(sequence, rounded, rounded.edges, strict=False):
        k = np.searchsorted(starts, start + 1e-9) - 1
        _, light, hz, phase = rows[k]
        assert light == isinstance(ideal, hc.Pulse)
        close(segment.duration, ideal.duration, 4.000001e-9)
        close(segment.offset_hz, ideal.offset_hz, word_hz / 2 * (1 + light) + 1e-12)
        close(hz, carrier_hz + segment.offset_hz + 80 * light, 1e-9)
        if light:
            jump = phase + 2 * np.pi * hz * (start - starts[k]) - gathered
            close(np.exp(1j * jump), np.exp(1j * segment.phase), 1e-8)
            close(segment.phase, ideal.phase, word_rad / 2 + 1e-12)
        gathered += 2 * np.pi * hz * segment.duration
    close(starts[-1], rounded.duration, 1e-15)


@pytest.fixture(scope="module")
def hr3_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("artiq") / "hr3.py"
    export("hr3", path, clock_on("ad9910", -2))
    return path


def test_what_each_mistake_of_a_laboratory_does(hr3_file):
    """These are the figures of docs/sequencer.md."""
    optics, card = optics_of("ad9910", -2), Urukul(hr3_file, "ad9910")
    events = []
    for shot in 1, 2:
        card.play(shot)
        events.append(card.events)

    def shots(change=lambda k, time, words: (time, words)):
        played = []
        for own, weight in zip(events, (1, -1), strict=True):
            switch = [event for event in own if isinstance(event[1], bool)]
            writes = [event for event in own if event not in switch]
            writes[0] = next(time for time, on in switch if on), writes[0][1]
            changed = [change(k, *write) for k, write in enumerate(writes)]
            played.append((play_events(switch + changed, 32, 16), weight, 0))
        return played

    def fraction(played, near_hz=0.0):
        return optics.lock(played, near_hz) / 642e12

    # 172 words are 0.0937 Hz too many, and HR3 shifts by about 4/(πT)·(Δ/Ω)³ with T = 0.36 s.
    close(fraction(shots()), -3.9e-21, 0.05e-21)
    late = shots(lambda k, time, words: (time + 1248 * (k == 1), words))
    close(fraction(late), -3.9e-21 - 80.09 * 1248e-9 / 0.36 / 642e12, rtol=1e-3)
    all_late = shots(lambda k, time, words: (time + 1248 * (k > 0), words))
    close(fraction(all_late), -6e-21, 0.5e-21)
    absolute = shots(lambda k, time, words: (time, (*words[:2], True)))
    close(fraction(absolute), 1.3e-16, 0.05e-16)
    assert optics.signal(absolute, 0.3) < 0 < optics.signal(shots(), 0.3)

    def tracking(k, time, words):
        return time, (words[0], (words[1] + (time * words[0] >> 16)) % 2**16, True)

    close(fraction(shots(tracking), 0.4), 7e-16, 0.5e-16)
    unhalved = shots(lambda k, time, words: (time, (words[0], 2 * words[1] % 2**16, False)))
    close([optics.signal(unhalved, hz) for hz in (0.2, 0.5)], 0, 1e-12)
    unsigned = shots(lambda k, time, words: (time, (words[0], -words[1] % 2**16, False)))
    close(optics.signal(unsigned, 0.2), -optics.signal(shots(), 0.2), 1e-12)


def test_the_kernel_tells_the_laboratory_what_it_played(hr3_file):
    card = Urukul(hr3_file, "ad9910")
    stretches = card.play(2, detuning_hz=1.0)
    level, prepared, shot, played_hz, detected = card.told
    assert (level, shot, played_hz) == (0, 2, 2 * 2e9 / 2**32)
    assert prepared < min(time for time, event in card.events if event is not False)
    assert detected == (stretches[-1].start + stretches[-1].duration) * 10**9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "no such shot"),
        ((3,), "no such shot"),
        ((1, 2.2e8), "range"),
        ((1, -5.9e8), "range"),
        ((1, 0, 0, 2.2e8), "range"),
    ],
)
def test_the_kernel_refuses_before_the_light_goes_on(hr3_file, arguments, message):
    card = Urukul(hr3_file, "ad9910")
    with pytest.raises(ValueError, match=message):
        card.experiment.play(*arguments, *[0] * (4 - len(arguments)))
    assert not card.events


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("write_ns", 1696, "IO_UPDATE line"),
        ("write_ns", 1000, "IO_UPDATE line"),
        ("ftw_per_hz", 2**32 / 8e8, "another sample rate"),
        ("ftw_per_hz", 2**48 / 1e9, "another chip"),
        ("ref_period", 1.25e-9, "1 ns"),
    ],
)
def test_the_kernel_refuses_other_hardware(hr3_file, name, value, message):
    card = Urukul(hr3_file, "ad9910")
    setattr(card, name, value)
    with pytest.raises(ValueError, match=message):
        card.play(1)
    assert True not in [event for _, event in card.events]


def test_a_fractional_order_limits_the_steered_phase(tmp_path):
    """The jump is 90° and the step, and the light follows up to 1.5·180°."""
    export("auto_balanced", tmp_path / "p.py", clock_on("ad9912", 1.5))
    card = Urukul(tmp_path / "p.py", "ad9912")
    *_, (_, _, _, stepped) = optics_of("ad9912", 1.5).light(card.play(2, 0, 3.13))
    close(stepped, np.pi / 2 + 3.13 + 2 * np.pi * 80 * 0.03, 1e-3)
    with pytest.raises(ValueError, match="phase_step is too large"):
        card.play(2, 0, 3.15)
    assert "below 3.14" in card.module["__doc__"].replace("\n", " ")


def test_fewer_bits_and_a_coarser_grid_than_the_chips(tmp_path):
    clock = clock_on("ad9912", -2, frequency_bits=32, phase_bits=5, time_step=0.004)
    protocol = hc.protocols.ghr(tau=0.03, dark_time=0.36, step=1.0)
    playback = export(protocol, tmp_path / "p.py", clock)
    shots = play(tmp_path / "p.py", "ad9912", protocol)
    assert [float(s.duration) for s in shots[0][0]] == [0.032, 0.36, 0.06, 0.032]
    close(playback.protocol.shots[0].sequence[2].phase, 3 * np.pi / 8, 1e-15)
    close(optics_of("ad9910", -2).lock(shots), playback.played_shift_hz, 1e-11)


@pytest.mark.parametrize(("chip", "least_ns"), [("ad9910", 1264), ("ad9912", 1392)])
def test_a_segment_must_hold_the_next_ones_write(chip, least_ns, tmp_path):
    def write(dark_ns, name):
        clock = replace(clock_on(chip, 1), tau=2e-7, dark_time=dark_ns * 1e-9)
        export("ramsey", tmp_path / name, clock)

    write(least_ns, "p.py")
    durations = [s.duration * 10**9 for s in Urukul(tmp_path / "p.py", chip).play(1)]
    assert durations == [200, least_ns, 200]
    with pytest.raises(ValueError, match=f"Shot 1 has a segment .* needs {least_ns / 1000} µs"):
        write(least_ns - 8, "short.py")
    write(least_ns - 8, "short.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["p.py", "short.csv"]


@pytest.mark.parametrize(
    "name", ['"""; raise SystemExit #\\', "} $0 ${table} */ 'µ\u202e", "coding: cp037"]
)
def test_names_stay_text(name, tmp_path):
    protocol, clock = replace(ion("hr3"), name=name), replace(clock_on("ad9910", 1), name=name)
    for file in "p.py", "p.qasm":
        export(protocol, tmp_path / file, clock)
        assert (tmp_path / file).read_bytes().isascii()
        assert len(play(tmp_path / file, "ad9910", protocol)) == 2
    module = Urukul(tmp_path / "p.py", "ad9910").module
    assert module["PROTOCOL"] == module["CLOCK"] == name
    with pytest.raises(ValueError, match="one line"):
        replace(protocol, name="a\nx $0;")
