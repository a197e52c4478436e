"""Notation as it comes from a paper or its LaTeX, rewritten in the plain form."""

import re
from collections.abc import Callable

_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-")


def _subscript(found: re.Match[str]) -> str:
    return "_" + re.sub(r"[\s°]", "", found[1]) + " "


def _fraction(found: re.Match[str]) -> str:
    return re.sub(r"\s", "", f"{found[1]}/{found[2]}")


_Replacement = str | Callable[[re.Match[str]], str]

# Each pattern and what replaces it, in the order in which they act.
_REWRITES: list[tuple[str, _Replacement]] = [
    # LaTeX's symbols become plain ones, and its spaces and arrows become spaces.
    (r"\^\s*(?:\{\s*\\circ\s*\}|\\circ)|\\degree|[º∘]", "°"),
    (r"\^\s*\{\\prime\}|['′]", ""),
    (r"\\(?:text|textup|textrm|mathrm|rm)\s*\{\s*T\s*\}", "T"),
    # A lone digit before \pi or δT is a factor, and no pulse of a few degrees.
    (r"(?<![^\s$])([0-9])\s*(?:(?=\\pi)|(?:\\delta|δ)\s*(?=T))", r"\1"),
    (r"(?:\\delta|δ)\s*T", " T"),
    (r"\\pi(?![a-z])", "π"),
    (r"\\pm", "±"),
    (r"\\mp|(?<![+/])-/?\+", "∓"),
    (r"\\frac\{([^{}]{1,30})\}\{([^{}]{1,30})\}", _fraction),
    (r"\\(?:dashv|vdash|quad|rightarrow|to(?![a-z])|[,;:! ()])|[$~⊣⊢→;]", " "),
    # A subscript is a phase, or after ± a step.
    (r"(?<=[±∓])[₀-₉]+", lambda found: found[0].translate(_SUBSCRIPTS)),
    (r"[₊₋]?[₀-₉]+", lambda found: "_" + found[0].translate(_SUBSCRIPTS)),
    (r"_\{([^{}]{1,60})\}°?", _subscript),
    (r"(?<=π)°", " "),
    # A number straight after a degree sign is the next pulse only if it is marked as one.
    (r"°(?=[0-9.]{1,30}[°_]|T)", "° "),
    # A step stays with its pulse, and a comma parts segments unless it lies between two digits.
    (r"(?<!\s)\s*(±|∓|\+/?-)\s*", r"\1"),
    (r"(?<![0-9]),|,(?![0-9])", " "),
    # A dash between two segments parts them. Before a number alone it is a minus.
    (r"(?<=[0-9°πT])[-–—](?=[0-9<Tπ])|(?<=\s)[-–—](?=\s)", " "),
]


def plain_notation(text: str) -> tuple[str, list[int]]:
    """Return the plain form, and where each of its characters stood in ``text``."""
    places = list(range(len(text) + 1))
    rewrites = list(_REWRITES)
    # In 90,T,180,90 the commas plainly part segments. In 90,5 T 90 one may be a decimal comma.
    if re.search("T,|,T", text) and not re.search(r"\s", text.strip()):
        rewrites.append((",", " "))
    for pattern, new in rewrites:
        text, places = _rewritten(text, places, pattern, new)
    return text, places


def _rewritten(
    text: str, places: list[int], pattern: str, new: _Replacement
) -> tuple[str, list[int]]:
    """Do what ``re.sub`` does, and give each new character the place of one that it replaces."""
    pieces: list[str] = []
    moved: list[int] = []
    last = 0
    for found in re.finditer(pattern, text):
        start, end = found.span()
        written = found.expand(new) if isinstance(new, str) else new(found)
        pieces += [text[last:start], written]
        moved += places[last:start]
        moved += [places[min(start + k, end - 1)] for k in range(len(written))]
        last = end
    return "".join([*pieces, text[last:]]), moved + places[last:]
