import dataclasses
import itertools
import pickle
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import qutip
from helpers import HR3, HR5, PAPER, RAMSEY, close, floats, named, sequences
from hypothesis import given, settings
from hypothesis import strategies as st

import qutip_hyperclock as hc
from qutip_hyperclock.imperfections import IntensityNoise
from qutip_hyperclock.support.errors import RefusalError


def test_hr5_segments():
    expected = [
        hc.Pulse(3 / 16, np.pi / 2),
        hc.Dark(2),
        hc.Pulse(3 / 4, 2 * np.pi, np.pi),
        hc.Pulse(9 / 8, 3 * np.pi),
        hc.Pulse(3 / 4, 2 * np.pi, np.pi),
        hc.Pulse(3 / 16, np.pi / 2),
    ]
    assert HR5.sequence == hc.PulseSequence(expected)
    assert HR5.sequence.edges == (0, 0.1875, 2.1875, 2.9375, 4.0625, 4.8125, 5)
    steps = [(shot.weight, shot.sequence.segments[0].phase) for shot in HR5.shots]
    assert steps == [(1, np.pi / 2), (-1, -np.pi / 2)]
    assert pickle.loads(pickle.dumps(HR5)) == HR5
    with pytest.raises(dataclasses.FrozenInstanceError):
        expected[0].area = 1


@given(sequences, sequences)
def test_adding_and_reversing(a, b):
    assert (a + b).reversed() == b.reversed() + a.reversed()
    close((a + b).duration, sum(s.duration for s in (*a, *b)), rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "90±90 T 180_180 90",
        "90+-90 T 180_180 90",
        "90°+/-90° T 180°_180° 90°",
        "pi/2±π/2 T pi_pi 0.5pi",
        " 90_±90\tT\n2*pi/2_180\u00a09e1 ",
    ],
)
def test_spellings(text):
    assert hc.parse(text, **PAPER) == HR3


degrees = st.integers(-720, 720) | floats(-720, 720).map(lambda x: round(x, 9))
tokens = st.just("T") | st.builds("{}_{}±{}".format, floats(0.001, 1000), degrees, degrees)


@pytest.mark.filterwarnings("ignore:.*looks like radians")
@settings(max_examples=200)
@given(st.lists(tokens, min_size=1, max_size=6), floats(1e-6, 10))
def test_printed_form_round_trips(words, tau):
    protocol = hc.parse(" ".join(words), tau=tau, dark_time=2)
    again = hc.parse(str(protocol), tau=tau, dark_time=2)
    assert again.shots == protocol.shots
    close([p.area for p in again.sequence.pulses], [p.area for p in protocol.sequence.pulses])
    assert again.sequence.dark_times == protocol.sequence.dark_times


def test_display():
    assert str(HR5) == "90±90 T 360_180 540 360_180 90"
    assert str(named("ghr45")) == "90 T 180±45 90"
    assert "4  pulse    2.9375 s  1.125 s   540°" in repr(HR5)
    assert HR5._repr_html_().count("<tr>") == 7 + 3
    assert "90°_-90°" in str(named("mhr"))  # no notation, so the table


def test_a_name_stays_text_in_html():
    html = dataclasses.replace(HR3, name="<script>$x$</script>")._repr_html_()
    assert "<script>" not in html
    assert "$x$" not in html


def test_decoherence_is_a_value_that_keeps_its_own_copy():
    t2 = np.array([1.0, 2.0])
    decoherence = hc.Decoherence(t2=t2)
    t2[0] = 7
    assert decoherence == hc.Decoherence(t2=[1, 2]) != hc.Decoherence(t2=[1, 3])
    assert hc.Decoherence(t1=2).t2 == 4


def test_rounding_and_types_are_no_reason_to_refuse():
    damping = hc.Decoherence(t1=1 / (2 * np.pi * 13), t2=1 / 13 / np.pi)
    assert damping == hc.Decoherence(t1=1 / (2 * np.pi * 13))
    assert hc.Decoherence(excited_fraction=0.1 * 3 / 0.3).excited_fraction == 1
    assert hc.protocols.hr3(**PAPER, mirror=np.True_) == named("hr3_mirror")
    assert hc.protocols.universal(**PAPER, excited_start=np.False_) == named("universal_reversed")
    assert named(" HR3") == HR3
    nearly = qutip.Qobj([[0, 1e6], [1e6 + 1e-10, 0]])
    assert hc.System(np.array([2]), hamiltonian=nearly).hamiltonian.isherm
    assert hc.System(np.array([3, 2]), np.array(1), np.float32(2)).dims == (3, 2)
    scales = [Fraction(1, 2), Decimal("1.5")]
    close(hc.probability(RAMSEY, area_scale=scales), 0.5, 1e-15)
    close(hc.probability(RAMSEY, area_scale=[0.3 - 0.1 - 0.2, 1]), [0, 1], 1e-15)


@pytest.mark.parametrize(
    ("text", "meant"), [("180_3.14159", 180), ("1.5708", 90), ("90±1.57", 90), ("90_-0.785", 45)]
)
def test_radians_in_the_notation_are_read_as_degrees_with_a_warning(text, meant):
    with pytest.warns(hc.ModelWarning, match=f"looks like radians. Write {meant} for"):
        doubted = hc.parse(text, **PAPER)
    assert doubted == hc.parse(f"{text}°", **PAPER)


def test_degrees_in_a_pulse_are_read_as_radians_with_a_warning():
    with pytest.warns(hc.ModelWarning, match=r"area=90 is read in radians") as caught:
        assert hc.Pulse(1, 90).area == 90
    assert caught[0].filename == __file__


def test_public_names():
    for module in (hc, hc.protocols, hc.imperfections, hc.plot, hc.stability, hc.design):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
    with pytest.raises(AttributeError, match="clockshift"):
        _ = hc.clockshift


def test_qutip_lists_the_plugin(capsys):
    qutip.about()
    assert f"qutip-hyperclock: {hc.__version__} (third-party plugin)" in capsys.readouterr().out


TWO_DARKS = hc.parse("90±90 T 180 T 90", **PAPER)
HUGE = np.broadcast_to(0.0, (10**6,))

BAD = [
    (lambda: hc.Pulse(-1, 1), r"duration=-1.0 s"),
    (lambda: hc.Dark(np.nan), r"duration=nan"),
    (lambda: hc.Dark(np.inf), r"duration=inf"),
    (lambda: hc.Pulse(0, 1), r"duration=0.0 s cannot hold area=1.0"),
    (lambda: hc.Pulse(1, "ninety"), r"area='ninety'"),
    (lambda: hc.PulseSequence([hc.Dark(1), 3]), r"segments\[1\]=3"),
    (lambda: hc.Shot(HR3.sequence, 1, "x"), r"initial='x'"),
    (lambda: hc.Protocol(HR3.shots, HR3.sequence, readout=(2, -1)), r"readout=\(2.0, -1.0\)"),
    (lambda: hc.Protocol(HR3.shots, HR3.sequence, "a\x1b[2J"), r"name=.*control"),
    (lambda: hc.Decoherence(t1=1, t2=3), r"t2=3.0 s exceeds 2\*t1=2.0 s"),
    (lambda: hc.Decoherence(t1=[2, 1], t2=3), r"t2=3.0 s exceeds 2\*t1=2.0 s"),
    (lambda: hc.Decoherence(t1=0), r"t1=0.0"),
    (lambda: hc.Decoherence(excited_fraction=2), r"excited_fraction=2.0"),
    (lambda: hc.probability(HR3, detuning_hz=1j), r"detuning_hz=1j"),
    (lambda: hc.probability(HR3, light_shift_hz=[0, np.nan]), r"light_shift_hz holds nan"),
    (lambda: hc.probability(HR3, area_scale=np.ma.array([1, 2], mask=[0, 1])), r"area_scale="),
    (
        lambda: hc.probability(HR3, area_scale=[1, 2], detuning_hz=[1, 2, 3]),
        r"hz \(3,\), area.*\(2,",
    ),
    (lambda: hc.probability(HR3, detuning=1), r"detuning=1 .*Did you mean 'detuning_hz'"),
    (lambda: hc.probability(HR3, method="mesovle"), r"method='mesovle'.*Did you mean 'mesolve'"),
    (lambda: hc.probability(HR3, method="erg", decoherence=hc.Decoherence(1)), r"'erg'.*decoher"),
    (lambda: hc.probability(HR3, method="bloch", c_ops=[qutip.sigmaz()]), r"'bloch'.*c_ops"),
    (lambda: hc.probability(HR3, decoherence=3), r"decoherence=3"),
    (lambda: hc.probability(HR3, final=2), r"final=2"),
    (lambda: hc.probability("hr3"), r"sequence='hr3'"),
    (lambda: hc.probability(HR3, c_ops=[qutip.num(3)]), r"c_ops\[0\] has dims"),
    (lambda: hc.probability(HR3, options={"atoll": 1}), r"'atoll'.*Did you mean 'atol'"),
    (lambda: hc.probability(HR3, spin=0.7), r"spin=0.7"),
    (lambda: hc.probability(HR3, spin=1, decoherence=hc.Decoherence(1)), r"spin=1.*jmat"),
    (lambda: hc.probability(HR3, progress_bar="txt"), r"progress_bar='txt'"),
    (lambda: hc.probability(HR3, executor=2), r"executor=2"),
    (lambda: hc.evolve(HR3, qutip.basis(3, 0)), r"state has dims \[\[3\]"),
    (lambda: hc.evolve(HR3, 2 * qutip.basis(2, 0)), r"state has total probability 4"),
    (lambda: hc.evolve(HR3, times=[1, 0]), r"times=\[1, 0\]"),
    (lambda: hc.evolve(HR3, times=[0, 9]), r"times reaches 9.0 s"),
    (lambda: hc.evolve(HR3, detuning_hz=[1, 2]), r"detuning_hz=.*single number"),
    (lambda: hc.hamiltonian(HR3, imperfections=IntensityNoise(0.01)), r"imperfections=.*no single"),
    (lambda: hc.phase_shift(TWO_DARKS), r"exactly one dark time, but this one has 2"),
    (lambda: hc.clock_shift(HR3.sequence), r"protocol=.*must be a Protocol"),
    (lambda: hc.clock_shift(hc.parse("90 T 90", **PAPER)), r"'90 T 90' has no shots"),
    (lambda: hc.clock_shift(HR3, detuning_hz=0.1), r"detuning_hz=0.1"),
    (lambda: hc.error_signal(named("synthetic_hr3")), r"2 error signals"),
    (lambda: hc.cross_check(HR3, method="mesolve"), r"against itself"),
    (lambda: hc.parse("90±90 T 18O", **PAPER), r"position 11, in '18O'"),
    (lambda: hc.parse("90 T 90_", **PAPER), r"position 9"),
    (lambda: hc.parse("90 T pi/0", **PAPER), r"position 9.*division by zero"),
    (lambda: hc.parse("90 T -90", **PAPER), r"position 6.*area"),
    (lambda: hc.parse("90 T 90", tau=1), r"position 4.*dark_time"),
    (lambda: hc.parse("90", tau=0), r"tau=0.0 s"),
    (lambda: named("hr33"), r"protocol='hr33'.*Did you mean 'hr3'"),
    (lambda: hc.protocols.synthetic(named("rabi")), r"'rabi' must have a dark time"),
    (lambda: hc.protocols.combined(**PAPER, short_dark_time=3), r"short_dark_time=3.0"),
    (lambda: hc.evolve(HR3, qutip.qdiags([1.5, -0.5], 0)), r"state has the eigenvalue -0.5"),
    (lambda: hc.evolve(HR3, qutip.Qobj([[1, 1], [0, 0]])), r"state=.*Hermitian"),
    (lambda: hc.System([2, 2], environment=qutip.qdiags([2, -1], 0)), r"environment has the eigen"),
    (lambda: hc.System(2, hamiltonian=1e-13 * qutip.sigmap().to("dense")), r"hamiltonian=.*Herm"),
    (lambda: hc.probability(HR3, area_scale="one"), r"a real number, or an array of them"),
    (lambda: hc.probability(HR3, tolerance="one"), r"tolerance='one' must be a real number\."),
    (lambda: hc.protocols.hr3(**PAPER, mirror="no"), r"mirror='no' must be True or False"),
    # Limits
    (lambda: hc.PulseSequence(itertools.repeat(hc.Dark(1))), r"segments.*limit of 10000"),
    (lambda: hc.parse("90 " * 10**5, **PAPER), r"limit of 100000 characters"),
    (lambda: hc.probability(HR3, spin=101), r"spin=101.0 must be at most 100"),
    (lambda: hc.phase_series(HR3, 41), r"order=41"),
    (
        lambda: hc.probability(HR3, detuning_hz=HUGE, area_scale=HUGE[:, None]),
        r"limit of 100000000",
    ),
    (lambda: hc.probability(RAMSEY, detuning_hz=1e7, method="mesolve"), r"limit of 1e\+07"),
    (lambda: hc.probability(RAMSEY, detuning_hz=4e14), r"detuning_hz=4e\+14.*limit of 1e\+09"),
    (
        lambda: hc.probability(HR3, detuning_hz=HUGE, area_scale=[[1], [2]], method="mesolve"),
        "limit",
    ),
    (lambda: hc.System([16, 17]), r"limit of 256"),
    (lambda: hc.propagator(HR3, spin=100, imperfections=IntensityNoise(1e-5)), r"limit of 70"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        call()
    assert isinstance(caught.value, RefusalError)


def test_limits_refuse_before_memory_is_spent():
    tracemalloc.start()
    try:
        for call, message in (case for case in BAD if "limit" in case[1]):
            with pytest.raises(ValueError, match=message):
                call()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:.*looks like radians")
@settings(max_examples=400)
@given(st.text("0123456789 T_±+-/.eπpi°*\n", max_size=25) | st.text(max_size=10))
def test_fuzzed_notation_gives_only_our_errors(text):
    try:
        protocol, message = hc.parse(text, **PAPER), "text="
    except ValueError as error:
        protocol, message = HR3, str(error)
    assert message.startswith("text=")
    assert 0 <= hc.probability(protocol) <= 1


def test_a_protocol_with_other_shots_no_longer_shows_its_old_timing():
    short, long = (hc.protocols.hr3(tau=0.03, dark_time=time) for time in (0.3, 0.6))
    edited = dataclasses.replace(short, shots=long.shots, sequence=long.sequence)
    assert hc.Model(short).parameters["dark_time"] == 0.3
    assert "dark_time" not in hc.Model(edited).parameters
    assert str(edited) == str(long)
