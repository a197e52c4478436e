"""What real laboratories add to a protocol. Pass any of these, in a list, as ``imperfections=``."""

from .controls import PhaseStepError, PhaseTransient, RabiImbalance
from .intensity import IntensityNoise
from .motion import ThermalMotion
from .shapes import PulseShape, RiseTime

__all__ = [
    "IntensityNoise",
    "PhaseStepError",
    "PhaseTransient",
    "PulseShape",
    "RabiImbalance",
    "RiseTime",
    "ThermalMotion",
]
