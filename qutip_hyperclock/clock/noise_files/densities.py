"""Spectra in the units that analysers write, as densities of the fractional frequency."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support import units
from ...support.types import Array

# A longer spectrum is averaged to about this many rows, since a ``LaserNoise`` keeps every one.
_MOST_ROWS = 2000


class Density(NamedTuple):
    """A unit of a one-sided spectrum, and how it becomes 1/Hz, or Hz²/Hz if not ``fractional``."""

    convert: Callable[[Array, Array], Array]
    fractional: bool = False


# Frequency is the rate of phase, so its density is f² times that of the phase. An amplitude is
# squared with its sign, so that a negative one is refused as a negative density is.
DENSITIES = {
    "1/Hz": Density(lambda f, s: s, fractional=True),
    "1/√Hz": Density(lambda f, s: s * np.abs(s), fractional=True),
    "Hz²/Hz": Density(lambda f, s: s),
    "Hz/√Hz": Density(lambda f, s: s * np.abs(s)),
    "rad²/Hz": Density(lambda f, s: f**2 * s),
    "rad/√Hz": Density(lambda f, s: f**2 * s * np.abs(s)),
    "dBrad²/Hz": Density(lambda f, s: f**2 * 10 ** (s / 10)),
    # L(f) counts one sideband, and is half of the phase's one-sided density.
    "dBc/Hz": Density(lambda f, s: 2 * f**2 * 10 ** (s / 10)),
}


def density_named(unit: str) -> str | None:
    """Return the key of ``DENSITIES`` that a unit spells, such as Hz^2/Hz or Hz/sqrt(Hz)."""
    return next((name for name in DENSITIES if _spelling(name) == _spelling(unit)), None)


def _spelling(unit: str) -> str:
    """Return a unit in lower case, with no brackets or signs for powers, and with √hz for roots."""
    text = re.sub(r"[\^*(){}\\]", "", units.plain(unit).lower())
    text = re.sub(r"(sqrt|rt|root)hz|hz(1/2|0?\.5)", "√hz", text)
    return "1/hz" if text in ("/hz", "hz-1") else text


def condensed(frequencies: Array, densities: Array, per_decade: int | None = None) -> Array:
    """Return rising rows of (frequency, density), with repeated frequencies averaged.

    With ``per_decade``, or where the rows are very many, neighbours are averaged too. That keeps
    the power of a narrow peak, and the first and the last frequency: the bins are even in log f,
    and within one, each row is weighted by the band of frequencies that it stands for.
    """
    f, places = np.unique(frequencies, return_inverse=True)
    s = np.bincount(places, densities) / np.bincount(places)
    decades = np.log10(f / f[0])
    if per_decade is None and len(f) <= _MOST_ROWS:
        return np.column_stack([f, s])
    bins = np.ceil(decades * (per_decade or _MOST_ROWS / decades[-1]))
    bins[-1] += 1  # the last row gets a bin of its own, as the first has
    _, groups = np.unique(bins, return_inverse=True)
    widths = np.gradient(f)
    total = np.bincount(groups, widths)
    return np.column_stack([np.bincount(groups, widths * column) / total for column in (f, s)])
