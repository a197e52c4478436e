"""The name under which ``measured`` imports the reader of noise files."""

from .measured_noise import read_laser_noise

__all__ = ["read_laser_noise"]
