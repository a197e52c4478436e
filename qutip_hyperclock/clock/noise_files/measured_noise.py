"""A laser's noise, together with the measurement that it came from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...support import text
from ...support.types import Array
from ..laser_noise import LaserNoise
from .power_laws import LAWS


@dataclass(frozen=True, kw_only=True, repr=False)
class MeasuredNoise(text.Readable, LaserNoise):
    """A ``LaserNoise`` that keeps its data. ``read_laser_noise`` makes one.

    Attributes
    ----------
    kind
        ``"spectrum"``, ``"allan"`` or ``"counter"``.
    densities
        Rows of a frequency in Hz and the density of the fractional frequency in 1/Hz. An Allan
        table has none.
    deviations
        Rows of an averaging time in seconds, the fractional Allan deviation and its error, which
        is NaN where the file gives none. A spectrum has none.
    misses
        At each of those times, the fraction by which the fitted power laws miss the deviation.
    reduced_chi2
        χ² of that fit for each degree of freedom; NaN where there are no errors.
    notes
        What was taken from the file, and what was skipped.
    """

    kind: str = field(default="spectrum", compare=False)
    densities: Array | None = field(default=None, compare=False)
    deviations: Array | None = field(default=None, compare=False)
    misses: Array | None = field(default=None, compare=False)
    reduced_chi2: float = field(default=math.nan, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    _source: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def record(self) -> dict[str, Any]:
        """Return the result as plain data, for JSON."""
        plain = {
            name: getattr(self, name) for name in ("kind", *LAWS, "drift_hz_per_s", "spectrum")
        }
        arrays = {name: getattr(self, name) for name in ("deviations", "misses")}
        rest = {"reduced_chi2": self.reduced_chi2, "notes": self.notes}
        return plain | {name: a if a is None else a.tolist() for name, a in arrays.items()} | rest

    def __str__(self) -> str:
        lines = list(self.notes)
        if self.spectrum is None:
            lines.append(text.table([[name, f"{getattr(self, name):.4g}"] for name in LAWS]))
        elif not callable(self.spectrum):
            ends = (text.si(self.spectrum[k][0], "Hz", 4) for k in (0, -1))
            lines.append("A spectrum of {} rows, from {} to {}.".format(len(self.spectrum), *ends))
        if self.drift_hz_per_s:
            lines.append(f"A drift of {text.si(self.drift_hz_per_s, 'Hz/s', 3)}.")
        if self.misses is not None and self.deviations is not None:
            lines.append(goodness(self.deviations[:, 0], self.misses, self.reduced_chi2) + ".")
        return "\n".join(lines)


def goodness(times: Array, misses: Array, reduced_chi2: float) -> str:
    """Say how well the power laws fit."""
    worst = np.abs(misses).argmax()
    said = (
        f"The power laws miss the Allan deviation by {np.sqrt(np.mean(misses**2)):.1%} rms, and "
        f"by {misses[worst]:+.0%} at {text.si(times[worst], 's', 3)}"
    )
    if math.isnan(reduced_chi2):
        return said
    return f"{said}, with a reduced χ² of {reduced_chi2:.3g}"
