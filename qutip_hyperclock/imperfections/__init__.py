"""What real laboratories add to a protocol. Pass any of these, in a list, as ``imperfections=``."""

from ._controls import PhaseStepError, PhaseTransient, RabiImbalance
from ._intensity import IntensityNoise
from ._motion import ThermalMotion
from ._shapes import PulseShape, RiseTime

__all__ = [
    "IntensityNoise",
    "PhaseStepError",
    "PhaseTransient",
    "PulseShape",
    "RabiImbalance",
    "RiseTime",
    "ThermalMotion",
]
