"""The catalogue of protocols. Each name is a function that returns a ``Protocol``."""

from .combinations import auto_balanced, combined, synthetic
from .found import hr11, robust
from .paper import four_pulse, hr3, hr5, ramsey
from .stepped import ghr, ghr_pair, mhr, rabi, universal

__all__ = [
    "auto_balanced",
    "combined",
    "four_pulse",
    "ghr",
    "ghr_pair",
    "hr3",
    "hr5",
    "hr11",
    "mhr",
    "rabi",
    "ramsey",
    "robust",
    "synthetic",
    "universal",
]
