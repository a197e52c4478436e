"""Echo sequences, which undo a steady detuning and so measure the laser's noise.

They have no lock point. ``dark_time`` is the time in the dark in all, and ``tau`` is the duration
of a 90° pulse. The error signal is the sine of the phase that the noise leaves, for small noise.
"""

import math
from collections.abc import Sequence

from ..model.protocol import Protocol
from ..model.recipe import rebuildable
from ..support import checks, limits
from ..support.types import Numbers
from .notation import parse


@rebuildable
def hahn(*, tau: Numbers, dark_time: Numbers) -> Protocol:
    """Hahn's echo, ``90±90 T/2 180 T/2 90``. It has no lock point.

    The π pulse undoes a steady detuning, so the signal measures the laser's noise. ``dark_time`` is
    the sum of the two dark times.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the first pulse by ±90°.

    Examples
    --------
    >>> protocol = hc.protocols.hahn(tau=3 / 16, dark_time=2)
    >>> protocol.sequence.dark_times
    (1.0, 1.0)
    """
    return parse("90±90 T/2 180 T/2 90", tau=tau, dark_time=dark_time, name="hahn")


@rebuildable
def cpmg(*, tau: Numbers, dark_time: Numbers, echoes: int = 2) -> Protocol:
    """The Carr-Purcell-Meiboom-Gill sequence of evenly spaced echoes. It has no lock point.

    For two echoes it is ``90 T/4 180_90 T/2 180_90 T/4 90±90``. The 180° pulses turn the state
    about its own direction, so that an error in their area does not add up. ``dark_time`` is the
    sum of all the dark times.

    Parameters
    ----------
    echoes
        The number of 180° pulses.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the last pulse by ±90°.

    Examples
    --------
    >>> protocol = hc.protocols.cpmg(tau=3 / 16, dark_time=2)
    >>> protocol.sequence.dark_times
    (0.5, 1.0, 0.5)
    """
    count = _count(echoes)
    darks = [f"T/{2 * count}", *[f"T/{count}"] * (count - 1), f"T/{2 * count}"]
    return _train(f"cpmg{count}", darks, tau, dark_time)


@rebuildable
def uhrig(*, tau: Numbers, dark_time: Numbers, echoes: int = 3) -> Protocol:
    """Uhrig's sequence, whose n echoes undo a detuning that is a polynomial of degree n - 1.

    Pulse j comes after the fraction sin²(πj/(2n + 2)) of the dark time, with the phases of
    ``cpmg``. It has no lock point.

    The timing is that of Uhrig (arXiv:quant-ph/0609203).

    Parameters
    ----------
    echoes
        The number of 180° pulses.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the last pulse by ±90°.

    Examples
    --------
    >>> protocol = hc.protocols.uhrig(tau=3 / 16, dark_time=2)
    >>> np.round(protocol.sequence.dark_times, 4)
    array([0.2929, 0.7071, 0.7071, 0.2929])
    """
    count = _count(echoes)
    angle = math.pi / (2 * count + 2)
    # This is the difference of two neighbouring squared sines.
    shares = (math.sin(angle) * math.sin((2 * j + 1) * angle) for j in range(count + 1))
    return _train(f"uhrig{count}", [f"{share!r}T" for share in shares], tau, dark_time)


def _count(echoes: int) -> int:
    return checks.integer("echoes", echoes, 1, limits.ECHOES)


def _train(name: str, darks: Sequence[str], tau: Numbers, dark_time: Numbers) -> Protocol:
    return parse(f"90 {' 180_90 '.join(darks)} 90±90", tau=tau, dark_time=dark_time, name=name)
