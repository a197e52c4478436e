"""The catalogue by name, as the command line and ``compare`` use it."""

import difflib
import math
import re
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from ..model.protocol import Protocol
from ..model.quantities import Quantity
from ..model.recipe import declarations_of, model_name
from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Numbers
from .combinations import auto_balanced, combined, interleaved, synthetic
from .echoes import cpmg, hahn, uhrig
from .found import hr11, robust
from .interferometers import ramsey_borde
from .paper import four_pulse, hr3, hr5, ramsey
from .stepped import ghr, ghr_pair, mhr, rabi, universal


class Entry(NamedTuple):
    """A factory of ``tau`` and ``dark_time``, a line about it, and whether ``compare`` takes it."""

    factory: Callable[..., Protocol]
    summary: str
    compared: bool = True


PREFIXES: dict[str, Callable[[Protocol], Protocol]] = {
    "synthetic": synthetic,
    "synthetic2": partial(synthetic, order=2),
    "interleaved": interleaved,
}
_ALIASES = {
    **dict.fromkeys(("hyper_ramsey", "hyperramsey", "hr", "hrs", "hr3_pi", "hr3π", "hr_3"), "hr3"),
    **dict.fromkeys(("hr5_pi", "hr5π", "hr_5"), "hr5"),
    **dict.fromkeys(("generalised_hyper_ramsey", "generalized_hyper_ramsey", "ghr"), "ghr45"),
    **dict.fromkeys(
        ("auto_balanced_ramsey", "autobalanced", "autobalanced_ramsey"), "auto_balanced"
    ),
    "modified_hyper_ramsey": "mhr",
    "hyper_ramsey_borde": "ramsey_borde_hyper",
}
_TRAINS = {"cpmg": cpmg, "uhrig": uhrig}
# Each prefix multiplies the shots, so a name of more words than this is not taken apart.
_MOST_WORDS = 5
# A mistyped name is answered from the aliases only if it is very like one of them.
_ALIAS_LIKENESS = 0.8


def _prefixed(prefix: str, factory: Callable[..., Protocol]) -> Callable[..., Protocol]:
    return lambda **timing: PREFIXES[prefix](factory(**timing))


CATALOGUE = {
    "rabi": Entry(lambda tau, dark_time: rabi(tau=tau), "one 180° pulse, probed at half maximum"),
    "ramsey": Entry(ramsey, "two pulses; linear in the light shift"),
    "hr3": Entry(hr3, "hyper-Ramsey; cubic"),
    "hr5": Entry(hr5, "five-pulse hyper-Ramsey; quintic"),
    "hr3_mirror": Entry(partial(hr3, mirror=True), "hr3 with the composite pulse first", False),
    "hr5_mirror": Entry(partial(hr5, mirror=True), "hr5 with the composite pulse first", False),
    "four_pulse_a": Entry(partial(four_pulse, variant="a"), "the paper's Fig. 6a", False),
    "four_pulse_b": Entry(partial(four_pulse, variant="b"), "the paper's Fig. 6b", False),
    "hr11": Entry(hr11, "order 11, from multiples of 90°"),
    "robust": Entry(robust, "least worst shift over light shift and area error"),
    "mhr": Entry(mhr, "modified hyper-Ramsey; no shift without decoherence or noise"),
    "ghr45": Entry(
        ghr, "generalised hyper-Ramsey, 45° step; no shift without decoherence or noise"
    ),
    "ghr135": Entry(partial(ghr, step=3 * math.pi / 4), "the same with a 135° step"),
    "ghr_pair": Entry(ghr_pair, "both GHR steps; dephasing alone does not shift it"),
    "universal": Entry(universal, "ghr_pair from g and from e; decay does not shift it"),
    "universal_reversed": Entry(
        partial(universal, excited_start=False), "the same by time reversal, all from g"
    ),
    "synthetic_ramsey": Entry(_prefixed("synthetic", ramsey), "2δ(T) - δ(T/2) of ramsey"),
    "synthetic_hr3": Entry(_prefixed("synthetic", hr3), "2δ(T) - δ(T/2) of hr3"),
    "synthetic2_hr3": Entry(_prefixed("synthetic2", hr3), "3δ(T) - 3δ(T/2) + δ(T/3) of hr3"),
    "auto_balanced": Entry(auto_balanced, "Ramsey at T and T/10, balanced by a phase step"),
    "auto_balanced_frequency": Entry(
        partial(auto_balanced, variable="frequency"), "the same, balanced by a frequency step"
    ),
    "combined": Entry(combined, "Ramsey signals at T and T/10, subtracted; assumes the true t2"),
    "interleaved_hr3": Entry(
        _prefixed("interleaved", hr3), "hr3, with Rabi shots that steer the frequency step"
    ),
    "ramsey_borde": Entry(ramsey_borde, "two pairs of pulses from opposite directions", False),
    "ramsey_borde_hyper": Entry(
        partial(ramsey_borde, hyper=True), "the same with hr3 and its mirror", False
    ),
    "hahn": Entry(hahn, "Hahn's echo; no lock point", False),
    "cpmg2": Entry(cpmg, "two evenly spaced echoes; no lock point", False),
    "uhrig3": Entry(uhrig, "three echoes at Uhrig's times; no lock point", False),
}


@cache  # each new clock with uncertainties asks, and ``recommend`` makes one for every timing
def catalogue_numbers() -> dict[str, Quantity]:
    """Return the declaration of each named number that a protocol of the catalogue has."""
    known: dict[str, Quantity] = {}
    for entry in CATALOGUE.values():
        factory = entry.factory.func if isinstance(entry.factory, partial) else entry.factory
        for argument, quantity in declarations_of(factory).items():
            known.setdefault(model_name(argument), quantity)
    return known


def by_name(name: str, tau: Numbers, dark_time: Numbers, t2: Numbers = math.inf) -> Protocol:
    """Return a catalogue protocol, after any of ``PREFIXES``, or with any number of echoes.

    ``t2`` is the coherence time that ``combined`` assumes, and no other protocol uses it.
    """
    given = name
    name = re.sub(r"[\s–-]+", "_", name.strip().lower()).replace("é", "e")
    name = _ALIASES.get(name, name)
    prefix, _, rest = name.partition("_")
    if prefix in PREFIXES and rest and len(name.split("_")) <= _MOST_WORDS:
        return PREFIXES[prefix](by_name(rest, tau, dark_time, t2))
    if train := re.fullmatch(f"({'|'.join(_TRAINS)})([0-9]{{1,9}})", name):
        return _TRAINS[train[1]](tau=tau, dark_time=dark_time, echoes=int(train[2]))
    if name not in CATALOGUE:
        typed = name[: limits.NAME_CHARACTERS]
        if near := difflib.get_close_matches(typed, _ALIASES, n=1, cutoff=_ALIAS_LIKENESS):
            raise InputError(
                f"protocol={checks.shown(given)} is unknown. Did you mean {_ALIASES[near[0]]!r}?"
            )
        name = checks.choice("protocol", given, CATALOGUE)  # which refuses it as it was typed
    factory = CATALOGUE[name].factory
    if factory is combined:
        return combined(tau=tau, dark_time=dark_time, t2=t2)
    return factory(tau=tau, dark_time=dark_time)
