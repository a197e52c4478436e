"""Frozen values whose numbers may be arrays. Each element of their common shape is a case."""

import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from copy import copy
from dataclasses import fields, is_dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ..support import checks
from ..support.errors import InputError, InputTypeError
from ..support.types import Array, Values
from .quantities import Quantity, quantities_of

T = TypeVar("T")

Pick = Callable[[Values], Values]
"""Takes a number of a model to its values in some of the cases."""


class Scannable:
    """A base for frozen dataclasses, made with ``eq=False``, whose numbers may be arrays."""

    def __post_init__(self) -> None:
        """Check and store the declared numbers."""
        for name, quantity in self._quantities().items():
            value = getattr(self, name)
            if value is not None or quantity.default is not None:
                object.__setattr__(self, name, quantity.scan(name, value))
        _ = self._shape  # refuses arrays that do not broadcast

    def _quantities(self) -> Mapping[str, Quantity]:
        """Return the declaration of each field that is a number, by name."""
        kind: type = type(self)
        return quantities_of(kind)

    def _numbers(self) -> dict[str, Values]:
        """Return the value of each of those, unless it is optional and was left out."""
        values = {name: getattr(self, name) for name in self._quantities()}
        return {name: value for name, value in values.items() if value is not None}

    def _fields(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)} if is_dataclass(self) else {}

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape to which the numbers broadcast; ``()`` if none is an array."""
        return checks.common_shape({k: shape_of(v) for k, v in self._numbers().items()})

    def _picked(self, pick: Pick) -> Self:
        """Return a copy that holds some of the cases, which need no checking again."""
        arrays = {k: pick(v) for k, v in self._numbers().items() if shape_of(v)}
        if not arrays:
            return self
        picked = copy(self)
        checks.settle(picked, **arrays)
        return picked

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        pairs = zip(self._fields().values(), other._fields().values(), strict=True)
        return all(np.array_equal(a, b) if shape_of(a) or shape_of(b) else a == b for a, b in pairs)

    def __hash__(self) -> int:
        # An array has no hash, so its shape stands for it.
        return hash(tuple(shape_of(value) or value for value in self._fields().values()))


def shape_of(value: object) -> tuple[int, ...]:
    """Return the shape of an array, and ``()`` for anything else."""
    return value.shape if isinstance(value, np.ndarray) else ()


magnitude: Callable[[Values], Values] = operator.abs  # type: ignore[assignment]
"""``abs``, typed for a float or an array. On a float, NumPy's own is many times slower."""


def divisor(value: Values) -> Values:
    """Return ``value`` with 1 in place of each 0, for a quotient that is 0/0 there and means 0."""
    return value + (value == 0)


def greatest(values: Iterable[Values]) -> Values:
    """Return the greatest of some numbers that are not negative, case by case; 0 for none."""
    found: Values = 0.0
    for value in values:
        found = np.maximum(found, value)
    return found


def by_index(shape: tuple[int, ...], index: Any, what: str) -> Pick:
    """Return the pick that indexes a scan as NumPy would an array of its shape."""
    if not shape:
        raise InputTypeError(f"This {what} is not a scan, so it has no member {index!r}.")
    np.broadcast_to(0.0, shape)[index]  # an IndexError here ends a loop over the members

    def pick(value: Values) -> Values:
        if not shape_of(value):
            return value
        return checks.scan("", np.broadcast_to(value, shape)[index], infinite=True)

    return pick


def by_case(shape: tuple[int, ...], cases: Array) -> Pick:
    """Return the pick of cases by their flat positions: a float for one, or else a 1-D array."""

    def pick(value: Values) -> Values:
        if not isinstance(value, np.ndarray) or not value.ndim:
            return value
        if value.shape == shape and value.flags.c_contiguous:  # then no index needs unravelling
            chosen = value.reshape(-1)[cases]
        else:
            chosen = np.broadcast_to(value, shape)[np.unravel_index(cases, shape)]
        return chosen if chosen.size != 1 else float(chosen[0])

    return pick


def refuse_scan(name: str, shape: tuple[int, ...], how: str) -> None:
    """Refuse a scan where a single case is needed, and say ``how`` to get one."""
    if shape:
        raise InputError(
            f"{name} is a scan of shape {shape}, but a single one is needed here. {how}"
        )


def fingerprint(value: object) -> Hashable:
    """Return a key that is equal for equal arrays, and for dataclasses that hold such arrays."""
    if isinstance(value, float):
        return value
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(fingerprint, value))
    if is_dataclass(value):
        return id(type(value)), *(fingerprint(getattr(value, f.name)) for f in fields(value))
    return value if isinstance(value, str | int | None) else id(value)


class Keyed(Generic[T]):
    """A value that is hashed by its fingerprint, so that a function of it can be cached."""

    def __init__(self, value: T) -> None:
        self.value = value
        self._key = fingerprint(value)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keyed) and self._key == other._key
