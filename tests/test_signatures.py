"""What help(), an editor and a notebook show of the public names."""

import inspect
import typing
from dataclasses import replace
from functools import partial

import pytest
from helpers import HR3, PAPER, PUBLIC_MODULES, named

import qutip_hyperclock as hc
from qutip_hyperclock.model.keywords import CONDITIONS

FUNCTIONS = [
    item
    for m in PUBLIC_MODULES
    for name in m.__all__
    if inspect.isfunction(item := getattr(m, name))
]
DEFAULTS = {
    name: p.default
    for name, p in inspect.signature(hc.probability).parameters.items()
    if name in CONDITIONS
}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: f"{f.__module__}.{f.__name__}")
def test_a_signature_spells_out_its_keywords(function):
    signature = inspect.signature(function)
    if function is not hc.number:  # as dataclasses.field does, it stands for a value of any type
        assert signature.return_annotation not in (typing.Any, signature.empty)
    for name, parameter in signature.parameters.items():
        assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if name in DEFAULTS:
            assert parameter.default in (DEFAULTS[name], None)


@pytest.mark.parametrize(
    "function",
    [f for f in FUNCTIONS if "tolerance" in inspect.signature(f).parameters],
    ids=lambda f: f"{f.__module__}.{f.__name__}",
)
@pytest.mark.filterwarnings("ignore:Animation was deleted")
def test_each_condition_that_is_shown_is_described_and_checked(function):
    shown = inspect.signature(function).parameters.keys() & CONDITIONS.keys()
    if function is hc.measured.fit:
        scan, described = hc.measured.Scan("phase", [0, 1, 2], [3, 4, 5]), function.__doc__
        function = partial(function, scan=scan, free="offset")
        function.__doc__ = described
    elif function is hc.plot.time_scan:
        described, function = function.__doc__, partial(function, times=[1, 2])
        function.__doc__ = described
    for name in shown:
        assert f"\n{name}\n" in function.__doc__
        with pytest.raises((ValueError, TypeError), match=name):  # so it is not ignored
            function(HR3, **{name: "nonsense"})
    for name in CONDITIONS.keys() - shown - {"detuning_hz"}:
        with pytest.raises(TypeError, match=f"{name}=.* is not a keyword"):
            function(HR3, **{name: DEFAULTS[name]})


def test_a_lock_point_has_no_detuning_but_accepts_zero():
    assert "detuning_hz" not in inspect.signature(hc.clock_shift).parameters
    assert hc.clock_shift(HR3, detuning_hz=0) == hc.clock_shift(HR3)


def test_results_can_be_imported_and_read():
    clock = hc.stability.Clock(frequency_hz=1e15, light_shift_hz=0.2, **PAPER)
    check, parts = hc.cross_check(HR3, light_shift_hz=0.2), hc.decompose(HR3)
    comparison = hc.stability.compare(clock, ["hr3"])
    run = hc.stability.simulate(HR3, clock, cycles=8, clocks=2)
    table = hc.stability.budget(HR3, replace(clock, uncertainties={"light_shift_hz": 0.01}))
    advice = hc.stability.recommend(clock, ["hr3"], target=1e-17, tau=0.2, dark_time=2)
    results = [
        (hc.lock_point(named("ramsey"), light_shift_hz=[0, 0.2]), "to 21.311 mHz (2)"),
        (check, "cross-check passed"),
        (check["clock shift"], "1.00383803 mHz against"),
        (parts, "C̃⁺"),
        (parts.before, "90° about n = (1, 0, 0)"),
        (hc.suppression(HR3), "order 3"),
        (hc.shift_map(HR3, light_shift_hz=[0.1, 0.2]), "light_shift_hz: 100 mHz to 200 mHz"),
        (comparison, "hr3"),
        (comparison["hr3"], "a shift of 1 mHz"),
        (run, "2 clocks for 8 cycles"),
        (run.predicted, "projection noise"),
        (run.allan_deviation(), "deviation"),
        (run.closed_loop, "a gain of 0.2"),
        (table, "Total"),
        (table.rows[0], "light_shift_hz = 200 mHz ± 10 mHz"),
        (advice, "Run hr3"),
        (advice.rows[0], "Run hr3"),
    ]
    public = [getattr(module, name) for module in PUBLIC_MODULES for name in module.__all__]
    for result, words in results:
        assert type(result) in public
        assert words in repr(result)
        assert words in result._repr_html_()
    for result, key, right in ((check, "clock_shift", "clock shift"), (comparison, "hr_3", "hr3")):
        with pytest.raises(KeyError, match=f"Did you mean '{right}'"):
            result[key]
