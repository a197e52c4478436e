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
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..clock.description import Clock
from ..clock.servo_settings import Servo
from ..model.protocol import Protocol
from ..support.types import Array
from . import allan, drift_lag, hops
from .aliases import FINE
from .fringe_slopes import Slopes, slopes_at
from .laser_in_shots import LaserInShots, Spectra, laser_in_flat_windows, laser_in_shots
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
    from_laser, from_noise
        ∂x/∂y (servo, frequency, loop, mean) and ∂x/∂n (servo, frequency, loop, shot).
    """

    spectra: Array
    lags: Array
    drift_offsets_hz: Array
    phases: Array
    log_hop_rates: Array
    stable: Array
    kept: Array
    noise: Array
    from_laser: Array
    from_noise: Array

    def of(self, servo: int) -> "Solution":
        """Return the solution for one servo."""
        return Solution(*(array[servo] for array in self))


class LoopEquations:
    """A protocol at its lock point, under the noise of a clock's laser, for any gains.

    Attributes
    ----------
    protocol, clock
        What runs. The clock's servo gives the wiring.
    cycle, frequencies
        The seconds of a cycle, and the grid of u.
    centres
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
        self._slopes = slopes
        self._laser = laser
        _, self._means = next(laser.spectra({}, len(self.frequencies)))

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
        gains = np.array([loop_gains(servo, self.protocol) for servo in servos])
        shots = np.arange(len(self.protocol.shots))

        covariance = np.zeros((len(servos), len(shots), len(shots)))  # of φ
        for _ in range(self._laser.accuracy.rounds):
            kept, noise = self._averaged_fringe(covariance)
            from_laser, from_noise = self._responses(gains, kept)
            # φ = (∂φ/∂x)·x + k·y, where each shot has its own mean y.
            phase_from_laser = self._to_phases @ from_laser
            phase_from_laser[..., shots, shots] += self._slopes.rates
            phase_from_noise = self._to_phases @ from_noise
            phase_spectra = _spectra(phase_from_laser, self._means, phase_from_noise, noise).real
            covariance = np.einsum("u,guij->gij", self._weights, phase_spectra)
            variance = covariance.diagonal(axis1=1, axis2=2).max(axis=1)
            covariance /= np.maximum(variance / _LOST_VARIANCE, 1)[:, None, None]

        readout = np.array([self.protocol.readout])
        output_from_laser = readout @ from_laser
        output_from_laser[..., -1] += 1
        output = _spectra(output_from_laser, self._means, readout @ from_noise, noise)

        lags, offsets_hz, lag_phases = self._drifts(gains, kept)
        to_loops = self._to_loop_phases
        log_hop_rates = hops.log_rates(
            self.frequencies,
            np.einsum("ki,guij,kj->gku", to_loops, phase_spectra, to_loops, optimize=True),
            variances=-2 * np.log(kept) @ to_loops.T,
            gains=gains,
            lags=np.abs(lag_phases) @ to_loops.T,
        )
        feedback = self._to_errors @ self._by_loop
        coupled = (
            self.clock.servo.wiring == "separate"
        )  # a Servo refuses a lone loop that runs away
        return Solution(
            spectra=output[..., 0, 0].real / self.clock.frequency_hz**2,
            lags=lags,
            drift_offsets_hz=offsets_hz,
            phases=np.sqrt(variance + (lag_phases**2).max(axis=1)),
            log_hop_rates=log_hop_rates,
            stable=np.array([not (coupled and runs_away(feedback, each)) for each in gains]),
            kept=kept,
            noise=noise,
            from_laser=from_laser,
            from_noise=from_noise,
        )

    def slice_covariance(self, solution: Solution, shot: int, sliced: SlicedShot) -> Array:
        """Return the covariance of the phases of a shot's slices, and last its φ, under one servo.

        A slice's phase is its ψ, plus what the shot's mean y and the unknowns x add as settings.
        """
        rates = sliced.phase_rates
        by_loop = np.vstack([rates @ self._moves[:, shot], self._to_phases[shot]])  # (phase, loop)
        from_means = by_loop @ solution.from_laser  # (frequency, phase, mean)
        from_means[..., shot] += [*rates[:, DETUNING], self._slopes.rates[shot]]
        from_noise = by_loop @ solution.from_noise
        own = np.eye(len(by_loop), len(rates))  # ∂phase/∂ψ
        covariance = np.zeros((len(by_loop), len(by_loop)))
        for part, laser in self._laser.spectra({shot: sliced.slices}, _BLOCK):
            from_phases = np.broadcast_to(own, (len(laser.direct), *own.shape))
            from_laser = np.concatenate([from_means[part], from_phases], axis=-1)
            spectra = _spectra(from_laser, laser, from_noise[part], solution.noise)
            covariance += np.tensordot(self._weights[part], spectra.real, 1)
        return covariance

    def _averaged_fringe(self, covariance: Array) -> tuple[Array, Array]:
        """Return κ (servo, shot) and the covariance of n, given that of φ (servo, shot, shot).

        For Gaussian phases with the covariance V, κ_i = exp(-V_ii/2), and the shots' P_g have
        the covariance κ_i·κ_j·[a_i·a_j·sinh V_ij + c_i·c_j·(cosh V_ij - 1)]. The straight line
        accounts for the term that is linear in V. Counting N atoms adds the mean of P(1 - P)/N,
        and the detector adds its own variance.
        """
        slopes = self._slopes
        kept = np.exp(-covariance.diagonal(axis1=1, axis2=2) / 2)
        sines = kept * self._sines
        crests = kept * slopes.crests
        odd = sines[:, :, None] * sines[:, None, :]
        even = crests[:, :, None] * crests[:, None, :]
        missed = odd * (np.sinh(covariance) - covariance) + even * (np.cosh(covariance) - 1)

        mean = np.clip(slopes.probabilities - slopes.crests + crests, 0, 1)
        variance = (missed + odd * covariance).diagonal(axis1=1, axis2=2) + slopes.scatter
        projection = np.maximum(mean * (1 - mean) - variance, 0) / self.clock.atoms
        independent = projection + slopes.scatter + self.clock.detection_noise**2
        return kept, missed + independent[:, :, None] * np.eye(len(self._sines))

    def _responses(self, gains: Array, kept: Array) -> tuple[Array, Array]:
        """Return ∂x/∂y (servo, frequency, loop, mean) and ∂x/∂n (servo, frequency, loop, shot).

        With the control K = (g₁ + g₂/(1 - 1/z))/z, the module's equations give
        (1 - 1/z + K·W·κ·B)·x = -K·W·(κ·b·y + n). ``gains`` are (servo, integrator, loop).
        """
        difference = -np.expm1(-2j * np.pi * self.frequencies)[:, None]  # 1 - 1/z
        first, second = gains[:, None, 0], gains[:, None, 1]
        control = ((1 - difference) * (first + second / difference))[..., None]
        feedback = (self._to_errors * kept[:, None, :]) @ self._by_loop
        system = difference[..., None] * np.eye(len(self._to_errors)) + control * feedback[:, None]
        from_noise = -np.linalg.solve(system, control * self._to_errors)
        from_shots = from_noise * (kept * self._by_laser)[:, None, None, :]
        from_whole_cycle = np.zeros_like(from_shots[..., :1])  # which no shot measures
        return np.concatenate([from_shots, from_whole_cycle], axis=-1), from_noise

    def _drifts(self, gains: Array, kept: Array) -> tuple[Array, Array, Array]:
        """Return the ``lags``, the ``drift_offsets_hz``, and the φ they leave (servo, shot)."""
        drifts = self.clock.laser.drift_hz_per_s, self.clock.light_shift_drift_hz_per_s
        earlier = self.centres[-1] - self.centres[:-1]
        to_errors = self._to_errors * kept[:, None, :]
        lags = np.zeros((len(gains), len(drifts)))
        phases = np.zeros(kept.shape)
        for k, setting in enumerate((DETUNING, LIGHT_SHIFT)):
            rates = self._slopes.derivatives[setting]
            lag = drift_lag.lags(to_errors, self._by_loop, rates, earlier, gains, self.cycle)
            lags[:, k] = lag @ self.protocol.readout
            phases += drifts[k] * lag @ self._to_phases.T
        offsets_hz = lags * drifts + 0.0  # adding zero turns -0.0 into 0.0
        phases -= drifts[0] * earlier * self._slopes.rates
        if drifts[0]:  # a free laser leaves for good
            free_running = gains[:, 0, 0] == 0
            offsets_hz[free_running, 0] = math.copysign(math.inf, drifts[0])
        return lags, offsets_hz, phases


def loop_equations(clock: Clock, linear: Linearisation, *, flat: bool = False) -> LoopEquations:
    """Return a protocol's equations, to be solved finely. ``flat`` takes each g as flat."""
    protocol, unknowns = linear.protocol, linear.settled.unknowns
    slopes = slopes_at(protocol, linear.experiment, linear.point, unknowns, clock).at(0)
    if flat:
        durations = np.array([shot.sequence.duration for shot in protocol.shots])
        laser = laser_in_flat_windows(
            clock, durations, slopes.rates, float(rabi_hz(protocol)), FINE
        )
    else:
        laser = laser_in_shots(clock, linear, FINE)
    return LoopEquations(protocol, clock, slopes, laser)


def _spectra(from_laser: Array, laser: Spectra, from_noise: Array, noise: Array) -> Array:
    """Return the cross spectra of some quantities: (..., frequency, quantity, quantity).

    Each independent source with the spectra S adds R·S·R†, where R is the quantities' response to
    it: (..., frequency, quantity, channel or shot). n is white, with the covariance ``noise``.
    """
    direct = from_laser @ laser.direct[..., None]
    total = direct * _adjoint(direct)
    total += from_laser @ laser.folded @ _adjoint(from_laser)
    total += from_noise @ (2 * noise[..., None, :, :]) @ _adjoint(from_noise)
    return np.asarray(total)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
