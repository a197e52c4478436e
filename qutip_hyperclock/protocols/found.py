"""Sequences that this project's search found. We have not established that they are unpublished.

"The box" is |Δ/Ω| ≤ 0.1 and 0.95 ≤ α ≤ 1.05. ``tau`` is the duration of a 90° pulse, in seconds.
"""

from ..model.protocol import Protocol
from ..model.recipe import rebuildable
from ..support.types import Numbers
from .notation import parse


@rebuildable
def hr11(*, tau: Numbers, dark_time: Numbers) -> Protocol:
    """``90±90 T 360_180 270 90_180 360 270_180``, of order 11 at full amplitude.

    This project's search found it, by ``design.robust(area_step=pi/2, ...)``; we have not
    established that it is unpublished. Its weak points: the light is on for ``16*tau``, so
    decoherence brings back a linear shift and costs contrast; the order holds only at
    isolated area scales; and an error in one pulse's phase or length passes straight into Φ.

    Returns
    -------
    Protocol
        The protocol; a scan if any number is an array.

    Examples
    --------
    >>> protocol = hc.protocols.hr11(tau=3 / 16, dark_time=2)
    >>> print(f"{abs(hc.clock_shift(protocol, light_shift_hz=0.2)):.6f}")
    0.000000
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
        The protocol; a scan if any number is an array.

    Examples
    --------
    >>> protocol = hc.protocols.robust(tau=3 / 16, dark_time=2)
    >>> print(f"{abs(hc.clock_shift(protocol, light_shift_hz=0.2)):.6f}")
    0.000000
    """
    text = "269.250544±90 360.424098_180±90 T 90.264503 268.3253_180 360.421921 91.177129_180"
    return parse(text, tau=tau, dark_time=dark_time, name="robust")
