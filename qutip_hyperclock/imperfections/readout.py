"""Atoms that start in the wrong level, or are counted in the wrong one."""

from ..model.quantities import Quantity, Scanned, declared, field_for
from ..model.schedule import Imperfection
from ..support.types import Values


def _probability(label: str, meaning: str) -> Quantity:
    return Quantity(label, "", f"The probability that {meaning}.", low=0, high=1)


@declared()
class PreparationError(Imperfection):
    """An atom may begin a shot in the other clock level than the one intended.

    Examples
    --------
    >>> pulses, fault = hc.parse("180", tau=0.01), hc.imperfections.PreparationError(0.02)
    >>> print(f"{hc.probability(pulses, imperfections=fault):.4f}")
    0.9800
    """

    ground: Scanned = field_for(
        _probability("Preparation error of g", "an atom which is meant to start in g starts in e"),
        default=0.0,
    )
    excited: Scanned = field_for(
        _probability("Preparation error of e", "an atom which is meant to start in e starts in g"),
        default=0.0,
    )

    def _swaps(self, stage: str) -> tuple[Values, Values]:
        return (self.ground, self.excited) if stage == "preparation" else (0.0, 0.0)


@declared()
class DetectionError(Imperfection):
    """An atom may be counted in the other clock level than the one it ends in.

    Probabilities and error signals are then those that the detector reports. States and
    propagators are the atom's own, and do not change.

    Examples
    --------
    >>> pulses, fault = hc.parse("180", tau=0.01), hc.imperfections.DetectionError(excited=0.03)
    >>> print(f"{hc.probability(pulses, imperfections=fault):.4f}")
    0.9700
    """

    ground: Scanned = field_for(
        _probability("Detection error of g", "an atom in g is counted as e"), default=0.0
    )
    excited: Scanned = field_for(
        _probability("Detection error of e", "an atom in e is counted as g"), default=0.0
    )

    def _swaps(self, stage: str) -> tuple[Values, Values]:
        return (self.ground, self.excited) if stage == "detection" else (0.0, 0.0)
