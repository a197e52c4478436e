"""The servo's equations, solved in the frequency domain for the noise that they leave.

In one cycle the loops hold the unknowns x, measured from the lock point, and the shots see the
means y of the laser (``laser_in_shots``), both in Hz or radians. With b = ∂P_g/∂δ and B = ∂P_g/∂x,

    ΔP = κ·(b·y + B·x) + n          the shots' counted fractions, less those at the lock point
    e = W·ΔP                        the errors in x that they imply (``steering.error_matrix``)
    (1 - 1/z)·x = -(g₁ + g₂/(1 - 1/z))·e/z      two integrators, which act from the next cycle on

where z = exp(2πiu), and u is the frequency in cycles⁻¹. The clock puts out readout·x plus the
laser's mean over the cycle.

A fringe is not a straight line, but a·sin φ + c·cos φ in a shot's phase error φ
(``fringe_slopes``). So each slope is averaged over the Gaussian φ that the loop itself leaves,
which keeps the share κ of it, and what the straight line then misses joins the counting noise in
n. This is statistical linearisation. Since κ and n depend on the solution, it is iterated.

The noise is written as a sum of independent sources of unit density. A quantity with the amplitudes
Z in those has the spectrum Σ|Z|², and every amplitude is linear in those of y and n.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..clock.description import Clock
from ..clock.laser_noise import covariance_root
from ..clock.servo_settings import Servo
from ..model.protocol import Protocol
from ..support.types import Array
from . import allan, drift_lag, hops
from .aliases import FINE, Accuracy
from .fringe_slopes import Slopes, slopes_of
from .laser_in_shots import LaserInShots, laser_in_flat_windows, laser_in_shots
from .linearisation import Linearisation, rabi_hz
from .sliced_shots import SlicedShot
from .steering import (
    DETUNING,
    LIGHT_SHIFT,
    PHASE_STEP,
    error_matrix,
    loop_gains,
    runs_away,
    signal_matrix,
    steering,
)

# Where |a| is below this part of |c|, a shot sits at the top of its fringe. Where it is below this
# part of the slope in a step, as in an echo, the shot has no fringe in the detuning.
_TOP_OF_FRINGE = 0.1
# Past this variance of the phase, in rad², there is no lock left to describe. κ and n are held
# there, so that the iteration does not run away.
_LOST_VARIANCE = 2.5
# The spectra of the slices are worked out at this many frequencies at once, to bound the memory.
_BLOCK = 64


class Solution(NamedTuple):
    """The closed loop for each of several servos, which are the first axis until ``of`` takes one.

    Attributes
    ----------
    spectra
        Those of the clock's fractional frequency: (servo, frequency).
    lags, drift_offsets_hz
        The steady offset in Hz that a drift of 1 Hz/s leaves, and those that the clock's own drifts
        leave: (servo, laser or light shift).
    phases
        The rms of φ in the shot where it is largest, in radians, the drifts' lag included.
    log_hop_rates
        The logarithm of the expected hops in a cycle.
    stable
        False where the loops oscillate ever more, so that the rest means nothing.
    kept, noise
        κ (servo, shot), and the covariance of n (servo, shot, shot).
    from_errors
        The response of x to W·(κ·b·y + n): (servo, loop, loop, frequency).
    """

    spectra: Array
    lags: Array
    drift_offsets_hz: Array
    phases: Array
    log_hop_rates: Array
    stable: Array
    kept: Array
    noise: Array
    from_errors: Array

    def of(self, servo: int) -> "Solution":
        """Return the solution for one servo."""
        return Solution(*(array[servo] for array in self))


class LoopEquations:
    """A protocol at its lock point, under the noise of a clock's laser, for any gains.

    Attributes
    ----------
    protocol, clock, slopes
        What runs, and its fringes. The clock's servo gives the wiring.
    cycle, frequencies
        The seconds of a cycle, and the grid of u.
    centres, accuracy
        As for ``LaserInShots``.
    """

    def __init__(
        self, protocol: Protocol, clock: Clock, slopes: Slopes, laser: LaserInShots
    ) -> None:
        self.protocol = protocol
        self.clock = clock
        self.cycle = laser.cycle
        self.centres = laser.centres
        self.frequencies = laser.aliases.frequencies
        self._weights = allan.integration_weights(self.frequencies)
        self._difference = -np.expm1(-2j * np.pi * self.frequencies)  # 1 - 1/z
        self.accuracy = laser.accuracy
        self.slopes = slopes
        self._laser = laser
        # The amplitudes of y, (mean, source, frequency). The last sources are left for n.
        _, (direct, folded) = next(laser.spectra({}, len(self.frequencies)))
        spare = np.zeros((*direct.shape, len(protocol.readout)))
        amplitudes = np.concatenate([direct[..., None], covariance_root(folded), spare], axis=-1)
        self._means = np.ascontiguousarray(np.moveaxis(amplitudes, 0, -1))

        self._moves = moves = steering(protocol)
        self._by_laser = slopes.derivatives[DETUNING]  # b: (shot,)
        self._by_loop = np.einsum("qs,qsk->sk", slopes.derivatives, moves)  # B: (shot, loop)
        signals = signal_matrix(protocol, slopes.weights)
        self._to_errors = error_matrix(signals, signals @ self._by_loop, clock.servo.wiring)  # W
        self._sines = self._by_laser / slopes.rates  # a: (shot,)

        # ∂φ/∂x is B/a: (shot, loop). At a fringe's top that is 0/0, and the settings tell it.
        by_light_shift = slopes.derivatives[LIGHT_SHIFT] / slopes.rates
        heights = np.abs([slopes.crests, by_light_shift, slopes.derivatives[PHASE_STEP]])
        steep = np.abs(self._sines) > _TOP_OF_FRINGE * heights.max(axis=0)
        at_top = heights.argmax(axis=0) == 0
        self._to_phases = slopes.rates[:, None] * moves[DETUNING]
        self._to_phases[at_top] += moves[PHASE_STEP, at_top]
        self._to_phases[steep] = self._by_loop[steep] / self._sines[steep, None]
        # A loop's own φ is the mean of its shots', each counting as it does in the signal.
        shares = np.abs(signals * np.where(steep, self._sines, heights.max(axis=0)))
        self._to_loop_phases = shares / shares.sum(axis=1, keepdims=True)  # (loop, shot)

    def solve(self, servos: Sequence[Servo]) -> Solution:
        """Return the loop at the gains of each servo."""
        gains = loop_gains(servos, self.protocol)
        shots = len(self.protocol.shots)
        by_own_mean = self.slopes.rates[:, None, None] * self._means[:-1]
        roots = np.sqrt(self._weights)

        # The control K = (g₁ + g₂/(1 - 1/z))/z has the axes (servo, loop, frequency).
        first, second = gains[:, 0, :, None], gains[:, 1, :, None]
        control = (1 - self._difference) * (first + second / self._difference)

        covariance = np.zeros((len(servos), shots, shots))  # of φ
        for _ in range(self.accuracy.rounds):
            kept, noise = self._averaged_fringe(covariance)
            from_errors = self._responses(control, kept)
            # These are amplitudes: (servo, loop or shot, source, frequency).
            unknowns = np.einsum("gklu,glsu->gksu", from_errors, self._errors(kept, noise))
            phases = _mixed(self._to_phases, unknowns) + by_own_mean  # φ = (∂φ/∂x)·x + k·y
            parts = (phases * roots).view(float).reshape(len(servos), shots, -1)
            covariance = parts @ parts.swapaxes(1, 2)
            variance = covariance.diagonal(axis1=1, axis2=2).max(axis=1)
            covariance /= np.maximum(variance / _LOST_VARIANCE, 1)[:, None, None]

        output = _spectra(_mixed(np.array([self.protocol.readout]), unknowns) + self._means[-1])
        lags, offsets_hz, lag_phases = self._drifts(gains, kept)
        to_loops = self._to_loop_phases
        log_hop_rates = hops.log_rates(
            self.frequencies,
            _spectra(_mixed(to_loops, phases)),
            variances=-2 * np.log(kept) @ to_loops.T,
            gains=gains,
            lags=np.abs(lag_phases) @ to_loops.T,
        )
        feedback = self._to_errors @ self._by_loop
        # A Servo refuses a lone loop that runs away.
        coupled = self.clock.servo.wiring == "separate"
        return Solution(
            spectra=output[:, 0] / self.clock.frequency_hz**2,
            lags=lags,
            drift_offsets_hz=offsets_hz,
            phases=np.sqrt(variance + (lag_phases**2).max(axis=1)),
            log_hop_rates=log_hop_rates,
            stable=np.array([not (coupled and runs_away(feedback, each)) for each in gains]),
            kept=kept,
            noise=noise,
            from_errors=from_errors,
        )

    def from_noise(self, solution: Solution) -> Array:
        """Return ∂x/∂n under one servo: (frequency, loop, shot)."""
        return np.asarray(np.moveaxis(solution.from_errors, -1, 0) @ self._to_errors)

    def transfers(self, solution: Solution) -> tuple[Array, Array]:
        """Return how n and y reach each shot's φ, and last the correction readout·x.

        Both are those of one servo, with the axes (frequency, shot + 1, shot).
        """
        by_noise = np.vstack([self._to_phases, self.protocol.readout]) @ self.from_noise(solution)
        by_means = by_noise * (solution.kept * self._by_laser)
        by_means[:, :-1] += np.diag(self.slopes.rates)
        return by_noise, by_means

    def slice_covariance(self, solution: Solution, shot: int, sliced: SlicedShot) -> Array:
        """Return the covariance of the phases of a shot's slices, and last its φ, under one servo.

        A slice's phase is its ψ, plus what the unknowns x and the shot's mean y add as settings.
        """
        rates = sliced.phase_rates
        by_loop = np.vstack([rates @ self._moves[:, shot], self._to_phases[shot]])  # (phase, loop)
        by_mean = np.append(rates[:, DETUNING], self.slopes.rates[shot])
        mixing = np.column_stack([by_loop, by_mean, np.eye(len(by_loop), len(rates))])
        from_noise = self.from_noise(solution)
        from_shots = from_noise * (solution.kept * self._by_laser)
        shots = len(self.protocol.shots)

        def parts(of_channels: Array, part: slice) -> Array:
            """Take an array (frequency, channel, column) to that of x, the shot's y and the ψ."""
            unknowns = from_shots[part] @ of_channels[:, :shots]
            return np.hstack([unknowns, of_channels[:, [shot]], of_channels[:, shots + 1 :]])

        counting = from_noise @ (2 * solution.noise) @ _adjoint(from_noise)
        covariance = by_loop @ np.tensordot(self._weights, counting.real, 1) @ by_loop.T
        for part, (direct, folded) in self._laser.spectra({shot: sliced.slices}, _BLOCK):
            weights = self._weights[part]
            spectra = parts(_adjoint(parts(folded, part)), part)
            covariance += mixing @ np.tensordot(weights, spectra, 1).real @ mixing.T
            amplitudes = mixing @ parts(direct[..., None], part)[..., 0].T  # (phase, frequency)
            covariance += (amplitudes * weights @ amplitudes.conj().T).real
        return np.asarray(covariance)

    def missed(self, kept: Array, covariance: Array) -> Array:
        """Return the covariance (..., shot, shot) of what the straight line misses of P_g.

        For Gaussian phases with the covariance V, the shots' P_g have the covariance
        κ_i·κ_j·[a_i·a_j·sinh V_ij + c_i·c_j·(cosh V_ij - 1)]. The straight line accounts for the
        term that is linear in V.
        """
        sines = kept * self._sines
        crests = kept * self.slopes.crests
        odd = sines[..., :, None] * sines[..., None, :]
        even = crests[..., :, None] * crests[..., None, :]
        return np.asarray(
            odd * (np.sinh(covariance) - covariance) + even * (np.cosh(covariance) - 1)
        )

    def _averaged_fringe(self, covariance: Array) -> tuple[Array, Array]:
        """Return κ (servo, shot) and the covariance of n, given that of φ (servo, shot, shot).

        For Gaussian phases with the covariance V, κ_i = exp(-V_ii/2). To what is ``missed``,
        counting N atoms adds the mean of P(1 - P)/N, and the detector adds its own variance.
        """
        slopes = self.slopes
        variances = covariance.diagonal(axis1=1, axis2=2)
        kept = np.exp(-variances / 2)
        missed = self.missed(kept, covariance)

        mean = np.clip(slopes.probabilities - (1 - kept) * slopes.crests, 0, 1)
        straight = (kept * self._sines) ** 2 * variances
        variance = missed.diagonal(axis1=1, axis2=2) + straight + slopes.scatter
        projection = np.maximum(mean * (1 - mean) - variance, 0) / self.clock.atoms
        independent = projection + slopes.scatter + self.clock.detection_noise**2
        return kept, missed + independent[:, :, None] * np.eye(len(self._sines))

    def _errors(self, kept: Array, noise: Array) -> Array:
        """Return the amplitudes of W·(κ·b·y + n): (servo, loop, source, frequency)."""
        to_errors = self._to_errors
        errors = _mixed(to_errors * (kept * self._by_laser)[:, None], self._means[None, :-1])
        # A white series has a one-sided spectrum of twice its covariance.
        counting = covariance_root(to_errors @ (2 * noise) @ to_errors.T)
        errors[:, :, -len(to_errors) :] = counting[..., None]
        return errors

    def _responses(self, control: Array, kept: Array) -> Array:
        """Return ``Solution.from_errors``, from (1 - 1/z + K·W·κ·B)·x = -K·W·(κ·b·y + n)."""
        feedback = (self._to_errors * kept[:, None, :]) @ self._by_loop  # (servo, loop, loop)
        unit = np.eye(len(self._to_errors))[..., None]
        if not self.protocol.balance:  # the loops are independent, which saves a third of the time
            own = feedback.diagonal(axis1=1, axis2=2)[..., None]
            return np.asarray(unit * (-control / (self._difference + control * own))[:, None])
        system = control[:, :, None] * feedback[..., None] + unit * self._difference
        inverse = np.moveaxis(np.linalg.inv(np.moveaxis(system, -1, 1)), 1, -1)
        return np.asarray(-inverse * control[:, None])

    def _drifts(self, gains: Array, kept: Array) -> tuple[Array, Array, Array]:
        """Return the ``lags``, the ``drift_offsets_hz``, and the φ they leave (servo, shot)."""
        drifts = self.clock.laser.drift_hz_per_s, self.clock.light_shift_drift_hz_per_s
        earlier = self.centres[-1] - self.centres[:-1]
        to_errors = self._to_errors * kept[:, None, :]
        rates = self.slopes.derivatives[[DETUNING, LIGHT_SHIFT]].T
        of_loops = drift_lag.lags(to_errors, self._by_loop, rates, earlier, gains, self.cycle)
        lags = self.protocol.readout @ of_loops
        phases = of_loops @ drifts @ self._to_phases.T
        offsets_hz = lags * drifts + 0.0  # adding zero turns -0.0 into 0.0
        phases -= drifts[0] * earlier * self.slopes.rates
        if drifts[0]:  # a free laser leaves for good
            free_running = gains[:, 0, 0] == 0
            offsets_hz[free_running, 0] = math.copysign(math.inf, drifts[0])
        return lags, offsets_hz, phases


def loop_equations(
    clock: Clock, linear: Linearisation, *, flat: bool = False, accuracy: Accuracy = FINE
) -> LoopEquations:
    """Return a protocol's equations. ``flat`` takes each g as flat."""
    protocol = linear.protocol
    slopes = slopes_of(linear, clock)
    if flat:
        durations = np.array([shot.sequence.duration for shot in protocol.shots])
        laser = laser_in_flat_windows(
            clock, durations, slopes.rates, float(rabi_hz(protocol)), accuracy
        )
    else:
        laser = laser_in_shots(clock, linear, accuracy)
    return LoopEquations(protocol, clock, slopes, laser)


def _mixed(matrix: Array, amplitudes: Array) -> Array:
    """Apply a real matrix (..., new, old) to amplitudes (servo, old, source, frequency)."""
    parts = np.ascontiguousarray(amplitudes).view(float)  # real products are quicker
    mixed: Array = matrix @ parts.reshape(*parts.shape[:2], -1)
    return mixed.view(complex).reshape(*mixed.shape[:2], *amplitudes.shape[2:])


def _spectra(amplitudes: Array) -> Array:
    """Return Σ|Z|² over the sources: (servo, quantity, frequency)."""
    return np.asarray((amplitudes.real**2 + amplitudes.imag**2).sum(axis=2))


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
