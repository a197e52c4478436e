"""What a protocol costs in stability, and which one suits a given clock."""

from ._clock import Clock
from ._clock_file import example_clock, load_clock
from ._compare import compare
from ._instability import instability
from ._noise import LaserNoise
from ._sensitivity import sensitivity
from ._servo import simulate

__all__ = [
    "Clock",
    "LaserNoise",
    "compare",
    "example_clock",
    "instability",
    "load_clock",
    "sensitivity",
    "simulate",
]
