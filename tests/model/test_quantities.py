"""Each number is declared once, and everything that handles it reads that declaration."""

import math
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from helpers import HR3, PAPER, RAMSEY, close, named

import qutip_hyperclock as hc
from qutip_hyperclock.model.parameters import range_of
from qutip_hyperclock.model.quantities import angle
from qutip_hyperclock.model.recipe import rebuildable
from qutip_hyperclock.support.types import Numbers

PHASES = np.linspace(0, 6, 25)


def test_times_and_axes_take_their_units():
    close(hc.evolve(HR3, times=["1 ms", "0.5 s"]).times, [1e-3, 0.5])
    close(hc.measured.Scan("dark_time", ["1 ms", "2 ms"], [0.1, 0.2]).x, [1e-3, 2e-3])
    close(hc.measured.Scan("phase", ["90°", "1 rad"], [0.1, 0.2]).x, [np.pi / 2, 1], 1e-15)
    grid = hc.shift_map(HR3, over={"dark_time": ["1 s", "2 s"], "t2": ["300 ms", "inf"]})
    close(grid.over["t2"], [0.3, np.inf])
    with pytest.raises(ValueError, match="measures a frequency, but this is a time"):
        hc.evolve(HR3, times=["1 Hz"])


def test_the_offset_of_a_fit_is_no_angle():
    scan = hc.measured.Scan("phase", PHASES, (1 + np.cos(PHASES)) / 2, errors=0.01)
    with pytest.raises(ValueError, match="measures an angle, but this is a pure number"):
        hc.measured.fit(RAMSEY, scan, free="contrast", fixed={"offset": "3 deg"})


@dataclass(frozen=True)
class Droop(hc.imperfections.Custom):
    offset: float
    delay: float = hc.number("Thermal delay", "s", low=0, high=1, default=0.5)

    def field(self, at):
        return 1 - self.offset * np.exp(-at.time / (self.delay + 1e-3))


def test_a_custom_field_has_the_unit_that_it_declares_and_no_other():
    assert Droop(0.1, "30 ms") == Droop(0.1, 0.03)
    with pytest.raises(ValueError, match="delay='2 s' must be at most 1 s"):
        Droop(0.1, "2 s")
    with pytest.raises(ValueError, match="measures a frequency"):
        Droop(0.1, "2 Hz")
    clock = hc.stability.Clock(
        frequency_hz=1e15,
        light_shift_hz=0.2,
        imperfections=Droop(0.1),
        uncertainties={"droop.offset": 0.01, "droop.delay": "10 ms"},
        **PAPER,
    )
    rows = {row.name: row for row in hc.stability.budget(RAMSEY, clock).rows}
    assert (rows["droop.offset"].unit, rows["droop.delay"].unit) == ("", "s")
    assert rows["droop.delay"].uncertainty == 0.01
    ax = hc.plot.shift(RAMSEY, over={"droop.delay": ["1 ms", "9 ms"]}, **clock.conditions)
    assert ax.get_xlabel() == "Thermal delay (ms)"


def test_an_undeclared_field_takes_text_in_any_unit():
    clock = hc.stability.Clock(frequency_hz=1e15, imperfections=Droop(0.1), **PAPER)
    assert replace(clock, uncertainties={"droop.offset": "2 kHz"}).uncertainties == {
        "droop.offset": 2000
    }


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"unit": "ms"}, "unit='ms' is unknown"), ({"low": 2, "high": 1}, "low below high")],
)
def test_mistakes_in_a_declaration(keywords, words):
    with pytest.raises(ValueError, match=words):
        hc.number(**keywords)


@rebuildable
def tilted(
    *,
    tau: Numbers,
    dark_time: Numbers,
    tilt: Annotated[Numbers, angle("Tilt", "The last pulse's phase.")] = 0.0,
    share=1.0,
):
    """Ramsey's sequence with two new arguments, of which one is declared."""
    sequence = (
        hc.Pulse(tau, np.pi / 2) + hc.Dark(share * dark_time) + hc.Pulse(tau, np.pi / 2, tilt)
    )
    return hc.Protocol([hc.Shot(sequence, 1)], sequence)


def test_a_new_argument_of_a_protocol_is_a_named_number():
    model = hc.Model(tilted(tau=1e-9, dark_time=1))
    scan = model.with_parameters({"tilt": ["0°", "60°"], "share": [[1], [0.5]]}).protocol
    expected = (1 + np.cos(np.radians([0, 60]) + 0.2 * np.pi * np.array([[1], [0.5]]))) / 2
    close(hc.probability(scan, detuning_hz=0.1), expected, 1e-8)
    assert hc.Model(scan[1, 1]).parameters["share"] == 0.5
    assert "tilt\n    The last pulse's phase. In radians." in tilted.__doc__


def test_ranges_are_read_and_not_searched_for():
    faults = {"imperfections": hc.imperfections.IntensityNoise(0.01)}
    model = hc.Model(hc.protocols.auto_balanced(short_dark_time=0.5, **PAPER), faults)
    assert range_of(model, "intensity_noise.sigma") == (0, 0.15)
    assert range_of(model, "short_dark_time") == (0, math.nextafter(2, 0))
    assert range_of(model, "dark_time") == (math.nextafter(0.5, 1), 1e9)


def test_what_a_protocol_assumes_is_not_the_atoms():
    model = hc.Model(named("combined", 3), {"decoherence": hc.Decoherence(t2=4)})
    assert (model.parameters["assumed_t2"], model.parameters["t2"]) == (3, 4)


TYPED = """
import numpy as np
import qutip_hyperclock as hc
hr3 = hc.protocols.hr3(tau="30 ms", dark_time=np.linspace(1, 2, 3))
hc.Pulse("10 ms", [1, 2.0], offset_hz=3)
hc.clock_shift(hr3, light_shift_hz=[0.1, "2 Hz"], decoherence=hc.Decoherence(t2="3 s"))
hc.stability.Clock(frequency_hz="429 THz", tau=0.03, dark_time=1).tau.is_integer()
hc.Pulse(None, print)  # error
hc.clock_shift(hr3, light_shift=1)  # error
hc.clock_shift(hr3, light_shift_hz=None)  # error
hc.phase_shift(hr3, spin=1)  # error
hc.protocols.hr3(tau={}, dark_time=1)  # error
hc.imperfections.RiseTime(print)  # error
"""


@pytest.mark.slow
def test_a_type_checker_refuses_what_is_no_number(tmp_path):
    (tmp_path / "use.py").write_text(TYPED)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "use.py"]
    printed = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    refused = {int(line.split(":")[1]) for line in printed.stdout.splitlines() if ": error" in line}
    assert refused == {k for k, line in enumerate(TYPED.split("\n"), 1) if "# error" in line}
