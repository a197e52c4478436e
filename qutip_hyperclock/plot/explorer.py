"""A figure with sliders, which move the Bloch vector, the fringe and the lock point together."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import qutip
from matplotlib.figure import Figure
from matplotlib.widgets import Slider

from ..analysis.dynamics import evolve, sample_times
from ..analysis.lock_points import clock_shift
from ..analysis.signals import error_signal, probability
from ..clock.description import Clock
from ..clock.timing import named, warn_of_other_intensity
from ..model.decoherence import Decoherence
from ..model.keywords import AREA_SCALE, DETUNING, LIGHT_SHIFT, Keywords
from ..model.protocol import Protocol, loops_of, single
from ..model.quantities import quantities_of
from ..support import checks, model_warnings, progress, text
from .signals import FRINGES_SHOWN, fringe_spacing_hz
from .sphere import FRINGES_OFF, on_screen, style_sphere
from .style import PALETTE, label_quantity
from .wording import declared_label, literal, title_of

_LEFT_OUT = "The sphere leaves out the clock's imperfections and lines."

# Few enough samples to follow a slider: of the fringe, and of the path in each segment.
_DETUNINGS = 301
_TIMES_PER_SEGMENT = 60
# The sliders reach a 270° pulse for each one of 90°, and a coherence that falls to exp(-3).
_HIGHEST_AREA_SCALE = 3.0
_MOST_DECAY = 3
_SHOWN_DECIMALS = 14  # of a shift in Hz, past which it is rounding error


class _Range(NamedTuple):
    """A slider's label, its two ends, and where it starts."""

    label: str
    low: float
    high: float
    start: float


class Explorer:
    """The figure that ``explore`` makes. Keep it in a variable, or the sliders stop responding.

    Attributes
    ----------
    figure
        The Matplotlib figure.
    sliders
        Each ``Slider`` by name: ``detuning_hz``, ``light_shift_hz``, ``area_scale``, ``t2`` and
        ``time``. That of ``t2`` holds the rate 1/t2, so that it can reach no damping at all.
    vector, lock_hz
        The Bloch vector and the lock point that are shown.
    """

    def __init__(self, protocol: Protocol, clock: Clock | None, figure: Figure) -> None:
        self._protocol = protocol
        self.figure = figure
        self._conditions = clock.conditions if clock else {}
        self._damping = self._conditions.get("decoherence") or Decoherence()
        reach = FRINGES_SHOWN * fringe_spacing_hz(protocol.sequence)
        self._detunings = np.linspace(-reach, reach, _DETUNINGS)
        self._times = sample_times(protocol.sequence, _TIMES_PER_SEGMENT)
        self.sliders = {
            name: Slider(
                figure.add_axes((0.18, 0.235 - 0.05 * k, 0.68, 0.035)),
                label,
                low,
                high,
                valinit=start,
                color=PALETTE[5],
            )
            for k, (name, (label, low, high, start)) in enumerate(self._ranges().items())
        }
        self._draw()
        if clock and (clock.imperfections or clock.lines):
            model_warnings.warn(
                "The sphere leaves out the clock's imperfections and lines, which are too slow to "
                "follow as a slider moves. The fringe and the lock point include them."
            )
            figure.text(0.21, 0.96, _LEFT_OUT, ha="center", fontsize="small", color="0.3")
        self._solved: Keywords = {}
        for slider in self.sliders.values():
            slider.on_changed(self._update)
        self._update()

    def _ranges(self) -> dict[str, _Range]:
        """Return each slider's range, which takes in the clock's own value."""
        sequence = self._protocol.sequence
        duration = float(sequence.duration)
        spacing = fringe_spacing_hz(sequence)
        reach = FRINGES_SHOWN * spacing
        shift = self._conditions.get("light_shift_hz", LIGHT_SHIFT.default)
        area = self._conditions.get("area_scale", AREA_SCALE.default)
        rabi_hz = max(float(pulse.rabi_hz) for pulse in sequence.pulses)
        widest = max(rabi_hz / 2, 2 * abs(shift))
        rate = 1 / float(self._damping.t2)
        least_rate = 0.5 / float(self._damping.t1)  # t2 is at most 2·t1
        t2_label = declared_label(quantities_of(Decoherence)["t2"].label)
        return {
            "detuning_hz": _Range(DETUNING.label, -reach, reach, FRINGES_OFF * spacing),
            "light_shift_hz": _Range(LIGHT_SHIFT.label, -widest, widest, shift),
            "area_scale": _Range(
                AREA_SCALE.label, float(AREA_SCALE.low), max(_HIGHEST_AREA_SCALE, area), area
            ),
            "t2": _Range(t2_label, least_rate, rate + _MOST_DECAY / duration, rate),
            "time": _Range("Time", 0.0, duration, duration),
        }

    def _draw(self) -> None:
        """Lay out the sphere and the two graphs, with lines that the sliders then fill."""
        sphere = qutip.Bloch(
            self.figure, self.figure.add_axes((0, 0.33, 0.42, 0.62), projection="3d")
        )
        style_sphere(sphere)
        sphere.render()
        (self._path,) = sphere.axes.plot([], [], [], color=PALETTE[0], linewidth=2)
        (self._arrow,) = sphere.axes.plot(
            [], [], [], "-o", color=PALETTE[1], markevery=[1], linewidth=2
        )
        upper = self.figure.add_axes((0.53, 0.68, 0.44, 0.24), ylim=(-0.05, 1.05), ylabel="$P_e$")
        lower = self.figure.add_axes(
            (0.53, 0.4, 0.44, 0.24), ylim=(-1.1, 1.1), ylabel="Error signal", sharex=upper
        )
        x = self._detunings
        (self._fringe,) = upper.plot(x, np.zeros_like(x), color=PALETTE[0])
        (self._signal,) = lower.plot(x, np.zeros_like(x), color=PALETTE[0])
        (self._here,) = upper.plot([], [], "o", color=PALETTE[1])
        (self._lock,) = lower.plot([], [], "D", color=PALETTE[2])
        lower.axhline(0, color="0.7", linewidth=0.8, zorder=0)
        upper.tick_params(labelbottom=False)
        label_quantity(lower.xaxis, DETUNING, x)
        self._title = upper.set_title("")
        self._remark = self.figure.text(0.02, 0.29, "", fontsize="small", color=PALETTE[1])

    def _update(self, _: float = 0.0) -> None:
        """Redraw what the sliders have changed. Matplotlib passes the value."""
        now = {name: float(slider.val) for name, slider in self.sliders.items()}
        t2 = 1 / now["t2"] if now["t2"] else math.inf
        conditions: Keywords = {name: now[name] for name in ("light_shift_hz", "area_scale")}
        conditions["decoherence"] = replace(self._damping, t2=min(t2, 2 * self._damping.t1))
        # The detuning and the time leave the signals alone. Sparing those makes their sliders
        # seven times quicker on a clock with imperfections.
        if conditions != self._solved:
            self._move_signals(self._conditions | conditions)
            self._solved = conditions
        self._move_atom(conditions | {"detuning_hz": now["detuning_hz"]}, now["time"])
        shown = {
            "detuning_hz": text.si(now["detuning_hz"], "Hz", 3),
            "light_shift_hz": text.si(now["light_shift_hz"], "Hz", 3),
            "area_scale": f"{now['area_scale']:.3g}",
            "t2": text.si(t2, "s", 3) if now["t2"] else "infinite",
            "time": text.si(now["time"], "s", 3),
        }
        for name, words in shown.items():
            self.sliders[name].valtext.set_text(words)
        self.figure.canvas.draw_idle()

    def _move_signals(self, keywords: Keywords) -> None:
        """Redraw the fringe, the error signal and the lock point."""
        protocol, x = self._protocol, self._detunings
        with model_warnings.held() as raised:  # shown on the figure, and not once for each move
            self.lock_hz = float(clock_shift(protocol, **keywords))
            self._fringe.set_ydata(probability(protocol, detuning_hz=x, **keywords))
            self._signal.set_ydata(error_signal(protocol, loop=0, detuning_hz=x, **keywords))
        first_sentence = raised[0].message.partition(". ")[0] if raised else ""
        self._remark.set_text(literal(first_sentence[:150]))
        self._lock.set_data([self.lock_hz], [0])
        shift = text.si(round(self.lock_hz, _SHOWN_DECIMALS), "Hz", 4)
        self._title.set_text(f"{title_of(protocol) or 'Lock point'}: the shift is {shift}")

    def _move_atom(self, keywords: Keywords, time: float) -> None:
        """Redraw the path on the sphere up to a time, and the point on the fringe."""
        time = min(max(time, 0.0), self._times[-1])
        times = np.append(self._times[self._times < time], time)
        paulis = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
        path = np.real(evolve(self._protocol, None, times, e_ops=paulis, **keywords).expect)
        self.vector = path[:, -1]
        self._path.set_data_3d(*on_screen(path))
        self._arrow.set_data_3d(*on_screen(np.outer(self.vector, [0, 1])))
        with model_warnings.held():
            here = probability(self._protocol, **self._conditions | keywords)
        self._here.set_data([keywords["detuning_hz"]], [float(here)])


@progress.watched
def explore(
    protocol: Protocol | str, *, clock: Clock | None = None, figure: Figure | None = None
) -> Explorer:
    """Return a figure with sliders for the detuning, the light shift, the area, t2 and the time.

    Call ``matplotlib.pyplot.show()`` to open its window. In a notebook, install ``ipympl`` and run
    ``%matplotlib widget`` first.

    Parameters
    ----------
    protocol
        One protocol; with a clock, its name will do.
    clock
        Gives the starting values. Its imperfections and lines act on the fringe and the lock
        point, while the sphere shows one ideal atom with its damping. A warning says so.
    figure
        An empty figure to draw on; by default a new one.

    Returns
    -------
    Explorer
        The figure and its sliders, which respond for as long as it is kept in a variable.

    Examples
    --------
    >>> view = hc.plot.explore(hc.protocols.hr3(tau=3 / 16, dark_time=2))
    >>> view.sliders["light_shift_hz"].set_val(0.2)
    >>> print(f"{view.lock_hz:.6f} Hz")
    0.001004 Hz
    """
    chosen = named(protocol, clock)
    loops_of(chosen)
    single(chosen)
    if clock is not None:
        warn_of_other_intensity(clock, chosen)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(9, 6.2))
    return Explorer(chosen, clock, checks.instance("figure", figure, Figure))
