"""The exact numbers that floats stand for."""

import math
from fractions import Fraction
from typing import Any

from ..model.keywords import AREA_SCALE
from ..support import extras
from ..support.errors import InputError
from ..support.types import Values

# A simple fraction has a denominator up to this, and a short decimal has up to so many digits.
_DENOMINATOR = 1000
_DIGITS = 11
# The relative error of a few operations on floats, such as from degrees to radians and back.
_ROUNDING = 2e-15


def sympy() -> Any:
    """Return SymPy, which is imported on first use."""
    return extras.require("sympy", "Formulas")


def _simple(value: float) -> Fraction | None:
    """Return the simple fraction, or the short decimal, that rounds to ``value``."""
    for near in (Fraction(value).limit_denominator(_DENOMINATOR), Fraction(f"{value:.{_DIGITS}g}")):
        if math.isclose(near, value, rel_tol=_ROUNDING):
            return near
    return None


def number(value: Values) -> Any:
    """Return one float as a rational number: 4/3 for 1.333…, and otherwise its decimal digits."""
    simple = _simple(float(value))
    return sympy().Rational(Fraction(repr(float(value))) if simple is None else simple)


def angle(radians: Values) -> Any:
    """Return one angle as a multiple of π, unless it is no simple number of degrees."""
    degrees = _simple(math.degrees(float(radians)))
    return number(radians) if degrees is None else sympy().Rational(degrees) * sympy().pi / 180


def scale(area_scale: Any) -> Any:
    """Return an area scale, which may be a SymPy expression already."""
    if isinstance(area_scale, sympy().Float):
        area_scale = float(area_scale)
    if not isinstance(area_scale, sympy().Expr):
        area_scale = number(AREA_SCALE.single("area_scale", area_scale))
    if area_scale.is_positive is False:  # it is None for a symbol of unknown sign
        raise InputError(f"area_scale={area_scale} must be positive.")
    return area_scale
