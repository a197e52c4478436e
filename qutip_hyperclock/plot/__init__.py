"""Figures. Each function takes ``ax=``, returns what it drew on, and never calls ``show``."""

from .explorer import Explorer, explore
from .levels import populations
from .maps import shift_map
from .measured import fit, laser_noise, log_check
from .shifts import shift
from .signals import error_signal, fringe
from .sphere import animate_bloch, bloch
from .stability import allan, budget, comparison, recommendation
from .times import sensitivity, time_scan, timeline

__all__ = [
    "Explorer",
    "allan",
    "animate_bloch",
    "bloch",
    "budget",
    "comparison",
    "error_signal",
    "explore",
    "fit",
    "fringe",
    "laser_noise",
    "log_check",
    "populations",
    "recommendation",
    "sensitivity",
    "shift",
    "shift_map",
    "time_scan",
    "timeline",
]
