"""What a protocol costs in stability and in uncertainty, and which one suits a given clock."""

from .choice.budget import budget
from .choice.budget_result import Budget
from .choice.budget_table import Contribution
from .choice.comparison import Comparison, Performance, compare
from .choice.recommendation import recommend
from .choice.recommendation_result import Choice, Recommendation
from .clock.clock_file import example_clock, load_clock
from .clock.description import Clock
from .clock.laser_noise import LaserNoise, Resonance
from .clock.sequencer import Sequencer
from .clock.servo_settings import Servo
from .sequencer.export import Playback, export
from .sequencer.rounding import Rounding, round_timing
from .servo.closed_loop import ClosedLoop, closed_loop
from .servo.instability import Instability, instability
from .servo.sensitivity import Sensitivity, sensitivity
from .servo.simulation import AllanDeviation, ServoRun, simulate
from .servo.two_clocks import difference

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
    "Playback",
    "Recommendation",
    "Resonance",
    "Rounding",
    "Sensitivity",
    "Sequencer",
    "Servo",
    "ServoRun",
    "budget",
    "closed_loop",
    "compare",
    "difference",
    "example_clock",
    "export",
    "instability",
    "load_clock",
    "recommend",
    "round_timing",
    "sensitivity",
    "simulate",
]
