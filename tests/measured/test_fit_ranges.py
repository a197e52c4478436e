"""Where a fit looks for each number, and the declarations of a user's own numbers."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import close, ion

import qutip_hyperclock as hc

Scan, fit = hc.measured.Scan, hc.measured.fit
PI, HR3 = hc.parse("180", tau=0.01), ion("hr3")
LENGTH, LIT, RABI_HZ = 0.48, 0.12, 1 / 0.12  # of HR3
X = np.linspace(0, 1, 11)
SCANS = {
    "frequency_hz": Scan("frequency_hz", 40 * X - 10, X),
    "dark_time": Scan("dark_time", 0.36 * X, X),
    "pulse_time": Scan("pulse_time", 0.1 * X, X),
    "phase": Scan("phase", X, X),
}
RADIAN_HZ = 1 / (2 * np.pi * LENGTH)


@pytest.mark.parametrize(
    ("over", "name", "reach", "scale"),
    [
        ("frequency_hz", "line_hz", (-30 - RADIAN_HZ, 50 + RADIAN_HZ), RADIAN_HZ),
        ("dark_time", "detuning_hz", (-0.5 / 0.036, 0.5 / 0.036), RADIAN_HZ),
        ("phase", "detuning_hz", (-2 * RABI_HZ, 2 * RABI_HZ), RADIAN_HZ),
        ("pulse_time", "detuning_hz", (-50, 50), 1 / (2 * np.pi * 0.76)),
        ("phase", "phase", (-np.pi, np.pi), 1),
        ("phase", "area_scale", (0, 3), 1 / (2 * np.pi)),
        ("pulse_time", "rabi_hz", (0, 50), 1 / (2 * np.pi * 0.4)),
        ("phase", "light_shift_hz", (-2 * RABI_HZ, 2 * RABI_HZ), 1 / (2 * np.pi * LIT)),
        ("phase", "full_light_shift_hz", (-20 * RABI_HZ, 20 * RABI_HZ), 1 / (2 * np.pi * LIT)),
        ("phase", "t2", (0, 6 / LENGTH), 1 / LENGTH),
        ("frequency_hz", "dark_time", (0.27, 0.45), 1 / (2 * np.pi * (40 + 1 / LENGTH))),
    ],
)
def test_the_search_covers_what_the_manual_says(likelihood_of, over, name, reach, scale):
    (unknown,) = likelihood_of(HR3, SCANS[over], free=name).unknowns
    close([*unknown.reach, unknown.scale], [*reach, scale], rtol=1e-12)


def test_brief_pulses_do_not_spread_the_search_over_a_million_fringes(likelihood_of):
    ramsey = hc.protocols.ramsey(tau=1e-6, dark_time=1)
    (unknown,) = likelihood_of(ramsey, SCANS["phase"], free="detuning_hz").unknowns
    assert 20 < unknown.reach[1] < 40


def test_t2_is_at_most_twice_t1_whichever_is_free(likelihood_of):
    def of(free, **lifetimes):
        return likelihood_of(
            HR3, SCANS["phase"], free=free, decoherence=hc.Decoherence(**lifetimes)
        )

    close(1 / of("t2", t1=3).unknowns[0].bounds[0], 6, rtol=1e-12)
    close(1 / of("t1", t1=3, t2=1).unknowns[0].bounds[1], 0.5, rtol=1e-12)
    assert 1 / of("t1", t1=3).unknowns[0].bounds[1] < 1e-9  # t2 follows it
    at_the_limit, beyond = of(["t1", "t2"]).chi2(np.array([[2.0, 1.0], [2.0, 0.9]]))
    assert beyond > at_the_limit + 9


@pytest.mark.parametrize(
    ("name", "hints", "reach"),
    [
        ("area_scale", {"priors": {"area_scale": (6, 0.1)}}, (5.5, 6.5)),
        ("t2", {"priors": {"t2": (1, 1)}}, (1 / 6, 10)),
        ("area_scale", {"start": {"area_scale": 6}}, (0, 7.5)),
        ("area_scale", {"bounds": {"area_scale": (0.5, 20)}}, (0.5, 20)),
        ("area_scale", {"bounds": {"area_scale": (0, 50)}}, (0, 3)),
        ("area_scale", {"bounds": {"area_scale": (9, 50)}}, (9, 10.5)),
    ],
)
def test_hints_move_the_search(likelihood_of, name, hints, reach):
    (unknown,) = likelihood_of(HR3, SCANS["phase"], free=name, **hints).unknowns
    close(unknown.reach, reach, rtol=1e-12)


def test_an_endless_lifetime_is_unlikely_under_a_prior_but_can_be_solved(likelihood_of):
    problem = likelihood_of(HR3, SCANS["phase"], free="t2", priors={"t2": (1, 1)})
    assert 1e10 < problem.chi2(np.zeros((1, 1)))[0] < np.inf


def test_a_flop_that_is_too_fast_warns_unless_the_user_says_where_to_look(likelihood_of):
    options = {"free": "rabi_hz", "area_scale": 3}
    with pytest.warns(hc.ModelWarning, match="75 Hz, is faster than the scan resolves"):
        likelihood_of(PI, SCANS["pulse_time"], **options)
    likelihood_of(PI, SCANS["pulse_time"], start={"rabi_hz": 80}, **options)
    likelihood_of(PI, SCANS["pulse_time"], bounds={"rabi_hz": (60, 90)}, **options)


def test_a_scan_far_from_zero_needs_its_line(likelihood_of):
    likelihood_of(PI, Scan("frequency_hz", 8 + X, X), free="offset")
    with pytest.raises(ValueError, match="Add 'line_hz' to free"):
        likelihood_of(PI, Scan("frequency_hz", 12 + X, X), free="offset")


@dataclass(frozen=True)
class Namesakes(hc.imperfections.Custom):
    stray_light_shift_hz: float = hc.number("Stray shift", "Hz", default=0.0)
    extra_dark_time: float = hc.number("Delay", "s", low=0, default=0.0)
    t2: float = hc.number("Rate", "1/s", default=0.0)
    offset: float = hc.number("Angle", "rad", default=0.0)
    contrast: float = 0.0
    line_hz: float = 5.0


@pytest.mark.parametrize(
    ("name", "reach", "bounds"),
    [
        ("stray_light_shift_hz", (-1 / LENGTH, 1 / LENGTH), (-100 / LENGTH, 100 / LENGTH)),
        ("extra_dark_time", (0, LIT / 50), (0, 2 * LIT)),
        ("t2", (-10 / LENGTH, 10 / LENGTH), (-1000 / LENGTH, 1000 / LENGTH)),
        ("offset", (-1, 1), (-100, 100)),
        ("contrast", (-0.3, 0.3), (-30, 30)),
        ("line_hz", (0, 10), (-495, 505)),
    ],
)
def test_a_custom_field_is_placed_by_its_unit_and_not_its_name(likelihood_of, name, reach, bounds):
    problem = likelihood_of(
        HR3, SCANS["phase"], free=f"namesakes.{name}", imperfections=[Namesakes()]
    )
    (unknown,) = problem.unknowns
    close([*unknown.reach, *unknown.bounds], [*reach, *bounds], rtol=1e-12)
    close(unknown.scale, (reach[1] - unknown.start) / 4, rtol=1e-12)


def test_a_declared_typical_size_is_searched(likelihood_of):
    motion = [hc.imperfections.ThermalMotion(lamb_dicke=0.05, mean_phonons=1)]
    free = "thermal_motion.mean_phonons"
    (unknown,) = likelihood_of(HR3, SCANS["phase"], free=free, imperfections=motion).unknowns
    assert unknown.reach == (0, 11)


def fit_of_a_stronger_field(declaration):
    """Fit a flop at 27 Hz with a pulse of 25 Hz, to which a field named ``offset`` adds."""

    @dataclass(frozen=True)
    class LineHz(hc.imperfections.Custom):
        offset: float = declaration

        def field(self, at):
            return 1 + self.offset / 25

    t = np.linspace(0.002, 0.03, 6)
    scan = Scan("pulse_time", t, np.sin(np.pi * 27 * t) ** 2, errors=0.01)
    return fit(PI, scan, free="line_hz.offset", imperfections=[LineHz()])


@pytest.mark.parametrize(
    ("declaration", "unit"), [(hc.number("", "Hz", low=-5, default=1.0), ["Hz"]), (1.0, [])]
)
def test_a_custom_offset_is_printed_in_its_own_unit_or_none(declaration, unit):
    result = fit_of_a_stronger_field(declaration)
    close(result.values["line_hz.offset"], 2, atol=1e-5)
    name, value, _, *printed = str(result).splitlines()[1].split()
    assert (name, float(value), printed) == ("line_hz.offset", 2, unit)
    assert result.record()["exact"] == {}


def test_a_declared_range_bounds_a_fit():
    with pytest.warns(hc.ModelWarning, match="line_hz.offset lies within its error of a bound"):
        result = fit_of_a_stronger_field(hc.number("", "Hz", low=0, high=1.9, default=1.0))
    close(result.values["line_hz.offset"], 1.9, atol=1e-5)


def test_a_custom_field_named_phase_is_not_taken_for_the_phase_of_a_fit():
    @dataclass(frozen=True)
    class Kick(hc.imperfections.Custom):
        phase: float = hc.number("Kick", "Hz", default=1.0)

    with pytest.raises(TypeError, match="Kick.phase=1.0 must be a method. Rename it"):
        fit(HR3, SCANS["phase"], free="kick.phase", imperfections=[Kick()])
