import numpy as np
import pytest
import qutip
from helpers import DECAY, HR3, RAMSEY, SZ, close

import qutip_hyperclock as hc

POINT = {"detuning_hz": 0.05, "light_shift_hz": 0.2}


def three_levels(detuning_hz, scattering_rate=0.0, order=(0, 1, 2)):
    """A level far above g pushes it down by 0.2 Hz, and decays back to it."""
    g, _, far = (qutip.basis(3, k) for k in order)
    gap = 2 * np.pi * detuning_hz
    coupling = np.sqrt(2 * np.pi * 0.2 * gap)
    return hc.System(
        3,
        *order[:2],
        hamiltonian=-gap * far.proj(),  # energies change sign in this frame
        light_hamiltonian=coupling * (g * far.dag() + far * g.dag()),
        c_ops=[np.sqrt(scattering_rate) * gap / coupling * g * far.dag()],
    )


def test_three_levels_converge_to_two():
    two = hc.error_signal(RAMSEY, **POINT)
    gaps = [
        hc.error_signal(RAMSEY, detuning_hz=0.05, system=three_levels(hz, order=(2, 0, 1))) - two
        for hz in (20, 100, 500)
    ]
    assert (np.abs(gaps) < [5e-2, 1e-2, 2e-3]).all()
    close(hc.clock_shift(RAMSEY, system=three_levels(100)), 0.021311112977207072, rtol=0.01)


def test_scattering_converges_to_dephasing_in_the_light():
    scattering = hc.System(2, light_c_ops=[np.sqrt(0.05) * qutip.basis(2, 0).proj()])
    two = hc.error_signal(HR3, system=scattering, **POINT)
    gaps = [
        hc.error_signal(HR3, detuning_hz=0.05, system=three_levels(hz, 0.05)) - two
        for hz in (20, 200)
    ]
    assert (np.abs(gaps) < [2e-2, 2e-3]).all()
    assert abs(two - hc.error_signal(HR3, **POINT)) > 5e-3


def test_a_system_with_an_environment():
    """A spectator qubit shifts the line by ±0.03 Hz, and is in a mixture of both states."""
    system = hc.System(
        [2, 2], hamiltonian=np.pi * 0.03 * (SZ & SZ), environment=qutip.qdiags([0.25, 0.75], 0)
    )
    expected = hc.error_signal(HR3, detuning_hz=[-0.03, 0.03], decoherence=DECAY) @ [0.25, 0.75]
    close(hc.error_signal(HR3, system=system, decoherence=DECAY), expected, 1e-11)
    assert hc.evolve(HR3, system=system, times=[1]).final_state.dims == [[2, 2], [2, 2]]
    with pytest.raises(ValueError, match="hamiltonian=.*Hermitian"):
        hc.System(2, hamiltonian=qutip.sigmap())
    with pytest.raises(ValueError, match="c_ops has dims"):
        hc.System(3, c_ops=[SZ])
