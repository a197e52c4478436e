"""How a servo is wired: which shots each loop listens to, what it moves, and with what gain."""

from collections.abc import Sequence

import numpy as np

from ..analysis.settled_loops import operating_points
from ..clock.servo_settings import Servo, Wiring
from ..model.points import Points
from ..model.protocol import Protocol, steered_by
from ..support.types import Array

DETUNING, LIGHT_SHIFT, PHASE_STEP = SETTINGS = range(3)
"""The rows of an axis of settings: δ in Hz, Δ in Hz, and the phase step in radians."""

_MARGIN = 1e-6  # for the rounding of an eigenvalue of 1, which a loop with no gain has


def signal_matrix(protocol: Protocol, weights: Array) -> Array:
    """Return the matrix (loop, shot) that turns the shots' P_g into the loops' error signals.

    ``weights`` (shot,) are the shots' weights, which for a scan are those of one member.
    """
    loops = np.arange(len(protocol.readout))
    belongs = loops[:, None] == [shot.loop for shot in protocol.shots]
    return np.where(belongs, weights, 0.0)


def error_matrix(signals: Array, jacobian: Array, wiring: Wiring) -> Array:
    """Return the matrix W (loop, shot) that turns changes of P_g into errors of the unknowns.

    ``jacobian`` holds the slope of each loop's signal in each unknown. Mixed wiring inverts all of
    it, and separate wiring only each loop's slope in its own unknown.
    """
    wired = jacobian if wiring == "mixed" else np.diag(jacobian.diagonal())
    return np.linalg.solve(wired, signals)


def runs_away(feedback: Array, gains: Array) -> bool:
    """Return whether the loops oscillate ever more, given W·B and the ``loop_gains``.

    With e = W·B·x, a cycle does pace ← pace + g₂·e and x ← x - g₁·e - pace.
    """
    first, second = gains[:, :, None] * feedback
    unit = np.eye(len(feedback))
    has_pace = np.diag(gains[1] > 0).astype(float)
    cycle = np.block([[unit - first - second, -has_pace], [second, has_pace]])
    return bool(np.abs(np.linalg.eigvals(cycle)).max() > 1 + _MARGIN)


def loop_gains(servos: Sequence[Servo], protocol: Protocol) -> Array:
    """Return the gains of the first and the second integrator: (servo, integrator, loop).

    Only a loop that steers the detuning has a second integrator, since only the laser drifts.
    """
    on_detuning = [(servo.gain, servo.drift_gain) for servo in servos]
    on_step = [(s.gain if s.step_gain is None else s.step_gain, 0.0) for s in servos]
    each_loop = [on_detuning if kind == "detuning" else on_step for kind in steered_by(protocol)]
    return np.array(each_loop).transpose(1, 2, 0)


def steering(protocol: Protocol) -> Array:
    """Return how each loop's unknown moves each shot's settings: (setting, shot, loop)."""
    # The settings are linear in the unknowns, so the unit vectors give the matrix.
    moved = operating_points(protocol, Points.origin(), np.eye(len(protocol.readout)))
    rows = [np.broadcast_arrays(p.detuning_hz, p.light_shift_hz, p.phase_step) for p in moved]
    return np.array([rows[shot.loop] for shot in protocol.shots]).swapaxes(0, 1)
