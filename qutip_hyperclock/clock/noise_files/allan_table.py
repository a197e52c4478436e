"""A table of Allan deviations, with any errors or confidence limits."""

from decimal import Decimal

import numpy as np

from ...support import limits
from ...support.errors import InputError
from ...support.types import Array
from .power_laws import LAWS
from .source import Source

# A fractional deviation outside this range was read in the wrong unit.
_LEAST_DEVIATION = 1e-50
_GREATEST_DEVIATION = 1e-3
# No measurement has the 1e18 samples that so small a relative error takes.
_LEAST_ERROR = 1e-9


def read_allan_table(source: Source) -> Array:
    """Return rising rows of (averaging time in s, fractional deviation, its error or NaN)."""
    error_columns = _error_columns(source)
    source.keep_rows([source.x, source.y, *error_columns])
    scale = source.to_fractional()
    times = source.abscissa("s")
    deviations = source.table.floats(source.y, scale)
    source.refuse_unless(times >= limits.SHORTEST_TIME, source.x, "an averaging time is positive")
    sound = (deviations > _LEAST_DEVIATION) & (deviations < _GREATEST_DEVIATION)
    source.refuse_unless(sound, source.y, "no laser has that Allan deviation. Check its unit")
    errors = _errors(source, error_columns, scale, deviations)
    if len(np.unique(times)) < len(LAWS):
        raise InputError("an Allan table needs three or more averaging times, one for each law.")
    return np.column_stack([times, deviations, errors])[np.argsort(times)]


def _error_columns(source: Source) -> list[int]:
    """Return the user's column of errors, or else Stable32's two confidence limits, or none."""
    if "errors" in source.given:
        return [source.table.index("errors", source.given["errors"])]
    lower, upper = source.named(["min sigma"]), source.named(["max sigma"])
    if lower is None or upper is None:
        return []
    return [lower, upper]


def _errors(source: Source, positions: list[int], scale: Decimal, deviations: Array) -> Array:
    """Return each row's error, which is half the gap between two limits; NaN if it has none."""
    if not positions:
        return np.full(len(deviations), np.nan)
    source.table.warn_of_own_unit(positions[-1], source.y, source.unit)
    columns = [source.table.floats(k, scale) for k in positions]
    errors = (columns[1] - columns[0]) / 2 if len(columns) == 2 else columns[0]
    # Stable32 writes zeros where it has not worked out the limits.
    absent = ~np.any(columns, axis=0)
    sound = absent | (errors > _LEAST_ERROR * deviations)
    source.refuse_unless(sound, positions[-1], "an error is positive")
    where = " and ".join(map(source.table.label, positions))
    if absent.all():
        source.notes.append(f"Took no errors, since there are only zeros in {where}.")
    else:
        source.notes.append(f"Took the errors from {where}.")
        if absent.any():
            source.notes.append(
                f"They are 0 in {absent.sum()} of the rows, which get the largest relative error "
                "of the others."
            )
    return np.where(absent, np.nan, errors)
