"""Searches for sequences that shift less than the catalogue's, and for whole protocols."""

from .box_search import robust
from .clock_search import for_clock
from .order_search import high_order
from .result import Box, Design
from .target_result import TargetDesign
from .target_search import for_target

__all__ = ["Box", "Design", "TargetDesign", "for_clock", "for_target", "high_order", "robust"]
