"""A search's result, measured afresh by the engines."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.cross_checks import CrossCheck, cross_check
from ..analysis.series import Suppression, suppression
from ..analysis.signals import fringe_amplitude, phase_shift
from ..choice.budget_result import Budget
from ..choice.comparison import Comparison
from ..model.keywords import Keywords
from ..model.protocol import Protocol
from ..model.recipe import DARK_TIME, TAU
from ..model.spelling import describe
from ..protocols.notation import parse
from ..support import limits, model_warnings, text
from ..support.types import Array, Number
from .fringe import Candidate, phase_and_power

# A protocol may have no dark time, but a fringe to design for needs one.
_DARK_TIME = replace(DARK_TIME, low=limits.SHORTEST_TIME)
# The points along x and along α at which a result is measured, and its sensitivities.
_DENSE = (201, 101)
_COARSE = (21, 11)


@dataclass(frozen=True, repr=False)
class Box(text.Readable):
    """The ranges of the light shift and of the pulse areas over which a sequence is judged.

    Attributes
    ----------
    ratios
        The least and the greatest Δ/Ω: the residual light shift over the actual Rabi frequency.
    scales
        The least and the greatest area scale α.
    """

    ratios: tuple[float, float] = (-0.1, 0.1)
    scales: tuple[float, float] = (0.95, 1.05)

    def grid(self, ratios: Array, scales: Array) -> tuple[Array, Array]:
        """Return flat arrays of x and α, from positions between -1 and 1 along each side."""
        x, alpha = np.meshgrid(
            np.unique(np.interp(ratios, [-1, 1], self.ratios)),
            np.unique(np.interp(scales, [-1, 1], self.scales)),
        )
        return x.ravel(), alpha.ravel()

    def __str__(self) -> str:
        return "{:.3g} ≤ Δ/Ω ≤ {:.3g} and {:.3g} ≤ α ≤ {:.3g}".format(*self.ratios, *self.scales)


@dataclass(frozen=True, repr=False)
class Design(text.Readable):
    """A sequence that a search found, with its figures.

    Attributes
    ----------
    protocol
        The sequence, with its whole first arm stepped by ±90°.
    reached, note
        Whether it meets the request, and otherwise what was reached instead. From ``for_clock``,
        the note also says whether the catalogue does better.
    stopped
        What ended the search early, or None.
    total_area
        Of all pulses, in radians.
    suppression
        The leading term of Φ at an area scale of 1.
    box, worst_phase, min_amplitude
        The largest ideal ``|Φ|`` and the smallest amplitude, on a 201 × 101 grid over the box.
    check
        ``cross_check`` of an ideal atom, where ``|Φ|`` is largest.
    duration_sensitivity, phase_sensitivity
        For each pulse, the largest ``|∂Φ/∂duration|`` (rad/s) and ``|∂Φ/∂phase|`` over the box.
    comparison, catalogue_wins
        From ``for_clock``: the result ranked among the catalogue, and whether it lost.
    budget
        From ``for_clock(objective="budget")``: the result's uncertainty budget.
    """

    protocol: Protocol
    reached: bool
    note: str
    stopped: str | None
    total_area: float
    suppression: Suppression
    box: Box
    worst_phase: float
    min_amplitude: float
    check: CrossCheck
    duration_sensitivity: tuple[float, ...]
    phase_sensitivity: tuple[float, ...]
    comparison: Comparison | None = None
    catalogue_wins: bool | None = None
    budget: Budget | None = None

    def __str__(self) -> str:
        pulses = self.protocol.sequence.pulses
        rows = [["pulse", "|∂Φ/∂duration|", "|∂Φ/∂phase|"]]
        for pulse, by_time, by_phase in zip(
            pulses, self.duration_sensitivity, self.phase_sensitivity, strict=True
        ):
            rows.append([describe(pulse), f"{by_time:.3g} rad/s", f"{by_phase:.3g}"])
        lines = [
            str(self.protocol),
            f"{len(pulses)} pulses, {math.degrees(self.total_area):.1f}° in all",
            f"Suppression: {self.suppression}",
            f"Over {self.box}: worst |Φ| {self.worst_phase:.3g} rad, "
            f"amplitude at least {self.min_amplitude:.4f}",
            f"Cross-check against mesolve {'passed' if self.check.passed else 'FAILED'}",
            text.table(rows),
        ]
        if self.stopped:
            lines.append(f"Stopped early by {self.stopped}; this is the best so far.")
        if self.note:
            lines.append(self.note)
        return "\n".join(lines)


def check_timing(tau: Number, dark_time: Number) -> tuple[float, float]:
    """Return the timing at which a result is to be played, in seconds."""
    return TAU.single("tau", tau), _DARK_TIME.single("dark_time", dark_time)


def to_protocol(candidate: Candidate, tau: float, dark_time: float, name: str) -> Protocol:
    """Return the protocol that steps the whole first arm by ±90°."""
    tokens = []
    for index, (area, phase) in enumerate(zip(candidate.areas, candidate.phases, strict=True)):
        if index == candidate.before:
            tokens.append("T")
        if area > 0:
            step = "±90" if index < candidate.before else ""
            degrees = round(math.degrees(phase), 8) % 360  # rounding error must not make 359.99…
            tokens.append(f"{math.degrees(area):.15g}_{degrees:.15g}{step}")
    return parse(" ".join(tokens), tau=tau, dark_time=dark_time, name=name)


def verify(
    candidate: Candidate, protocol: Protocol, box: Box, stopped: str | None, shortfall: str
) -> Design:
    """Measure a result with the engines. A ``shortfall`` says how it fails the request."""
    rabi_hz = float(protocol.sequence.pulses[0].rabi_hz)
    x, scales = box.grid(*(np.linspace(-1, 1, count) for count in _DENSE))
    dense: Keywords = {"light_shift_hz": x * scales * rabi_hz, "area_scale": scales}
    phases = np.abs(phase_shift(protocol, **dense))
    worst = phases.argmax()
    coarse = box.grid(*(np.linspace(-1, 1, count) for count in _COARSE))
    gradients = np.abs(phase_and_power(candidate, *coarse).d_phase).max(axis=0)
    by_area, by_phase = gradients.reshape(2, -1)[:, candidate.areas > 0]
    if shortfall:
        model_warnings.warn(shortfall, RuntimeWarning)
    return Design(
        protocol=protocol,
        reached=not shortfall,
        note=shortfall,
        stopped=stopped,
        total_area=float(candidate.areas.sum()),
        suppression=suppression(protocol),
        box=box,
        worst_phase=float(phases[worst]),
        min_amplitude=float(np.min(fringe_amplitude(protocol, **dense))),
        check=cross_check(
            protocol, light_shift_hz=x[worst] * scales[worst] * rabi_hz, area_scale=scales[worst]
        ),
        duration_sensitivity=tuple((by_area * math.tau * rabi_hz).tolist()),
        phase_sensitivity=tuple(by_phase.tolist()),
    )
