"""Cross-check one protocol, print its shifts and draw its figures."""

import argparse
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..support.errors import InputError
from . import common, output, pool, subjects
from .output import figure

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ..analysis.cross_checks import CrossCheck
    from ..analysis.series import Suppression
    from ..model.decoherence import Decoherence
    from ..model.protocol import Protocol
    from ..stability import Clock

_PAPER_LIGHT_SHIFT_HZ = 0.2
_MESOLVE_POINTS = 25
_TITLE_LETTERS = 40  # of a protocol's name, which is all that a figure's width holds
# A long sequence gets fewer frames for each segment, since each frame takes a while to draw.
_FRAMES_PER_SEGMENT = 8
_FRAMES_IN_ALL = 200


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("protocol", help=common.PROTOCOL_HELP)
    common.add_timing(parser)
    add(
        "--light-shift-hz",
        type=common.hertz,
        metavar="HZ",
        help=f"residual (default {_PAPER_LIGHT_SHIFT_HZ})",
    )
    add("--area-scale", type=common.number, metavar="A", help="scales the field (default 1)")
    add("--t1", type=common.seconds, metavar="S", help="lifetime (default infinite)")
    add("--t2", type=common.seconds, metavar="S", help="coherence time (default 2*t1)")
    common.add_conditions(parser, "the timing and the conditions, in place of the defaults")
    common.add_output(parser, "the figures and the animation")
    add("--json", action="store_true", help="print JSON in place of text")
    common.add_workers(parser)


class _Case(NamedTuple):
    """One set of conditions that the report covers."""

    title: str
    conditions: dict[str, Any]


def run(options: argparse.Namespace) -> int:
    """Print the report and draw the figures. Return 1 if a cross-check fails."""
    from ..analysis.cross_checks import cross_check
    from ..analysis.lock_points import lock_point
    from ..model.keywords import AREA_SCALE
    from ..support.text import si

    clock = subjects.optional_clock(options)
    decoherence = _decoherence(options, clock)
    protocol, clock = subjects.at_timing(
        options.protocol, clock, options.tau, options.dark_time, float(decoherence.t2)
    )
    conditions: dict[str, Any] = {
        "light_shift_hz": clock.light_shift_hz if clock else _PAPER_LIGHT_SHIFT_HZ,
        "area_scale": clock.area_scale if clock else AREA_SCALE.default,
    }
    conditions |= _given(options, "light_shift_hz", "area_scale")
    cases = _cases(conditions, decoherence, clock)
    lock_points = {name: lock_point(protocol, **case.conditions) for name, case in cases.items()}
    if clock and clock.sequencer:  # with the clock, this warns if its rounding matters
        lock_point(protocol, clock=clock, decoherence=decoherence, **conditions)
    folder = output.folder(options.out)

    with pool.workers(options.workers) as executor:
        lines = [
            repr(protocol),
            f"\nLight shift {si(conditions['light_shift_hz'], 'Hz')}, "
            f"area scale {conditions['area_scale']:g}",
        ]
        checks = {}
        for name, (title, keywords) in cases.items():
            if clock and name == "clock":
                checks[name], remark = _spot_check(protocol, clock, conditions, decoherence)
            else:
                checks[name] = cross_check(protocol, executor=executor, **keywords)
                remark = ""
            lines += [f"\n{title}", f"{checks[name]}{remark}"]
        passed = all(check.passed for check in checks.values())
        lines += ["", *(f"{cases[name].title}: {point}" for name, point in lock_points.items())]
        estimate, amplitude, leading = _ideal_fringe(protocol, conditions)
        if estimate is not None:
            lines.append(f"The paper's estimate -Φ/(2πT): {si(estimate, 'Hz')}")
            lines.append(f"Ideal fringe amplitude: {amplitude:.4g}")
        if leading is not None:
            lines.append(f"Suppression: {leading}")
        record: dict[str, object] = {
            "name": protocol.name,
            "protocol": str(protocol),
            **conditions,
            "t1": decoherence.t1,
            "t2": decoherence.t2,
            "estimate_hz": estimate,
            "amplitude": amplitude,
            "suppression": None if leading is None else asdict(leading),
            "passed": passed,
            "warnings": options.warnings,
        }
        for name in cases:
            record[name] = asdict(lock_points[name]) | {"cross_check": asdict(checks[name])}
        print(output.json_text(record) if options.json else "\n".join(lines), flush=True)
        if folder:
            _draw(protocol, cases, folder, executor)
            if not options.json:
                print(f"\nFigures are in {folder}")
    return 0 if passed else 1


def _given(options: argparse.Namespace, *names: str) -> dict[str, float]:
    """Return those of some options that the user gave."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _decoherence(options: argparse.Namespace, clock: "Clock | None") -> "Decoherence":
    """Return the clock's decoherence, if there is any, with the options' lifetimes in it."""
    from ..model.decoherence import Decoherence

    own = clock.decoherence if clock else None
    return (own or Decoherence())._with(_given(options, "t1", "t2"))


def _cases(
    conditions: dict[str, Any], decoherence: "Decoherence", clock: "Clock | None"
) -> dict[str, _Case]:
    """Return the cases by their names in the JSON output, from the simplest to the fullest."""
    from ..support.text import si

    cases = {"ideal": _Case("Without decoherence", conditions)}
    damped = conditions | {"decoherence": decoherence}
    times = {"t1": float(decoherence.t1), "t2": float(decoherence.t2)}
    finite = [f"{name} = {si(t, 's')}" for name, t in times.items() if math.isfinite(t)]
    if finite:
        cases["decoherence"] = _Case(f"With {', '.join(finite)}", damped)
    if clock and (clock.imperfections or clock.lines):
        cases["clock"] = _Case("With all of the clock's conditions", clock.conditions | damped)
    return cases


def _spot_check(
    protocol: "Protocol", clock: "Clock", conditions: dict[str, Any], decoherence: "Decoherence"
) -> "tuple[CrossCheck, str]":
    """Return a quick check of the clock, since a full one would take minutes, and a remark."""
    from ..choice.spot_check import SIMPLER, spot_check
    from ..clock.description import simplified

    asked = simplified(clock, area_scale_uncertainty=0, decoherence=decoherence, **conditions)
    return spot_check(protocol, asked), f"\nThis one is a spot check. {SIMPLER}"


def _ideal_fringe(
    protocol: "Protocol", conditions: dict[str, Any]
) -> "tuple[float | None, float | None, Suppression | None]":
    """Return the paper's estimate, the amplitude and the leading term, where they apply."""
    from ..analysis.maps import follows_phase_shift, shift_of_kind
    from ..analysis.series import suppression
    from ..analysis.signals import fringe_amplitude

    if not follows_phase_shift(protocol):
        return None, None, None
    try:
        leading = suppression(protocol, conditions["area_scale"])
    except InputError:  # no fringe at zero light shift, or several Rabi frequencies
        leading = None
    estimate = float(shift_of_kind(protocol, "estimate", conditions))
    return estimate, float(fringe_amplitude(protocol, **conditions)), leading


def _clause(title: str) -> str:
    """Return the title of a case as a figure writes it, within a line."""
    return title.replace("With", "with").replace("t1 =", "t₁ =").replace("t2 =", "t₂ =")


def _draw(
    protocol: "Protocol", cases: dict[str, _Case], folder: Path, executor: "Executor | None"
) -> None:
    """Write the figures. The signals are those of the fullest case, and the shift of every one."""
    from matplotlib.figure import Figure

    from .. import plot
    from ..plot.signals import fringe_spacing_hz
    from ..plot.sphere import FRINGES_OFF
    from ..plot.wording import literal, written_name
    from ..support.text import si

    title, conditions = list(cases.values())[-1]
    shift = si(conditions["light_shift_hz"], "Hz")
    scale = f"α = {conditions['area_scale']:g}"
    name = written_name(protocol.name)[:_TITLE_LETTERS]
    stated = f"{name}\nΔ = {shift}, {scale}, {_clause(title)}"
    points = 0 if "clock" in cases else _MESOLVE_POINTS  # which would take minutes on a clock
    with figure(folder / "timeline.png", 7.5, min(2.2 + 0.9 * len(protocol.shots), 12)) as drawing:
        plot.timeline(protocol, ax=drawing.add_subplot())
    for draw in (plot.fringe, plot.error_signal):
        with figure(folder / f"{draw.__name__}.png") as drawing:
            ax = draw(
                protocol,
                ax=drawing.add_subplot(),
                executor=executor,
                mesolve_points=points,
                **conditions,
            )
            ax.set_title(literal(stated))
    with figure(folder / "shift.png") as drawing:
        ax = drawing.add_subplot(title=literal(f"{name}, {scale}"))
        for title, keywords in cases.values():
            others = {key: value for key, value in keywords.items() if key != "light_shift_hz"}
            plot.shift(replace(protocol, name=_clause(title)), ax=ax, **others)
    detuning_hz = FRINGES_OFF * fringe_spacing_hz(protocol.sequence)
    title, conditions = cases.get("decoherence", cases["ideal"])  # the sphere holds two levels
    conditions = conditions | {"detuning_hz": detuning_hz}
    stated = f"δ = {si(detuning_hz, 'Hz', 3)}, Δ = {shift}, {scale}, {_clause(title)}"
    shown = replace(protocol, name=f"{name}: {stated}")
    with figure(folder / "bloch.png", 6.6, 4.8) as drawing:
        plot.bloch(shown, ax=drawing.add_subplot(projection="3d"), **conditions)
    plot.animate_bloch(
        shown,
        path=folder / "bloch.gif",
        frames_per_segment=max(
            min(_FRAMES_PER_SEGMENT, _FRAMES_IN_ALL // len(protocol.sequence)), 1
        ),
        ax=Figure((6.6, 4.8)).add_axes((0.02, 0.02, 0.96, 0.86), projection="3d"),
        **conditions,
    )
