"""The servo's equations, solved in the frequency domain for the noise that they leave.

In one cycle the loops hold the unknowns x, measured from the lock point, and the shots see the
means y of the laser (``laser_in_shots``), both in Hz or radians. With b = ∂P_g/∂δ and B = ∂P_g/∂x,

    ΔP = κ·(b·y + B·x) + n          the shots' counted fractions, less those at the lock point
    e = W·ΔP                        the errors in x that they imply, where W·B = 1
    (1 - 1/z)·x = -(g₁ + g₂/(1 - 1/z))·e/z      two integrators, which act from the next cycle on

where z = exp(2πiu), and u is the frequency in cycles⁻¹. The clock puts out readout·x plus the
laser's mean over the cycle.

A fringe is not a straight line, but a·sin φ + c·cos φ in a shot's phase error φ
(``fringe_slopes``). So each slope is averaged over the Gaussian φ that the loop itself leaves,
which keeps the share κ of it, and what the straight line then misses joins the counting noise in
n. This is statistical linearisation. Since κ and n depend on the solution, it is iterated.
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
from .laser_in_shots import LaserInShots
from .linearisation import Linearisation, shot_starts
from .steering import DETUNING, LIGHT_SHIFT, PHASE_STEP, loop_gains, signal_matrix, steering


class Accuracy(NamedTuple):
    """How finely the equations are solved.

    Attributes
    ----------
    per_decade
        The frequencies in each decade of ``allan.frequencies``.
    rounds
        How often κ and n are worked out, the first time for a straight fringe.
    alias_nodes
        The frequencies at which the aliases are summed. A spline joins them.
    power_law_reach, spectrum_reach
        The ``reach`` of ``LaserInShots.aliased``, for power laws, which fall, and for a user's
        spectrum, which may not.
    """

    per_decade: int
    rounds: int
    alias_nodes: int
    power_law_reach: float
    spectrum_reach: float


FINE = Accuracy(per_decade=48, rounds=8, alias_nodes=9, power_law_reach=4, spectrum_reach=32)
"""For a prediction that is reported."""
COARSE = Accuracy(per_decade=4, rounds=2, alias_nodes=4, power_law_reach=1, spectrum_reach=1)
"""For screening many timings."""

# Where |a| is below this part of |c|, a shot sits at the top of its fringe. Where it is below this
# part of the slope in a step, as in an echo, the shot has no fringe in the detuning.
_TOP_OF_FRINGE = 0.1
# Past this variance of the phase, in rad², there is no lock left to describe. κ and n are held
# there, so that the iteration does not run away.
_LOST_VARIANCE = 1


class Solution(NamedTuple):
    """The closed loop for each of several servos, which are the first axis.

    Attributes
    ----------
    spectra
        Those of the clock's fractional frequency, on ``allan.frequencies``: (servo, frequency).
    drift_offsets_hz
        The steady offset that the laser's drift leaves.
    phases
        The rms of φ in the shot where it is largest, in radians, the drift's lag included.
    lasting_phases
        The part of that which is still there a cycle later, and so can add up to a hop.
    """

    spectra: Array
    drift_offsets_hz: Array
    phases: Array
    lasting_phases: Array


class LoopEquations:
    """A protocol at its lock point, under the noise of a clock's laser, for any servo."""

    def __init__(
        self,
        protocol: Protocol,
        clock: Clock,
        slopes: Slopes,
        laser: LaserInShots,
        accuracy: Accuracy,
    ) -> None:
        self._protocol = protocol
        self._clock = clock
        self._slopes = slopes
        self._laser = laser
        self.cycle = laser.cycle
        self.accuracy = accuracy
        self._frequencies = allan.frequencies(accuracy.per_decade)
        self._direct, self._folded = self._laser_spectra()

        moves = steering(protocol)
        self._moves_detuning = moves[DETUNING].any(axis=0)  # (loop,)
        self._by_laser = slopes.derivatives[DETUNING]  # b: (shot,)
        self._by_loop = np.einsum("qs,qsk->sk", slopes.derivatives, moves)  # B: (shot, loop)
        signals = signal_matrix(protocol, slopes.weights)
        self._to_errors = np.linalg.solve(signals @ self._by_loop, signals)  # W: (loop, shot)
        self._sines = self._by_laser / slopes.rates  # a: (shot,)

        # ∂φ/∂x is B/a: (shot, loop). At a fringe's top that is 0/0, and only the detuning counts.
        by_light_shift = slopes.derivatives[LIGHT_SHIFT] / slopes.rates
        heights = np.abs([slopes.crests, by_light_shift, slopes.derivatives[PHASE_STEP]])
        steep = np.abs(self._sines) > _TOP_OF_FRINGE * heights.max(axis=0)
        self._to_phases = slopes.rates[:, None] * moves[DETUNING]
        self._to_phases[steep] = self._by_loop[steep] / self._sines[steep, None]

    def _laser_spectra(self) -> tuple[Array, Array]:
        """Return the cross spectra of y in two parts, in Hz² for each unit of u.

        The direct part diverges at low frequencies, where the loop cancels it. So that rounding
        does not spoil this, it is kept as an amplitude H·√S: (frequency, mean). The other part is
        white noise and the aliases: (frequency, mean, mean).
        """
        from scipy.interpolate import CubicSpline

        u, laser, accuracy = self._frequencies, self._laser, self.accuracy
        to_hz_squared = self._clock.frequency_hz**2
        # A white series has a one-sided spectrum of twice its covariance.
        white = 2 * to_hz_squared * laser.white.astype(complex)
        if not laser.coloured:
            no_direct = np.zeros((len(u), len(white)), complex)
            return no_direct, np.broadcast_to(white, (len(u), *white.shape))
        noise = self._clock.laser
        reach = accuracy.spectrum_reach if noise.spectrum else accuracy.power_law_reach
        nodes = np.linspace(0, 0.5, accuracy.alias_nodes)
        aliased = CubicSpline(nodes, laser.aliased(nodes / laser.cycle, reach))(u)
        density = to_hz_squared / laser.cycle * coloured_density(noise, u / laser.cycle)
        direct = laser.transfer(u / laser.cycle) * np.sqrt(density)[:, None]
        return direct, white + to_hz_squared / laser.cycle * aliased

    def solve(self, servos: list[Servo]) -> Solution:
        """Return the loop for each servo."""
        gains = np.array([loop_gains(servo, self._protocol) for servo in servos])
        shots = np.arange(len(self._protocol.shots))
        weights = allan.integration_weights(self._frequencies)

        covariance = np.zeros((len(servos), len(shots), len(shots)))  # of φ
        for _ in range(self.accuracy.rounds):
            kept, noise = self._averaged_fringe(covariance)
            from_laser, from_noise = self._responses(gains, kept)
            # φ = (∂φ/∂x)·x + k·y, where each shot has its own mean y.
            phase_from_laser = self._to_phases @ from_laser
            phase_from_laser[..., shots, shots] += self._slopes.rates
            phase_spectra = self._spectra(phase_from_laser, self._to_phases @ from_noise, noise)
            covariance = np.einsum("u,guij->gij", weights, phase_spectra)
            variance = covariance.diagonal(axis1=1, axis2=2).max(axis=1)
            covariance /= np.maximum(variance / _LOST_VARIANCE, 1)[:, None, None]

        readout = np.array([self._protocol.readout])
        output_from_laser = readout @ from_laser
        output_from_laser[..., -1] += 1
        spectra = self._spectra(output_from_laser, readout @ from_noise, noise)[..., 0, 0]

        # The covariance of φ with itself a cycle later is ∫S(u)·cos(2πu) du.
        a_cycle_later = weights * np.cos(math.tau * self._frequencies)
        lasting = np.einsum("u,guii->gi", a_cycle_later, phase_spectra).max(axis=1, initial=0)
        offsets_hz, lags = self._drift(gains, kept)
        return Solution(
            spectra=spectra / self._clock.frequency_hz**2,
            drift_offsets_hz=offsets_hz,
            phases=np.sqrt(variance + lags**2),
            lasting_phases=np.sqrt(lasting + lags**2),
        )

    def _averaged_fringe(self, covariance: Array) -> tuple[Array, Array]:
        """Return κ (servo, shot) and the covariance of n, given that of φ (servo, shot, shot).

        For Gaussian phases with the covariance V, κ_i = exp(-V_ii/2), and the shots' P_g have
        the covariance κ_i·κ_j·[a_i·a_j·sinh V_ij + c_i·c_j·(cosh V_ij - 1)]. The straight line
        accounts for the term that is linear in V. Counting N atoms adds the mean of P(1 - P)/N.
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
        projection = np.maximum(mean * (1 - mean) - variance, 0) / self._clock.atoms
        independent = projection + slopes.scatter
        return kept, missed + independent[:, :, None] * np.eye(len(self._sines))

    def _responses(self, gains: Array, kept: Array) -> tuple[Array, Array]:
        """Return ∂x/∂y (servo, frequency, loop, mean) and ∂x/∂n (servo, frequency, loop, shot).

        With the control K = (g₁ + g₂/(1 - 1/z))/z, the module's equations give
        (1 - 1/z + K·W·κ·B)·x = -K·W·(κ·b·y + n). ``gains`` are (servo, integrator, loop).
        """
        difference = -np.expm1(-2j * np.pi * self._frequencies)[:, None]  # 1 - 1/z
        first, second = gains[:, None, 0], gains[:, None, 1]
        control = ((1 - difference) * (first + second / difference))[..., None]
        feedback = (self._to_errors * kept[:, None, :]) @ self._by_loop
        system = difference[..., None] * np.eye(len(self._to_errors)) + control * feedback[:, None]
        from_noise = -np.linalg.solve(system, control * self._to_errors)
        from_shots = from_noise * (kept * self._by_laser)[:, None, None, :]
        from_whole_cycle = np.zeros_like(from_shots[..., :1])  # which no shot measures
        return np.concatenate([from_shots, from_whole_cycle], axis=-1), from_noise

    def _spectra(self, from_laser: Array, from_noise: Array, noise: Array) -> Array:
        """Return the real cross spectra of some quantities: (servo, frequency, quantity, quantity).

        Each independent source with the spectra S adds R·S·R†, where R is the quantities' response
        to it, with axes as from ``_responses``. ``noise`` is the covariance of n, which is white.
        """
        direct = from_laser @ self._direct[..., None]
        total = direct * _adjoint(direct)
        total += from_laser @ self._folded @ _adjoint(from_laser)
        total += from_noise @ (2 * noise[:, None]) @ _adjoint(from_noise)
        return np.asarray(total.real)

    def _drift(self, gains: Array, kept: Array) -> tuple[Array, Array]:
        """Return the steady offset in Hz that a drift leaves, and the largest φ in it: (servo,).

        To keep pace with the drift D, a single integrator needs the standing error e = D·cycle/g₁,
        and a second one removes it. A shot looks at the laser earlier, by t, than the middle of
        the cycle. So x lags behind the cycle's mean by the solution of W·κ·(B·lag - b·D·t) = e.
        """
        drift = self._clock.laser.drift_hz_per_s
        if not drift:
            return np.zeros(len(gains)), np.zeros(len(gains))
        first, second = gains[:, 0], gains[:, 1]
        # Errors and times are worked out for a unit drift.
        standing = np.where(self._moves_detuning & (second == 0), self.cycle, 0.0)
        standing /= np.where(first > 0, first, 1)
        earlier = self._laser.centres[-1] - self._laser.centres[:-1]
        to_errors = self._to_errors * kept[:, None, :]
        known = standing + to_errors @ (self._by_laser * earlier)
        lag = drift * np.linalg.solve(to_errors @ self._by_loop, known[..., None])[..., 0]

        offsets_hz = lag @ self._protocol.readout
        phases = np.abs(lag @ self._to_phases.T - drift * earlier * self._slopes.rates).max(axis=1)
        free_running = first[:, 0] == 0
        offsets_hz[free_running] = math.copysign(math.inf, drift)
        phases[free_running] = math.inf
        return offsets_hz, phases


def loop_equations(protocol: Protocol, clock: Clock, linear: Linearisation) -> LoopEquations:
    """Return the equations of a protocol that is already linearised, to be solved finely."""
    starts, cycle = shot_starts(protocol, clock.dead_time)
    unknowns = linear.settled.unknowns
    slopes = slopes_at(protocol, linear.experiment, linear.point, unknowns, clock.atoms)
    laser = LaserInShots(linear.responses, starts, cycle, clock)
    return LoopEquations(protocol, clock, slopes.at(0), laser, FINE)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
