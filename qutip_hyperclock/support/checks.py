"""Argument checks whose errors name the argument and its value."""

import math
import numbers
import operator
import reprlib
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from . import limits, units
from .errors import InputError, InputTypeError, UnknownKeyError
from .suggestions import meant_by_keyword, suggestion
from .types import Array, Values

T = TypeVar("T")

ROUNDING = 1e-14
"""Numbers that differ by less than this fraction are taken to differ by rounding alone."""

_REPR = reprlib.Repr()
_REPR.maxstring = _REPR.maxother = 80
# Python refuses to print an integer of some thousand digits.
_LONGEST_INTEGER_BITS = 1000
# Text such as "1e9999" is left a float, which spares writing out its digits.
_LARGEST_TYPED_INTEGER = 1e40
# A message names no more arrays than this, although a sequence may hold thousands.
_MOST_NAMES = 12


def shown(value: object) -> str:
    """Return a short, one-line ``repr`` for an error message."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > _LONGEST_INTEGER_BITS:
        return f"<an integer of {value.bit_length()} bits>"
    return " ".join(_REPR.repr(value).split("\n"))


class RangeError(InputError):
    """A number is well formed, but lies outside its range."""


def reals(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    unit: str | None = "",
    infinite: bool = False,
) -> Array:
    """Return ``value`` as a float array within ``[low, high]``, with no needless copy.

    Text is converted to the base ``unit``: "" for a pure number, or None to take any. A number
    that is past a bound by rounding error alone is moved onto it.
    """
    array = _floats(name, value, unit, "a real number, or an array of them")
    extremes = (array.min(), array.max()) if array.size > 1 else array.ravel().tolist()
    for extreme in extremes:
        if extreme == math.inf and infinite:
            continue
        if not math.isfinite(extreme):
            raise InputError(f"{_subject(name, value, array, extreme)} must be a finite number.")
        if low <= extreme <= high:
            continue
        bound, side = (low, "least") if extreme < low else (high, "most")
        # Rounding near a bound of zero is judged by the size of the other numbers.
        scale = abs(bound) or max(abs(e) for e in extremes if math.isfinite(e))
        if abs(extreme - bound) > ROUNDING * scale:
            limit = f"{bound:g}"
            if isinstance(value, str) and bound and unit:
                limit += f" {unit}"
            raise RangeError(f"{_subject(name, value, array, extreme)} must be at {side} {limit}.")
        array = np.where(array < low if extreme < low else array > high, bound, array)
    return array


def _subject(name: str, given: object, held: Values, culprit: float, suffix: str = "") -> str:
    """Return the words that open the refusal of one number among those that were given."""
    if isinstance(given, str):  # as it was typed, and not in the base unit
        return f"{name}={shown(given)}"
    if np.ndim(held):
        return f"{name} holds {culprit}{suffix}, but"
    return f"{name}={culprit}{suffix}"


def quantity(name: str, text: str, unit: str | None = "") -> Decimal | None:
    """Return a number that was typed as text, in the base ``unit``; None if it is no number."""
    try:
        return units.read_quantity(text, unit)
    except InputError as error:
        raise InputError(f"{name}={shown(text)}: {error}") from None


def _floats(name: str, value: object, unit: str | None, wanted: str) -> Array:
    """Return numbers, text or a flat list of either as a float array, or say what is ``wanted``."""

    def read(item: object) -> object:
        typed = quantity(name, item, unit) if isinstance(item, str) else None
        return item if typed is None else float(typed)

    if isinstance(value, list | tuple) and str in set(map(type, value)):
        value = [read(item) for item in value]
    else:
        value = read(value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name}={shown(value)} is not a rectangular array.") from None
    # A masked array or a quantity with units would silently lose its mask or its unit.
    if np.ma.is_masked(value) or hasattr(value, "unit") or hasattr(value, "units"):
        raise InputTypeError(f"{name}={shown(value)} must have no unit and no mask.")
    grid_size(name, array.size)
    exact = array.dtype.kind == "O" and all(
        isinstance(item, numbers.Real | Decimal) and not isinstance(item, bool)
        for item in array.flat
    )
    if array.dtype.kind not in "iuf" and not exact:
        raise InputTypeError(f"{name}={shown(value)} must be {wanted}.")
    try:
        return array.astype(float, copy=False)
    except OverflowError:
        raise InputError(f"{name}={shown(value)} is too large.") from None


def real(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    unit: str | None = "",
    infinite: bool = False,
) -> float:
    """Return ``value`` as one float within ``[low, high]``."""
    if type(value) is float and low <= value <= high and math.isfinite(value):
        return value  # the usual case, which NumPy would make many times slower
    if _floats(name, value, unit, "a real number").ndim:
        raise InputTypeError(f"{name}={shown(value)} must be a single number.")
    return float(reals(name, value, low, high, unit=unit, infinite=infinite))


def flag(name: str, value: object) -> bool:
    """Return ``value`` if it is True or False, Python's or NumPy's."""
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{name}={shown(value)} must be True or False.")
    return bool(value)


def scan(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    unit: str | None = "",
    infinite: bool = False,
) -> Values:
    """Return ``value`` within ``[low, high]``: a float, or a read-only copy of an array."""
    if type(value) is float:
        return real(name, value, low, high, infinite=infinite)
    array = reals(name, value, low, high, unit=unit, infinite=infinite)
    if not array.ndim:
        return float(array)
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def durations(name: str, value: object, *, zero: bool = False) -> Values:
    """Return a duration or a scan of them, positive unless ``zero`` allows them to vanish.

    This is how a declared duration is checked: its range has a gap between 0 and the shortest time.
    """
    times = scan(name, value, high=limits.LONGEST_TIME, unit="s")
    least = times.min(initial=1.0) if isinstance(times, np.ndarray) else times
    if least >= limits.SHORTEST_TIME:
        return times
    if least < -ROUNDING * np.max(times) or (least <= 0 and not zero):
        wanted = "zero or positive" if zero else "positive"
        raise RangeError(f"{_subject(name, value, times, least, ' s')} must be {wanted}.")
    reals(name, np.where(times > 0, times, 1.0), limits.SHORTEST_TIME)  # refuses one in the gap
    return scan(name, np.maximum(times, 0))


def common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """Return the shape to which named arrays broadcast."""
    arrays = {name: shape for name, shape in shapes.items() if shape}
    if not arrays:
        return ()
    try:
        shape = np.broadcast_shapes(*set(arrays.values()))
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in islice(arrays.items(), _MOST_NAMES))
        raise InputError(f"These shapes do not broadcast together: {listed}.") from None
    grid_size(" by ".join(islice(arrays, _MOST_NAMES)), math.prod(shape))
    return shape


def integer(name: str, value: object, low: int, high: int, *, unit: str = "") -> int:
    """Return ``value`` as an int within ``[low, high]``; a whole float such as 1e5 counts."""
    if isinstance(value, str) and (typed := quantity(name, value, unit)) is not None:
        is_integer = abs(typed) < _LARGEST_TYPED_INTEGER and typed == int(typed)
        value = int(typed) if is_integer else float(typed)
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        number = int(value)
    elif isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = operator.index(value)
    else:
        raise InputTypeError(f"{name}={shown(value)} must be a whole number.")
    if not low <= number <= high:
        raise InputError(f"{name}={shown(value)} must be from {low} to {high}.")
    return number


def grid_size(name: str, size: int) -> None:
    """Refuse an array of more points than the limit."""
    if size > limits.GRID_POINTS:
        raise InputError(
            f"{name}: {size} points exceed the limit of {limits.GRID_POINTS}. Split the scan."
        )


def superoperator_size(levels: int) -> None:
    """Refuse a dense superoperator on more levels than the limit."""
    if levels > limits.SUPEROPERATOR_LEVELS:
        raise InputError(
            f"A superoperator on {levels} levels exceeds the limit of "
            f"{limits.SUPEROPERATOR_LEVELS}. Evolve a state instead."
        )


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    known = list(options)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name}={shown(value)} is unknown. {suggestion(value, known)}")
    return value


def word(name: str, value: object, options: Iterable[str]) -> str:
    """Return the one of the lower-case ``options`` that ``value`` spells, in any case."""
    known = list(options)
    typed = value.strip().lower() if isinstance(value, str) else None
    return choice(name, typed if typed in known else value, known)


def entry(table: Mapping[str, T], key: object) -> T:
    """Return the entry of a result that has this key, or offer the nearest key."""
    if not isinstance(key, str) or key not in table:
        raise UnknownKeyError(f"{shown(key)} is unknown. {suggestion(key, table)}")
    return table[key]


class Named(dict[str, T]):
    """Results by name, which offer the nearest name for one that is mistyped."""

    def __missing__(self, key: str) -> T:
        return entry(self, key)


def keywords(given: Mapping[str, object], accepted: Collection[str]) -> None:
    """Refuse the keyword arguments that a function does not take, all in one message."""
    faults = [
        f"{name}={shown(value)} is not a keyword of this function. "
        + meant_by_keyword(name, accepted)
        for name, value in given.items()
        if name not in accepted
    ]
    if faults:
        raise InputTypeError(f"{''.join(faults)}Known: {', '.join(accepted)}.")


def instance(name: str, value: object, kind: type[T]) -> T:
    """Return ``value`` if it is a ``kind``."""
    if not isinstance(value, kind):
        raise InputTypeError(f"{name}={shown(value)} must be a {kind.__name__}.")
    return value


def dictionary(name: str, value: object) -> dict[str, Any]:
    """Return a copy of a mapping, or an empty one for None."""
    if value is not None and not isinstance(value, Mapping):
        raise InputTypeError(f"{name}={shown(value)} must be a dict.")
    return dict(value or {})


def items(name: str, value: Any, kinds: tuple[type, ...], most: int) -> tuple[Any, ...]:
    """Return an iterable as a tuple of at most ``most`` instances of ``kinds``."""
    wanted = " or ".join(kind.__name__ for kind in kinds)
    if isinstance(value, str | dict) or not isinstance(value, Iterable):
        raise InputTypeError(f"{name}={shown(value)} must be a list of {wanted}.")
    found = tuple(islice(value, most + 1))
    if len(found) > most:
        raise InputError(f"{name} has more than the limit of {most} entries.")
    for index, item in enumerate(found):
        if not isinstance(item, kinds):
            raise InputTypeError(f"{name}[{index}]={shown(item)} must be a {wanted}.")
    return found


def label(name: str, value: object) -> str:
    """Return a short line of text that is safe to print on a terminal."""
    text = instance(name, value, str)
    if len(text) > limits.NAME_CHARACTERS:
        raise InputError(f"{name}={shown(text)} exceeds {limits.NAME_CHARACTERS} characters.")
    # The categories are control characters, surrogates, and separators of lines and paragraphs.
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text):
        raise InputError(f"{name}={shown(text)} must be one line with no control characters.")
    return text


def settle(frozen: object, **values: object) -> None:
    """Store checked values on a frozen dataclass, from its ``__post_init__``."""
    for key, value in values.items():
        object.__setattr__(frozen, key, value)
