"""A protocol in OpenQASM 3, with an OpenPulse calibration for each shot.

A frame is a phase accumulator. ``set_frequency`` leaves the phase that it has gathered as it is,
and ``shift_phase`` adds to that. ``set_phase`` would overwrite it, and so is never used.
"""

import json
import textwrap

from ..model.protocol import Shot, steered_by
from ..support.errors import InputError
from .program import Program, Setting, tidy

_WIDTH = 100
_PREPARATIONS = {"g": [], 0: [], "e": ["x $0;"], 1: ["x $0;"]}
_ARGUMENTS = "float[64] detuning_hz, float[64] phase_step, float[64] frequency_step_hz"


def openqasm_text(program: Program) -> str:
    """Return a program that defines each shot, and plays one cycle of them."""
    program.check_one_channel("OpenQASM")
    protocol, sequencer = program.protocol, program.sequencer
    # A name stays outside the calibrations, where the parser counts even a comment's braces.
    lines = [
        f"// Protocol: {json.dumps(protocol.name)}",
        f"// Clock: {json.dumps(program.clock.name)}",
    ]
    for paragraph in program.remarks():
        lines += [
            "//",
            *textwrap.wrap(paragraph, _WIDTH, initial_indent="// ", subsequent_indent="// "),
        ]
    lines += [
        "",
        "OPENQASM 3.0;",
        'include "stdgates.inc";',
        'defcalgrammar "openpulse";',
        "",
        f"const float[64] carrier_hz = {sequencer.carrier_hz!r};",
        f"const float[64] order = {sequencer.order!r};",
        f"const float[64] word_hz = {sequencer._device.word_hz!r};",
        f"const float[64] word_rad = 2 * pi / {2**sequencer._device.phase_bits};",
        "const float[64] amplitude = 1.0;  // yours: it must give the protocol's Rabi frequency",
        "",
        "cal {",
        # The specification writes "extern port", which its reference parser does not take.
        "    port modulator;  // yours: the port that drives the modulator",
        "    extern constant(complex[float[64]], duration) -> waveform;",
        "    frame probe = newframe(modulator, carrier_hz, 0.0);",
        "}",
    ]
    for number, shot in enumerate(protocol.shots, 1):
        body = _calibration(program, program.changes(shot.sequence))
        lines += ["", f"defcal shot_{number}({_ARGUMENTS}) $0 {{"]
        lines += [*(f"    {line}" for line in body), "}"]
    return "\n".join([*lines, "", *_cycle(program), ""])


def _calibration(program: Program, settings: list[Setting]) -> list[str]:
    """Return the statements of one shot."""
    lines = [
        "float[64] dark_hz = carrier_hz + word_hz * floor(detuning_hz / order / word_hz + 0.5);",
        "float[64] lit_hz = dark_hz + word_hz * floor(frequency_step_hz / order / word_hz + 0.5);",
    ]
    before = Setting(0, 0, light=False, frequency=0, phase=0, after_dark=False)
    for setting in settings:
        base = "lit_hz" if setting.light else "dark_hz"
        if setting.frequency:
            base += f" {'+' if setting.frequency > 0 else '-'} {abs(setting.frequency)} * word_hz"
        lines.append(f"set_frequency(probe, {base});")
        if setting.phase != before.phase:
            lines.append(f"shift_phase(probe, {setting.phase - before.phase} * word_rad);")
        if setting.after_dark and not before.after_dark:
            lines.append(
                "shift_phase(probe, word_rad * floor(phase_step / order / word_rad + 0.5));"
            )
        duration = f"{tidy(program.seconds(setting.length) * 1e9):.15g}ns"
        if setting.light:
            lines.append(f"play(probe, constant(amplitude, {duration}));")
        else:
            lines.append(f"delay[{duration}] probe;")
        before = setting
    return lines


def _cycle(program: Program) -> list[str]:
    """Return the inputs that the servos set, and the statements that play every shot once."""
    protocol = program.protocol
    kinds = steered_by(protocol)
    own = {k: f"loop_{k}_detuning_hz" for k, kind in enumerate(kinds) if kind == "detuning"}
    steps = {"phase": "phase_step", "frequency": "frequency_step_hz"}
    steered = {kind: f"steered_{name}" for kind, name in steps.items() if kind in kinds}
    lines = [f"input float[64] {name};" for name in (*own.values(), *steered.values())]
    lines.append(f"output bit[{len(protocol.shots)}] excited;")
    if steered:
        terms = (f"{protocol.readout[k]!r} * {name}" for k, name in own.items())
        lines.append(f"float[64] clock_hz = {' + '.join(terms)};")
    lines += ["", "// Yours: reset, x and measure stand for your own preparation and detection."]
    for number, shot in enumerate(protocol.shots, 1):
        arguments = [own.get(shot.loop, "clock_hz"), *(steered.get(kind, "0.0") for kind in steps)]
        lines += [
            "",
            f"// Loop {shot.loop}, weight {float(shot.weight)!r}",
            "reset $0;",
            *_preparation(shot),
            f"shot_{number}({', '.join(arguments)}) $0;",
            f"excited[{number - 1}] = measure $0;",
        ]
    return lines


def _preparation(shot: Shot) -> list[str]:
    if shot.initial not in _PREPARATIONS:
        raise InputError(
            f"A qubit of OpenQASM has two levels, so it cannot start from initial={shot.initial}. "
            "Write a .csv table or an ARTIQ program."
        )
    return _PREPARATIONS[shot.initial]
