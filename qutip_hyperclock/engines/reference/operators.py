"""The Hamiltonian and the Liouvillian of a step, as sums of fixed QuTiP operators."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import qutip

from ...model.decoherence import jump_rates
from ...model.points import Points
from ...model.schedule import Schedule, Step

if TYPE_CHECKING:
    from ...model.system import System

# Above this many levels a dense Liouvillian is too slow.
_DENSE_LEVELS = 8


class Space:
    """The operators of a spin or a ``System``, in the order of ``coefficients``.

    With J₊ = |g><e| plus each further line at its strength, the terms and their coefficients are:

    ====  ==================================  =========================
    0, 1  -Jx and -Jy                         Ω·cos φ and Ω·sin φ
    2     -Jz                                 the detuning
    3     the system's Hamiltonian, offsets   1
    4     its light's Hamiltonian             the relative field
    5-7   decay, excitation and dephasing     their Lindblad rates
    8     the system's collapse operators     1
    9     its light's collapse operators      the relative intensity
    ====  ==================================  =========================

    ``hamiltonians`` holds the first five, and ``liouvillians`` all ten. Each is scaled to order
    one, with its size in ``norms``, since QuTiP drops tiny entries.
    """

    DRIVES = 2
    """The first two operators carry the Rabi frequency."""
    FOLLOWERS = (0, 1, 2, 4, 9)
    """The operators whose coefficients follow a pulse's envelope."""

    def __init__(self, spin: float, system: "System | None") -> None:
        self.system = system
        self.dims = list(system.dims) if system else [round(2 * spin) + 1]
        if system:
            g = qutip.basis(self.dims[0], system.ground)
            e = qutip.basis(self.dims[0], system.excited)
            decay = self._embed(g * e.dag())
            j_z = self._embed(g.proj() - e.proj()) / 2
        else:
            decay = qutip.jmat(spin, "+")
            j_z = qutip.jmat(spin, "z")
        self._jumps = [[decay], [decay.dag()], [2 * j_z]]
        self._jumps += [list(system.c_ops), list(system.light_c_ops)] if system else [[], []]
        always = lit = 0 * j_z
        if system and system.hamiltonian is not None:
            always = system.hamiltonian
        if system and system.light_hamiltonian is not None:
            lit = system.light_hamiltonian
        self._emissions = [decay]
        if system and (system.lines or system.belongs_with):
            *self._emissions, j_z, offsets = self._with_lines(system)
            always = always.to("dense") + offsets
        terms = [*_drives(sum(self._emissions[1:], self._emissions[0])), -j_z, always, lit]
        self.norms = np.array(
            [size(term) for term in terms]
            + [max(map(size, group), default=0.0) ** 2 for group in self._jumps]
        )
        self.hamiltonians = [
            unit(term, norm) for term, norm in zip(terms, self.norms, strict=False)
        ]

    def _with_lines(self, system: "System") -> list[qutip.Qobj]:
        """Return |g><e|, its like for each line, what replaces σz/2, and the offsets' term."""
        *emissions, j_z, offsets = np.zeros((3 + len(system.lines), self.dims[0], self.dims[0]))
        emissions[0][system.ground, system.excited] = 1
        for emission, line in zip(emissions[1:], system.lines, strict=True):
            emission[line.lower, line.upper] = line.strength
        for level, rung in system._rungs.items():
            j_z[level, level] = 0.5 - rung.photons
            offsets[level, level] = -math.tau * rung.offset_hz
        rest = np.eye(math.prod(self.dims[1:]))
        return [qutip.Qobj(np.kron(a, rest), [self.dims] * 2) for a in (*emissions, j_z, offsets)]

    def drives_by_line(self) -> list[list[qutip.Qobj]]:
        """Return the part of the first two ``liouvillians`` that belongs to each line."""
        return [
            [
                qutip.liouvillian(unit(term, norm).to("csr"))
                for term, norm in zip(_drives(emission), self.norms, strict=False)
            ]
            for emission in self._emissions
        ]

    @property
    def dissipative(self) -> bool:
        """Whether the system brings collapse operators of its own."""
        return bool(self.norms[-2:].any())

    @cached_property
    def liouvillians(self) -> list[qutip.Qobj]:
        """The commutator with each Hamiltonian term, then each group's dissipator."""
        dtype = "dense" if math.prod(self.dims) <= _DENSE_LEVELS else "csr"
        terms = [qutip.liouvillian(term.to(dtype)) for term in self.hamiltonians]
        for group, norm in zip(self._jumps, self.norms[len(terms) :], strict=True):
            jumps = (unit(jump, math.sqrt(norm)).to(dtype) for jump in group)
            terms.append(sum(map(qutip.lindblad_dissipator, jumps), 0 * terms[0]))
        return [term.to(dtype) for term in terms]

    def coefficients(self, step: Step, point: Points, time: float) -> list[float]:
        """Return the rate, in 1/s, that multiplies each operator ``time`` into a step."""
        rabi, detuning = step.drive(point, time)
        phase = np.asarray(step.laser_phase(point) + step.chirp(time)).item()
        field = np.asarray(step.relative_field(time)).item() if step.lit else 0.0
        intensity = abs(field) ** (1 / step.rabi_exponent)
        drive = rabi.item() * math.cos(phase), rabi.item() * math.sin(phase), detuning.item()
        damping = jump_rates(point.t1.item(), point.t2.item(), point.excited_fraction.item())
        rates = [*drive, 1.0, field, *damping, 1.0, intensity]
        return list((self.norms * rates).tolist())

    def state(self, level: int) -> qutip.Qobj:
        """Return the atom in one level, with the environment in its initial state."""
        atom = qutip.basis(self.dims[0], level)
        if self.system is None or len(self.dims) == 1:
            return atom
        rest = self.system.environment
        if rest is None:
            rest = qutip.basis(self.dims[1:], [0] * len(self.dims[1:]))
        return qutip.tensor(atom if rest.isket else atom.proj(), rest)

    def mixture(self, chances: dict[int, float]) -> qutip.Qobj:
        """Return the atom in each of some levels with some probability; a ket if there is one."""
        if len(chances) == 1:
            return self.state(*chances)
        states = {level: self.state(level) for level in chances}
        return sum(chances[k] * (s.proj() if s.isket else s) for k, s in states.items())

    def _embed(self, operator: qutip.Qobj) -> qutip.Qobj:
        """Return an operator on the atom as one on the atom and its environment."""
        return qutip.tensor(operator, *map(qutip.qeye, self.dims[1:]))


def _drives(emission: qutip.Qobj) -> list[qutip.Qobj]:
    """Return -Jx and -Jy, which Ω·cos φ and Ω·sin φ multiply."""
    return [-(emission + emission.dag()) / 2, -(emission - emission.dag()) / 2j]


# Keeping the operators saves an eighth of a lock point's time, and lets a Master be found again.
space_of: Callable[[float, "System | None"], Space] = lru_cache(maxsize=8)(Space)


def coefficient(function: Callable[..., float]) -> qutip.Coefficient:
    """Return a function of time as a coefficient, whatever style the user has set for their own."""
    return qutip.coefficient(function, function_style="pythonic")


def size(operator: qutip.Qobj) -> float:
    """Return the magnitude of an operator's largest entry."""
    dense = operator.dtype is qutip.data.Dense
    entries = operator.full() if dense else operator.to("csr").data_as("csr_matrix").data
    return float(np.abs(entries).max(initial=0))


def unit(operator: qutip.Qobj, norm: float) -> qutip.Qobj:
    """Return a dense copy of ``operator`` divided by ``norm``, unless that is zero."""
    return operator.to("dense") / (norm or 1.0)


@dataclass(frozen=True)
class _Coefficient:
    """One operator's coefficient through a whole schedule, as a picklable function."""

    space: Space
    steps: tuple[Step, ...]
    point: Points
    index: int

    def __call__(self, t: float, **args: Any) -> float:
        # The last step is the darkness that surrounds the sequence; position -1 finds it too.
        step = self.steps[bisect_right(self.steps, t, key=lambda s: float(s.start)) - 1]
        return self.space.coefficients(step, self.point, t - float(step.start))[self.index]


def whole_sequence(
    space: Space, schedule: Schedule, point: Points, *, dissipative: bool
) -> qutip.QobjEvo:
    """Return one ``QobjEvo`` for a schedule, with no drive before its start or after its end."""
    end = schedule.steps[-1].start + schedule.steps[-1].duration if schedule.steps else 0.0
    darkness = Step(
        end, duration=0.0, lit=False, arm=0, rabi=0.0, phase=0.0, offset_hz=0.0, rabi_exponent=0.5
    )
    steps = (*schedule.steps, darkness)
    operators = space.liouvillians if dissipative else space.hamiltonians
    return qutip.QobjEvo(
        [
            [operator, coefficient(_Coefficient(space, steps, point, index))]
            for index, operator in enumerate(operators)
            if space.norms[index]
        ]
    )
