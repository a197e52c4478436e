"""Sequences that this project's search found. We have not established that they are unpublished.

"The box" is |Δ/Ω| ≤ 0.1 and 0.95 ≤ α ≤ 1.05. ``tau`` is the duration of a 90° pulse, in seconds.
"""

from ..model.protocol import Protocol
from ..model.recipe import rebuildable
from ..support.types import Numbers
from .notation import parse


@rebuildable
def hr11(*, tau: Numbers, dark_time: Numbers) -> Protocol:
    """Six pulses with a full fringe, whose phase shift is of order 11 in the light shift.

    It is ``90±90 T 360_180 270 90_180 360 270_180``.
    This project's search found it, by ``design.robust(area_step=pi/2, ...)``; we have not
    established that it is unpublished. Its weak points: the light is on for ``16*tau``, so
    decoherence brings back a linear shift and costs contrast; the order holds only at
    isolated area scales; and an error in one pulse's phase or length passes straight into Φ.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the lone pulse by ±90°.

    Examples
    --------
    A light shift of 15% of the Rabi frequency leaves next to nothing, until the atom dephases.

    >>> hr11 = hc.protocols.hr11(tau=3 / 16, dark_time=2)
    >>> for damping in (None, hc.Decoherence(t2=30)):
    ...     shift = hc.clock_shift(hr11, light_shift_hz=0.2, decoherence=damping)
    ...     print(f"{abs(shift):.1e} Hz")
    5.9e-09 Hz
    1.4e-05 Hz
    """
    text = "90±90 T 360_180 270 90_180 360 270_180"
    return parse(text, tau=tau, dark_time=dark_time, name="hr11")


@rebuildable
def robust(*, tau: Numbers, dark_time: Numbers) -> Protocol:
    """Six pulses with the least worst ``|Φ|`` found for ``|Δ/Ω|`` ≤ 0.1 and 0.95 ≤ α ≤ 1.05.

    It is ``269.25±90 360.42_180±90 T 90.26 268.33_180 360.42 91.18_180``, with more digits.
    This project's search found it, by ``design.robust(pulses_before=2, ...)``; we have not
    established that it is unpublished. It has the weak points of ``hr11`` and three more.
    Damping shifts it several times as far. A small linear term remains, so ``hr11``
    is better at small light shifts with exact areas. And it loses most of its lead unless
    each area is kept to about 0.0001°.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the first two pulses by ±90°.

    Examples
    --------
    The worst shift as the areas vary by 5%, at a light shift of a tenth of the Rabi frequency:

    >>> errors = {"light_shift_hz": 0.1, "area_scale": np.linspace(0.95, 1.05, 21)}
    >>> for factory in (hc.protocols.hr3, hc.protocols.hr11, hc.protocols.robust):
    ...     protocol = factory(tau=0.25, dark_time=2)
    ...     print(f"{protocol.name}: {abs(hc.clock_shift(protocol, **errors)).max():.0e} Hz")
    hr3: 4e-04 Hz
    hr11: 4e-07 Hz
    robust: 5e-08 Hz
    """
    text = "269.250544±90 360.424098_180±90 T 90.264503 268.3253_180 360.421921 91.177129_180"
    return parse(text, tau=tau, dark_time=dark_time, name="robust")
