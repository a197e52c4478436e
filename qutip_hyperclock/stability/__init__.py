"""What a protocol costs in stability, and which one suits a given clock."""

from .clock import Clock
from .clock_file import example_clock, load_clock
from .noise import LaserNoise
from .prediction import instability
from .ranking import compare
from .response import sensitivity
from .servo import simulate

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
