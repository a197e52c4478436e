"""A synthesizer, a modulator and an atom that play exported files. None uses the package's code.

A player turns one shot of a file into the calls of a ``Synthesizer``, whose arithmetic is exact.
"""

import csv
import operator
import runpy
import sys
from fractions import Fraction
from math import floor, pi
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import openpulse
from openpulse import ast
from scipy.optimize import brentq

NS = Fraction(1, 10**9)


class Stretch(NamedTuple):
    """A time in which nothing is changed. ``turns`` is the output's phase at its start."""

    start: Fraction
    duration: Fraction
    light: bool
    hz: Fraction
    turns: Fraction


class Synthesizer:
    """A phase accumulator, a phase offset that is added to it, and a switch."""

    def __init__(self, word_hz):
        self.word_hz = word_hz
        self.time = self.hz = self.gathered = self.offset = Fraction(0)
        self.light = False
        self.stretches = []

    def run_until(self, time):
        assert time >= self.time
        if time > self.time:
            phase = self.gathered + self.offset
            self.stretches.append(Stretch(self.time, time - self.time, self.light, self.hz, phase))
        self.gathered += self.hz * (time - self.time)
        self.time = time

    def tune(self, hz):
        """Take the nearest word, which a file may miss by no more than a float's last digit."""
        self.hz = round(hz / self.word_hz) * self.word_hz
        assert abs(self.hz - hz) <= hz / 2**52

    def set_offset(self, turns):
        """Whatever follows the output can only see the shorter way round."""
        self.offset += (turns - self.offset + Fraction(1, 2)) % 1 - Fraction(1, 2)

    def shot(self):
        """Return the stretches from the first light to the last."""
        assert not self.light
        lit = [k for k, stretch in enumerate(self.stretches) if stretch.light]
        return self.stretches[lit[0] : lit[-1] + 1]


class Optics(NamedTuple):
    """The laser is resonant when the synthesizer is at ``carrier_hz``, and ``laser_hz`` is 0."""

    order: float
    carrier_hz: Fraction
    rabi_hz: float
    light_shift_hz: float

    def light(self, stretches, laser_hz=0.0):
        """Return each stretch's duration, switch, detuning and phase against the bare atom's."""
        first, rows = stretches[0], []
        for stretch in stretches:
            time = stretch.start - first.start
            turns = stretch.turns - first.turns - self.carrier_hz * time
            phase = 2 * pi * (self.order * float(turns) + laser_hz * float(time))
            hz = self.order * float(stretch.hz - self.carrier_hz) + laser_hz
            rows.append((float(stretch.duration), stretch.light, hz, phase))
        return rows

    def ground(self, stretches, laser_hz=0.0, level=0):
        """Return P_g under the field cos(ω₀t + θ), with H = Δ|e⟩⟨e| + (Ω/2)e^-iθ|e⟩⟨g| + h.c."""
        state = np.eye(2, dtype=complex)[level]
        for duration, light, hz, phase in self.light(stretches, laser_hz):
            if light:
                half = self.rabi_hz / 2
                energies, axes = np.linalg.eigh([[0, half], [half, self.light_shift_hz - hz]])
                turn = axes * np.exp(-2j * pi * energies * duration) @ axes.T
                state = turn @ (state * [1, np.exp(1j * phase)])
                state = state * [1, np.exp(-1j * (phase + 2 * pi * hz * duration))]
        return abs(state[0]) ** 2

    def signal(self, shots, laser_hz=0.0):
        """Return the error signal of (stretches, weight, level) triples."""
        return sum(weight * self.ground(played, laser_hz, level) for played, weight, level in shots)

    def lock(self, shots, near_hz=0.0, within_hz=0.3):
        """Return the ``laser_hz`` that nulls it."""
        ends = near_hz - within_hz, near_hz + within_hz
        return brentq(lambda hz: self.signal(shots, hz), *ends, xtol=1e-14)


def play_table(path, shot, word_hz):
    """Play one shot of a CSV table."""
    dds = Synthesizer(word_hz)
    for row in csv.DictReader(path.read_text().splitlines()):
        if int(row["shot"]) == shot:
            assert Fraction(row["start_s"]) == dds.time
            dds.tune(Fraction(float(row["rf_hz"])))
            dds.light = row["light"] == "1"
            dds.set_offset(Fraction(float(row["phase_turns"])))
            dds.run_until(dds.time + Fraction(row["duration_s"]))
    dds.light = False
    return dds.shot()


class Qasm:
    """An interpreter for what the reference parser makes of a program. A frame is a synthesizer."""

    OPERATORS = (
        ("+", operator.add),
        ("-", operator.sub),
        ("*", operator.mul),
        ("/", operator.truediv),
    )

    def __init__(self, path, word_hz):
        self.word_hz = word_hz
        self.statements = openpulse.parse(path.read_text()).statements

    def cycle(self, **inputs):
        """Run the program. Return the stretches of each shot, and the level that it began in."""
        names, calibrations, shots = {"pi": Fraction(pi)}, {}, []
        level = None
        for node in self.statements:
            match node:
                case ast.IODeclaration(io_identifier=ast.IOKeyword.input):
                    names[node.identifier.name] = Fraction(inputs.pop(node.identifier.name))
                case ast.CalibrationDefinition():
                    calibrations[node.name.name] = node
                case ast.CalibrationStatement():
                    self.run(node.body, names)
                case ast.QuantumReset():
                    level = 0
                case ast.QuantumGate(name=ast.Identifier(name="x")):
                    level = 1 - level
                case ast.QuantumGate():
                    called = calibrations[node.name.name]
                    pairs = zip(called.arguments, node.arguments, strict=True)
                    own = {name.name.name: self.value(given, names) for name, given in pairs}
                    names["probe"].stretches = []
                    self.run(called.body, names | own)
                    played = names["probe"].shot()
                case ast.QuantumMeasurementStatement():
                    shots.append((played, level))
                    played = level = None
                case ast.Include() | ast.CalibrationGrammarDeclaration() | ast.IODeclaration():
                    pass
                case _:
                    self.run([node], names)
        assert not inputs
        return shots

    def run(self, statements, names):
        for node in statements:
            match node:
                case ast.ConstantDeclaration() | ast.ClassicalDeclaration():
                    if node.init_expression:
                        names[node.identifier.name] = self.value(node.init_expression, names)
                    else:
                        assert isinstance(node.type, ast.PortType)
                        names[node.identifier.name] = "a port"
                case ast.DelayInstruction():
                    frame = self.value(*node.qubits, names)
                    frame.run_until(frame.time + self.value(node.duration, names))
                case ast.ExpressionStatement():
                    self.value(node.expression, names)
                case _:
                    assert isinstance(node, ast.ExternDeclaration)

    def value(self, node, names):
        match node:
            case ast.Identifier():
                return names[node.name]
            case ast.IntegerLiteral() | ast.FloatLiteral():
                return Fraction(node.value)
            case ast.DurationLiteral(unit=ast.TimeUnit.ns):
                return Fraction(repr(node.value)) * NS
            case ast.UnaryExpression() if node.op.name == "-":
                return -self.value(node.expression, names)
            case ast.BinaryExpression():
                sides = self.value(node.lhs, names), self.value(node.rhs, names)
                return dict(self.OPERATORS)[node.op.name](*sides)
        return getattr(self, node.name.name)(*(self.value(x, names) for x in node.arguments))

    floor = staticmethod(floor)

    def newframe(self, port, hz, phase):
        frame = Synthesizer(self.word_hz)
        frame.tune(hz)
        self.shift_phase(frame, phase)
        return frame

    def set_frequency(self, frame, hz):
        frame.tune(hz)

    def shift_phase(self, frame, radians):
        frame.set_offset(frame.offset + radians / Fraction(2 * pi))

    def constant(self, amplitude, duration):
        assert amplitude == 1
        return duration

    def play(self, frame, duration):
        frame.light = True
        frame.run_until(frame.time + duration)
        frame.light = False


class Urukul:
    """Stands for ARTIQ's core and for a channel of one chip, with the timing of ARTIQ's drivers.

    A write shifts its words in, and then raises IO_UPDATE, at which they take effect. The
    laboratory has left an AD9910 in the absolute mode, in which a write clears the accumulator.
    """

    CONTINUOUS, ABSOLUTE = 0, 1
    ref_period, ref_multiplier = 1e-9, 8

    def __init__(self, path, chip):
        self.chip, self.now, self.events, self.bus_free = chip, 0, [], 0
        self.bits, self.phase_bits, self.write_ns, self.update_ns = {
            "ad9910": (32, 16, 1248, 8),
            "ad9912": (48, 14, 1376, 10),
        }[chip]
        self.ftw_per_hz = 2**self.bits / 1e9
        self.sw = self
        self.module = self.load(path)
        self.experiment = self.module["Interrogation"]()
        self.experiment.build()

    def load(self, path):
        class EnvExperiment:
            def setattr_device(inner, name):
                setattr(inner, name, self)

            def get_device(inner, name):
                return self

            def setattr_argument(inner, name, default):
                setattr(inner, name, default)

        language = SimpleNamespace(
            EnvExperiment=EnvExperiment,
            NumberValue=lambda default, **_: default,
            kernel=lambda function: function,
            now_mu=lambda: self.now,
            at_mu=self.at_mu,
            delay_mu=lambda duration: self.at_mu(self.now + duration),
        )
        modules = {
            "artiq.experiment": language,
            "artiq.coredevice.ad9910": SimpleNamespace(PHASE_MODE_CONTINUOUS=self.CONTINUOUS),
        }
        with patch.dict(sys.modules, modules):
            return runpy.run_path(str(path))

    def at_mu(self, time):
        self.now = int(time)

    def reset(self):
        self.now += 123_456_789_013  # far from zero, and off the grid

    def break_realtime(self):
        self.now += 125_000

    def set_o(self, on):
        self.events.append((self.now, bool(on)))

    def off(self):
        self.set_o(False)

    def set_mu(self, ftw, pow_, asf=None, phase_mode=ABSOLUTE):
        has_modes = self.chip == "ad9910"
        assert (asf is not None) == has_modes
        assert 0 <= ftw < 2**self.bits
        assert 0 <= pow_ < 2**self.phase_bits
        if has_modes:
            self.now -= self.now % 8
        assert self.now >= self.bus_free
        self.now += self.write_ns
        clears = has_modes and phase_mode != self.CONTINUOUS
        self.events.append((self.now, (int(ftw), int(pow_), clears)))
        self.now = self.bus_free = self.now + self.update_ns

    def play(self, shot, detuning_hz=0.0, phase_step=0.0, frequency_step_hz=0.0):
        """Run the experiment, and return its stretches. ``told`` has what its hooks were given."""
        experiment, self.events, self.told = self.experiment, [], []
        vars(experiment).update(
            shot=shot,
            detuning_hz=detuning_hz,
            phase_step=phase_step,
            frequency_step_hz=frequency_step_hz,
            prepare_atoms=lambda *given: self.told.extend([*given, self.now]),
            detect_atoms=lambda *given: self.told.extend([*given, self.now]),
        )
        experiment.prepare()
        experiment.run()
        return play_events(self.events, self.bits, self.phase_bits)


def play_events(events, bits, phase_bits):
    """Play pairs of a time in ns, and the switch's state or (ftw, pow, whether it clears)."""
    dds = Synthesizer(Fraction(10**9, 2**bits))
    for time, event in sorted(events, key=lambda pair: pair[0]):
        dds.run_until(time * NS)
        if isinstance(event, bool):
            dds.light = event
            continue
        ftw, pow_, clears = event
        dds.tune(ftw * dds.word_hz)
        dds.set_offset(Fraction(pow_, 2**phase_bits))
        if clears:
            dds.gathered = Fraction(0)
    return dds.shot()
