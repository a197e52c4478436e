"""The declaration of a number: its label, its unit, its range, its default and its meaning.

Each number of the package is declared once, beside the field or the argument that holds it.
Parsing, checks, scans, fits, budgets, clock files, docstrings and axis labels read that.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields, is_dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, dataclass_transform

from ..support import checks, docstrings, limits, units
from ..support.errors import InputError
from ..support.types import Array, Number, Numbers, Values

T = TypeVar("T")

# A field takes a number in any form, and holds it checked. To a type checker, a descriptor says so.
if TYPE_CHECKING:
    Held = TypeVar("Held")
    Given = TypeVar("Given")

    class _Checked(Generic[Held, Given]):
        def __get__(self, instance: object, owner: object = None) -> Held: ...
        def __set__(self, instance: object, value: Given) -> None: ...

    Single: TypeAlias = _Checked[float, Number]
    OptionalSingle: TypeAlias = _Checked[float | None, Number | None]
    Whole: TypeAlias = _Checked[int, Number]
    Scanned: TypeAlias = _Checked[Values, Numbers]
    OptionalScanned: TypeAlias = _Checked[Values | None, Numbers | None]
    ScannedOrDerived: TypeAlias = _Checked[Values, Numbers | None]
else:
    Single, OptionalSingle, Whole = float, float | None, int
    Scanned = Numbers
    OptionalScanned = ScannedOrDerived = Numbers | None


@dataclass(frozen=True)
class Quantity:
    """What one number is.

    Attributes
    ----------
    label
        Its name on an axis or in a paper's table.
    unit
        A base unit of ``units``, or "" for a pure number. None says that nobody has declared it,
        so that text in any unit is taken, and none is printed.
    meaning
        A sentence or two for a docstring.
    low, high
        Its range. A finite time that cannot be negative is a duration, and has its limits too.
    infinite
        Whether it may also be infinite, as a lifetime may.
    whole
        Whether it is a count.
    below
        The name of another argument of the same protocol, which it must stay below.
    typical
        A size that it often has, where its unit does not suggest one. A fit looks that far.
    advice
        What to add to the refusal of a value that is out of range.
    default
        Its value where none is given. None makes it optional, and ``...`` required.
    """

    label: str = ""
    unit: str | None = None
    meaning: str = ""
    _: KW_ONLY
    low: float = -math.inf
    high: float = math.inf
    infinite: bool = False
    whole: bool = False
    below: str | None = None
    typical: float | None = None
    advice: str = ""
    default: Any = ...

    def scan(self, name: str, value: object) -> Values:
        """Return a checked float, or a read-only copy of an array. Errors call it ``name``."""
        try:
            if self.unit == "s" and self.low >= 0 and not self.infinite:  # a duration
                times = checks.durations(name, value, zero=self.low == 0)
                value = value if isinstance(value, str) else times  # a refusal quotes the text
            return checks.scan(
                name, value, self.low, self.high, unit=self.unit, infinite=self.infinite
            )
        except checks.RangeError as error:
            raise InputError(f"{error} {self.advice}".rstrip()) from None

    def single(self, name: str, value: object) -> float:
        """Return one checked number."""
        if self.whole:
            return checks.integer(name, value, int(self.low), int(self.high))
        checks.real(name, value, unit=self.unit, infinite=self.infinite)  # refuses an array
        return float(self.scan(name, value))

    def array(self, name: str, value: object) -> Array:
        """Return checked numbers as an array that is no copy, since a grid may be huge."""
        return checks.reals(
            name, value, self.low, self.high, unit=self.unit, infinite=self.infinite
        )

    @property
    def description(self) -> str:
        """The meaning and the unit, as a docstring gives them."""
        return f"{self.meaning} {_UNIT_SENTENCES.get(self.unit, '')}".strip()


_UNIT_SENTENCES: dict[str | None, str] = {
    "s": "In seconds.",
    "Hz": "In Hz.",
    "rad": "In radians.",
    "1/s": "In 1/s.",
    "Hz/s": "In Hz/s.",
}


def duration(label: str, meaning: str, *, zero: bool = False) -> Quantity:
    """Return the declaration of a length of time, which is positive unless ``zero`` allows 0."""
    low = 0.0 if zero else limits.SHORTEST_TIME
    return Quantity(label, "s", meaning, low=low, high=limits.LONGEST_TIME)


def frequency(label: str, meaning: str, *, low: float = -limits.FREQUENCY_HZ) -> Quantity:
    """Return the declaration of a frequency in Hz, which by default may have either sign."""
    return Quantity(label, "Hz", meaning, low=low, high=limits.FREQUENCY_HZ)


def angle(label: str, meaning: str, *, most: float = limits.ANGLE) -> Quantity:
    """Return the declaration of an angle of either sign."""
    return Quantity(label, "rad", meaning, low=-most, high=most)


def field_for(quantity: Quantity, *, default: Any = ..., **notes: str) -> Any:
    """Return the dataclass field that holds a quantity. ``notes`` go into its metadata."""
    metadata = {"quantity": replace(quantity, default=default), **notes}
    return field(default=MISSING if default is ... else default, metadata=metadata)


def number(
    label: str = "",
    unit: str = "",
    meaning: str = "",
    *,
    low: float = -math.inf,
    high: float = math.inf,
    default: Any = ...,
) -> Any:
    """Declare a field of a dataclass as a number, as in a ``Custom`` imperfection.

    The field then takes text with a unit, and refuses a value out of its range. Fits and budgets
    keep to that range, and tables and axes show its label and its unit.

    Parameters
    ----------
    label
        Its name on an axis; by default the field's own.
    unit
        ``"s"``, ``"Hz"``, ``"rad"``, ``"1/s"``, ``"Hz/s"``, or ``""`` for a pure number.
    meaning
        A sentence that says what it is.
    low, high
        The least and the greatest value that it can have.
    default
        Its value where none is given; by default it is required.

    Returns
    -------
    dataclasses.Field
        What to assign to the field in the body of the class.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Droop(hc.imperfections.Custom):
    ...     time_constant: float = hc.number("Thermal time", "s", low=1e-6)
    ...     def field(self, at):
    ...         return np.exp(-at.light_time / self.time_constant)
    >>> hc.Model(hc.parse("90", tau=1), {"imperfections": Droop("30 ms")}).parameters[
    ...     "droop.time_constant"
    ... ]
    0.03
    """
    unit = checks.choice("unit", unit, units.BASE_UNITS)
    if not (isinstance(low, int | float) and isinstance(high, int | float) and low < high):
        raise InputError(
            f"low={checks.shown(low)} and high={checks.shown(high)} must be plain numbers, "
            "with low below high."
        )
    checks.label("label", label)
    checks.instance("meaning", meaning, str)
    return field_for(Quantity(label, unit, meaning, low=low, high=high), default=default)


@cache  # every segment asks, and without it a protocol takes 1.2 times as long to build
def quantities_of(kind: type) -> Mapping[str, Quantity]:
    """Return the declarations among the fields of a class, by name."""
    if not is_dataclass(kind):
        return {}
    return {f.name: f.metadata["quantity"] for f in fields(kind) if "quantity" in f.metadata}


def settle_singles(frozen: object) -> None:
    """Check each declared field of a frozen dataclass as a single number, and store it."""
    kind: type = type(frozen)
    for name, quantity in quantities_of(kind).items():
        value = getattr(frozen, name)
        if value is not None or quantity.default is not None:
            checks.settle(frozen, **{name: quantity.single(name, value)})


@dataclass_transform(
    frozen_default=True, eq_default=False, field_specifiers=(field, field_for, number)
)
def declared(*, eq: bool = False, kw_only: bool = False) -> Callable[[type[T]], type[T]]:
    """Make a frozen dataclass whose docstring describes its declared numbers."""

    def decorate(kind: type[T]) -> type[T]:
        made: Any = dataclass(frozen=True, eq=eq, kw_only=kw_only)(kind)
        meanings = {name: quantity.description for name, quantity in quantities_of(made).items()}
        order = [f.name for f in fields(made)]
        made.__doc__ = docstrings.with_entries(made.__doc__, "Parameters", meanings, order)
        return kind

    return decorate
