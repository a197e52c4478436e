"""The keywords that calculations share, each declared once with its type, default and meaning.

A function takes one of the sets below as ``**keywords: Unpack[...]``, which shows each keyword to
type checkers and editors. ``takes_keywords`` shows them to ``help`` as well.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import wraps
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    NamedTuple,
    ParamSpec,
    TypeAlias,
    TypedDict,
    TypeVar,
    get_args,
)

from ..support import checks, docstrings, limits, model_warnings
from ..support.progress import ProgressBar
from ..support.types import Number, Numbers
from .decoherence import Decoherence
from .quantities import Quantity
from .schedule import Imperfection

if TYPE_CHECKING:
    from .system import System

P = ParamSpec("P")
R = TypeVar("R")

Keywords = dict[str, Any]
"""Conditions by name, as they pass from one of our functions to another."""
Imperfections = Imperfection | Sequence[Imperfection]
Operators: TypeAlias = object
Options = Mapping[str, object] | None

_TOP_HZ = limits.FREQUENCY_HZ

DETUNING = Quantity(
    "Detuning δ",
    "Hz",
    "δ, the laser's frequency minus that of the unperturbed atom.",
    low=-_TOP_HZ,
    high=_TOP_HZ,
    default=0.0,
)
LIGHT_SHIFT = Quantity(
    "Light shift",
    "Hz",
    "Δ, the residual light shift (AC Stark shift) that the compensating step leaves in the pulses.",
    low=-_TOP_HZ,
    high=_TOP_HZ,
    default=0.0,
)
FULL_LIGHT_SHIFT = Quantity(
    "Full light shift",
    "Hz",
    "The light shift before compensation, which follows the intensity.",
    low=-_TOP_HZ,
    high=_TOP_HZ,
    default=0.0,
)
AREA_SCALE = Quantity(
    "Area scale α",
    "",
    "α, the field over the intended field. It scales the areas and never the durations.",
    low=0,
    high=limits.AREA_SCALE,
    default=1.0,
)
RABI_EXPONENT = Quantity(
    "Rabi exponent", "", "p in Ω ∝ intensity**p: 0.5, or 1 for two photons.", default=0.5
)
SPIN = Quantity(
    "Spin J",
    "",
    "J, for a clock of 2J + 1 equally spaced levels.",
    low=0.5,
    high=limits.SPIN,
    default=0.5,
)
TOLERANCE = Quantity(
    "Tolerance",
    "",
    "The error allowed in a probability, on shaped pulses and on averages over noise.",
    low=1e-12,
    high=1e-2,
    default=1e-9,
)

NUMBERS = {
    "detuning_hz": DETUNING,
    "light_shift_hz": LIGHT_SHIFT,
    "full_light_shift_hz": FULL_LIGHT_SHIFT,
    "area_scale": AREA_SCALE,
}
"""The keywords that are named numbers of a model, and may be arrays."""


class Setting(NamedTuple):
    """A keyword that is no number."""

    default: object
    description: str


PROGRESS_BAR = Setting(
    None,
    "By default, long work shows its progress in a terminal or a notebook. False is silent, and "
    'True, "text", "enhanced" and "tqdm" are QuTiP\'s bars.',
)


class _Detuning(TypedDict, total=False):
    detuning_hz: Annotated[Numbers, DETUNING]


class _LightShift(TypedDict, total=False):
    light_shift_hz: Annotated[Numbers, LIGHT_SHIFT]


class _Probe(TypedDict, total=False):
    area_scale: Annotated[Numbers, AREA_SCALE]
    imperfections: Annotated[
        Imperfections, Setting((), "A list of objects from ``qutip_hyperclock.imperfections``.")
    ]
    full_light_shift_hz: Annotated[Numbers, FULL_LIGHT_SHIFT]
    rabi_exponent: Annotated[Number, RABI_EXPONENT]
    tolerance: Annotated[Number, TOLERANCE]


class _Damping(TypedDict, total=False):
    decoherence: Annotated[
        Decoherence | None, Setting(None, "A ``Decoherence``, for decay and dephasing.")
    ]


class _Spin(TypedDict, total=False):
    spin: Annotated[Number, SPIN]


class _Levels(TypedDict, total=False):
    system: Annotated[
        "System | None", Setting(None, "A ``System``, for levels beyond the two of the clock.")
    ]


class _Jumps(TypedDict, total=False):
    c_ops: Annotated[
        Operators, Setting(None, "Collapse operators of your own, as in ``qutip.mesolve``.")
    ]
    args: Annotated[
        Options, Setting(None, "Arguments of time-dependent ``c_ops``, as in ``qutip.mesolve``.")
    ]


class _Solver(TypedDict, total=False):
    options: Annotated[Options, Setting(None, "Solver options, as in ``qutip.mesolve``.")]


class _Method(TypedDict, total=False):
    method: Annotated[
        str,
        Setting(
            "auto", 'The engine: "erg", "bloch", "matrix", "mesolve", or "auto" for the fastest.'
        ),
    ]


class _Workers(TypedDict, total=False):
    executor: Annotated[
        Executor | None,
        Setting(None, "A ``concurrent.futures.Executor`` that shares out the points."),
    ]
    progress_bar: Annotated[ProgressBar, PROGRESS_BAR]


class SensitivityKeywords(_LightShift, _Probe, _Damping, _Levels, total=False):
    """For a sensitivity function, which is taken at a lock point by a fast engine."""


class UnitaryKeywords(_Detuning, _LightShift, _Probe, _Levels, _Workers, total=False):
    """For amplitudes, which nothing may damp."""


class SphereKeywords(_Detuning, _LightShift, _Probe, _Damping, _Jumps, _Solver, total=False):
    """For QuTiP's solver on two levels."""


class GeneratorKeywords(
    _Detuning, _LightShift, _Probe, _Damping, _Spin, _Levels, _Jumps, total=False
):
    """For a Hamiltonian or a Liouvillian, which is not solved."""


class EvolutionKeywords(GeneratorKeywords, _Solver, total=False):
    """For QuTiP's solver at one point."""


class SerialKeywords(EvolutionKeywords, _Method, total=False):
    """For any engine, with no workers."""


class FringeKeywords(SphereKeywords, _Levels, _Method, _Workers, total=False):
    """For the fringe of Eq. 5, which a higher spin does not have."""


class UnshiftedKeywords(
    _Detuning, _Probe, _Damping, _Spin, _Levels, _Jumps, _Solver, _Method, _Workers, total=False
):
    """For a function that gives the light shift a meaning of its own."""


class LockKeywords(SensitivityKeywords, _Spin, _Jumps, _Solver, _Method, _Workers, total=False):
    """For a function that solves for the detuning, or gives it a meaning of its own."""


class AllKeywords(SerialKeywords, _Workers, total=False):
    """Every condition."""


CONDITIONS: dict[str, Quantity | Setting] = {
    name: annotation.__metadata__[0] for name, annotation in AllKeywords.__annotations__.items()
}
"""The declaration of each keyword."""


def takes_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Spell out a function's ``**keywords`` in its signature and its docstring, and check them.

    The function gets every one of them, with its default if need be. A mistyped keyword is
    answered with the likeliest right one, and each warning is given once a call.
    """
    own = inspect.signature(function)
    *named, packed = own.parameters.values()
    annotations = get_args(packed.annotation)[0].__annotations__
    declared = CONDITIONS | {name: get_args(kind)[1] for name, kind in annotations.items()}
    defaults: Keywords = {name: declared[name].default for name in declared if name in annotations}
    spelt_out = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=default,
            annotation=_plain(annotations[name]),
        )
        for name, default in defaults.items()
    ]
    signature = own.replace(parameters=[*named, *spelt_out])
    names = list(signature.parameters)

    @wraps(function)
    def checked(*args: Any, **given: Any) -> R:
        checks.keywords(given, names)
        return function(*args, **defaults | given)

    meanings = {name: declared[name].description for name in names if name in declared}
    checked.__doc__ = docstrings.with_entries(function.__doc__, "Other Parameters", meanings, names)
    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__annotations__ = {
        name: parameter.annotation for name, parameter in signature.parameters.items()
    } | {"return": signature.return_annotation}
    return model_warnings.once(checked)


def _plain(annotation: Any) -> object:
    """Return the type within ``Annotated``, or its text if it names what is not yet imported."""
    kind = get_args(annotation)[0]
    return getattr(kind, "__forward_arg__", kind)
