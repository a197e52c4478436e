"""Searches for sequences that shift less than the catalogue's."""

from .box_search import robust
from .clock_search import for_clock
from .order_search import high_order

__all__ = ["for_clock", "high_order", "robust"]
