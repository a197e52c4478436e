"""Searches for sequences that shift less than the catalogue's."""

from .box_search import robust
from .clock_search import for_clock
from .order_search import high_order
from .result import Box, Design

__all__ = ["Box", "Design", "for_clock", "high_order", "robust"]
