"""What a user may have meant by a name that is not known."""

import difflib
from collections.abc import Collection, Iterable

# What physicists write for our keywords.
_SYMBOLS = {
    "T": "dark_time",
    "ramsey_time": "dark_time",
    "free_evolution_time": "dark_time",
    "τ": "tau",
    "pulse_time": "tau",
    "pulse_duration": "tau",
    "delta": "detuning_hz",
    "δ": "detuning_hz",
    "Delta": "light_shift_hz",
    "Δ": "light_shift_hz",
    "stark_shift": "light_shift_hz",
    "alpha": "area_scale",
    "α": "area_scale",
}
# Keywords that belong to an object, which is then passed under another keyword.
_HOLDERS = {
    **dict.fromkeys(("t1", "t2", "excited_fraction"), ("decoherence", "Decoherence({}=...)")),
    "lines": ("system", "System(..., {}=...)"),
}
# Two names that share less than half of their letters are not mistaken for one another.
_LEAST_LIKENESS = 0.5
# Comparing two names takes the square of their length, and no name of ours is this long.
_LONGEST = 100


def suggestion(word: object, options: Iterable[str]) -> str:
    """Return sentences that offer the likeliest of the options, and list them all."""
    known = list(options)
    symbol = _SYMBOLS.get(word) if isinstance(word, str) else None
    guess = f"Did you mean {symbol!r}? " if symbol in known else _nearest(word, known)
    return f"{guess}Known: {', '.join(known)}."


def meant_by_keyword(name: object, accepted: Collection[str]) -> str:
    """Return a sentence on what a wrong keyword may have meant, or "" if there is no guess."""
    lower = str(name).lower()
    if name in _SYMBOLS:
        symbol = _SYMBOLS[str(name)]
        return f"Did you mean {symbol!r}? " if symbol in accepted else ""
    if lower in _HOLDERS and lower not in accepted:
        keyword, call = _HOLDERS[lower]
        if keyword in accepted:
            return f"Pass {keyword}={call.format(lower)}. "
    return _nearest(name, accepted)


def _nearest(word: object, known: Iterable[str]) -> str:
    """Return a question that offers the option spelt most like ``word``, or "" if none is."""
    typed = str(word)[:_LONGEST].lower()

    def likeness(option: str) -> tuple[float, bool]:
        return difflib.SequenceMatcher(None, option, typed).ratio(), option[:1] == typed[:1]

    near = [option for option in known if likeness(option)[0] >= _LEAST_LIKENESS]
    return f"Did you mean {max(near, key=likeness)!r}? " if near else ""
