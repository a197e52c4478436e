"""Measurements beside their models."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..clock.description import Clock
from ..clock.laser_noise import LaserNoise, coloured_density
from ..clock.noise_files.measured_noise import MeasuredNoise
from ..clock.noise_files.power_laws import LAWS, allan_terms
from ..clock.timing import named
from ..measured.comparison_log import ALLOWANCE, LogCheck
from ..measured.fitting import Fit
from ..measured.scans import AXES
from ..model.protocol import Protocol
from ..servo.instability import dick_weights
from ..support import checks, model_warnings, progress, text, units
from ..support.errors import InputError
from ..support.types import Array
from .layout import add_legend, finish, legend_outside
from .log_axes import log_log
from .style import PALETTE, axes, label_quantity, panel_below
from .wording import title_of

# The samples of a fitted curve: enough for each fringe to look round, within these bounds.
_SAMPLES_PER_FRINGE = 16
_FEWEST_SAMPLES = 400
_MOST_SAMPLES = 20_000
# Frequencies that lie this many widths of their scan from zero would make the ticks long.
_FAR_WIDTHS = 10

_HARMONICS = 200
_LEAST_WEIGHT = 1e-6  # of the largest Dick weight. Some vanish, which a log scale cannot show.


@progress.watched
def fit(result: Fit, *, scan: int = 0, ax: Axes | None = None) -> Axes:
    """Draw a scan with its fitted model, and the residuals below them.

    Points that share an x are drawn as their mean.

    Parameters
    ----------
    result
        From ``measured.fit``.
    scan
        Which of its scans to draw, counted from 0.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the data. Those of the residuals are the figure's last.

    Examples
    --------
    >>> times = np.linspace(0, 0.1, 21)
    >>> flop = hc.measured.Scan("pulse_time", times, np.sin(np.pi * 27 * times) ** 2, errors=0.02)
    >>> ax = hc.plot.fit(hc.measured.fit(hc.parse("180", tau=0.01), flop, free=["rabi_hz"]))
    """
    k = checks.integer("scan", scan, 0, len(checks.instance("result", result, Fit).scans) - 1)
    data = result.scans[k]
    curve = result._problem.curves[k]
    x, places = curve.distinct
    # Points that share an x are averaged with the weights 1/σ².
    errors = result.point_errors[k]
    weights = np.bincount(places, errors**-2.0)
    y = np.bincount(places, data.y / errors**2) / weights
    error = weights**-0.5
    # A scan over a time or a phase resolves at most one fringe in two points.
    fringes = np.ptp(x) * curve.longest.duration if curve.in_frequency else len(x) / 2
    samples = int(np.clip(_SAMPLES_PER_FRINGE * fringes, _FEWEST_SAMPLES, _MOST_SAMPLES))
    smooth = np.linspace(x[0], x[-1], samples)
    zero = _round_origin(x) if curve.in_frequency and not curve.follows_line else 0.0
    ax = axes(ax, (6.8, 5.0))
    size = 4 if len(x) < 100 else 2
    ax.errorbar(
        x - zero, y, error, fmt="o", color=PALETTE[0], markersize=size, linewidth=0.6, label="data"
    )
    with model_warnings.held():  # the fit has given them
        ax.plot(
            smooth - zero, result.curve(smooth, k), color=PALETTE[1], linewidth=1.2, label="fit"
        )
        pulls = (y - result.curve(x, k)) / error
    ax.set_ylabel("Signal" if data.trials is None else "Fraction of trials")
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(ncols=2, frameon=False, handlelength=1, columnspacing=1, **place)
    ax.set_title(title_of(curve.model.protocol), loc="left")
    below = panel_below(ax, 0.3, shared=True)
    below.axhspan(-1, 1, color="0.9")
    below.plot(x - zero, pulls, "o", color=PALETTE[0], markersize=size)
    below.set_ylabel("Residual (σ)")
    quantity = AXES[data.over]
    origin_hz = units.EXACT.add(data.reference_hz, Decimal(f"{zero:.15g}"))
    if origin_hz:
        quantity = replace(quantity, label=f"Offset from {_with_all_digits(origin_hz)}")
    label_quantity(below.xaxis, quantity, x - zero)
    finish(below)
    return ax


def _round_origin(frequencies: Array) -> float:
    """Return a round frequency among some that lie far from zero, and otherwise 0."""
    width = np.ptp(frequencies)
    step = 10 ** np.floor(np.log10(width or 1))
    origin = float(step * round(frequencies.mean() / step))
    return origin if abs(origin) > _FAR_WIDTHS * width else 0.0


def _with_all_digits(hz: Decimal) -> str:
    """Return a frequency with an SI prefix, and with none of its digits rounded away."""
    scale, prefix = text.si_prefix(float(hz))
    scaled = units.EXACT.normalize(units.EXACT.divide(hz, Decimal(f"{scale:g}")))
    return f"{scaled:f} {prefix}Hz"


def laser_noise(
    noise: LaserNoise,
    protocol: Protocol | str | None = None,
    clock: Clock | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a laser's spectrum with the data that it came from, and a protocol's Dick weights.

    The Dick effect's variance at 1 s is the sum of weight times density over the harmonics of
    the cycle. Any Allan deviations are drawn below, with the power laws that were fitted to them.

    Parameters
    ----------
    noise
        From ``measured.read_laser_noise``, or any ``LaserNoise``.
    protocol, clock
        Give both for the weights. The clock sets the dead time and the conditions, and with it
        a protocol's name will do.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the spectrum.

    Examples
    --------
    >>> clock = hc.stability.example_clock("sr")
    >>> hr3 = hc.protocols.hr3(tau=clock.tau, dark_time=clock.dark_time)
    >>> ax = hc.plot.laser_noise(clock.laser, hr3, clock)
    """
    checks.instance("noise", noise, LaserNoise)
    if (protocol is None) != (clock is None):
        raise InputError("The Dick weights need both protocol and clock, but only one is given.")
    densities = deviations = None
    if isinstance(noise, MeasuredNoise):
        densities, deviations = noise.densities, noise.deviations
    ends: list[float] = []  # the frequencies that the axis must reach
    if densities is not None:
        ends += [densities[0, 0], densities[-1, 0]]
    if deviations is not None:  # an averaging time τ mostly sees the noise near 1/(2τ)
        ends += [0.5 / deviations[0, 0], 0.5 / deviations[-1, 0]]
    corners = [row[0] for row in noise.spectrum] if isinstance(noise.spectrum, tuple) else []
    corners += [peak.frequency_hz for peak in noise.resonances]
    ends += corners
    weights = None
    if clock is not None:
        chosen = checks.instance("protocol", named(protocol, clock), Protocol)
        harmonics, weights = dick_weights(chosen, clock, _HARMONICS)
        ends += [harmonics[0] / 2, harmonics[-1]]
    f = np.geomspace(min(ends, default=1e-2), max(ends, default=1e2), 1500)
    f = np.union1d(f, corners)  # a narrow peak must not fall between the samples
    model = noise.white + coloured_density(noise, f)
    if not model.any():
        raise InputError("noise is zero at all frequencies, so there is nothing to draw.")
    ax = axes(ax, (6.8, 4.4 if deviations is None else 6.6))
    if isinstance(noise, MeasuredNoise) and deviations is not None:
        _allan(panel_below(ax, 0.7, shared=False), noise, deviations)
    shown = np.append(model, [] if densities is None else densities[:, 1])
    log_log(ax)
    ax.set_xlabel("Fourier frequency (Hz)")
    ax.set_ylim(shown[shown > 0].min() / 2, 2 * shown.max())
    if densities is not None:
        ax.plot(*densities.T, "o", color=PALETTE[0], markersize=2.5, label="data")
    ax.plot(f, model, color=PALETTE[1], linewidth=1.2, label="model")
    ax.set_ylabel("Fractional frequency noise (1/Hz)")
    handles = list(ax.lines)
    if weights is not None:
        twin = ax.twinx()
        floor = _LEAST_WEIGHT * weights.max()
        label = f"Dick weights of {title_of(chosen) or 'the protocol'}"
        handles += twin.plot(
            harmonics[weights > floor],
            weights[weights > floor],
            "s",
            color=PALETTE[2],
            markersize=3,
            label=label,
        )
        twin.set(yscale="log", ylim=(floor, 3 * weights.max()), ylabel="|G(f)/G(0)|²")
    finish(ax)
    legend_outside(ax, handles, [str(line.get_label()) for line in handles], "lower")
    return ax


def _allan(ax: Axes, noise: MeasuredNoise, deviations: Array) -> None:
    """Draw measured Allan deviations, and the power laws unless a spectrum took their place."""
    times, measured, errors = deviations.T
    ax.errorbar(times, measured, np.nan_to_num(errors), fmt="o", color=PALETTE[0], markersize=4)
    if noise.spectrum is None:
        smooth = np.geomspace(times[0], times[-1], 100)
        levels = [getattr(noise, name) for name in LAWS]
        ax.plot(smooth, np.sqrt(allan_terms(smooth) @ levels), color=PALETTE[1], linewidth=1.2)
    log_log(ax)
    ax.set(xlabel="Averaging time (s)", ylabel="Allan deviation")


def log_check(check: LogCheck, *, ax: Axes | None = None) -> Axes:
    """Draw a comparison's measured Allan deviation over the predicted one.

    The band is the prediction's own accuracy. Open points are not judged.

    Parameters
    ----------
    check
        From ``measured.check_log``.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=0.01, dark_time=0.5, atoms=1000)
    >>> times = np.array([1e3, 1e4])
    >>> log = hc.stability.AllanDeviation(times, 5e-17 / np.sqrt(times), np.full(2, 5e-20))
    >>> ax = hc.plot.log_check(hc.measured.check_log(log, "ramsey", clock, setup="self"))
    """
    log = checks.instance("check", check, LogCheck).measured
    ax = axes(ax)
    band = np.outer([1 - ALLOWANCE, 1 + ALLOWANCE], check.predicted)
    ax.fill_between(log.times, *band, color=PALETTE[1], alpha=0.25, linewidth=0)
    ax.plot(log.times, check.predicted, color=PALETTE[1], label="predicted")
    late = log.times[check.judged]
    law = check.instability.total / np.sqrt(late)
    ax.plot(late, law, ":", color=PALETTE[1], label="with no servo lag")
    departs = check.departures != 0
    groups = [
        (~check.judged, {"color": PALETTE[0], "markerfacecolor": "white"}, "not judged"),
        (check.judged & ~departs, {"color": PALETTE[0]}, "measured"),
        (departs, {"color": "black", "marker": "D"}, "measured, and does not agree"),
    ]
    for which, style, label in groups:
        if which.any():
            points = log.times[which], log.deviation[which], np.nan_to_num(log.error[which])
            looks: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "", **style}
            ax.errorbar(*points, label=label, **looks)
    log_log(ax)
    ax.set(xlabel="Averaging time (s)", ylabel="Allan deviation of the fractional difference")
    add_legend(ax)
    return ax
