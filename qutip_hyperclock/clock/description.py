"""The description of one clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

from ..model.conditions import Conditions, check_imperfections, check_rabi_exponent
from ..model.decoherence import Decoherence
from ..model.keywords import (
    AREA_SCALE,
    FULL_LIGHT_SHIFT,
    LIGHT_SHIFT,
    RABI_EXPONENT,
    TOLERANCE,
    Keywords,
)
from ..model.lines import Line
from ..model.parameters import Model
from ..model.protocol import Protocol, loops_of, single, timing_of
from ..model.quantities import (
    Quantity,
    Single,
    Whole,
    declared,
    duration,
    field_for,
    frequency,
    quantities_of,
    settle_singles,
)
from ..model.recipe import DARK_TIME, TAU
from ..model.schedule import Imperfection
from ..model.sequence import PulseSequence
from ..support import checks, limits
from ..support.types import Number, Values
from .laser_noise import LaserNoise
from .sequencer import Sequencer
from .servo_settings import Servo
from .settings_table import settings_html
from .uncertain_numbers import (
    DRIFTS,
    LEVELS,
    LIGHT_SHIFT_DRIFT,
    CheckedUncertainties,
    checked_correlations,
    checked_systematics,
    checked_uncertainties,
    inherited,
    uncertain_quantities,
)

TRANSITION_FREQUENCY = frequency(
    "Transition frequency", "The frequency of the clock transition.", low=1e-9
)
DEAD_TIME = duration("Dead time", "The time for detection and preparation after a shot.", zero=True)

LIGHT_SHIFTS = ("light_shift_hz", "full_light_shift_hz")
"""The numbers of a model that are proportional to the probe's intensity."""
FOLLOW_INTENSITY = *LIGHT_SHIFTS, "light_shift_uncertainty_hz", "light_shift_drift_hz_per_s"
"""Those of a clock."""

# The error of a computed probability: rounding alone, or the tolerance on slices and averages.
_EXACT_ERROR = checks.ROUNDING
_APPROXIMATE_ERROR = float(TOLERANCE.default)


def _bound_on(quantity: Quantity, what: str) -> Quantity:
    """Return the declaration of the half-width of a number's range, in that number's unit."""
    meaning = f"How far {what} may be off, either way. A budget takes it to be rectangular."
    label = f"{quantity.label}, bound"
    return Quantity(label, quantity.unit, meaning, low=0, high=quantity.high)


@declared(eq=True, kw_only=True)
class Clock:
    """One clock, with its imperfections and its uncertainties.

    Its timing is that of the protocols that are compared, and its conditions are the expected ones.
    The light shift is the probe's AC Stark shift.

    Parameters
    ----------
    decoherence, imperfections
        As for ``clock_shift``.
    laser
        The free-running laser's noise.
    protocols
        Protocols of your own, to compare with the catalogue.
    name
        A label for tables and figures.
    uncertainties
        Gaussian standard uncertainties by name, as in ``{"t2": 0.3}``. ``Model`` describes the
        names. One more is ``"intensity"``: a relative error of the probe's intensity, which moves
        the areas and the light shift together. The laser's levels and the drifts have names such
        as ``"laser.flicker"``, ``"laser.drift_hz_per_s"`` and ``"light_shift_drift_hz_per_s"``.
        Where ``dataclasses.replace`` takes an imperfection or a level away, its uncertainties go.
    correlations
        Correlation coefficients between those, as in ``{("t2", "intensity"): 0.5}``.
    servo
        The servo's gains and its wiring.
    lines
        Further lines that the probe drives, each a ``Line``. The levels g and e are 0 and 1, and
        the new ones are numbered from 2 with no gap.
    systematics
        Shifts that this package does not model, each with its standard uncertainty, as fractions
        of the frequency: ``{"blackbody": (-7e-17, 4e-19)}``. Budgets count them as independent.
    sequencer
        The ``Sequencer`` that plays the protocols. Budgets, comparisons, recommendations,
        instabilities and servos then work with the times, frequencies and phases that it rounds
        them to.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz="429 THz", tau="25 ms", dark_time=0.3, atoms=1000)
    >>> clock.conditions["area_scale"]
    1.0
    """

    frequency_hz: Single = field_for(TRANSITION_FREQUENCY, section="clock")
    tau: Single = field_for(TAU, section="timing")
    dark_time: Single = field_for(replace(DARK_TIME, low=limits.SHORTEST_TIME), section="timing")
    dead_time: Single = field_for(DEAD_TIME, default=0.0, section="timing")
    atoms: Whole = field_for(
        Quantity(
            "Atoms",
            "",
            "The number of uncorrelated atoms in each shot.",
            low=1,
            high=10**15,
            whole=True,
        ),
        default=1,
        section="clock",
    )
    light_shift_hz: Single = field_for(LIGHT_SHIFT, default=LIGHT_SHIFT.default, section="probe")
    light_shift_uncertainty_hz: Single = field_for(
        _bound_on(LIGHT_SHIFT, "the residual light shift"),
        default=0.0,
        section="probe",
        bound_on="light_shift_hz",
    )
    full_light_shift_hz: Single = field_for(
        FULL_LIGHT_SHIFT, default=FULL_LIGHT_SHIFT.default, section="probe"
    )
    rabi_exponent: Single = field_for(RABI_EXPONENT, default=RABI_EXPONENT.default, section="probe")
    # Half of the limit leaves room for the bound, which may be as large as the area scale.
    area_scale: Single = field_for(
        replace(AREA_SCALE, high=AREA_SCALE.high / 2), default=AREA_SCALE.default, section="probe"
    )
    area_scale_uncertainty: Single = field_for(
        _bound_on(AREA_SCALE, "the area scale"), default=0.0, section="probe", bound_on="area_scale"
    )
    decoherence: Decoherence | None = None
    imperfections: Sequence[Imperfection] = ()
    laser: LaserNoise = LaserNoise()
    protocols: Sequence[Protocol] = ()
    name: str = field(default="", metadata={"section": "clock"})
    uncertainties: Mapping[str, float] = field(default_factory=dict, hash=False)
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict, hash=False)
    servo: Servo = Servo()
    lines: Sequence[Line] = ()
    light_shift_drift_hz_per_s: Single = field_for(LIGHT_SHIFT_DRIFT, default=0.0, section="probe")
    detection_noise: Single = field_for(
        Quantity(
            "Detection noise",
            "",
            "The detector's own noise: the standard deviation that it adds to the measured "
            "fraction of atoms in each shot.",
            low=0,
            high=1,
        ),
        default=0.0,
        section="clock",
    )
    systematics: Mapping[str, tuple[float, float]] = field(default_factory=dict, hash=False)
    sequencer: Sequencer | None = None

    def __post_init__(self) -> None:
        settle_singles(self)
        check_rabi_exponent(self.rabi_exponent)
        checks.real("area_scale_uncertainty", self.area_scale_uncertainty, 0, self.area_scale)
        checks.settle(
            self,
            imperfections=check_imperfections(self.imperfections),
            laser=checks.instance("laser", self.laser, LaserNoise),
            protocols=checks.items("protocols", self.protocols, (Protocol,), limits.SHOTS),
            name=checks.label("name", self.name),
            lines=checks.items("lines", self.lines, (Line,), limits.SYSTEM_LEVELS - 2),
        )
        Conditions.read(self.conditions).single_point()
        for protocol in self.protocols:
            loops_of(single(protocol))
        checks.instance("servo", self.servo, Servo)
        if self.sequencer is not None:
            checks.instance("sequencer", self.sequencer, Sequencer)
        sigmas = checks.dictionary("uncertainties", self.uncertainties)
        others = checks.dictionary("systematics", self.systematics)
        known = uncertain_quantities(self.conditions, self.protocols) if sigmas or others else {}
        pairs = checks.dictionary("correlations", self.correlations)
        numbers = running_numbers(self)
        if isinstance(self.uncertainties, CheckedUncertainties):
            sigmas = inherited(self.uncertainties, known, numbers)
            gone = self.uncertainties.keys() - sigmas.keys()
            pairs = {pair: x for pair, x in pairs.items() if not gone or gone.isdisjoint(pair)}
        checks.settle(self, uncertainties=checked_uncertainties(sigmas, known, numbers))
        checks.settle(
            self,
            correlations=checked_correlations(pairs, self.uncertainties),
            systematics=checked_systematics(others, known),
        )

    def retimed(self, tau: Number | None = None, dark_time: Number | None = None) -> "Clock":
        """Return the clock at another timing, with the light shifts that the new pulses cause.

        The light shifts, their drift and their uncertainties go as ``tau`` to the power
        -1/``rabi_exponent``. The clock's own protocols follow if they have the clock's timing.

        Parameters
        ----------
        tau, dark_time
            In seconds. What is left out stays as it is.

        Returns
        -------
        Clock
            A new clock.

        Examples
        --------
        >>> hc.stability.example_clock("yb").retimed(tau="60 ms").full_light_shift_hz
        20.0
        """
        given = {"tau": tau, "dark_time": dark_time}
        timing = {
            name: quantities_of(Clock)[name].single(name, time)
            for name, time in given.items()
            if time is not None
        }
        scale = float(intensity_for(self, timing.get("tau", self.tau)))
        changes: dict[str, Any] = {name: scale * getattr(self, name) for name in FOLLOW_INTENSITY}
        changes["uncertainties"] = {
            name: scale * sigma if name in FOLLOW_INTENSITY else sigma
            for name, sigma in self.uncertainties.items()
        }
        changes["protocols"] = [
            own.rebuild(**timing) if self._sets_timing_of(own) else own for own in self.protocols
        ]
        changes |= timing
        return replace(self, **changes)

    def _sets_timing_of(self, protocol: Protocol) -> bool:
        tau, dark_time = timing_of(protocol)
        same = tau == self.tau and dark_time in (0, self.dark_time)
        return bool(same and protocol._true_recipe())

    def _repr_html_(self) -> str:
        model = Model(PulseSequence([]), self.conditions)
        parts = {"": self, "laser.": self.laser, "servo.": self.servo, "sequencer.": self.sequencer}
        return settings_html(self.name, parts, model, self.uncertainties, self.systematics)

    @property
    def conditions(self) -> Keywords:
        """The expected conditions, as keywords: ``clock_shift(protocol, **clock.conditions)``."""
        conditions: Keywords = {
            "light_shift_hz": self.light_shift_hz,
            "full_light_shift_hz": self.full_light_shift_hz,
            "rabi_exponent": self.rabi_exponent,
            "area_scale": self.area_scale,
            "decoherence": self.decoherence,
            "imperfections": self.imperfections,
        }
        if self.lines:
            conditions["system"] = self._system
        return conditions

    @cached_property
    def _system(self) -> object:
        """The clock's levels. A ``System`` equals only itself, so ``conditions`` must reuse one."""
        from ..model.system import System  # imports QuTiP, which most clocks do without

        return System(2 + len(self.lines), lines=self.lines)


def intensity_for(clock: Clock, tau: Values) -> Values:
    """Return the intensity that a π/2 pulse of length ``tau`` needs, over the clock's own.

    The Rabi frequency goes as 1/tau, and as the intensity to the power ``rabi_exponent``.
    """
    return (clock.tau / tau) ** (1 / clock.rabi_exponent)


def running_numbers(clock: Clock) -> dict[str, float]:
    """Return the laser's levels and the drifts by name. A perfect laser's lock point has none."""
    return {name: attrgetter(name)(clock) for name in LEVELS | DRIFTS}


def light_shift_may_drift(clock: Clock) -> bool:
    """Return whether the light shift has a drift, or an uncertainty of one."""
    name = "light_shift_drift_hz_per_s"
    return bool(getattr(clock, name) or clock.uncertainties.get(name))


def other_systematics_hz(clock: Clock) -> tuple[float, float]:
    """Return the sum of the shifts in ``systematics``, and its uncertainty."""
    pairs = clock.systematics.values()
    shift, sigma = math.fsum(x for x, _ in pairs), math.hypot(*(sigma for _, sigma in pairs))
    return shift * clock.frequency_hz, sigma * clock.frequency_hz


def resolution_hz(clock: Clock) -> float:
    """Return the shift below which numerical error dominates, for a fringe of full height.

    Such a fringe's error signal has a slope of about 2πT, so an error ε in it moves the lock point
    by ε/(2πT).
    """
    error = _APPROXIMATE_ERROR if clock.imperfections else _EXACT_ERROR
    return error / (math.tau * clock.dark_time)


def coherence_time(clock: Clock) -> float:
    """Return the clock's t2, which is infinite without decoherence."""
    return float(clock.decoherence.t2) if clock.decoherence else math.inf


def simplified(clock: Clock, **changes: Any) -> Clock:
    """Return the clock with something taken out, which its uncertainties may have named."""
    return replace(clock, uncertainties={}, correlations={}, **changes)
