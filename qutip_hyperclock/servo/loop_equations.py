"""The servo's equations, solved for the noise that they leave.

The loop is solved in the frequency domain. A fringe is not a straight line, so each shot's slope
is averaged over the Gaussian phase error that the loop itself leaves, and what the straight line
then misses is counted as noise. This is statistical linearisation.
"""

import math
from typing import NamedTuple

import numpy as np

from ..clock.description import Clock
from ..clock.laser_noise import coloured_density
from ..clock.servo_settings import Servo
from ..model.protocol import Protocol
from ..support.types import Array
from . import allan
from .fringe_slopes import Slopes, slopes_at
from .laser_in_shots import Disturbance
from .linearisation import Linearisation, shot_starts
from .steering import loop_gains, steering

FINE = 48
"""Frequencies in each decade of a prediction that is reported."""


class Solution(NamedTuple):
    """The closed loop for each of several servos.

    ``spectra`` are those of the clock's fractional frequency, on ``allan.frequencies``.
    ``phases`` are the largest rms distance of a shot from its place on the fringe, in radians,
    and ``lasting`` the part of that which is still there a cycle later.
    """

    spectra: Array
    drift_offsets_hz: Array
    phases: Array
    lasting: Array


class Loop:
    """A protocol at its lock point, under the noise of a clock's laser."""

    def __init__(
        self, protocol: Protocol, clock: Clock, slopes: Slopes, laser: Disturbance, per_decade: int
    ) -> None:
        from scipy.interpolate import CubicSpline

        self._protocol, self._clock, self._slopes, self._laser = protocol, clock, slopes, laser
        self._per_decade, u = per_decade, allan.frequencies(per_decade)
        hz2 = clock.frequency_hz**2
        # The cross spectra of the laser's means. The part below half the cycle rate diverges at
        # low frequencies, where the loop cancels it, so it is kept as an amplitude.
        self._folded = np.broadcast_to(2 * hz2 * laser.white + 0j, (len(u), *laser.white.shape))
        self._direct = np.zeros((len(u), len(laser.white)), complex)
        if laser.coloured:
            fine = per_decade >= FINE
            coarse = np.linspace(0, 0.5, 9 if fine else 4)
            reach = (32 if clock.laser.spectrum else 4) if fine else 1
            aliased = CubicSpline(coarse, laser.aliased(coarse / laser.cycle, reach))(u)
            self._folded = self._folded + hz2 / laser.cycle * aliased
            density = hz2 / laser.cycle * coloured_density(clock.laser, u / laser.cycle)
            self._direct = laser.gains(u / laser.cycle) * np.sqrt(density)[:, None]
        moves = steering(protocol)
        self._tuning, self._by_laser = moves[0], slopes.derivatives[0]
        self._by_loop = np.einsum("qs,qsk->sk", slopes.derivatives, moves)
        loops = np.arange(len(protocol.readout))[:, None]
        signals = (loops == [shot.loop for shot in protocol.shots]) * slopes.weights
        self._to_errors = np.linalg.solve(signals @ self._by_loop, signals)
        # How each loop moves each shot's phase. At a fringe's top, only the detuning counts.
        self._sines = self._by_laser / slopes.rates
        steep = (np.abs(self._sines) > 0.1 * np.abs(slopes.crests))[:, None]
        sines = np.where(steep, self._sines[:, None], 1)
        self._to_phases = np.where(steep, self._by_loop / sines, slopes.rates[:, None] * moves[0])

    def solve(self, servos: list[Servo], rounds: int = 8) -> Solution:
        """Return the loop for each servo, after some ``rounds`` of averaging the slopes."""
        gains = np.array([loop_gains(servo, self._protocol) for servo in servos])
        count = len(self._protocol.shots)
        covariance = np.zeros((len(servos), count, count))
        weights = allan.integration_weights(self._per_decade)
        for _ in range(rounds):
            kept, noise = self._averaged(covariance)
            from_laser, from_noise = self._responses(gains, kept)
            phases = self._to_phases @ from_laser, self._to_phases @ from_noise
            phases[0][..., np.arange(count), np.arange(count)] += self._slopes.rates
            cross = self._spectra(*phases, noise).real
            covariance = np.einsum("u,guij->gij", weights, cross)
            # Past a radian there is no lock left to describe.
            largest = covariance.diagonal(axis1=1, axis2=2).max(axis=1)
            covariance /= np.maximum(largest, 1)[:, None, None]
        readout = np.array([self._protocol.readout])
        output = readout @ from_laser
        output[..., -1] += 1
        spectra = self._spectra(output, readout @ from_noise, noise)[..., 0, 0].real
        offsets, lags = self._drift(gains, kept)
        later = weights * np.cos(math.tau * allan.frequencies(self._per_decade))
        lasting = np.einsum("u,guii->gi", later, cross).max(axis=1, initial=0)
        total, lasting = (np.sqrt(variance + lags**2) for variance in (largest, lasting))
        return Solution(spectra / self._clock.frequency_hz**2, offsets, total, lasting)

    def _averaged(self, covariance: Array) -> tuple[Array, Array]:
        """Return the share of each slope that is left, and the covariance of the counts' noise."""
        slopes, atoms = self._slopes, self._clock.atoms
        kept = np.exp(-covariance.diagonal(axis1=1, axis2=2) / 2)
        sines, crests = kept * self._sines, kept * slopes.crests
        odd, even = (a[:, :, None] * a[:, None, :] for a in (sines, crests))
        missed = odd * (np.sinh(covariance) - covariance) + even * (np.cosh(covariance) - 1)
        mean = np.clip(slopes.probabilities - slopes.crests + crests, 0, 1)
        spread = (missed + odd * covariance).diagonal(axis1=1, axis2=2) + slopes.scatter
        counting = np.maximum(mean * (1 - mean) - spread, 0) / atoms + slopes.scatter
        return kept, missed + counting[:, :, None] * np.eye(len(self._sines))

    def _responses(self, gains: Array, kept: Array) -> tuple[Array, Array]:
        """Return what the loops do about each mean of the laser, and about each count's noise.

        The axes are (servo, frequency, loop, mean or shot).
        """
        # A correction acts from the next cycle on, and each integrator divides by 1 - 1/z.
        lapse = -np.expm1(-2j * np.pi * allan.frequencies(self._per_decade))[:, None]
        control = (1 - lapse) * (gains[:, None, 0] + gains[:, None, 1] / lapse)
        feedback = (self._to_errors * kept[:, None, :]) @ self._by_loop
        system = (
            lapse[..., None] * np.eye(len(self._to_errors)) + control[..., None] * feedback[:, None]
        )
        from_noise = -np.linalg.solve(system, control[..., None] * self._to_errors)
        from_laser = from_noise * (kept * self._by_laser)[:, None, None, :]
        return np.concatenate([from_laser, 0 * from_laser[..., :1]], axis=-1), from_noise

    def _spectra(self, from_laser: Array, from_noise: Array, noise: Array) -> Array:
        """Return the cross spectra of some quantities, given their responses."""
        direct = from_laser @ self._direct[..., None]
        total = direct * direct.conj().swapaxes(-1, -2)
        for response, source in ((from_laser, self._folded), (from_noise, 2 * noise[:, None])):
            total += response @ source @ response.conj().swapaxes(-1, -2)
        return np.asarray(total)

    def _drift(self, gains: Array, kept: Array) -> tuple[Array, Array]:
        """Return the steady offset that a drift leaves, and the largest phase error in it."""
        drift, centres = self._clock.laser.drift_hz_per_s, self._laser.centres
        if not drift:
            return np.zeros(len(gains)), np.zeros(len(gains))
        # To keep pace, a single integrator needs a standing error. A second one removes it.
        paced = self._tuning.any(axis=0) & (gains[:, 1] == 0)
        needed = paced * self._laser.cycle / np.where(gains[:, 0] > 0, gains[:, 0], 1)
        to_errors, early = self._to_errors * kept[:, None, :], centres[-1] - centres[:-1]
        wanted = needed + to_errors @ (self._by_laser * early)
        lag = drift * np.linalg.solve(to_errors @ self._by_loop, wanted[..., None])[..., 0]
        phases = np.abs(lag @ self._to_phases.T - drift * early * self._slopes.rates).max(axis=1)
        free = gains[:, 0, 0] == 0
        offsets = lag @ self._protocol.readout
        return np.where(free, drift * np.inf, offsets), np.where(free, np.inf, phases)


def loop_of(protocol: Protocol, clock: Clock, locked: Linearisation) -> Loop:
    """Return the loop of a protocol that is already linearised."""
    *starts, cycle = shot_starts(protocol, clock.dead_time).tolist()
    slopes = slopes_at(protocol, locked.experiment, locked.point, locked.lock.unknowns, clock.atoms)
    laser = Disturbance(locked.responses, starts, cycle, clock)
    return Loop(protocol, clock, slopes.at(0), laser, FINE)
