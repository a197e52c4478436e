"""How a servo's loops act on the shots."""

import numpy as np

from ..analysis.settled_loops import operating_points
from ..clock.servo_settings import Servo
from ..model.points import Points
from ..model.protocol import Protocol, steered_by
from ..support.types import Array


def loop_gains(servo: Servo, protocol: Protocol) -> Array:
    """Return the gains of the first and the second integrator, with the axes (integrator, loop)."""
    step = servo.gain if servo.step_gain is None else servo.step_gain
    tuning = np.array(steered_by(protocol)) == "detuning"
    return np.array([np.where(tuning, servo.gain, step), tuning * servo.drift_gain])


def steering(protocol: Protocol) -> Array:
    """Return how each loop moves each shot's detuning, light shift and phase step.

    The axes are (those three, shot, loop).
    """
    moved = operating_points(protocol, Points.origin(), np.eye(len(protocol.readout)))
    rows = [np.broadcast_arrays(p.detuning_hz, p.light_shift_hz, p.phase_step) for p in moved]
    return np.array([rows[shot.loop] for shot in protocol.shots]).swapaxes(0, 1)
