"""A figure with sliders, which move the Bloch vector, the fringe and the lock point together."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import qutip
from matplotlib.figure import Figure
from matplotlib.widgets import Slider

from ..analysis.dynamics import evolve, sample_times
from ..analysis.lock_points import clock_shift
from ..analysis.signals import error_signal, probability
from ..clock.description import Clock
from ..clock.timing import warn_of_other_intensity
from ..model.decoherence import Decoherence
from ..model.protocol import Protocol, loops_of, single
from ..support import checks, model_warnings, text
from .clocks import named
from .sphere import on_screen
from .style import PALETTE, label_axis, literal

_LEFT_OUT = "The sphere leaves out the clock's imperfections and lines."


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
        self._protocol, self.figure = protocol, figure
        self._conditions = clock.conditions if clock else {}
        self._damping = (clock and clock.decoherence) or Decoherence()
        sequence = protocol.sequence
        reach = 2.2 / (sum(sequence.dark_times) or sequence.duration)
        self._detunings, self._times = np.linspace(-reach, reach, 301), sample_times(sequence, 60)
        shift, area = (
            self._conditions.get(*pair) for pair in (("light_shift_hz", 0.0), ("area_scale", 1.0))
        )
        widest = max(max(pulse.rabi_hz for pulse in sequence.pulses) / 2, 2 * abs(shift))
        rate = 1 / self._damping.t2
        ranges = {
            "detuning_hz": ("Detuning δ", -reach, reach, reach / 22),
            "light_shift_hz": ("Light shift Δ", -widest, widest, shift),
            "area_scale": ("Area scale α", 0.0, max(3.0, area), area),
            "t2": ("Coherence t2", 0.5 / self._damping.t1, rate + 3 / sequence.duration, rate),
            "time": ("Time", 0.0, sequence.duration, sequence.duration),
        }
        self.sliders = {
            name: Slider(
                figure.add_axes((0.16, 0.235 - 0.05 * k, 0.68, 0.035)),
                words,
                low,
                high,
                valinit=start,
                color=PALETTE[5],
            )
            for k, (name, (words, low, high, start)) in enumerate(ranges.items())
        }
        self._draw()
        if clock and (clock.imperfections or clock.lines):
            model_warnings.warn(
                "The sphere leaves out the clock's imperfections and lines, which are too slow to "
                "follow as a slider moves. The fringe and the lock point include them."
            )
            figure.text(0.21, 0.96, _LEFT_OUT, ha="center", fontsize="small", color="0.3")
        self._solved: dict[str, Any] = {}
        for slider in self.sliders.values():
            slider.on_changed(self._update)
        self._update()

    def _draw(self) -> None:
        sphere = qutip.Bloch(
            self.figure, self.figure.add_axes((0, 0.33, 0.42, 0.62), projection="3d")
        )
        sphere.zlabel, sphere.font_size = [r"$|g\rangle$", r"$|e\rangle$"], 12
        sphere.sphere_color, sphere.sphere_alpha = "#DDDDDD", 0.1
        sphere.render()
        (self._path,) = sphere.axes.plot([], [], [], color=PALETTE[0], linewidth=2)
        (self._arrow,) = sphere.axes.plot(
            [], [], [], "-o", color=PALETTE[1], markevery=[1], linewidth=2
        )
        upper = self.figure.add_axes((0.53, 0.68, 0.44, 0.24), ylim=(-0.05, 1.05), ylabel="P(e)")
        lower = self.figure.add_axes(
            (0.53, 0.4, 0.44, 0.24), ylim=(-1.1, 1.1), ylabel="Error signal", sharex=upper
        )
        x = self._detunings
        (self._fringe,), (self._signal,) = (
            ax.plot(x, 0 * x, color=PALETTE[0]) for ax in (upper, lower)
        )
        (self._here,) = upper.plot([], [], "o", color=PALETTE[1])
        (self._lock,) = lower.plot([], [], "D", color=PALETTE[2])
        lower.axhline(0, color="0.7", linewidth=0.8, zorder=0)
        upper.tick_params(labelbottom=False)
        label_axis(lower.xaxis, "Detuning", "Hz", x)
        self._title = upper.set_title("")
        self._remark = self.figure.text(0.02, 0.29, "", fontsize="small", color=PALETTE[1])

    def _update(self, _: float = 0.0) -> None:
        now = {name: float(slider.val) for name, slider in self.sliders.items()}
        t2 = 1 / now["t2"] if now["t2"] else math.inf
        conditions: dict[str, Any] = {name: now[name] for name in ("light_shift_hz", "area_scale")}
        conditions["decoherence"] = replace(self._damping, t2=min(t2, 2 * self._damping.t1))
        if conditions != self._solved:
            self._move_signals(self._conditions | conditions)
            self._solved = conditions
        self._move_atom(conditions | {"detuning_hz": now["detuning_hz"]}, now["time"])
        shown = {name: text.si(now[name], "Hz", 3) for name in ("detuning_hz", "light_shift_hz")}
        shown |= {"area_scale": f"{now['area_scale']:.3g}", "time": text.si(now["time"], "s", 3)}
        shown["t2"] = text.si(t2, "s", 3) if now["t2"] else "infinite"
        for name, words in shown.items():
            self.sliders[name].valtext.set_text(words)
        self.figure.canvas.draw_idle()

    def _move_signals(self, keywords: dict[str, Any]) -> None:
        """Redraw the fringe, the error signal and the lock point."""
        protocol, x = self._protocol, self._detunings
        with model_warnings.held() as raised:  # shown on the figure, and not once for each move
            self.lock_hz = float(clock_shift(protocol, **keywords))
            self._fringe.set_ydata(probability(protocol, detuning_hz=x, **keywords))
            self._signal.set_ydata(error_signal(protocol, loop=0, detuning_hz=x, **keywords))
        self._remark.set_text(literal(raised[0].message.partition(". ")[0][:150]) if raised else "")
        self._lock.set_data([self.lock_hz], [0])
        shift = text.si(round(self.lock_hz, 14), "Hz", 4)
        self._title.set_text(
            literal(f"{protocol.name or 'SettledLoops point'}: the shift is {shift}")
        )

    def _move_atom(self, keywords: dict[str, Any], time: float) -> None:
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
