"""The keywords that every calculation takes, checked once."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support import checks
from ..support.errors import InputError, InputTypeError
from ..support.types import Array
from .decoherence import UNDAMPED, Decoherence
from .keywords import CONDITIONS, NUMBERS, RABI_EXPONENT, SPIN, TOLERANCE
from .points import Points
from .protocol import Level, check_level
from .scans import refuse_scan
from .schedule import Imperfection
from .sequence import PulseSequence

if TYPE_CHECKING:
    from .system import System

# Lines that turn the atom this many times faster than the clock's own are taken to be far away.
_STRONG = 4
_MOST_IMPERFECTIONS = 100


@dataclass(frozen=True, eq=False)
class Conditions:
    """The checked keywords of one calculation. Those not listed here are as the user gave them.

    Attributes
    ----------
    points
        The conditions that may be arrays, each in its own shape and not yet broadcast.
    shape
        That of the result, to which the points and the cases broadcast.
    cases
        The shape of the scan over the numbers of the protocol, the imperfections and the lines.
        Each case has a schedule of its own, and ``points.case`` counts them in C order.
    extremes
        One point on resonance, with the largest area scale and full light shift. Noise moves the
        atom most there, so it tells an average how many values it needs.
    damped
        Whether ``decoherence`` damps the atom at any point.
    duration
        That of the longest sequence to be solved, in seconds. ``solving`` sets it.
    reverses
        Whether any of those sequences turns its beam. ``solving`` sets it.
    """

    points: Points
    shape: tuple[int, ...]
    cases: tuple[int, ...]
    extremes: Points
    damped: bool
    imperfections: tuple[Imperfection, ...]
    rabi_exponent: float
    spin: float
    system: "System | None"
    c_ops: tuple[Any, ...]
    args: dict[str, Any]
    options: dict[str, Any]
    method: str
    tolerance: float
    duration: float = 0.0
    reverses: bool = False

    @classmethod
    def read(cls, keywords: Mapping[str, Any], scan: tuple[int, ...] = ()) -> "Conditions":
        """Check the conditions of a calculation on a protocol whose shape is ``scan``."""
        checks.keywords(keywords, CONDITIONS)

        def get(name: str) -> Any:
            return keywords.get(name, CONDITIONS[name].default)

        decoherence = get("decoherence")
        if decoherence is None:
            decoherence = UNDAMPED
        checks.instance("decoherence", decoherence, Decoherence)
        arrays = {name: quantity.array(name, get(name)) for name, quantity in NUMBERS.items()}
        arrays |= {name: np.asarray(value) for name, value in decoherence._numbers().items()}
        imperfections = check_imperfections(get("imperfections"))
        system = _system(get("system"))

        scans = {"protocol": scan, "system": system._shape if system else ()}
        for k, item in enumerate(imperfections):
            scans[f"imperfections[{k}]"] = item._shape
        shape = checks.common_shape({name: a.shape for name, a in arrays.items()} | scans)
        cases = checks.common_shape(scans)
        case = np.arange(math.prod(cases), dtype=np.int32).reshape(cases)

        points = Points(**arrays, phase_step=np.zeros(()), case=case)
        extremes = replace(
            Points.origin(),
            area_scale=np.array([points.largest("area_scale")]),
            full_light_shift_hz=np.array([points.largest("full_light_shift_hz")]),
        )
        conditions = cls(
            points=points,
            shape=shape,
            cases=cases,
            extremes=extremes,
            damped=bool(np.isfinite(decoherence.t2).any()),
            imperfections=imperfections,
            rabi_exponent=check_rabi_exponent(get("rabi_exponent")),
            spin=_spin(get("spin")),
            system=system,
            c_ops=_listed(get("c_ops")),
            args=checks.dictionary("args", get("args")),
            options=checks.dictionary("options", get("options")),
            method=get("method"),
            tolerance=TOLERANCE.single("tolerance", get("tolerance")),
        )
        if conditions.spin != 0.5 and conditions.damped:
            raise InputError(
                f"decoherence={checks.shown(decoherence)} describes two levels, and has no single "
                f"meaning for spin={conditions.spin:g}. Pass c_ops built from qutip.jmat instead."
            )
        if conditions.spin != 0.5 and conditions.system:
            raise InputError(f"spin={conditions.spin:g} cannot be combined with system=.")
        return conditions

    @property
    def heated(self) -> bool:
        """Whether a phonon number jumps during a sequence."""
        return any(item._jumps() for item in self.imperfections)

    @property
    def quantised(self) -> bool:
        """Whether the atom's momentum must be followed, and cannot be put into the detuning.

        Motion only shifts the line of two levels in one beam. The reference engine follows the
        momentum even then, and so checks that shortcut.
        """
        if not any(item._moves for item in self.imperfections):
            return False
        two_levels = self.spin == 0.5 and self.system is None
        return not two_levels or self.reverses or self.method == "mesolve"

    @property
    def photons(self) -> Array:
        """How many photons each state of the system has absorbed, counted from g: (state,)."""
        if self.system is None:
            return np.arange(self.dims[0])
        counts = np.zeros(self.dims[0], int)
        for level, rung in self.system._rungs.items():
            counts[level] = rung.photons
        return np.repeat(counts, math.prod(self.dims[1:]))

    @property
    def harmonics(self) -> int:
        """How many times faster than that of two levels a signal can follow the detuning.

        A coherence between states that lie q photons apart turns at q·δ, and this is the largest q.
        """
        return round(2 * self.spin) if self.system is None else int(np.ptp(self.photons))

    @property
    def system_radians(self) -> float:
        """About how far the fastest of a system's own terms turns or damps the state."""
        return self.system._fastest * self.duration if self.system else 0.0

    @property
    def speed(self) -> float:
        """How many times faster than two levels the atom can turn, under any drive.

        That is 2J for a spin. The lines of a system form a tree with the clock's own, so the
        eigenvalues of their couplings are at most √(1 + Σ strength²) times that of two levels.
        """
        if not (self.system and self.system.lines):
            return 2 * self.spin
        squares = sum(np.max(line.strength**2, initial=0) for line in self.system.lines)
        return max(float(self.harmonics), math.sqrt(1 + squares))

    @property
    def averages_are_bounded(self) -> bool:
        """Whether ``averaging_speed`` bounds how fast any signal can follow a random variable.

        It does not for terms and imperfections of the user's own. Nor is it a bound for a strong
        line, which is usually so far away that its Rabi frequency would overstate its effect
        many thousand times. Those averages are refined until their signals stop changing.
        """
        system = self.system
        if system and (system.light_hamiltonian is not None or system.light_c_ops):
            return False
        plain = all(item._is_plain() for item in self.imperfections)
        return plain and self.averaging_speed == self.speed

    @property
    def averaging_speed(self) -> float:
        """The ``speed`` from which an average chooses its first values."""
        speed, harmonics = self.speed, self.harmonics
        return float(harmonics) if speed > _STRONG * harmonics else speed

    def solving(self, sequences: Sequence[PulseSequence]) -> "Conditions":
        """Return the conditions with what an engine must know of the sequences."""
        return replace(
            self,
            duration=max((float(np.max(s.duration, initial=0)) for s in sequences), default=0.0),
            reverses=any(len({pulse.direction for pulse in s.pulses}) > 1 for s in sequences),
        )

    def without_grid(self) -> "Conditions":
        """Return a copy that is cheap to send to a worker."""
        return self if self.points is self.extremes else replace(self, points=self.extremes)

    @property
    def dims(self) -> list[int]:
        """The size of each tensor factor of the system, with the atom's first."""
        return list(self.system.dims) if self.system else [round(2 * self.spin) + 1]

    def index(self, name: str, level: Level) -> int:
        """Return the position of a level in the atom's basis."""
        count = self.dims[0]
        level = check_level(name, level)
        if level == "g":
            return self.system.ground if self.system else 0
        if level == "e":
            return self.system.excited if self.system else count - 1
        return checks.integer(name, level, 0, count - 1)

    def single_point(self) -> Points:
        """Return the one point of a calculation that does not broadcast."""
        for item in self.imperfections:
            refuse_scan(checks.shown(item), item._shape, "Give it single numbers.")
        if self.system:
            refuse_scan("system", self.system._shape, "Give its lines single numbers.")
        for name, array in vars(self.points).items():
            if array.ndim:
                raise InputTypeError(f"{name}={checks.shown(array)} must be a single number here.")
        return self.all_points()

    def all_points(self) -> Points:
        """Return the whole grid as one batch, which suits a small one."""
        return next(self.blocks(math.prod(self.shape)))

    def blocks(self, size: int) -> Iterator[Points]:
        """Yield the broadcast grid in C order, ``size`` points at a time, never all at once."""
        arrays = vars(self.points)
        fixed = {k: a.reshape(1) for k, a in arrays.items() if a.size == 1}
        varying = {k: np.broadcast_to(a, self.shape) for k, a in arrays.items() if a.size != 1}
        total = math.prod(self.shape)
        for start in range(0, total, size):
            stop = min(start + size, total)
            yield Points(**fixed, **{k: _flat(a, start, stop) for k, a in varying.items()})


def _flat(array: Array, start: int, stop: int) -> Array:
    """Return ``array.flat[start:stop]``, by copying whole rows, which is far faster."""
    if array.ndim == 1:
        return array[start:stop]
    row = array[0].size
    first, last = start // row, (stop - 1) // row
    if row <= stop - start:  # the two rows at the ends then add little to the copy
        rows = array[first : last + 1].reshape(-1)
        return rows[start - first * row : stop - first * row]
    parts = [
        _flat(array[k], max(start - k * row, 0), min(stop - k * row, row))
        for k in range(first, last + 1)
    ]
    return np.concatenate(parts)


def check_imperfections(value: object) -> tuple[Imperfection, ...]:
    """Return one imperfection, several or none as a tuple."""
    if isinstance(value, Imperfection):
        return (value,)
    if value is None:
        return ()
    return checks.items("imperfections", value, (Imperfection,), _MOST_IMPERFECTIONS)


def check_rabi_exponent(value: object) -> float:
    """Return the power of the intensity that the Rabi frequency follows."""
    exponent = RABI_EXPONENT.single("rabi_exponent", value)
    if exponent not in (0.5, 1):
        raise InputError(f"rabi_exponent={exponent} must be 0.5 (one photon) or 1 (two photons).")
    return exponent


def _spin(value: object) -> float:
    spin = SPIN.single("spin", value)
    if spin % 0.5:
        raise InputError(f"spin={spin} must be a multiple of 1/2.")
    return spin


def _system(value: object) -> "System | None":
    if value is None:
        return None
    from .system import System  # imports QuTiP, which the fast engines do without

    return checks.instance("system", value, System)


def _listed(value: Any) -> tuple[Any, ...]:
    if isinstance(value, list | tuple):
        return tuple(value)
    return () if value is None else (value,)
