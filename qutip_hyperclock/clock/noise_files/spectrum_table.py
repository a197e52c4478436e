"""A table of a laser's spectrum, as an analyser saves it."""

import numpy as np

from ...support.errors import InputError
from ...support.types import Array
from ..laser_noise import LEAST_DENSITY
from .densities import DENSITIES, condensed
from .source import Source

# In 1/Hz. A laser with this much would wander by its whole frequency, so the unit is wrong.
_GREATEST_DENSITY = 1


def read_spectrum(source: Source) -> Array:
    """Return rising rows of (frequency in Hz, density of the fractional frequency in 1/Hz)."""
    source.keep_rows([source.x, source.y])
    density = DENSITIES[source.unit]
    f = source.abscissa("Hz")
    source.refuse_unless(f >= 0, source.x, "a one-sided spectrum has no negative frequency")
    with np.errstate(over="ignore", invalid="ignore"):  # such rows are refused below
        s = density.convert(f, source.table.floats(source.y))
    if not density.fractional:
        s = s / source.carrier_hz() ** 2
    sound = (f == 0) | ((s > LEAST_DENSITY) & (s <= _GREATEST_DENSITY))
    source.refuse_unless(sound, source.y, f"no laser has that density in {source.unit}")
    if len(np.unique(f[f > 0])) < 2:
        raise InputError("a spectrum needs two or more frequencies above 0 Hz.")
    rows = condensed(f[f > 0], s[f > 0])
    if len(rows) < len(f):
        source.notes.append(f"Averaged or left out at 0 Hz: {len(f)} rows became {len(rows)}.")
    return rows
