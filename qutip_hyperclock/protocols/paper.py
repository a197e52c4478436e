"""The protocols of the source paper. ``tau`` is the duration of a 90° pulse, in seconds."""

from ..model.protocol import Protocol
from ..model.recipe import rebuildable
from ..support import checks
from ..support.types import Numbers
from .notation import parse


@rebuildable
def ramsey(*, tau: Numbers, dark_time: Numbers) -> Protocol:
    """Ramsey's two pulses, ``90±90 T 90``. The phase shift is linear in the light shift.

    Returns
    -------
    Protocol
        The protocol; a scan if any number is an array.

    Examples
    --------
    >>> protocol = hc.protocols.ramsey(tau=3 / 16, dark_time=2)
    >>> print(f"{abs(hc.clock_shift(protocol, light_shift_hz=0.2)):.6f}")
    0.021311
    """
    return parse("90±90 T 90", tau=tau, dark_time=dark_time, name="ramsey")


@rebuildable
def hr3(*, tau: Numbers, dark_time: Numbers, mirror: bool = False) -> Protocol:
    """Hyper-Ramsey, ``90±90 T 180_180 90`` (Fig. 3a). The phase shift is cubic.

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
        The protocol; a scan if any number is an array.

    Examples
    --------
    >>> protocol = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(f"{abs(hc.clock_shift(protocol, light_shift_hz=0.2)):.6f}")
    0.001004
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
        The protocol; a scan if any number is an array.

    Examples
    --------
    >>> protocol = hc.protocols.hr5(tau=3 / 16, dark_time=2)
    >>> print(f"{abs(hc.clock_shift(protocol, light_shift_hz=0.2)):.6f}")
    0.000071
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
        The protocol; a scan if any number is an array.

    Examples
    --------
    >>> protocol = hc.protocols.four_pulse(tau=3 / 16, dark_time=2)
    >>> print(f"{abs(hc.clock_shift(protocol, light_shift_hz=0.2)):.6f}")
    0.000909
    """
    last = {"a": "270", "b": "180_180 90"}[checks.choice("variant", variant, "ab")]
    return parse(f"90±90 90 T {last}", tau=tau, dark_time=dark_time, name=f"four_pulse_{variant}")


def _either_way(name: str, text: str, tau: Numbers, dark_time: Numbers, mirror: bool) -> Protocol:
    if checks.flag("mirror", mirror):
        # The step stays on the lone pulse: inside the composite one it would spoil it.
        name, text = f"{name}_mirror", " ".join(reversed(text.split()))
    return parse(text, tau=tau, dark_time=dark_time, name=name)
