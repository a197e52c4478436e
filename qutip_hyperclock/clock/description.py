"""The description of one clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property
from typing import Any

import numpy as np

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
from ..model.protocol import Protocol, loops_of, single
from ..model.quantities import (
    Quantity,
    Single,
    Whole,
    declared,
    duration,
    field_for,
    frequency,
    settle_singles,
)
from ..model.recipe import ASSUMED, DARK_TIME, TAU
from ..model.schedule import Imperfection
from ..model.sequence import PulseSequence
from ..protocols.catalogue import catalogue_numbers
from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Array
from .laser_noise import DRIFT, LaserNoise
from .servo_settings import Servo

TRANSITION_FREQUENCY = frequency(
    "Transition frequency", "The frequency of the clock transition.", low=1e-9
)
DEAD_TIME = duration("Dead time", "The time for detection and preparation after a shot.", zero=True)
INTENSITY = Quantity("Probe intensity", "", "The probe's intensity over its intended value.", low=0)
LIGHT_SHIFT_DRIFT = replace(
    DRIFT,
    label="Drift of the light shift",
    meaning="A steady drift of the residual light shift. The servo lags behind it.",
)

LIGHT_SHIFTS = ("light_shift_hz", "full_light_shift_hz")
"""The numbers that are proportional to the probe's intensity."""

# The error of a computed probability: rounding alone, or the tolerance on slices and averages.
_EXACT_ERROR = checks.ROUNDING
_APPROXIMATE_ERROR = float(TOLERANCE.default)

# Numbers that are fully correlated have an eigenvalue of zero, which rounding may push below it.
_LEAST_EIGENVALUE = -1e-9


def _bound_on(quantity: Quantity, what: str) -> Quantity:
    """Return the declaration of the half-width of a number's range, in that number's unit."""
    meaning = f"How far {what} may be off, either way. A budget takes it to be rectangular."
    label = f"{quantity.label}, bound"
    return Quantity(label, quantity.unit, meaning, low=0, high=quantity.high)


@declared(eq=True, kw_only=True)
class Clock:
    """One clock, with its imperfections and its uncertainties.

    Its timing is that of the protocols that are compared, and its conditions are the expected ones.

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
        names. There is one more, ``"intensity"``: a relative error of the probe's intensity,
        which moves the areas and the light shift together.
    correlations
        Correlation coefficients between those, as in ``{("t2", "intensity"): 0.5}``.
    servo
        The servo's gains and its wiring.
    lines
        Further lines that the probe drives, each a ``Line``. The levels g and e are 0 and 1, and
        the new ones are numbered from 2 with no gap.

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
        checks.settle(self, uncertainties=_check_uncertainties(self))
        checks.settle(self, correlations=_check_correlations(self))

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


def _check_uncertainties(clock: Clock) -> dict[str, float]:
    """Return each uncertainty in the unit that its number is declared in."""
    given = checks.dictionary("uncertainties", clock.uncertainties)
    if not given:
        return {}
    quantities = Model(PulseSequence([]), clock.conditions)._quantities | catalogue_numbers()
    for protocol in clock.protocols:
        quantities |= Model(protocol, clock.conditions)._quantities
    # A lock point has no detuning, and what a protocol assumes is known exactly.
    known = {
        name: quantity
        for name, quantity in (quantities | {"intensity": INTENSITY}).items()
        if name != "detuning_hz" and not name.startswith(ASSUMED)
    }
    checked = {}
    for name, sigma in given.items():
        unit = known[checks.choice("uncertainties", name, known)].unit
        checked[name] = checks.real(f"uncertainties[{name!r}]", sigma, 0, unit=unit)
    return checked


def _check_correlations(clock: Clock) -> dict[tuple[str, str], float]:
    """Return the coefficients by pair. Their matrix may have no negative eigenvalue."""
    checked: dict[tuple[str, str], float] = {}
    for pair, value in checks.dictionary("correlations", clock.correlations).items():
        names = checks.items("a key of correlations", pair, (str,), 100)
        if len(names) != 2 or names[0] == names[1] or names[::-1] in checked:
            raise InputError(
                f"correlations has the key {checks.shown(pair)}, but needs pairs of two "
                "different names, and each pair once."
            )
        first, second = (checks.choice("correlations", name, clock.uncertainties) for name in names)
        checked[first, second] = checks.real(f"correlations[{names!r}]", value, -1, 1)
    if not checked:
        return checked
    matrix = correlation_matrix(checked, list(clock.uncertainties))
    if np.linalg.eigvalsh(matrix).min() < _LEAST_EIGENVALUE:
        raise InputError(
            f"correlations={checks.shown(checked)} contradict one another: "
            "no set of numbers has them all."
        )
    return checked


def correlation_matrix(
    correlations: Mapping[tuple[str, str], float], names: Sequence[str]
) -> Array:
    """Return the symmetric matrix of the correlations, with the axes (name, name)."""
    matrix = np.eye(len(names))
    for (first, second), coefficient in correlations.items():
        if first in names and second in names:
            j, k = names.index(first), names.index(second)
            matrix[j, k] = matrix[k, j] = coefficient
    return matrix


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
