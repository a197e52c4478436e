"""How well a clock is known: its uncertainties, correlations and further systematics."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..model.keywords import Keywords
from ..model.parameters import Model
from ..model.protocol import Protocol
from ..model.quantities import Quantity, quantities_of
from ..model.recipe import ASSUMED
from ..model.sequence import PulseSequence
from ..protocols.catalogue import catalogue_numbers
from ..support import checks, limits, model_warnings
from ..support.errors import InputError
from ..support.types import Array
from .laser_noise import DRIFT, LaserNoise

INTENSITY = Quantity("Probe intensity", "", "The probe's intensity over its intended value.", low=0)
LIGHT_SHIFT_DRIFT = replace(
    DRIFT,
    label="Drift of the light shift",
    meaning="A steady drift of the residual light shift. The servo lags behind it.",
)

LEVELS = {
    f"laser.{level}": quantities_of(LaserNoise)[level]
    for level in ("white", "flicker", "random_walk", "white_phase")
}
"""The levels of the laser's noise, by name."""
DRIFTS = {"laser.drift_hz_per_s": DRIFT, "light_shift_drift_hz_per_s": LIGHT_SHIFT_DRIFT}
"""The drifts by name, in the order of an axis of drifts."""
NOISE_SHIFT = "noise_shift"
"""The name of a budget's row for the error in predicting the noise's shift."""

_FRACTION = Quantity(
    low=-1e-6,
    high=1e-6,
    advice="It is a fraction of the clock's frequency, such as 3.5e-18, and not in Hz.",
)
# Numbers that are fully correlated have an eigenvalue of zero, which rounding may push below it.
_LEAST_EIGENVALUE = -1e-9


def uncertain_quantities(
    conditions: Keywords, protocols: Sequence[Protocol]
) -> dict[str, Quantity]:
    """Return the declaration of each number of a clock that may have an uncertainty, by name."""
    quantities = Model(PulseSequence([]), conditions)._quantities | catalogue_numbers()
    for protocol in protocols:
        quantities |= Model(protocol, conditions)._quantities
    # A lock point has no detuning, and what a protocol assumes is known exactly.
    return {
        name: quantity
        for name, quantity in (quantities | {"intensity": INTENSITY} | LEVELS | DRIFTS).items()
        if name != "detuning_hz" and not name.startswith(ASSUMED)
    }


class CheckedUncertainties(dict[str, float]):
    """Uncertainties that a clock has accepted. ``dataclasses.replace`` hands them to the next.

    ``levels`` names those of that clock's laser that were not zero.
    """

    levels: Collection[str] = ()


def inherited(
    sigmas: CheckedUncertainties, known: Collection[str], numbers: Mapping[str, float]
) -> dict[str, float]:
    """Return another clock's uncertainties, without those of what this one no longer has.

    ``numbers`` holds the laser's levels.
    """
    kinds = {_kind_of(name) for name in known}
    kept = {}
    for name, sigma in sigmas.items():
        if name in known:
            if name not in sigmas.levels or numbers[name]:
                kept[name] = sigma
        elif _kind_of(name) in kinds:
            model_warnings.warn(
                f"The uncertainty of {name} is left out, since the numbering of "
                f"{_kind_of(name)} has changed. Give it again under its new name."
            )
    return kept


def _kind_of(name: str) -> str:
    """Return the kind of imperfection, or the line, that a name belongs to, without its number."""
    return re.sub(r"(_[0-9]+)?\..*", "", name)


def checked_uncertainties(
    given: Mapping[str, object], known: Mapping[str, Quantity], numbers: Mapping[str, float]
) -> dict[str, float]:
    """Return each uncertainty in the unit that its number is declared in."""
    checked = CheckedUncertainties()
    checked.levels = [name for name in LEVELS if numbers[name]]
    for name, sigma in given.items():
        quantity = known[checks.choice("uncertainties", name, known)]
        if name in LEVELS:  # whose advice on units holds for the uncertainty too
            checked[name] = quantity.single(f"uncertainties[{name!r}]", sigma)
        else:
            checked[name] = checks.real(f"uncertainties[{name!r}]", sigma, 0, unit=quantity.unit)
    return checked


def checked_correlations(given: object, uncertain: Collection[str]) -> dict[tuple[str, str], float]:
    """Return the coefficients by pair. Their matrix may have no negative eigenvalue."""
    checked: dict[tuple[str, str], float] = {}
    for pair, value in checks.dictionary("correlations", given).items():
        names = checks.items("a key of correlations", pair, (str,), 100)
        if len(names) != 2 or names[0] == names[1] or names[::-1] in checked:
            raise InputError(
                f"correlations has the key {checks.shown(pair)}, but needs pairs of two "
                "different names, and each pair once."
            )
        first, second = (checks.choice("correlations", name, uncertain) for name in names)
        checked[first, second] = checks.real(f"correlations[{names!r}]", value, -1, 1)
    if not checked:
        return checked
    matrix = correlation_matrix(checked, list(uncertain))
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


def checked_systematics(
    pairs: Mapping[str, object], taken: Collection[str]
) -> dict[str, tuple[float, float]]:
    """Return a shift and its uncertainty for each name, none of which may be ``taken``."""
    if len(pairs) > limits.SYSTEMATICS:
        raise InputError(f"systematics has more than the limit of {limits.SYSTEMATICS} entries.")
    checked = {}
    for name, pair in pairs.items():
        place = f"systematics[{checks.label('a name in systematics', name)!r}]"
        if not name.strip() or name in taken or name == NOISE_SHIFT:
            raise InputError(
                f"{place} needs a name of its own, which no number of the model has. The "
                "uncertainty of such a number belongs in uncertainties."
            )
        if not isinstance(pair, list | tuple | np.ndarray) or np.array(pair, object).shape != (2,):
            raise InputError(
                f"{place}={checks.shown(pair)} must be a shift and its standard uncertainty, "
                "both as fractions of the clock's frequency."
            )
        shift = _FRACTION.single(f"the shift in {place}", pair[0])
        sigma = replace(_FRACTION, low=0).single(f"the uncertainty in {place}", pair[1])
        checked[name] = shift, sigma
    return checked
