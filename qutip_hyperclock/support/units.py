"""Units as people and instruments write them."""

import re
import unicodedata
from decimal import Context, Decimal

from .errors import InputError

EXACT = Context(prec=60, traps=[])
"""Arithmetic that keeps every digit of an optical frequency, whatever the user's own context."""

_PREFIXES = dict(zip([*"fpnum", "", *"kMGTP"], range(-15, 16, 3), strict=True))
_WORDS = {"pico": -12, "nano": -9, "micro": -6, "milli": -3, "": 0}
_DEGREE = EXACT.divide(Decimal("3.14159265358979323846264338327950288"), 180)


def _power(exponent: int) -> Decimal:
    return Decimal(f"1e{exponent}")


# Each spelling, with its base unit and its size in that unit.
_UNITS: dict[str, tuple[str, Decimal]] = {
    **{f"{prefix}Hz": ("Hz", _power(n)) for prefix, n in _PREFIXES.items()},
    **{f"{prefix}s": ("s", _power(n)) for prefix, n in _PREFIXES.items() if n <= 0},
    **{f"{prefix}sec": ("s", _power(n)) for prefix, n in _PREFIXES.items() if n <= 0},
    **{f"{word}second{s}": ("s", _power(n)) for word, n in _WORDS.items() for s in ("", "s")},
    **{f"{prefix}rad": ("rad", _power(_PREFIXES[prefix])) for prefix in ("", "m", "u")},
    **dict.fromkeys(("min", "minutes"), ("s", Decimal(60))),
    **dict.fromkeys(("h", "hours"), ("s", Decimal(3600))),
    **dict.fromkeys(("d", "days", "MJD"), ("s", Decimal(86400))),
    **dict.fromkeys(("°", "deg", "degree", "degrees"), ("rad", _DEGREE)),
    **dict.fromkeys(("1/s", "/s"), ("1/s", Decimal(1))),
    **dict.fromkeys(("1/ms", "/ms"), ("1/s", Decimal(1000))),
    "hertz": ("Hz", Decimal(1)),
    "radians": ("rad", Decimal(1)),
    "pi": ("rad", EXACT.multiply(_DEGREE, 180)),
    **{f"{prefix}Hz/s": ("Hz/s", _power(n)) for prefix, n in _PREFIXES.items()},
    "mhz/s": ("Hz/s", _power(-3)),  # saved clock files have it, and no clock drifts by MHz/s
    "%": ("", _power(-2)),
}
# Each of these is a prefix of its own, or a small one that was capitalised as the start of a word.
_DOUBTFUL = {
    **{f"{prefix}{s}": ("s", _power(_PREFIXES[prefix])) for prefix in "MP" for s in ("s", "sec")},
    **dict.fromkeys(("1/Ms", "/Ms"), ("1/s", _power(-6))),
    "Mrad": ("rad", _power(6)),
}
_MEASURES = {
    "Hz": "a frequency, as in Hz or kHz",
    "s": "a time, as in s or ms",
    "rad": "an angle, in rad or deg",
    "1/s": "a rate, in 1/s",
    "Hz/s": "a drift, in Hz/s",
    "": "a pure number",
}
BASE_UNITS = tuple(_MEASURES)


def plain(unit: str) -> str:
    """Return a unit in one spelling: with no spaces or superscripts, and with u for micro."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°"))
    return re.sub(r"\s", "", text).replace("μ", "u").replace("π", "pi").replace("−", "-")


def meanings(unit: str) -> set[tuple[str, Decimal]]:
    """Return what a unit may stand for. Its case is free, unless that leaves doubt."""
    text = plain(unit)
    if text in _UNITS:
        return {_UNITS[text]}
    found = {meaning for name, meaning in _UNITS.items() if name.lower() == text.lower()}
    if text in _DOUBTFUL:
        found.add(_DOUBTFUL[text])
    return found


def size(unit: str, base: str | None) -> Decimal:
    """Return the size of a unit in one of ``BASE_UNITS``, or with None in whichever it measures."""
    found = meanings(unit)
    if len(found) > 1:
        spellings = [name for name in _UNITS if name.lower() == plain(unit).lower()]
        if len(spellings) > 1:
            raise InputError(
                f"the unit {unit!r} may be {' or '.join(spellings)}. Write it as one of those."
            )
        raise InputError(
            f"the unit {unit!r} may be {spellings[0]}, or may have the prefix mega or peta. "
            f"Write it as {spellings[0]}, or use a unit with no prefix."
        )
    if not found:
        wanted = "" if base is None else f" It must measure {_MEASURES[base]}."
        raise InputError(f"the unit {unit[:40]!r} is unknown.{wanted}")
    measure, scale = found.pop()
    if base is not None and measure != base:
        raise InputError(
            f"the unit {unit!r} measures {_MEASURES[measure].partition(',')[0]}, "
            f"but this is {_MEASURES[base]}."
        )
    return scale


_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?"
# The groups are the number, any divisor, and any unit. Only "1/s" and "1/ms" begin with a digit.
_QUANTITY = re.compile(rf"([+-]?(?:{_DIGITS}|inf))(?:\s*/\s*({_DIGITS}))?\s*([^0-9.,].*|1/m?s)?")
_LONGEST_TEXT = 200


def read_quantity(text: str, base: str | None) -> Decimal | None:
    """Return a number such as "30 ms" or "3/16" in ``base``, or None if the text is no number."""
    typed = text.strip().replace("−", "-").replace("–", "-")
    if re.match(r"[+-]?[0-9]*,[0-9]", typed):
        raise InputError("it has a comma. Write a decimal point, and no mark between thousands.")
    found = _QUANTITY.fullmatch(typed) if len(typed) <= _LONGEST_TEXT else None
    if found is None:
        return None
    digits, divisor, unit = found.groups()
    over = Decimal(divisor or 1)
    if not over:
        raise InputError("it divides by zero.")
    scale = size(unit, base) if unit else 1
    return EXACT.divide(EXACT.multiply(Decimal(digits), scale), over)
