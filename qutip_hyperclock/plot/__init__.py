"""Figures. Each function takes ``ax=``, returns what it drew on, and never calls ``show``."""

from ._bloch import animate_bloch, bloch
from ._signals import error_signal, fringe, shift, shift_map, timeline
from ._stability import allan, comparison

__all__ = [
    "allan",
    "animate_bloch",
    "bloch",
    "comparison",
    "error_signal",
    "fringe",
    "shift",
    "shift_map",
    "timeline",
]
