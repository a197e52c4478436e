"""A model as a set of named numbers, and the one mechanism that sets them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..support import checks, text
from ..support.types import Numbers, Values
from .conditions import Conditions, check_imperfections
from .decoherence import UNDAMPED, Decoherence
from .keywords import NUMBERS, Keywords
from .protocol import Protocol
from .quantities import Quantity, quantities_of
from .recipe import TIMING, Recipe
from .sequence import PulseSequence

T = TypeVar("T")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model(text.Readable):
    """A protocol under some conditions, with one name for each of its numbers.

    The names are those of the conditions (``light_shift_hz``), of the decoherence (``t2``),
    of the protocol's arguments (``dark_time``), and of each imperfection's arguments after
    its own name (``thermal_motion.heating_rate``). Several imperfections of one kind are
    numbered: ``thermal_motion_1``, ``thermal_motion_2``. The lines of a ``System`` are named
    alike: ``line.offset_hz``, or ``line_1.strength``.

    Parameters
    ----------
    protocol
        A protocol or a sequence. Its timing has names if the catalogue or ``parse`` made it.
    conditions
        A dictionary of the keywords of ``clock_shift``, such as a clock's ``conditions``.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> model = hc.Model(hr3, {"light_shift_hz": 0.2}).with_parameters({"t2": [3, 30]})
    >>> hc.clock_shift(model.protocol, **model.conditions).round(4)
    array([0.0029, 0.0012])
    """

    protocol: Any
    conditions: Keywords

    def __init__(
        self, protocol: Protocol | PulseSequence, conditions: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(protocol, PulseSequence):
            checks.instance("protocol", protocol, Protocol)
        given = checks.dictionary("conditions", conditions)
        if "imperfections" in given:
            given["imperfections"] = check_imperfections(given["imperfections"])
        Conditions.read(given, protocol.shape)
        checks.settle(self, protocol=protocol, conditions=given)

    @property
    def parameters(self) -> dict[str, Values]:
        """Every number of the model, by name."""
        known = {name: value for name, value in self._own.items() if value is not None}
        for name, quantity in NUMBERS.items():
            known[name] = quantity.scan(name, self.conditions.get(name, quantity.default))
        known |= self._decoherence._numbers()
        for label, item in (self._imperfections | self._lines).items():
            known |= {f"{label}.{name}": value for name, value in item._numbers().items()}
        return known

    def with_parameters(self, values: Mapping[str, Numbers]) -> "Model":
        """Return the model with some of its numbers set, by name. Arrays make it a scan.

        Where t2 is 2·t1, as in pure decay, it follows a change of t1.

        Parameters
        ----------
        values
            The new numbers by name, each in the unit of the argument that it names.

        Returns
        -------
        Model
            A new model, in which every number that was not named is as before.
        """
        known = self._quantities
        for name in checks.dictionary("values", values):
            checks.choice("parameter", name, known)
        protocol = self.protocol
        conditions = dict(self.conditions)
        of_protocol = self._own.keys() | TIMING.keys()
        if own := {name: value for name, value in values.items() if name in of_protocol}:
            protocol = checks.instance("protocol", protocol, Protocol)._rebuilt(own)
        conditions |= {name: value for name, value in values.items() if name in NUMBERS}
        damping = quantities_of(Decoherence)
        if changes := {name: value for name, value in values.items() if name in damping}:
            conditions["decoherence"] = self._decoherence._with(changes)
        owners = {name.partition(".")[0] for name in values}
        if owners & self._lines.keys():
            lines = [_with_arguments(x, f"{label}.", values) for label, x in self._lines.items()]
            conditions["system"] = replace(conditions["system"], lines=lines)
        if owners & self._imperfections.keys():
            conditions["imperfections"] = [
                _with_arguments(item, f"{label}.", values)
                for label, item in self._imperfections.items()
            ]
        return Model(protocol, conditions)

    def __str__(self) -> str:
        return text.table([[name, text.number(value)] for name, value in self.parameters.items()])

    @property
    def _quantities(self) -> dict[str, Quantity]:
        """The declaration of every number that ``with_parameters`` can set, by name."""
        recipe = self._recipe
        known = TIMING | (recipe.quantities if recipe else {}) | NUMBERS
        known |= quantities_of(Decoherence)
        for label, item in (self._imperfections | self._lines).items():
            # Of several imperfections of one kind, each carries its number into its labels.
            count = label.removeprefix(text.snake_case(type(item).__name__)).lstrip("_")
            for name, quantity in item._quantities().items():
                if count:
                    quantity = replace(quantity, label=f"{quantity.label} {count}")
                known[f"{label}.{name}"] = quantity
        return known

    @property
    def _own(self) -> dict[str, Values | None]:
        """The numbers of the protocol itself, if it remembers how it was made."""
        return self._recipe.numbers if self._recipe else {}

    @property
    def _recipe(self) -> Recipe[Protocol] | None:
        return self.protocol._true_recipe() if isinstance(self.protocol, Protocol) else None

    @property
    def _decoherence(self) -> Decoherence:
        return self.conditions.get("decoherence") or UNDAMPED

    @property
    def _imperfections(self) -> dict[str, Any]:
        return labelled(self.conditions.get("imperfections", ()))

    @property
    def _lines(self) -> dict[str, Any]:
        return labelled(getattr(self.conditions.get("system"), "lines", ()))


def labelled(items: Sequence[T]) -> dict[str, T]:
    """Return imperfections, or lines, by the names that their parameters begin with."""
    kinds = [text.snake_case(type(item).__name__) for item in items]
    totals = Counter(kinds)
    found = {}
    for k, (kind, item) in enumerate(zip(kinds, items, strict=True)):
        count = kinds[: k + 1].count(kind)
        found[kind if totals[kind] == 1 else f"{kind}_{count}"] = item
    return found


def _with_arguments(item: Any, prefix: str, values: Mapping[str, Numbers]) -> Any:
    """Return an imperfection or a line with those values whose names begin with ``prefix``."""
    own = {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
    return replace(item, **own) if own else item


def quantity_named(model: Model, name: str) -> Quantity:
    """Return the declaration of one of a model's numbers, or offer the nearest name."""
    known = model._quantities
    return known[checks.choice("parameter", name, known)]


def range_of(model: Model, name: str) -> tuple[float, float]:
    """Return the values that one number of a model can take, while the others stay as they are."""
    quantities, values = model._quantities, model.parameters
    low, high = quantities[name].low, quantities[name].high
    ceiling = quantities[name].below
    if ceiling in values:
        high = min(high, math.nextafter(float(np.min(values[ceiling])), -math.inf))
    for other, value in values.items():
        if quantities[other].below == name:
            low = max(low, math.nextafter(float(np.max(value)), math.inf))
    return low, high
