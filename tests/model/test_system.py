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
        belongs_with={order[2]: "e"},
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


G, E, THIRD = (qutip.basis(3, k) for k in range(3))
RADIO = np.pi * (G * THIRD.dag() + THIRD * G.dag())
HALF_SECOND = hc.PulseSequence([hc.Dark(0.5)])


def flopped(detuning_hz):
    """Rabi's formula for a π pulse of 0.5 s."""
    rate = np.hypot(1, detuning_hz)
    return np.sin(np.pi / 2 * rate) ** 2 / rate**2


@pytest.mark.parametrize("method", ["matrix", "mesolve"])
def test_a_level_belongs_with_a_clock_level(method):
    detunings = np.array([0.0, 1, 2])

    def transferred(**frames):
        system = hc.System(3, hamiltonian=RADIO, **frames)
        return hc.probability(
            HALF_SECOND, final=2, system=system, detuning_hz=detunings, method=method
        )

    close(transferred(belongs_with={2: "g"}), 1, 1e-12)
    close(transferred(belongs_with={2: "e"}), flopped(detunings), 1e-12)
    with pytest.warns(hc.ModelWarning, match="Level 2 is on no Line.*belongs_with={2: 'g'}"):
        close(transferred(), flopped(detunings / 2), 1e-12)


def test_a_line_may_start_from_such_a_level():
    system = hc.System(4, lines=[hc.Line(2, 3, 1.5, 1)], belongs_with={2: "g"})
    pulse = hc.PulseSequence([hc.Pulse(0.5, np.pi)])
    close(hc.probability(pulse, 2, 3, system=system, detuning_hz=2), flopped(0.5), 1e-12)


def test_only_a_coherent_coupling_makes_the_frame_matter():
    dump = hc.System(3, c_ops=[THIRD * E.dag(), 0.5 * G * THIRD.dag(), THIRD.proj()])
    close(hc.probability(HALF_SECOND, "e", "e", system=dump, detuning_hz=1), np.exp(-0.5), 1e-12)
    pulsed = [[qutip.liouvillian(RADIO), lambda t: t < 0.25]]
    for keywords in (
        {"system": hc.System(3), "c_ops": pulsed},
        {"system": hc.System(3, c_ops=[(G + THIRD) * E.dag()])},
    ):
        with pytest.warns(hc.ModelWarning, match="Level 2 is on no Line"):
            hc.probability(HALF_SECOND, detuning_hz=1, **keywords)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"belongs_with": {0: "e"}}, "names level 0, which is one of the clock's own"),
        ({"belongs_with": {3: "e"}}, "belongs_with=3 must be from 0 to 2"),
        ({"belongs_with": {2: "ground"}}, r"belongs_with\[2\]='ground' is unknown"),
        ({"belongs_with": {2: "g"}, "lines": [hc.Line(0, 2)]}, "joined already"),
    ],
)
def test_mistakes_in_belongs_with(keywords, words):
    with pytest.raises(ValueError, match=words):
        hc.System(3, **keywords)
