"""The protocols of the source paper. ``tau`` is the duration of a 90° pulse, in seconds."""

from ..model.protocol import Protocol
from ..model.recipe import rebuildable
from ..support import checks
from ..support.types import Numbers
from .notation import parse


@rebuildable
def ramsey(*, tau: Numbers, dark_time: Numbers) -> Protocol:
    """Ramsey's two π/2 pulses, ``90±90 T 90``. The phase shift is linear in the light shift.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the first pulse by ±90°.

    Examples
    --------
    Twice the light shift moves the clock twice as far.

    >>> ramsey = hc.protocols.ramsey(tau=3 / 16, dark_time=2)
    >>> small, large = hc.clock_shift(ramsey, light_shift_hz=[0.01, 0.02])
    >>> print(f"{small:.2e} Hz, then {large / small:.0f} times that")
    1.07e-03 Hz, then 2 times that
    """
    return parse("90±90 T 90", tau=tau, dark_time=dark_time, name="ramsey")


@rebuildable
def hr3(*, tau: Numbers, dark_time: Numbers, mirror: bool = False) -> Protocol:
    """Hyper-Ramsey, ``90±90 T 180_180 90`` (Fig. 3a of the source paper).

    Its phase shift is cubic in the residual light shift (AC Stark shift).
    ``mirror=True`` puts the composite pulse first: ``90 180_180 T 90±90``.

    Huntemann et al. (arXiv:1209.1992) demonstrate it on an Yb⁺ ion, and credit the proposal to
    Yudin et al. in 2010.

    Parameters
    ----------
    mirror
        Whether the composite pulse comes first.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the lone pulse by ±90°.

    Examples
    --------
    Twice the light shift moves the clock 2³ times as far.

    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> small, large = hc.clock_shift(hr3, light_shift_hz=[0.01, 0.02])
    >>> print(f"{small:.2e} Hz, then {large / small:.0f} times that")
    1.34e-07 Hz, then 8 times that
    """
    return _either_way("hr3", "90±90 T 180_180 90", tau, dark_time, mirror)


@rebuildable
def hr5(*, tau: Numbers, dark_time: Numbers, mirror: bool = False) -> Protocol:
    """Five-pulse hyper-Ramsey, ``90±90 T 360_180 540 360_180 90`` (Fig. 3b).

    The phase shift is quintic at ``area_scale`` 1 and 3, and cubic beside them.
    ``mirror=True`` puts the composite pulse first: ``90 360_180 540 360_180 T 90±90``.

    Parameters
    ----------
    mirror
        Whether the composite pulse comes first.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the lone pulse by ±90°.

    Examples
    --------
    Twice the light shift moves the clock 2⁵ times as far.

    >>> hr5 = hc.protocols.hr5(tau=3 / 16, dark_time=2)
    >>> small, large = hc.clock_shift(hr5, light_shift_hz=[0.01, 0.02])
    >>> print(f"{small:.2e} Hz, then {large / small:.0f} times that")
    2.37e-11 Hz, then 32 times that
    """
    return _either_way("hr5", "90±90 T 360_180 540 360_180 90", tau, dark_time, mirror)


@rebuildable
def four_pulse(*, tau: Numbers, dark_time: Numbers, variant: str = "a") -> Protocol:
    """The examples of Fig. 6: (a) ``90±90 90 T 270`` and (b) ``90±90 90 T 180_180 90``.

    Parameters
    ----------
    variant
        ``"a"`` or ``"b"``.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the first pulse by ±90°.

    Examples
    --------
    >>> for variant in "ab":
    ...     protocol = hc.protocols.four_pulse(tau=3 / 16, dark_time=2, variant=variant)
    ...     print(f"{protocol}: {hc.clock_shift(protocol, light_shift_hz=0.2) * 1e3:.3f} mHz")
    90±90 90 T 270: -0.909 mHz
    90±90 90 T 180_180 90: 3.037 mHz
    """
    last = {"a": "270", "b": "180_180 90"}[checks.choice("variant", variant, "ab")]
    return parse(f"90±90 90 T {last}", tau=tau, dark_time=dark_time, name=f"four_pulse_{variant}")


def _either_way(name: str, text: str, tau: Numbers, dark_time: Numbers, mirror: bool) -> Protocol:
    if checks.flag("mirror", mirror):
        # The step stays on the lone pulse: inside the composite one it would spoil it.
        text = " ".join(reversed(text.split()))
        name += "_mirror"
    return parse(text, tau=tau, dark_time=dark_time, name=name)
