"""The generator of the atom in each step of a schedule.

In the terms of ``RealForm``, it is

    G = Σ_lines strength·coupling·Ω·(cos φ·drive_x + sin φ·drive_y) + Σ rate·other + turn,

where the turn is that of the energies on the diagonal. Matrices have the axes (*random variables,
point, row, column), with a length of 1 wherever they do not vary.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...model.conditions import Conditions
from ...model.decoherence import jump_rates
from ...model.momentum import Momentum, momenta
from ...model.points import Points
from ...model.scans import by_case
from ...model.schedule import Step
from ...support.types import Array, Values
from .real_form import RealForm


class Generators:
    """Makes generators at a batch of points.

    Attributes
    ----------
    turning
        The rates w of a unit of detuning, which are also the angles of a unit of phase: (size,).
    covariant
        Whether only the drive knows the laser's phase. A pulse is then the one at zero phase
        between two turns, and its generator is given for zero phase.
    """

    def __init__(
        self, form: RealForm, labels: Array, conditions: Conditions, points: Points
    ) -> None:
        self.form = form
        self._labels = labels
        self._photons = conditions.photons
        self._points = points
        system = conditions.system
        self._strengths: list[Values] = [1.0]  # of the clock's line, and then of each other
        if system:
            system = system._picked(by_case(conditions.cases, points.case))
            self._strengths += [line.strength for line in system.lines]
        self._m = form.projections()
        self._offsets = form.offsets(system)
        self.turning = form.rates(-self._m)
        self.covariant = form.commutes(form.others, self.turning)

    def energies(self, momentum: Momentum | None, step: Step, detuning: Array) -> Array:
        """Return what the detuning, the lines and the motion put on the diagonal: (..., state)."""
        energies = self._offsets - detuning[..., None] * self._m
        if momentum:
            energies = energies + self.kinetic(momentum, step)
        return np.asarray(energies)

    def kinetic(self, momentum: Momentum, step: Step) -> Array:
        """Return each state's kinetic energy, negated since the frame is the conjugate one."""
        return -momentum.energies(momenta(self._labels, self._photons, step.direction).ravel())

    def shared_kinetic(self, momentum: Momentum, step: Step) -> Array:
        """Return ``kinetic`` midway between the momenta of each state's label.

        No term changes a label, so the turn by this commutes with all of them. A pulse's generator
        leaves it out, and so follows the Doppler shift as slowly as it can.
        """
        midway = np.full(len(self._photons), (self._photons.min() + self._photons.max()) / 2)
        return -momentum.energies(momenta(self._labels, midway, step.direction).ravel())

    @property
    def doppler_rate(self) -> float:
        """The highest w in a pulse's generator, for each hertz of Doppler shift."""
        furthest = math.tau * float(np.ptp(self._photons)) / 2
        return 2 * furthest if self.form.mixed else furthest

    def relabelling(self, direction: int) -> Array:
        """Return the map that keeps each level and momentum as the beam turns to ``direction``."""
        old = momenta(self._labels, self._photons, -direction)  # (level, label)
        new = momenta(self._labels, self._photons, direction)
        same_momentum = new[:, :, None, None] == old
        same_level = np.eye(len(old), dtype=bool)[:, None, :, None]
        moves = (same_momentum & same_level).reshape(old.size, old.size)
        return self.form.permutation(moves.astype(float))

    def acting_in_dark(self, step: Step) -> Array:
        """Return those of ``RealForm.others`` that have a rate in the dark."""
        return np.asarray(self.form.others[[bool(np.any(r)) for r in self._rates(0.0, step)]])

    def in_dark(self, step: Step, turns: Array) -> Array:
        """Return the generator of a dark time, with a turn at the rates ``turns``: (..., size)."""
        others = self.form.others
        rest = _combined(self._rates(0.0, step), others, self.form.present[-len(others) :])
        return self._with_turns(rest, turns)

    def rabis(self, step: Step, times: Array) -> list[Array]:
        """Return strength·Ω for the clock and each line: (time, *random variables, point)."""
        rabi, _ = step.drive(self._points, times)
        bare = [rabi, *step.line_drives(self._points, times)]
        return [strength * own for strength, own in zip(self._strengths, bare, strict=True)]

    def in_pulse(
        self,
        momentum: Momentum | None,
        step: Step,
        couplings: Sequence[Array],
        times: Array,
        span: Array,
    ) -> Array:
        """Return the generator times a ``span`` of seconds, at a ``column`` of times.

        Its axes are (time, *random variables, point, block, row, column).
        ``couplings`` are those of ``heating``. Without any, there is one block.
        """
        form = self.form
        phase = step.chirp(times) + np.zeros_like(times)  # every term then has the axis of time
        if not self.covariant:
            phase = phase + step.laser_phase(self._points)
        quadratures = (span * np.cos(phase))[..., None], (span * np.sin(phase))[..., None]
        amounts = []
        for k, rabi in enumerate(self.rabis(step, times)):
            coupled = rabi[..., None] * (couplings[k] if couplings else 1.0)
            amounts += [coupled * quadrature for quadrature in quadratures]
        rates = self._rates(step.relative_field(times), step)
        amounts += [(span * rate)[..., None] for rate in rates]
        _, detuning = step.drive(self._points, times)
        energies = self.energies(None, step, detuning)
        if momentum:
            own = self.kinetic(momentum, step) - self.shared_kinetic(momentum, step)
            energies = energies + own
        turns = span[:, None] * form.rates(energies)
        return self._with_turns(_combined(amounts, form.terms, form.present), turns[..., None, :])

    def _rates(self, field: Values, step: Step) -> list[Values]:
        """Return the coefficients of ``RealForm.others``, under a relative field."""
        if not self.form.mixed:
            return [1.0, field]
        points = self._points
        damping = jump_rates(points.t1, points.t2, points.excited_fraction)
        intensity = np.abs(field) ** (1 / step.rabi_exponent)
        return [1.0, field, *damping, 1.0, intensity]

    def _with_turns(self, generator: Array, turns: Array) -> Array:
        """Add the term -w·x[partner] to a new generator, for the rates w in ``turns``."""
        shape = np.broadcast_shapes(generator.shape, (*turns.shape, 1))
        if generator.shape != shape:
            generator = np.broadcast_to(generator, shape).copy()
        generator[..., np.arange(self.form.size), self.form.partner] -= turns
        return generator


def _combined(amounts: Sequence[Values], generators: Array, present: Array) -> Array:
    """Return Σ amount·generator. After the first, terms that vanish do not widen the result."""
    used = [0] + [k for k in range(1, len(amounts)) if present[k] and np.count_nonzero(amounts[k])]
    shape = np.broadcast_shapes(*(np.shape(amounts[k]) for k in used))
    stacked = np.empty((len(used), *shape))
    for row, k in enumerate(used):
        stacked[row] = amounts[k]
    total = stacked.reshape(len(used), -1).T @ generators[used].reshape(len(used), -1)
    return np.asarray(total.reshape(*shape, *generators.shape[1:]))
