"""Measurements in: scans and their fits, and a laser's noise as instruments write it."""

from ..clock.noise_files.measured_noise import MeasuredNoise, read_laser_noise
from .clock_update import update_clock
from .comparison_log import LogCheck, check_log
from .fitting import Fit, fit
from .scan_file import read_scan
from .scans import Scan

__all__ = [
    "Fit",
    "LogCheck",
    "MeasuredNoise",
    "Scan",
    "check_log",
    "fit",
    "read_laser_noise",
    "read_scan",
    "update_clock",
]
