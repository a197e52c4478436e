"""Choosing a protocol: the comparison, the uncertainty budget and the recommendation."""
