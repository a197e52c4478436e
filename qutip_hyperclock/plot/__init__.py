"""Figures. Each function takes ``ax=``, returns what it drew on, and never calls ``show``."""

from .signals import error_signal, fringe, shift, shift_map, timeline
from .sphere import animate_bloch, bloch
from .stability import allan, budget, comparison

__all__ = [
    "allan",
    "animate_bloch",
    "bloch",
    "budget",
    "comparison",
    "error_signal",
    "fringe",
    "shift",
    "shift_map",
    "timeline",
]
