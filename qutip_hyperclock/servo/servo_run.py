"""The result of ``simulate``, and its Allan deviation."""

import math
from dataclasses import dataclass

import numpy as np

from ..support import checks, extras, text
from ..support.errors import InputError
from ..support.types import Array, Numbers
from .closed_loop import ClosedLoop
from .instability import Instability


@dataclass(frozen=True, repr=False)
class AllanDeviation(text.Readable):
    """The overlapping Allan deviation at ``times`` (s), with its standard error over the clocks."""

    times: Array
    deviation: Array
    error: Array

    def __str__(self) -> str:
        rows = zip(self.times, self.deviation, self.error, strict=True)
        cells = [
            [text.si(time, "s"), f"{value:.3g}", f"{error:.2g}"] for time, value, error in rows
        ]
        return text.table([["time", "deviation", "error"], *cells])


@dataclass(frozen=True, eq=False, repr=False)
class ServoRun(text.Readable):
    """The record of simulated clocks.

    Attributes
    ----------
    offset_hz
        The clock's frequency minus the atom's, averaged over each cycle: (clock, cycle).
    hops
        How often each clock moved to another fringe.
    predicted
        What ``instability`` gives for the same protocol and clock.
    frequency_hz
        The transition frequency.
    closed_loop
        What ``closed_loop`` predicts for this run.
    """

    offset_hz: Array
    hops: Array
    predicted: Instability
    frequency_hz: float
    closed_loop: ClosedLoop

    @property
    def mean_hz(self) -> float:
        """The mean offset of all clocks, those that hopped included."""
        return float(self.offset_hz.mean())

    @property
    def mean_error_hz(self) -> float:
        """The standard error of ``mean_hz``, from the scatter of the clocks; NaN for one clock."""
        return float(_standard_error(self.offset_hz.mean(axis=1)))

    def allan_deviation(self, times: Numbers | None = None) -> AllanDeviation:
        """Return the fractional Allan deviation from ``allantools``, as the rms over the clocks.

        Parameters
        ----------
        times
            Averaging times in seconds, which are rounded to whole cycles. By default they are
            octaves up to a quarter of the run.

        Returns
        -------
        AllanDeviation
        """
        allantools = extras.require("allantools", "Allan deviations")
        cycle, most = self.predicted.cycle_time, self.offset_hz.shape[1] // 4
        counts = 2 ** np.arange(most.bit_length())
        if times is not None:
            wanted = checks.reals("times", times, 0.51 * cycle, (most + 0.49) * cycle, unit="s")
            if not wanted.size:
                raise InputError(f"times={checks.shown(times)} must hold at least one time.")
            counts = np.unique(np.rint(wanted / cycle))
        variances = np.array(
            [
                allantools.oadev(y / self.frequency_hz, 1.0, "freq", counts * 1.0)[1] ** 2
                for y in self.offset_hz
            ]
        )
        deviation = np.sqrt(variances.mean(axis=0))
        error = _standard_error(variances) / (2 * np.where(deviation > 0, deviation, 1))
        return AllanDeviation(counts * cycle, deviation, error)

    def __str__(self) -> str:
        clocks, cycles = self.offset_hz.shape
        mean = f"{text.si(self.mean_hz, 'Hz')} ± {text.si(self.mean_error_hz, 'Hz', 2)}"
        return (
            f"{clocks} clocks for {cycles} cycles: mean offset {mean}; "
            f"{self.hops.sum()} fringe hops, in {np.count_nonzero(self.hops)} of the clocks"
        )


def _standard_error(samples: Array) -> Array:
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    return np.asarray(samples.std(axis=0, ddof=1) / math.sqrt(len(samples)))
