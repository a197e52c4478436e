"""The keywords that every calculation takes, checked once."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks, limits
from ..support.checks import Array
from ..support.errors import InputError, InputTypeError
from ..support.tasks import ProgressBar
from .decoherence import Decoherence, broadcast_shape
from .points import Points
from .protocol import Level, check_level
from .schedule import Imperfection, Schedule, build_schedule
from .sequence import PulseSequence

if TYPE_CHECKING:
    from .system import System


class Keywords(TypedDict, total=False):
    """The conditions, as users pass them. ``KEYWORD_HELP`` describes each."""

    detuning_hz: ArrayLike
    light_shift_hz: ArrayLike
    area_scale: ArrayLike
    decoherence: Decoherence | None
    imperfections: Imperfection | Sequence[Imperfection]
    full_light_shift_hz: ArrayLike
    rabi_exponent: float
    spin: float
    system: "System | None"
    c_ops: Any
    args: Mapping[str, Any] | None
    options: Mapping[str, Any] | None
    method: str
    tolerance: float
    executor: Executor | None
    progress_bar: ProgressBar


KEYWORD_HELP = {
    "detuning_hz": "δ, the laser frequency minus the unperturbed atomic one. Default 0.",
    "light_shift_hz": "Δ, the residual light shift during pulses. Default 0.",
    "area_scale": "α, which scales the field and never the durations. Default 1.",
    "decoherence": "A ``Decoherence``.",
    "imperfections": "A list of objects from ``qutip_hyperclock.imperfections``.",
    "full_light_shift_hz": "The shift before compensation, which follows the intensity. Default 0.",
    "rabi_exponent": "p in Ω ∝ intensity**p: 0.5 (default), or 1 for two photons.",
    "spin": "J, for a clock of 2J + 1 equally spaced levels. Default 1/2.",
    "system": "A ``System``, for levels beyond the two of the clock.",
    "c_ops": "Collapse operators of your own, as in ``qutip.mesolve``.",
    "args": "Arguments of time-dependent ``c_ops``, as in ``qutip.mesolve``.",
    "options": "Solver options, as in ``qutip.mesolve``.",
    "method": '"auto" (default), "erg", "bloch" or "mesolve".',
    "tolerance": "The error allowed on shaped pulses and on averages over noise. Default 1e-9.",
    "executor": "A ``concurrent.futures.Executor`` that shares out the points.",
    "progress_bar": 'As in QuTiP: False (default), "text", "enhanced" or "tqdm".',
}


@dataclass(frozen=True, eq=False)
class Conditions:
    """Checked keywords. ``points`` holds the caller's arrays, not yet broadcast to ``shape``."""

    points: Points
    shape: tuple[int, ...]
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

    @classmethod
    def read(
        cls, keywords: Mapping[str, Any], accepted: Collection[str] = tuple(KEYWORD_HELP)
    ) -> "Conditions":
        """Check the keywords of a function that takes those in ``accepted``."""
        checks.keywords(keywords, accepted)
        get = keywords.get
        decoherence = get("decoherence")
        if decoherence is None:
            decoherence = _UNDAMPED
        checks.instance("decoherence", decoherence, Decoherence)
        arrays = {
            name: checks.reals(name, get(name, 0), -limits.FREQUENCY_HZ, limits.FREQUENCY_HZ)
            for name in ("detuning_hz", "light_shift_hz", "full_light_shift_hz")
        }
        arrays["area_scale"] = checks.reals(
            "area_scale", get("area_scale", 1), 0, limits.AREA_SCALE
        )
        arrays |= {name: np.asarray(value) for name, value in vars(decoherence).items()}
        conditions = cls(
            points=Points(**arrays, phase_step=np.zeros(())),
            shape=broadcast_shape(arrays),
            damped=bool(np.isfinite(decoherence.t2).any()),
            imperfections=check_imperfections(get("imperfections")),
            rabi_exponent=check_rabi_exponent(get("rabi_exponent", 0.5)),
            spin=_spin(get("spin", 0.5)),
            system=_system(get("system")),
            c_ops=_listed(get("c_ops")),
            args=_dictionary("args", get("args")),
            options=_dictionary("options", get("options")),
            method=checks.choice("method", get("method", "auto"), _METHODS),
            tolerance=checks.real("tolerance", get("tolerance", 1e-9), 1e-12, 1e-2),
        )
        if conditions.spin != 0.5 and conditions.damped:
            raise InputError(
                f"decoherence={checks.shown(decoherence)} describes two levels, and has no single "
                f"meaning for spin={conditions.spin:g}. Pass c_ops built from qutip.jmat instead."
            )
        if conditions.spin != 0.5 and conditions.system:
            raise InputError(f"spin={conditions.spin:g} cannot be combined with system=.")
        return conditions

    def schedule(self, sequence: PulseSequence) -> Schedule:
        """Return what the atom sees when ``sequence`` is programmed."""
        return build_schedule(
            sequence, self.imperfections, self.points, self.rabi_exponent, self.spin, self.tolerance
        )

    def index(self, name: str, level: Level) -> int:
        """Return the position of a level in the atom's basis."""
        count = self.system.dims[0] if self.system else round(2 * self.spin) + 1
        ends = (self.system.ground, self.system.excited) if self.system else (0, count - 1)
        level = check_level(name, level)
        if isinstance(level, str):
            return ends["ge".index(level)]
        return checks.integer(name, level, 0, count - 1)

    def single_point(self) -> Points:
        """Return the one point of a calculation that does not broadcast."""
        for name, array in vars(self.points).items():
            if array.ndim:
                raise InputTypeError(f"{name}={checks.shown(array)} must be a single number here.")
        return next(self.blocks(1))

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
    if row <= stop - start:
        return array[first : last + 1].reshape(-1)[start - first * row : stop - first * row]
    return np.concatenate(
        [
            _flat(array[k], max(start - k * row, 0), min(stop - k * row, row))
            for k in range(first, last + 1)
        ]
    )


_UNDAMPED = Decoherence()
_METHODS = ("auto", "erg", "bloch", "mesolve")


def check_imperfections(value: object) -> tuple[Imperfection, ...]:
    """Return one imperfection, several or none as a tuple."""
    if isinstance(value, Imperfection):
        return (value,)
    return () if value is None else checks.items("imperfections", value, (Imperfection,), 100)


def check_rabi_exponent(value: object) -> float:
    """Return the power of the intensity that the Rabi frequency follows."""
    exponent = checks.real("rabi_exponent", value)
    if exponent not in (0.5, 1):
        raise InputError(f"rabi_exponent={exponent} must be 0.5 (one photon) or 1 (two photons).")
    return exponent


def _spin(value: object) -> float:
    spin = checks.real("spin", value, 0.5, limits.SPIN)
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


def _dictionary(name: str, value: object) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputTypeError(f"{name}={checks.shown(value)} must be a dict.")
    return dict(value or {})
