"""The refusals and warnings of what the model takes for granted. Any other warning is an error."""

import numpy as np
import pytest
import qutip

import qutip_hyperclock as hc

G, E, THIRD = (qutip.basis(3, k) for k in range(3))


@pytest.mark.parametrize(
    ("name", "radians_per_unit"),
    [
        ("detuning_hz", 2 * np.pi * 3e4),
        ("light_shift_hz", 2 * np.pi * 1e4),
        ("full_light_shift_hz", 2 * np.pi * 1e4),
        ("area_scale", 1e4),
    ],
)
def test_a_rotation_past_1e9_radians_is_refused(name, radians_per_unit):
    sequence = hc.Pulse(1e4, 1e4) + hc.Dark(2e4)
    hc.probability(sequence, **{name: 0.99e9 / radians_per_unit})
    with pytest.raises(ValueError, match=r"turn the state by 1\.01e\+09 rad"):
        hc.probability(sequence, **{name: 1.01e9 / radians_per_unit})


@pytest.mark.parametrize("term", ["hamiltonian", "light_hamiltonian"])
def test_a_frame_matters_once_it_moves_the_clock_by_a_microhertz(term):
    """A share (V/gap)² of g follows the level, which moves by half of 1 + 1/0.5 + 5 Hz."""
    pulse = hc.PulseSequence([hc.Pulse(0.5, 0, offset_hz=5)])

    def solve(shift_hz):
        coupling = 1e4 * np.sqrt(shift_hz / 4) * (G * THIRD.dag() + THIRD * G.dag())
        system = hc.System(3, **{term: 2 * np.pi * (1e4 * THIRD.proj() + coupling)})
        hc.probability(pulse, system=system, detuning_hz=1)

    solve(0.95e-6)
    with pytest.warns(hc.ModelWarning, match="Level 2 is on no Line"):
        solve(1.05e-6)


@pytest.mark.parametrize("function", [hc.propagator, hc.decompose])
def test_a_far_levels_phase_warns_once_rounding_passes_the_tolerance(function):
    """In 2 s, a line 1 GHz away turns by 1.3e10 rad."""
    ramsey = hc.protocols.ramsey(tau=0.25, dark_time=1.5)
    far = hc.System(3, lines=[hc.Line(0, 2, 1e9)])
    function(ramsey, system=far, tolerance=1.3e-6)
    with pytest.warns(hc.ModelWarning, match=r"turns by 1\.3e\+10 rad.*about 1e-06 rad"):
        function(ramsey, system=far, tolerance=1.2e-6)


def test_fast_damping_has_no_phase_to_lose():
    broad = hc.System(3, c_ops=[1e5 * G * THIRD.dag()])
    hc.propagator(hc.protocols.ramsey(tau=0.25, dark_time=1.5), system=broad)
