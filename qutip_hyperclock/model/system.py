"""A clock transition within a larger Hilbert space."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import qutip

from ..support import checks, limits
from ..support.errors import InputError
from .lines import Line, Rung, rungs
from .scans import Pick

# A Hamiltonian may miss being Hermitian by this fraction, which is rounding in its making.
_HERMITIAN = 1e-10
# A state may be off by this much, since users type one, or take it from a solver.
_STATE_ERROR = 1e-6
_MOST_JUMPS = 10_000


@dataclass(frozen=True, eq=False)
class System:
    """Two clock levels among others, with Hamiltonian terms and jumps of your own.

    The drive, the detuning, the light shift and ``Decoherence`` act on the two clock levels
    as they do on a two-level atom. Operators are constant ``Qobj`` on the whole space,
    in rad/s and in the frame that rotates with the laser.

    Parameters
    ----------
    dims
        The number of levels, or a list of tensor factors whose first is the atom.
    ground, excited
        The indices of g and e among the atom's levels.
    hamiltonian
        Acts at all times.
    light_hamiltonian
        Acts during pulses. It follows the field's envelope, as a coupling to another
        level does, but neither ``area_scale`` nor the laser phase.
    c_ops
        Collapse operators that act at all times.
    light_c_ops
        Collapse operators that act during pulses, at rates that follow the intensity.
    lines
        Further transitions that the probe drives, each a ``Line``.
    belongs_with
        For a level that is on no line, the clock level that it shares its frame with, as in
        ``{2: "g"}``. Its energy is then counted from that level's, whatever the laser's detuning.
        A level that is left out lies midway between g and e, with a ``ModelWarning`` if that
        matters.
    environment
        The initial state of the factors after the first; by default their lowest levels.

    Examples
    --------
    >>> ladder = hc.System(3, lines=[hc.Line(lower=1, upper=2)])
    >>> p = hc.probability(hc.parse("180", tau=1), final=2, system=ladder, area_scale=2**0.5)
    >>> print(f"{p:.4f}")
    1.0000
    """

    dims: Any
    ground: int = 0
    excited: int = 1
    _: KW_ONLY
    hamiltonian: qutip.Qobj | None = None
    light_hamiltonian: qutip.Qobj | None = None
    c_ops: Sequence[qutip.Qobj] = ()
    light_c_ops: Sequence[qutip.Qobj] = ()
    environment: qutip.Qobj | None = None
    lines: Sequence[Line] = ()
    belongs_with: Mapping[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._settle_levels()
        self._settle_operators()
        self._settle_lines()
        checks.settle(self, belongs_with=self._checked_frames())
        _ = self._shape  # refuses arrays that do not broadcast
        _ = self._rungs  # refuses lines that form a loop, or that the probe cannot reach

    def _settle_levels(self) -> None:
        given = self.dims.tolist() if isinstance(self.dims, np.ndarray) else self.dims
        sizes = given if isinstance(given, list | tuple) and given else [given]
        dims = tuple(checks.integer("dims", size, 2, limits.SYSTEM_LEVELS) for size in sizes)
        if math.prod(dims) > limits.SYSTEM_LEVELS:
            raise InputError(f"dims={dims} exceeds the limit of {limits.SYSTEM_LEVELS} levels.")
        checks.settle(
            self,
            dims=dims,
            ground=checks.integer("ground", self.ground, 0, dims[0] - 1),
            excited=checks.integer("excited", self.excited, 0, dims[0] - 1),
        )
        if self.ground == self.excited:
            raise InputError(f"excited={self.excited} must differ from ground={self.ground}.")

    def _settle_operators(self) -> None:
        for name in ("hamiltonian", "light_hamiltonian"):
            if (term := getattr(self, name)) is not None:
                if not _hermitian(self._operator(name, term), _HERMITIAN):
                    raise InputError(f"{name}={checks.shown(term.full())} must be Hermitian.")
                dense = term.to("dense")  # a sparse sum would drop the smallest entries
                checks.settle(self, **{name: (dense + dense.dag()) / 2})
        for name in ("c_ops", "light_c_ops"):
            given = getattr(self, name)
            listed = [given] if isinstance(given, qutip.Qobj) else given
            jumps = checks.items(name, listed, (qutip.Qobj,), _MOST_JUMPS)
            checks.settle(self, **{name: tuple(self._operator(name, c).copy() for c in jumps)})
        if self.environment is not None:
            state = check_state("environment", self.environment, self.dims[1:])
            checks.settle(self, environment=state)

    def _settle_lines(self) -> None:
        lines = [self.lines] if isinstance(self.lines, Line) else self.lines
        checks.settle(self, lines=checks.items("lines", lines, (Line,), limits.SYSTEM_LEVELS))
        for line in self.lines:
            if max(line.lower, line.upper) >= self.dims[0]:
                raise InputError(
                    f"lines has lower={line.lower} and upper={line.upper}, but the atom's "
                    f"{self.dims[0]} levels are counted from 0."
                )

    def _checked_frames(self) -> dict[int, str]:
        frames = {}
        for key, side in checks.dictionary("belongs_with", self.belongs_with).items():
            level = checks.integer("a level of belongs_with", key, 0, self.dims[0] - 1)
            if level in (self.ground, self.excited):
                raise InputError(
                    f"belongs_with={checks.shown(self.belongs_with)} names level {level}, which is "
                    "one of the clock's own."
                )
            frames[level] = checks.choice(f"belongs_with[{level}]", side, ("g", "e"))
        return frames

    @property
    def _rungs(self) -> dict[int, Rung]:
        """The place in the rotating frame of each level that has a known one."""
        sides = {self.ground: "g", self.excited: "e", **self.belongs_with}
        return rungs(self.lines, {level: int(side == "e") for level, side in sides.items()})

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape to which the numbers of the lines broadcast; ``()`` if none is an array."""
        return checks.common_shape(
            {f"lines[{k}]": line._shape for k, line in enumerate(self.lines)}
        )

    def _picked(self, pick: Pick) -> "System":
        if not self._shape:
            return self
        picked = copy(self)
        checks.settle(picked, lines=tuple(line._picked(pick) for line in self.lines))
        return picked

    @property
    def _fastest(self) -> float:
        """About the highest rate, in 1/s, of the terms that the system adds."""
        offsets = (rung.offset_hz for rung in self._rungs.values())
        rates = [math.tau * np.abs(offset).max(initial=0) for offset in offsets]
        terms = [term for term in (self.hamiltonian, self.light_hamiltonian) if term is not None]
        rates += [np.abs(term.full()).max() for term in terms]
        rates += [np.abs(jump.full()).max() ** 2 for jump in (*self.c_ops, *self.light_c_ops)]
        return float(max(rates))

    def _operator(self, name: str, value: object) -> qutip.Qobj:
        operator = checks.instance(name, value, qutip.Qobj)
        if operator.dims != [list(self.dims)] * 2:
            raise InputError(f"{name} has dims {operator.dims}, but the system has {self.dims}.")
        if not np.isfinite(operator.full()).all():
            raise InputError(f"{name}={checks.shown(operator.full())} must be finite.")
        return operator


def check_state(name: str, value: object, dims: Sequence[int]) -> qutip.Qobj:
    """Return a copy of a normalised ket or density matrix on a space of ``dims``."""
    state = checks.instance(name, value, qutip.Qobj)
    if state.dims[0] != list(dims) or not (state.isket or state.dims[1] == list(dims)):
        raise InputError(
            f"{name} has dims {state.dims}, but must be a ket or a density matrix "
            f"on a space of dims {list(dims)}."
        )
    total = np.linalg.norm(state.full()) ** 2 if state.isket else state.tr()
    if not (abs(total - 1) < _STATE_ERROR and np.isfinite(state.full()).all()):
        raise InputError(f"{name} has total probability {total:g}; normalise it with .unit().")
    if not state.isket:
        if not _hermitian(state, _STATE_ERROR):
            raise InputError(f"{name}={checks.shown(state.full())} must be Hermitian.")
        if (lowest := np.linalg.eigvalsh(state.full())[0]) < -_STATE_ERROR:
            raise InputError(
                f"{name} has the eigenvalue {lowest:g}, but those of a density matrix are "
                "probabilities, and cannot be negative."
            )
    return state.copy()


def _hermitian(operator: qutip.Qobj, tolerance: float) -> bool:
    """Test relative to the operator's size, which ``Qobj.isherm`` does not."""
    matrix = operator.full()
    return bool(np.abs(matrix - matrix.conj().T).max() <= tolerance * np.abs(matrix).max())
