"""Searches for sequences that shift less than the catalogue's."""

from ._for_clock import for_clock
from ._high_order import high_order
from ._robust import robust

__all__ = ["for_clock", "high_order", "robust"]
