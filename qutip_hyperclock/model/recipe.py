"""The call that made a protocol, kept so that it can be made again with other numbers."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Annotated, Any, Generic, ParamSpec, Self, TypeVar, get_args, get_origin

import numpy as np

from ..support import checks, docstrings, model_warnings
from ..support.types import Numbers, Values
from .decoherence import Decoherence
from .keywords import NUMBERS
from .quantities import Quantity, duration, quantities_of
from .scans import Pick

TAU = duration("π/2 pulse duration τ", "The duration of a 90° (π/2) pulse.")
DARK_TIME = duration(
    "Dark time", "The dark time T, of free evolution between the pulses.", zero=True
)
TIMING = {"tau": TAU, "dark_time": DARK_TIME}
"""The two numbers that have one meaning in every protocol, and need no declaring there."""

ASSUMED = "assumed_"
"""What goes before an argument that is named like a condition: the t2 that a protocol assumes is
not the atom's."""

_CONDITIONS = {*NUMBERS, *quantities_of(Decoherence)}


class Rebuildable(ABC):
    """What a recipe makes. It may in turn be an argument of another recipe."""

    _recipe: "Recipe[Any] | None"

    @abstractmethod
    def _true_recipe(self) -> "Recipe[Any] | None":
        """Return the recipe, if that still makes it."""

    @abstractmethod
    def _rebuilt(self, changes: Mapping[str, Numbers]) -> Self:
        """Return it made anew, with some of its named numbers changed."""

    @abstractmethod
    def _picked(self, pick: Pick) -> Self:
        """Return some of the members of a scan."""


P = ParamSpec("P")
Made = TypeVar("Made", bound=Rebuildable)


@dataclass(frozen=True, eq=False)
class Recipe(Generic[Made]):
    """A factory, its arguments, and the declarations of those among them that are numbers."""

    factory: Callable[..., Made]
    arguments: Mapping[str, Any]
    declared: Mapping[str, Quantity]

    @property
    def numbers(self) -> dict[str, Values | None]:
        """The numbers by their names in a model. One that is None follows the others."""
        found: dict[str, Values | None] = {}
        for inner in self._inner():
            found |= inner.numbers
        return found | {model_name(key): self.arguments[key] for key in self.declared}

    @property
    def quantities(self) -> dict[str, Quantity]:
        """The declaration of each of the ``numbers``."""
        found: dict[str, Quantity] = {}
        for inner in self._inner():
            found |= inner.quantities
        return found | {model_name(key): q for key, q in self.declared.items()}

    def _inner(self) -> "list[Recipe[Any]]":
        """Return the recipes of the arguments that are protocols, as in ``synthetic(hr3(...))``."""
        made = (value for value in self.arguments.values() if isinstance(value, Rebuildable))
        return [value._recipe for value in made if value._recipe]

    def make(self, changes: Mapping[str, Numbers]) -> Made:
        """Call the factory, with those of ``changes`` that it has a use for."""
        arguments = dict(self.arguments)
        with model_warnings.held():  # any warning was given when the protocol was first made
            for key, value in self.arguments.items():
                if key in self.declared:
                    arguments[key] = changes.get(model_name(key), value)
                elif changes and isinstance(value, Rebuildable):
                    arguments[key] = value._rebuilt(changes)
            return self.factory(**arguments)

    def picked(self, pick: Pick) -> Self:
        """Return the recipe of some members of a scan."""
        arguments = dict(self.arguments)
        for key, value in self.arguments.items():
            if key in self.declared:
                arguments[key] = pick(value)
            elif isinstance(value, Rebuildable):
                arguments[key] = value._picked(pick)
        return replace(self, arguments=arguments)


def model_name(argument: str) -> str:
    """Return the name that a factory's argument has among the numbers of a model."""
    return ASSUMED + argument if argument in _CONDITIONS else argument


def declarations_of(factory: Callable[..., object]) -> dict[str, Quantity]:
    """Return a factory's declared arguments: its timing, and each ``Annotated[..., Quantity]``."""
    found = {}
    for name, parameter in inspect.signature(inspect.unwrap(factory)).parameters.items():
        if get_origin(parameter.annotation) is Annotated:
            found[name] = replace(get_args(parameter.annotation)[1], default=parameter.default)
        elif name in TIMING:
            found[name] = replace(TIMING[name], default=parameter.default)
    return found


def rebuildable(factory: Callable[P, Made]) -> Callable[P, Made]:
    """Make a factory's protocols remember how they were made.

    Its numbers are checked before it is called, and described in its docstring. They become named
    numbers of a model, so that they can be scanned, fitted and given an uncertainty. A factory
    that does arithmetic on one calls ``Quantity.scan`` again, for the sake of type checkers.
    """
    signature = inspect.signature(factory)
    declared = declarations_of(factory)

    @wraps(factory)
    def remembering(*args: P.args, **keywords: P.kwargs) -> Made:
        checks.keywords(keywords, signature.parameters)
        try:
            bound = signature.bind(*args, **keywords)
        except TypeError:
            return factory(*args, **keywords)  # Python's own message names all that is missing
        bound.apply_defaults()
        arguments = bound.arguments  # what is stored here reaches ``bound.args`` too
        numbers = dict(declared)
        for key, parameter in signature.parameters.items():
            if key not in declared and _is_number(parameter, arguments[key]):
                numbers[key] = Quantity(key, infinite=True, default=parameter.default)
        for key, quantity in numbers.items():
            if arguments[key] is not None or quantity.default is not None:
                arguments[key] = quantity.scan(key, arguments[key])
        checks.common_shape({key: getattr(value, "shape", ()) for key, value in arguments.items()})
        made = factory(*bound.args, **bound.kwargs)
        # What is built on a protocol that cannot be made again cannot be made again either.
        can_remake = all(x._true_recipe() for x in arguments.values() if isinstance(x, Rebuildable))
        checks.settle(made, _recipe=Recipe(remembering, arguments, numbers) if can_remake else None)
        return made

    meanings = {name: quantity.description for name, quantity in declared.items()}
    names = list(signature.parameters)
    remembering.__doc__ = docstrings.with_entries(factory.__doc__, "Parameters", meanings, names)
    plain = [p.replace(annotation=_bare(p.annotation)) for p in signature.parameters.values()]
    remembering.__signature__ = signature.replace(parameters=plain)  # type: ignore[attr-defined]
    return remembering


def _is_number(parameter: inspect.Parameter, value: object) -> bool:
    """Return whether an argument that has no declaration is a real number, or an array of them."""
    if parameter.annotation is not parameter.empty:
        return parameter.annotation in (float, Numbers, Numbers | None, "float", "Numbers")
    return isinstance(value, float | np.ndarray) or isinstance(parameter.default, float)


def _bare(annotation: Any) -> Any:
    """Return the type within ``Annotated``, which is all that ``help`` should show."""
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
