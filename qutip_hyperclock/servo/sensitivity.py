"""The sensitivity function g(t): how the error signal responds to the laser's frequency."""

import math
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from ..analysis.experiment import Experiment, values
from ..clock.as_keyword import takes_clock
from ..clock.description import DEAD_TIME, Clock
from ..clock.timing import named
from ..model.conditions import Conditions
from ..model.keywords import SensitivityKeywords, takes_keywords
from ..model.protocol import Protocol, loops_of, shots_of, single
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Number, Numbers, Values
from .legendre_panels import PanelSeries, weighted_sum
from .linearisation import linearise, shot_sensitivity, shot_starts

# Where the mean of g is below this part of its rms, as in an echo, its sign is numerical error.
_VANISHING_MEAN = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """A sensitivity function g(t), which has no unit. Call it with times in seconds."""

    _panels: PanelSeries

    @property
    def duration(self) -> float:
        """The time at which the function ends."""
        return self._panels.duration

    @property
    def integral(self) -> float:
        """∫g dt, in seconds."""
        return self._panels.integral

    @property
    def _edges(self) -> Array:
        """The times between which g is smooth, which a plot must resolve."""
        return self._panels.edges

    def __call__(self, time: Numbers) -> Values:
        """Return g at these times; it is zero outside the interrogation."""
        return values(self._panels(checks.reals("time", time, unit="s")))

    def transform(self, frequency_hz: Numbers) -> complex | Array:
        """Return ∫g(t)·exp(-2πift) dt in seconds. It is exact in f, however high.

        Parameters
        ----------
        frequency_hz
            The Fourier frequencies f.

        Returns
        -------
        complex or array
            The transform at each frequency, with the shape of ``frequency_hz``.
        """
        f = checks.reals("frequency_hz", frequency_hz, unit="Hz")
        transform = self._panels.transform(f)
        return transform if f.ndim else complex(transform)

    def __repr__(self) -> str:
        return f"Sensitivity(duration={self.duration:g} s, integral={self.integral:g} s)"


@takes_clock()
@takes_keywords
def sensitivity(
    protocol: Protocol | str,
    *,
    dead_time: Number | None = None,
    detuning_hz: Number | None = None,
    loop: int | None = None,
    clock: Clock | None = None,
    **keywords: Unpack[SensitivityKeywords],
) -> Sensitivity:
    """Return the sensitivity function g(t), at the lock point or at a given detuning.

    A small change δω(t) of the laser's angular frequency changes the error signal by
    ±∫g·δω dt, with the sign that makes ∫g positive; where ∫g vanishes, as in an echo, the
    sign is +. At the lock point, several loops are combined as the clock's frequency combines
    them, on the scale of loop 0's slope.

    The result is callable, and has ``.integral`` and ``.transform(frequency_hz)``.

    Parameters
    ----------
    protocol
        One protocol, not a scan.
    dead_time
        Seconds between shots, which then follow one another as in a servo cycle. By default
        all shots start at t = 0, which gives the usual g of one interrogation.
    detuning_hz
        Where to take g in place of the lock point, which an echo does not have.
    loop
        With ``detuning_hz``, which error signal to take if the protocol has several.

    Returns
    -------
    Sensitivity
        A function of the time in seconds, with no unit.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(f"{hc.stability.sensitivity(hr3).integral:.4f}")
    2.0000
    """
    protocol = named(protocol, clock)
    given = dict(keywords, detuning_hz=0 if detuning_hz is None else detuning_hz)
    conditions = Conditions.read(given)
    point = conditions.single_point()
    loops_of(protocol)  # refuses what has no error signal
    starts = np.zeros(len(single(protocol).shots))
    if dead_time is not None:
        starts, _ = shot_starts(protocol, DEAD_TIME.single("dead_time", dead_time))

    if detuning_hz is None:
        if loop is not None:
            raise InputError(f"loop={loop} needs detuning_hz: a lock point combines all the loops.")
        linear = linearise(protocol, given)
        weights = abs(linear.slope_per_hz) * linear.gains_hz
        return Sensitivity(weighted_sum(linear.responses, weights, starts))

    shots = shots_of(protocol, loop)
    experiment = Experiment(conditions, [shot.sequence for shot in shots])
    g = weighted_sum(
        [shot_sensitivity(shot, experiment, point) for shot in shots],
        np.array([shot.weight for shot in shots]),
        starts[[shot.loop == shots[0].loop for shot in protocol.shots]],
    )
    if g.integral < -_VANISHING_MEAN * math.sqrt(g.square_integral * g.duration):
        g = PanelSeries(g.edges, -g.coefficients)
    return Sensitivity(g)
