"""What a protocol costs in stability, and which one suits a given clock."""

from .clock import Clock
from .clock_file import example_clock, load_clock
from .comparison import Comparison, Performance
from .noise import LaserNoise
from .prediction import Instability, instability
from .ranking import compare
from .response import Sensitivity, sensitivity
from .servo import AllanDeviation, ServoRun, simulate

__all__ = [
    "AllanDeviation",
    "Clock",
    "Comparison",
    "Instability",
    "LaserNoise",
    "Performance",
    "Sensitivity",
    "ServoRun",
    "compare",
    "example_clock",
    "instability",
    "load_clock",
    "sensitivity",
    "simulate",
]
