"""Matter-wave interferometers, whose beams run both ways."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np

from ..model.protocol import Protocol, stepped
from ..model.quantities import duration
from ..model.recipe import rebuildable
from ..model.sequence import Dark, Pulse, PulseSequence
from ..support import checks
from ..support.types import Numbers
from .paper import hr3, ramsey

_GAP = duration("Gap", "The time in the dark between the two pairs.", zero=True)


@rebuildable
def ramsey_borde(
    *, tau: Numbers, dark_time: Numbers, gap: Annotated[Numbers, _GAP] = 0, hyper: bool = False
) -> Protocol:
    """The Ramsey-Bordé interferometer: ``90±90 T 90``, a gap, and ``<90 T <90`` against the beam.

    The second pair undoes the Doppler phase of the first, so the fringes survive in a thermal
    cloud or beam. Pass ``imperfections.Doppler`` to a calculation, or the direction means nothing.

    Parameters
    ----------
    tau, dark_time
        The duration of a 90° pulse, and of each of the two dark times, in seconds.
    hyper
        Use HR3 and then its mirror: ``90±90 T 180_180 90``, and ``<90 <180_180 T <90``. This form
        is our own definition, and is not taken from a paper.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, that step the first pulse by ±90°.

    Examples
    --------
    >>> print(hc.protocols.ramsey_borde(tau=2e-6, dark_time=1e-4, gap=1e-5))
    90±90 T 90 T/10 <90 T <90
    """
    factory = hr3 if checks.flag("hyper", hyper) else ramsey
    first = factory(tau=tau, dark_time=dark_time).sequence
    second = [replace(s, direction=-1) if isinstance(s, Pulse) else s for s in first.reversed()]
    gap = _GAP.scan("gap", gap)
    between = [Dark(gap)] if np.any(gap) or np.ndim(gap) else []  # a single gap of 0 is no segment
    sequence = PulseSequence([*first, *between, *second])
    steps = [math.pi / 2] + [0.0] * (len(sequence) - 1)
    return stepped(sequence, steps, "ramsey_borde_hyper" if hyper else "ramsey_borde")
