"""The words on a figure: the field's names for the code's, and a user's text left as it is."""

import math
import re

from ..model.sequence import Dark, Segment
from ..support import checks, text

ENGINE_NAMES = {"erg": "closed form", "bloch": "Bloch equations", "matrix": "matrix exponential"}

# Each pattern is a whole name that the package gives, once its prefixes are taken off.
_PROTOCOL_NAMES = {
    "rabi": "Rabi",
    "ramsey": "Ramsey",
    "hr(3|5|11)": r"HR\1",
    "hr(3|5)_mirror": r"mirrored HR\1",
    "four_pulse_(a|b)": r"four-pulse (\1)",
    "robust": "robust",
    r"order(\d+)": r"order \1",
    "mhr": "MHR",
    r"ghr(-?[\d.]+)": r"GHR(\1°)",
    "ghr_pair": "GHR pair",
    "universal": "universal",
    "universal_reversed": "time-reversed universal",
    "auto_balanced": "auto-balanced",
    "auto_balanced_frequency": "auto-balanced (frequency)",
    "combined": "combined",
    "ramsey_borde": "Ramsey–Bordé",
    "ramsey_borde_hyper": "hyper-Ramsey–Bordé",
    "hahn": "Hahn echo",
    r"cpmg(\d+)": r"CPMG-\1",
    r"uhrig(\d+)": r"Uhrig-\1",
}
_PREFIX_NAMES = {
    "synthetic": "synthetic",
    "synthetic2": "2nd-order synthetic",
    "interleaved": "interleaved",
}


def literal(label: str) -> str:
    """Return a user's text so that Matplotlib neither typesets it nor hides it from a legend."""
    label = label.replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def protocol_name(name: str) -> str:
    """Return a protocol's name for Matplotlib to draw."""
    return literal(written_name(name))


def written_name(name: str) -> str:
    """Return a name from the catalogue as the field writes it, and any other as it is."""
    words, parts = [], name.split("_")
    while len(parts) > 1 and parts[0] in _PREFIX_NAMES:
        words.append(_PREFIX_NAMES[parts.pop(0)])
    for pattern, written in _PROTOCOL_NAMES.items():
        if match := re.fullmatch(pattern, "_".join(parts)):
            whole = " ".join([*words, match.expand(written)])
            return whole[0].upper() + whole[1:]
    return name


def title_of(subject: object) -> str:
    """Return a protocol's name as a title. A bare sequence has none."""
    return protocol_name(getattr(subject, "name", ""))


def legend_prefix(label: str) -> str:
    """Return what a user's label puts before each of a figure's entries in the legend."""
    return f"{literal(label)}, " if checks.label("label", label) else ""


def declared_label(label: str) -> str:
    """Return the label of a declared number, with the subscripts of t1 and t2 lowered."""
    return re.sub(r"(?<=time )t([12])\b", r"$t_\1$", literal(label))


def degrees(radians: float) -> str:
    """Return an angle in degrees, with a true minus sign."""
    return f"{math.degrees(radians) + 0.0:.4g}°".replace("-", "−")


def segment_label(segment: Segment) -> str:
    """Return a dark time's length, or a pulse's area with its phase as a subscript."""
    if isinstance(segment, Dark):
        label = f"dark {text.si(float(segment.duration), 's', 4)}"
    else:
        label = degrees(float(segment.area))
        if segment.direction < 0:
            label = f"<{label}"
        if segment.phase:
            label += rf"$_{{\mathdefault{{{degrees(float(segment.phase))}}}}}$"
    if segment.offset_hz:
        label += f", {text.si(float(segment.offset_hz), 'Hz', 3)}"
    return label


def scientific(value: float) -> str:
    """Return a positive number to two digits, as a multiple of a power of ten."""
    factor, power = f"{value:.1e}".split("e")
    return rf"$\mathdefault{{{factor}{{\times}}10^{{{int(power)}}}}}$"
