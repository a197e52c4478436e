"""Whole protocols from ``for_target``, as a user meets them."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import close

import qutip_hyperclock as hc
from qutip_hyperclock import cli, stability
from qutip_hyperclock.design import target_search

IDEAL = stability.Clock(frequency_hz=4e14, tau=0.03, dark_time=0.5, dead_time=0.1, atoms=100)
ION_FILE = """
version = 4
[clock]
frequency_hz = 642e12
[timing]
tau = 0.03
dark_time = 0.36
dead_time = 0.1
[probe]
full_light_shift_hz = 80
light_shift_uncertainty_hz = 1.5
[decoherence]
t2 = 4
[uncertainties]
t2 = 0.4
[systematics]
blackbody = [-7e-17, 4e-19]
[laser]
flicker = 1e-32
"""


def designed(clock, target, protocols, **settings):
    """The design at the clock's own timing, which is quick."""
    fixed = {"tau": clock.tau, "dark_time": clock.dark_time, "max_shots": 4, "progress_bar": False}
    return hc.design.for_target(clock, target=target, protocols=protocols, **fixed | settings)


@pytest.fixture(scope="module")
def ion(tmp_path_factory):
    path = tmp_path_factory.mktemp("ion") / "ion.toml"
    path.write_text(ION_FILE)
    return stability.load_clock(path)


@pytest.fixture(scope="module")
def found(ion):
    return designed(ion, 6e-19, ["ghr_pair", "auto_balanced"], tau=0.04, dark_time=0.6)


def test_it_finds_ramsey_when_nothing_is_uncertain():
    result = designed(IDEAL, 1e-18, ["ramsey", "hr3"])
    assert result.catalogue_wins
    assert "The catalogue's ramsey is as good" in result.verdict
    assert result.protocol == hc.protocols.ramsey(tau=0.03, dark_time=0.5)
    # The projection noise of Ramsey's method: t·σ² = slot/(N·(2πν·(T + 4τ/π))²).
    time = 0.66 / 100 / (math.tau * 4e14 * (0.5 + 0.12 / math.pi) * 1e-18) ** 2
    close([result.bound, result.blend.time_to_target], time, rtol=0.01)
    close(result.bound, result.blend.time_to_target, rtol=1e-4)
    shapes = [
        [segment.duration for segment in shot.sequence] for shot in result.blend.protocol.shots
    ]
    assert shapes == [[0.03, 0.5, 0.03]] * 2
    assert not result.doubled


def test_a_shift_that_is_known_costs_nothing():
    result = designed(replace(IDEAL, light_shift_hz=0.5), 1e-18, ["ramsey"], max_shots=2)
    assert result.catalogue.shift > 50e-18
    close([result.bound, result.blend.time_to_target], result.catalogue.time_to_target, rtol=0.01)


def test_it_finds_a_shift_free_blend_when_only_the_light_shift_is_uncertain():
    clock = replace(IDEAL, atoms=10**6, light_shift_uncertainty_hz=2)
    result = designed(clock, 1e-19, ["ramsey", "hr3"])
    assert not result.catalogue_wins
    assert not result.catalogue.reached
    shifts = {"light_shift_hz": np.linspace(-2, 2, 9)}
    assert np.abs(hc.clock_shift(result.catalogue.protocol, **shifts)).max() > 1e-3
    close(hc.clock_shift(result.protocol, **shifts), 0, atol=1e-9)


def test_a_budget_on_other_draws_and_the_closed_loop_agree_with_the_choice(found, ion):
    choice = found.choice
    assert choice is found.blend
    assert 1.05 * choice.time_to_target < found.catalogue.time_to_target
    # The light shift goes as 1/tau².
    close(choice.clock.light_shift_uncertainty_hz, 1.5 * (3 / 4) ** 2, rtol=1e-12)
    table = stability.budget(choice.protocol, choice.clock, seed=7)
    uncertainty = table.uncertainty_hz / ion.frequency_hz
    close(
        math.sqrt(uncertainty**2 - 4e-19**2), math.sqrt(choice.uncertainty**2 - 4e-19**2), rtol=0.05
    )
    close(table.shift_hz / ion.frequency_hz, choice.shift, atol=0.05 * uncertainty)
    loop = stability.closed_loop(choice.protocol, choice.clock)
    close(loop.time_to(math.sqrt(6e-19**2 - uncertainty**2)), choice.time_to_target, rtol=0.02)
    assert choice.hop_chance <= 0.05


def test_the_bound_lies_below_the_blend_and_the_catalogue_and_near_the_best(found, ion):
    timing = {"tau": 0.04, "dark_time": 0.6, "progress_bar": False}
    rows = stability.recommend(ion, ["hr3", "mhr", "ghr45", "ghr135"], target=6e-19, **timing).rows
    assert found.bound < min(row.time_to_target for row in (*rows, found.catalogue))
    assert 0.85 < found.bound / found.blend.time_to_target < 1
    assert "(40 ms, 600 ms)" in str(found)


def test_a_doubled_uncertainty_is_that_of_a_budget_on_such_a_clock(found):
    assert list(found.doubled) == ["light_shift_uncertainty_hz", "t2"]
    for row, before in zip(
        found.doubled["light_shift_uncertainty_hz"], (found.blend, found.catalogue), strict=True
    ):
        assert row.protocol == before.protocol
        bound_hz = 2 * before.clock.light_shift_uncertainty_hz
        clock = replace(before.clock, light_shift_uncertainty_hz=bound_hz, servo=row.clock.servo)
        table = stability.budget(before.protocol, clock)
        close(row.uncertainty, table.uncertainty_hz / clock.frequency_hz, rtol=0.03)
    assert found.doubled["t2"][0].clock.uncertainties["t2"] == 0.8
    assert "\nlight_shift_uncertainty_hz  " in str(found)


def test_the_protocol_is_saved_loaded_exported_simulated_and_cross_checked(found, tmp_path):
    protocol, clock = found.protocol, found.choice.clock
    hc.save_protocol(protocol, tmp_path / "blend.json")
    loaded = hc.load_protocol(tmp_path / "blend.json")
    assert loaded == protocol
    hc.save_timing_table(loaded, tmp_path / "blend.csv")
    table = np.genfromtxt(tmp_path / "blend.csv", delimiter=",", names=True)
    close(table["duration_s"].sum(), sum(s.sequence.duration for s in protocol.shots), rtol=1e-12)
    assert sum(shot.weight for shot in protocol.shots) == pytest.approx(0, abs=1e-15)
    assert (
        hc.lock_point(loaded).slope_per_hz * hc.lock_point(found.catalogue.protocol).slope_per_hz
        > 0
    )
    assert hc.cross_check(loaded, light_shift_hz=0.3, decoherence=clock.decoherence).passed
    assert not stability.simulate(loaded, clock, cycles=50, clocks=4).hops.any()


def test_the_same_seed_gives_the_same_design_on_an_executor(found, ion):
    with ThreadPoolExecutor(2) as executor:
        again = designed(ion, 6e-19, ["ghr_pair"], tau=0.04, dark_time=0.6, executor=executor)
    assert (again.protocol, again.bound) == (found.protocol, found.bound)


def test_a_start_from_e_can_be_forbidden_and_the_shots_limited():
    clock = replace(IDEAL, decoherence=hc.Decoherence(t1=1))
    result = designed(clock, 1e-17, ["universal", "hr3"], excited_start=False, max_shots=3)
    assert result.catalogue.name == "hr3"
    assert [shot.initial for shot in result.blend.protocol.shots] == ["g", "g"]
    assert "from e" not in result.assumptions[0]
    allowed = target_search.Dictionary(clock, (), excited_start=True)
    assert {shot.initial for shot in allowed.shots} == {"g", "e"}


def test_a_shot_of_ones_own_is_stretched_and_used():
    # With no decoherence, a dark time twice as long nearly halves the time.
    longer = hc.parse("90±90 2T 90", tau=0.03, dark_time=0.5)
    result = designed(IDEAL, 1e-18, ["ramsey"], shots=[longer], max_shots=2, dark_time=1)
    assert [shot.sequence.dark_times for shot in result.protocol.shots] == [(2.0,)] * 2
    assert "2 of your own" in result.assumptions[0]
    close(result.bound, result.choice.time_to_target, rtol=1e-4)
    assert result.choice.time_to_target < 0.6 * result.catalogue.time_to_target


def test_the_walk_finds_the_best_dark_time_under_dephasing():
    clock = replace(IDEAL, tau=1e-4, dead_time=0, decoherence=hc.Decoherence(t2=1), atoms=10**4)
    # The rival keeps its timing, so the search must leave that.
    rival = replace(hc.protocols.ramsey(tau=1e-4, dark_time=0.3), _recipe=None)
    result = designed(clock, 1e-18, [rival], dark_time=(0.1, 2), max_shots=2)
    # t·σ² = exp(2T/t2)/(N·T·(2πν)²), which is least at T = t2/2.
    time = 2 * math.e / 1e4 / (math.tau * 4e14 * 1e-18) ** 2
    close([result.bound, result.blend.time_to_target], time, rtol=0.01)
    close(result.blend.dark_time, 0.5, rtol=0.12)


def test_other_systematics_that_fill_the_target_leave_nothing_to_design(ion):
    result = designed(ion, 3e-19, ["hr3"])
    assert (result.blend, result.bound, result.choice.reached) == (None, math.inf, False)
    assert "other systematics alone" in str(result)


def test_a_laser_that_cannot_be_locked_has_no_bound():
    result = designed(replace(IDEAL, laser=stability.LaserNoise(flicker=1e-29)), 1e-17, ["hr3"])
    assert result.blend is None
    assert math.isnan(result.bound)
    assert "There is no bound" in str(result)


def test_a_blend_that_beats_the_bound_gives_a_warning(found):
    with pytest.warns(hc.ModelWarning, match="less than the bound"):
        target_search._warn_of_broken_bound(1.03 * found.blend.time_to_target, found.blend)


def test_an_uncertainty_that_a_blend_cannot_have_gives_a_warning():
    clock = replace(IDEAL, uncertainties={"dark_time": 1e-6})
    with pytest.warns(hc.ModelWarning, match="blend: dark_time is not on record"):
        designed(clock, 1e-17, ["ramsey"], max_shots=2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_shots": 1}, "max_shots=1 must be"),
        ({"max_shots": 17}, "max_shots=17 must be"),
        ({"seed": -1}, "seed=-1 must be"),
        ({"target": 0}, "target=0"),
        ({"excited_start": "no"}, "excited_start='no'"),
        ({"shots": [3]}, "shots"),
        ({"shots": [hc.parse("90 T 90", tau=0.03, dark_time=1)]}, "which has no shots"),
        ({"shots": [hc.protocols.hr5(tau=0.06, dark_time=1)]}, "a shot with tau = 60 ms"),
        ({"shots": ["universal"], "excited_start": False}, "starts from 'e'"),
        ({"shots": ["universal"] * 33}, "264 shots, past the limit of 256"),
        ({"protocols": ["universal"], "excited_start": False}, "holds none that keeps to"),
    ],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hc.design.for_target(IDEAL, **{"target": 1e-18} | settings)


def test_the_command_hands_its_design_on(found, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("ion.toml").write_text(ION_FILE)
    words = "design target ion.toml --protocol ghr_pair --tau 40ms --dark-time 0.6 --workers 1"
    words += " --max-shots 4 --no-excited-start --shots hr3 --out found --new-clock new.toml"
    assert cli.main([*words.split(), "--target", "3e-19"]) == 1
    assert "Nothing was written" in capsys.readouterr().out
    assert not list(Path("found").iterdir())
    assert cli.main([*words.split(), "--target", "6e-19"]) == 0
    assert "Next: hyperclock budget new.toml" in capsys.readouterr().out
    assert hc.load_protocol("found/protocol.json") == found.protocol
    new, chosen = stability.load_clock("new.toml"), found.choice.clock
    assert new.servo == chosen.servo
    close([new.tau, new.full_light_shift_hz], [0.04, 45], rtol=1e-12)


@pytest.mark.slow
def test_a_simulation_confirms_the_design_for_the_lattice_clock():
    lattice = stability.example_clock("sr")
    settings = {"protocols": ["universal_reversed"], "progress_bar": False}
    result = hc.design.for_target(lattice, target=5e-19, **settings)
    choice = result.choice
    assert result.bound < choice.time_to_target < 0.8 * result.catalogue.time_to_target
    protocol, clock = choice.protocol, choice.clock
    table = stability.budget(protocol, clock, seed=1)
    close(table.uncertainty_hz / clock.frequency_hz, choice.uncertainty, rtol=0.002)

    # The blend must keep the budget's shift with the light shift at either end of its bound, where
    # the noise moves ``ghr_pair`` by several times the blend's uncertainty.
    shift_hz, sigma_hz = table._probe_hz()
    ends = [replace(clock, light_shift_hz=x * clock.light_shift_uncertainty_hz) for x in (1, -1)]
    assert np.ptp([stability.closed_loop("ghr_pair", end).shift_hz for end in ends]) > 4 * sigma_hz
    variances = []
    for seed, end in enumerate(ends):
        # The cycles in which the second integrator learns a drift would bias so short a run.
        steady = replace(end, laser=replace(end.laser, drift_hz_per_s=0))
        run = stability.simulate(protocol, steady, cycles=400, paired=True, seed=seed)
        assert run.mean_error_hz < sigma_hz / 4
        close(run.mean_hz, run.closed_loop.shift_hz, atol=sigma_hz / 2)
        close(run.mean_hz, shift_hz, atol=2 * sigma_hz)
        assert not run.hops.any()
        means = run.offset_hz.reshape(32, -1, 10).mean(axis=-1)
        variances.append(np.mean(np.diff(means) ** 2) / 2)

    # This is the Allan deviation from 1200 independent differences, so it is good to 2.5%.
    loop = stability.closed_loop(protocol, clock)
    predicted = loop.allan_deviation(10 * loop.instability.cycle_time)
    close(np.sqrt(np.mean(variances)) / clock.frequency_hz, predicted, rtol=0.08)
    close(
        loop.time_to(math.sqrt(5e-19**2 - choice.uncertainty**2)), choice.time_to_target, rtol=0.02
    )
