"""Measurements beside their models."""

from decimal import Decimal

import numpy as np
from matplotlib.axes import Axes

from ..clock.description import Clock
from ..clock.laser_noise import LaserNoise, coloured_density
from ..clock.noise_files.measured_noise import MeasuredNoise
from ..clock.noise_files.power_laws import LAWS, allan_terms
from ..measured.result import Fit
from ..measured.scans import AXES
from ..model.protocol import Protocol
from ..servo.instability import dick_weights
from ..support import checks, model_warnings, text, units
from ..support.errors import InputError
from .clocks import named
from .style import PALETTE, axes, label_axis, literal, panel_below, title_of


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
    data, curve = result.scans[k], result._problem.curves[k]
    (x, places), errors = curve.distinct, result.point_errors[k]
    weights = np.bincount(places, errors**-2.0)
    y, error = np.bincount(places, data.y / errors**2) / weights, weights**-0.5
    fringes = np.ptp(x) * curve.longest.duration if curve.in_frequency else len(x) / 2
    smooth = np.linspace(x[0], x[-1], int(np.clip(16 * fringes, 400, 20_000)))
    # Absolute frequencies are counted from a round one, so that the ticks stay short.
    step = 10 ** np.floor(np.log10(np.ptp(x) or 1))
    zero = step * round(x.mean() / step) if curve.in_frequency and not curve.follows_line else 0.0
    zero = zero if abs(zero) > 10 * np.ptp(x) else 0.0
    ax = axes(ax, (6.8, 5.0))
    points = {
        "fmt": "o",
        "color": PALETTE[0],
        "markersize": 4 if len(x) < 100 else 2,
        "linewidth": 0.6,
    }
    ax.errorbar(x - zero, y, error, label="data", **points)  # type: ignore[arg-type]
    with model_warnings.held():  # the fit has given them
        ax.plot(
            smooth - zero, result.curve(smooth, k), color=PALETTE[1], linewidth=1.2, label="fit"
        )
        pulls = (y - result.curve(x, k)) / error
    ax.set_ylabel("Signal" if data.trials is None else "Fraction of trials")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    ax.set_title(title_of(curve.model.protocol), loc="left")
    below = panel_below(ax, 0.3, shared=True)
    below.axhspan(-1, 1, color="0.9")
    below.plot(x - zero, pulls, "o", color=PALETTE[0], markersize=points["markersize"])
    below.set_ylabel("Residual (σ)")
    name = AXES[data.over].label
    if whole := units.EXACT.add(data.reference_hz, Decimal(f"{zero:.15g}")):
        scale, prefix = text.si_prefix(float(whole))
        scaled = units.EXACT.normalize(units.EXACT.divide(whole, Decimal(f"{scale:g}")))
        name = f"Offset from {scaled:f} {prefix}Hz"
    label_axis(below.xaxis, name, AXES[data.over].unit or "", x - zero)
    return ax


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
    densities, deviations = (getattr(noise, name, None) for name in ("densities", "deviations"))
    ends = [] if densities is None else [*densities[[0, -1], 0]]
    ends += [] if deviations is None else [*(0.5 / deviations[[0, -1], 0])]
    ends += [] if not isinstance(noise.spectrum, tuple) else [noise.spectrum[k][0] for k in (0, -1)]
    weights, name = None, ""
    if clock is not None:
        chosen = checks.instance("protocol", named(protocol, clock), Protocol)
        (harmonics, weights), name = dick_weights(chosen, clock, 200), chosen.name
        ends += [harmonics[0] / 2, harmonics[-1]]
    f = np.geomspace(min(ends, default=1e-2), max(ends, default=1e2), 1500)
    if isinstance(noise.spectrum, tuple):  # a narrow peak must not fall between the samples
        f = np.union1d(f, np.array(noise.spectrum)[:, 0])
    if not (model := noise.white + coloured_density(noise, f)).any():
        raise InputError("noise is zero at all frequencies, so there is nothing to draw.")
    ax = axes(ax, (6.8, 4.4 if deviations is None else 6.6))
    if isinstance(noise, MeasuredNoise) and deviations is not None:
        _allan(panel_below(ax, 0.7, shared=False), noise, deviations)
    shown = np.append(model, [] if densities is None else densities[:, 1])
    ax.set(xscale="log", yscale="log", xlabel="Fourier frequency (Hz)")
    ax.set_ylim(shown[shown > 0].min() / 2, 2 * shown.max())
    if densities is not None:
        ax.plot(*densities.T, "o", color=PALETTE[0], markersize=2.5, label="data")
    ax.plot(f, model, color=PALETTE[1], linewidth=1.2, label="model")
    ax.set_ylabel("Fractional frequency noise (1/Hz)")
    ax.grid(color="0.9")
    handles = list(ax.lines)
    if weights is not None:
        twin, floor = ax.twinx(), 1e-6 * weights.max()
        label = literal(f"Dick weights of {name or 'the protocol'}")
        handles += twin.plot(
            harmonics[weights > floor],
            weights[weights > floor],
            "s",
            color=PALETTE[2],
            markersize=3,
            label=label,
        )
        twin.set(yscale="log", ylim=(floor, 3 * weights.max()), ylabel="Dick weight |G(f)/G(0)|²")
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def _allan(ax: Axes, noise: MeasuredNoise, deviations: np.ndarray) -> None:
    times, measured, errors = deviations.T
    ax.errorbar(times, measured, np.nan_to_num(errors), fmt="o", color=PALETTE[0], markersize=4)
    if noise.spectrum is None:
        smooth = np.geomspace(times[0], times[-1], 100)
        levels = [getattr(noise, name) for name in LAWS]
        ax.plot(smooth, np.sqrt(allan_terms(smooth) @ levels), color=PALETTE[1], linewidth=1.2)
    ax.set(xscale="log", yscale="log", xlabel="Averaging time (s)", ylabel="Allan deviation")
    ax.grid(color="0.9")
