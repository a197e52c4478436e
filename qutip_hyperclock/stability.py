"""What a protocol costs in stability and in uncertainty, and which one suits a given clock."""

from .choice.advice import recommend
from .choice.budget import budget
from .choice.budget_table import Budget, Contribution
from .choice.comparison import Comparison, Performance
from .choice.ranking import compare
from .choice.recommendation import Choice, Recommendation
from .clock.clock_file import example_clock, load_clock
from .clock.description import Clock
from .clock.laser_noise import LaserNoise
from .clock.servo_settings import Servo
from .sequencer.rounding import Rounding, round_timing
from .servo.closed_loop import ClosedLoop, closed_loop
from .servo.instability import Instability, instability
from .servo.linearisation import sensitivity
from .servo.sensitivity import Sensitivity
from .servo.servo_run import AllanDeviation, ServoRun
from .servo.simulation import simulate

__all__ = [
    "AllanDeviation",
    "Budget",
    "Choice",
    "Clock",
    "ClosedLoop",
    "Comparison",
    "Contribution",
    "Instability",
    "LaserNoise",
    "Performance",
    "Recommendation",
    "Rounding",
    "Sensitivity",
    "Servo",
    "ServoRun",
    "budget",
    "closed_loop",
    "compare",
    "example_clock",
    "instability",
    "load_clock",
    "recommend",
    "round_timing",
    "sensitivity",
    "simulate",
]
