"""The shift that noise gives a running clock.

An integrator drives the mean of its error signal to zero. The laser's noise and the servo's own
corrections move each shot about on its fringe, and where the fringe is lopsided, the mean signal is
not the signal at the mean. With the signals E and their Jacobian J at the perfect laser's lock
point, and their means Ē and J̄ over the noise, the unknowns move by

    -J̄⁻¹·Ē + J⁻¹·E.

E is zero there, but subtracting it lets the lock point be known only roughly.

The noise is taken to be Gaussian, with the covariance that ``loop_equations`` gives the phases of
each shot's slices. Ē is then an average over a few courses of those phases, which the engine solves
with every imperfection. J̄ is J with each shot's slopes lowered by its κ.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.settled_loops import clock_hz, operating_points
from ..model.phase_slices import with_phases
from ..model.points import Points
from ..model.protocol import Protocol, Shot, steered_by
from ..model.schedule import Schedule
from ..support.types import Array
from .linearisation import by_loop
from .loop_equations import LoopEquations, Solution
from .sliced_shots import PREDICTED, SlicedShot, Slicing, sliced_shots

# The part of the noise's shift that counts as its standard uncertainty. As hops become likely, the
# phase grows tails that a Gaussian lacks. Against the exact Markov chain for one atom, the error is
# then about this number over the logarithm of the cycles between hops.
LEAST_NOISE_ERROR = 0.1
_TAIL_ERROR = 2.0

# Below this variance in rad², noise changes no probability by more than rounding does.
_NEGLIGIBLE_VARIANCE = 1e-13
# The Gauss-Hermite rule for the noise's main mode.
_MAIN_NODES, _MAIN_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
# The step of the differences for J, in radians over a shot.
_NUDGE = 1e-3


class ShotNoise(NamedTuple):
    """The noise that one shot meets in a running clock.

    Attributes
    ----------
    sliced, kept
        The shot's slices, and its κ.
    courses, weights
        Phases (course, slice), and weights (course,) that average over the noise.
    """

    sliced: SlicedShot
    kept: float
    courses: Array
    weights: Array

    def applied(self, schedule: Schedule) -> Schedule:
        """Return the shot's schedule in slices, with the courses as a further variable."""
        counts, carriers = self.sliced.slices.counts, self.sliced.carriers
        return with_phases(counts, carriers, self.courses, self.weights, schedule)


def relative_error(solution: Solution) -> float:
    """Return the standard uncertainty of the noise's shift under one servo, over that shift."""
    return max(LEAST_NOISE_ERROR, _TAIL_ERROR / max(-float(solution.log_hop_rates), _TAIL_ERROR))


def shot_noises(
    equations: LoopEquations,
    solution: Solution,
    protocol: Protocol,
    experiment: Experiment,
    point: Points,
    slicing: Slicing,
) -> list[ShotNoise]:
    """Return the noise in each shot under one servo, or nothing if it is negligible or unknown."""
    sliced = sliced_shots(protocol, equations.clock, experiment, point, slicing)
    covariances = [equations.slice_covariance(solution, k, each) for k, each in enumerate(sliced)]
    if all(covariance.trace() < _NEGLIGIBLE_VARIANCE for covariance in covariances):
        return []
    return [
        ShotNoise(each, kept, *gaussian_courses(covariance, slicing.left_out))
        for each, kept, covariance in zip(sliced, solution.kept, covariances, strict=True)
    ]


def gaussian_courses(
    covariance: Array, left_out: float = PREDICTED.left_out
) -> tuple[Array, Array]:
    """Return courses (course, slice) and weights that stand for Gaussian phases of the slices.

    ``covariance`` has a last row and column for the shot's φ. The main mode is the course that
    goes with φ on average, and gets a Gauss-Hermite rule. What remains leaves φ as it is, and has
    weaker modes. Each of those adds the change that it makes on its own, from the rule 0, ±√3 with
    the weights 2/3, 1/6 and 1/6. That change is found with the main mode at ±1, and so on the
    averaged fringe. What two weaker modes do together is left out. Some weights are negative.
    """
    main = covariance[-1, :-1] / math.sqrt(max(covariance[-1, -1], _NEGLIGIBLE_VARIANCE))
    variances, axes = np.linalg.eigh(covariance[:-1, :-1] - np.outer(main, main))  # rising
    variances = np.maximum(variances, 0)
    least = max(left_out * variances.sum(), _NEGLIGIBLE_VARIANCE)
    weaker = list((axes * np.sqrt(variances)).T[np.cumsum(variances) > least])

    courses = [node * main for node in _MAIN_NODES]
    weights = list(_MAIN_WEIGHTS / _MAIN_WEIGHTS.sum())
    for centre in (main, -main) if weaker else ():
        courses += [centre + sign * math.sqrt(3) * mode for mode in weaker for sign in (1, -1)]
        weights += [1 / 12] * (2 * len(weaker))
        courses.append(centre)
        weights.append(-len(weaker) / 6)
    return np.array(courses), np.array(weights)


def noise_shifts(
    protocol: Protocol,
    experiment: Experiment,
    points: Points,
    unknowns: Array,
    noises: Sequence[ShotNoise],
) -> Array:
    """Return the noise's shift in Hz (point,), where a perfect laser locks at ``unknowns``."""
    loops, size = unknowns.shape
    if not noises:
        return np.zeros(size)
    longest = max(float(np.max(shot.sequence.duration)) for shot in protocol.shots)
    is_phase = np.array(steered_by(protocol)) == "phase"
    nudges = np.where(is_phase, _NUDGE, _NUDGE / (math.tau * longest))
    # The trials are the lock point itself, and then that with each unknown nudged.
    trials = unknowns[:, None] + np.hstack([np.zeros((loops, 1)), np.diag(nudges)])[..., None]
    repeated = points.take(np.tile(np.arange(size), loops + 1))
    at_trials = operating_points(protocol, repeated, trials.reshape(loops, -1))
    at_lock = operating_points(protocol, points, unknowns)

    # These have the axes (perfect or mean, point, signal), and the Jacobians the unknown last.
    signals = np.zeros((2, size, loops))
    jacobians = np.zeros((2, size, loops, loops))
    perfect = by_loop(protocol, experiment.unrefined().probabilities, at_trials)
    each_shot = perfect.reshape(-1, loops + 1, size)
    means = _mean_probabilities(protocol.shots, experiment, at_lock, noises)
    for shot, noise, p, mean in zip(protocol.shots, noises, each_shot, means, strict=True):
        weight = experiment.at(shot.weight, points)
        slopes = (weight * (p[1:] - p[0]) / nudges[:, None]).T
        signals[..., shot.loop] += weight * np.array([p[0], mean])
        jacobians[:, :, shot.loop] += slopes, noise.kept * slopes
    perfect_moves, mean_moves = -np.linalg.solve(jacobians, signals[..., None])[..., 0]
    return clock_hz(protocol, (mean_moves - perfect_moves).T)


def _mean_probabilities(
    shots: Sequence[Shot], experiment: Experiment, at: Sequence[Points], noises: Sequence[ShotNoise]
) -> Array:
    """Return the mean of P_g over the noise (shot, point), where each loop's shots meet ``at``."""
    # A loop's shots are solved together, and share their slices. An experiment holds a sequence
    # only once, so one that comes again, with other noise, begins a new group.
    groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    seen: Counter[object] = Counter()
    for k, shot in enumerate(shots):
        groups[shot.loop, seen[shot.loop, shot.sequence]].append(k)
        seen[shot.loop, shot.sequence] += 1
    means = np.empty((len(shots), max(points.size for points in at)))
    for (loop, _), places in groups.items():
        changes = {shots[k].sequence: noises[k].applied for k in places}
        noisy = experiment.rewritten(changes, copies=max(len(noises[k].weights) for k in places))
        means[places] = noisy.probabilities([shots[k] for k in places], at[loop])
    return means
