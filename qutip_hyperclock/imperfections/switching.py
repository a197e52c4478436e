"""What a modulator does to the field and the phase as it switches."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from ..model import quantities
from ..model.quantities import Scanned, angle, declared, field_for
from ..model.scans import divisor
from ..model.schedule import Imperfection, Schedule, Step
from ..support import checks, model_warnings
from ..support.errors import InputError
from ..support.types import Values
from .shapes import with_envelope

Edges = Literal["pulse", "light"] | None

# Radians. A larger excursion than this is a chirp of the frequency, and no transient.
_LARGEST_KICK = 10


@declared()
class RiseTime(Imperfection):
    """The field ramps linearly up, and down again, within the programmed time.

    The full light shift follows the intensity, and the compensating frequency step does not.

    Parameters
    ----------
    edges
        ``"light"`` if the light stays on between touching pulses, and only the phase jumps.
        The plateau then stays as programmed, so a little area is lost. ``"pulse"`` if every
        pulse ramps to zero, with its plateau raised to keep its area. Left out, it means
        ``"pulse"``, with a ``ModelWarning`` where pulses touch.

    Examples
    --------
    >>> mhr = hc.protocols.mhr(tau=0.03, dark_time=0.36)
    >>> ramps = hc.imperfections.RiseTime("20 µs", edges="light")
    >>> print(f"{hc.clock_shift(mhr, full_light_shift_hz=80, imperfections=ramps):.4f} Hz")
    -0.0059 Hz
    """

    duration: Scanned = field_for(
        quantities.duration(
            "Rise time", "The time from zero to the plateau. Both ramps must fit.", zero=True
        )
    )
    _: KW_ONLY
    edges: Edges = None

    _sizes = ("duration",)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, edges=_edges(self.edges))

    def _roughly(self) -> None:
        return None

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        return _at_edges(self, schedule, self._ramp) if np.any(self.duration) else schedule

    def _ramp(self, step: Step, on: Values, off: Values) -> Step:
        """Return a pulse with its ramps, given when its light goes on and off."""
        length = np.where(step.duration > 0, off - on, np.inf)
        rises, lengths = np.broadcast_arrays(self.duration, length)
        short = 2 * rises > lengths * (1 + checks.ROUNDING)
        if short.any():
            raise InputError(
                f"RiseTime(duration={rises[short][0]}) does not fit twice in a pulse of "
                f"{lengths[short][0]:g} s."
            )
        rise = np.minimum(self.duration, (off - on) / 2)
        knots = on + rise, off - rise
        if self.edges != "light":
            # In fractions of the pulse. The two ramps together lose one share of the area.
            share = rise / divisor(off)
            return with_envelope(step, _Trapezium(0.0, 1.0, share, 1 / (1 - share)), knots)
        if np.all(knots[0] <= 0) and np.all(knots[1] >= step.duration):
            return step  # it lies wholly on the plateau
        # An edge that is too far off to matter is left out, so that like pulses stay alike.
        ramps = _Trapezium(np.maximum(on, -rise), np.minimum(off, step.duration + rise), rise, 1.0)
        return replace(step, envelopes=(*step.envelopes, ramps), knots=(*step.knots, *knots))


@dataclass(frozen=True, eq=False)
class _Trapezium:
    """Zero at ``on`` and ``off``, and ``height`` wherever both are further than ``rise``."""

    on: Values
    off: Values
    rise: Values
    height: Values

    def __call__(self, time: Values) -> Values:
        inside = np.minimum(time - self.on, self.off - time)
        # With no rise, the least value is 1.
        return self.height * np.maximum(np.minimum(inside / divisor(self.rise), 1), self.rise == 0)


@declared()
class PhaseTransient(Imperfection):
    """A phase excursion where the light is switched, as a modulator makes.

    A time t into light that lasts for D, the phase is off by
    ``rising·exp(-t/time_constant) + falling·exp(-(D - t)/time_constant)``.

    Parameters
    ----------
    edges
        ``"light"`` if touching pulses count as one stretch of light, or ``"pulse"`` if each
        has excursions of its own. Left out, it means ``"pulse"``, with a ``ModelWarning``
        where pulses touch.

    Examples
    --------
    >>> ramsey = hc.protocols.ramsey(tau=1, dark_time=10)
    >>> kick = hc.imperfections.PhaseTransient("10 ms", rising=0.01)
    >>> print(f"{abs(hc.phase_shift(ramsey, imperfections=kick)):.1e}")  # Ω·0.01·10 ms
    1.5e-04
    """

    time_constant: Scanned = field_for(
        quantities.duration(
            "Transient's time constant", "How long an excursion takes to fall to 1/e."
        )
    )
    rising: Scanned = field_for(
        angle("Rising transient", "The excursion where the light starts.", most=_LARGEST_KICK),
        default=0.0,
    )
    falling: Scanned = field_for(
        angle("Falling transient", "The excursion where the light ends.", most=_LARGEST_KICK),
        default=0.0,
    )
    _: KW_ONLY
    edges: Edges = None

    _sizes = ("rising", "falling")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, edges=_edges(self.edges))

    def _roughly(self) -> None:
        return None

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        acts = np.any(self.rising) or np.any(self.falling)
        return _at_edges(self, schedule, self._chirp) if acts else schedule

    def _chirp(self, step: Step, on: Values, off: Values) -> Step:
        """Return a pulse with the excursions that reach it, given when its light is switched."""
        switchings = (
            # The excursion, its time, how far outside the pulse that is, and the way in from there.
            (self.rising, on, -on, 1),
            (self.falling, off, off - step.duration, -1),
        )
        for size, edge, gap, inwards in switchings:
            if np.any(size) and np.any(gap < _KNOTS[-1] * self.time_constant):
                knots = (edge + inwards * self.time_constant * k for k in _KNOTS)
                chirp = _Exponential(size, edge, self.time_constant)
                step = replace(step, chirps=(*step.chirps, chirp), knots=(*step.knots, *knots))
        return step


# In time constants. The stretches grow as the excursion fades, and past the last it is below
# rounding error, since exp(-37) is 9e-17, and is set to zero.
_KNOTS = (1, 2, 4, 7, 12, 20, 37)


@dataclass(frozen=True, eq=False)
class _Exponential:
    """The phase size·exp(-|time - edge|/time_constant), in radians."""

    size: Values
    edge: Values
    time_constant: Values

    def __call__(self, time: Values) -> Values:
        distance = np.abs(time - self.edge) / self.time_constant
        return np.where(distance < _KNOTS[-1], self.size * np.exp(-distance), 0.0)


def _edges(given: object) -> str | None:
    return None if given is None else checks.word("edges", given, ("pulse", "light"))


def _at_edges(
    item: RiseTime | PhaseTransient,
    schedule: Schedule,
    change: Callable[[Step, Values, Values], Step],
) -> Schedule:
    """Change each pulse, given when its light goes on and off, counted from its own start."""
    steps = schedule.steps
    before = _light_so_far(steps)
    after = _light_so_far(steps[::-1])[::-1]
    if item.edges != "light":
        if item.edges is None and _pulses_touch(steps, before):
            model_warnings.warn(
                f"{type(item).__name__} switches the light off and on between pulses that touch, "
                "so their errors partly cancel. Pass edges='light' if your light stays on while "
                "the phase jumps, or edges='pulse' if it does go off."
            )
        before = after = [0.0] * len(steps)
    changed = (
        change(step, -earlier, step.duration + later) if step.lit and step.lasts else step
        for step, earlier, later in zip(steps, before, after, strict=True)
    )
    return replace(schedule, steps=tuple(changed))


def _pulses_touch(steps: tuple[Step, ...], before: list[Values]) -> bool:
    """Return whether a pulse that lasts begins with the light already on, at any point."""
    pairs = zip(steps, before, strict=True)
    return any(step.lit and np.any((step.duration > 0) & (time > 0)) for step, time in pairs)


def _light_so_far(steps: tuple[Step, ...]) -> list[Values]:
    """Return how long the light has been on without a break, as each step begins."""
    if not steps:
        return []
    times: list[Values] = [0.0]
    for step, following in pairwise(steps):
        if step.direction != following.direction:
            so_far: Values = 0.0  # another beam starts anew
        elif step.lit:
            so_far = times[-1] + step.duration
        else:
            so_far = times[-1] * (step.duration == 0)  # only a dark time that lasts is a break
        times.append(so_far)
    return times
