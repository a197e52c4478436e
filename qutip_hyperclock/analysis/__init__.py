"""Signals, lock points, series and cross-checks, written once for all engines."""
