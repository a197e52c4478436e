"""Hyper-Ramsey protocols for optical atomic clocks: a third-party plugin for QuTiP."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from . import design, imperfections, measured, plot, protocols, stability, symbolic
    from .analysis.cross_checks import Agreement, CrossCheck, cross_check
    from .analysis.dynamics import evolve, hamiltonian, propagator
    from .analysis.lock_points import LockPoint, clock_shift, lock_point
    from .analysis.maps import ShiftMap, shift_map
    from .analysis.paths import Arm, Paths
    from .analysis.series import Suppression, phase_series, special_areas, suppression
    from .analysis.signals import error_signal, fringe_amplitude, phase_shift, probability
    from .analysis.spinor import Decomposition, Rotation, decompose
    from .model.decoherence import Decoherence
    from .model.lines import Line
    from .model.parameters import Model
    from .model.protocol import Protocol, Shot
    from .model.quantities import number
    from .model.sequence import Dark, Pulse, PulseSequence
    from .model.system import System
    from .protocols.files import load_protocol, save_protocol, save_timing_table
    from .protocols.notation import parse
    from .support.model_warnings import ModelWarning, NoFringeWarning

__all__ = [
    "Agreement",
    "Arm",
    "CrossCheck",
    "Dark",
    "Decoherence",
    "Decomposition",
    "Line",
    "LockPoint",
    "Model",
    "ModelWarning",
    "NoFringeWarning",
    "Paths",
    "Protocol",
    "Pulse",
    "PulseSequence",
    "Rotation",
    "ShiftMap",
    "Shot",
    "Suppression",
    "System",
    "clock_shift",
    "cross_check",
    "decompose",
    "design",
    "error_signal",
    "evolve",
    "fringe_amplitude",
    "hamiltonian",
    "imperfections",
    "load_protocol",
    "lock_point",
    "measured",
    "number",
    "parse",
    "phase_series",
    "phase_shift",
    "plot",
    "probability",
    "propagator",
    "protocols",
    "save_protocol",
    "save_timing_table",
    "shift_map",
    "special_areas",
    "stability",
    "suppression",
    "symbolic",
]

# Names load on first use, so that ``hyperclock --help`` imports neither QuTiP nor NumPy.
_HOMES = {
    "analysis.cross_checks": "Agreement CrossCheck cross_check",
    "analysis.dynamics": "evolve hamiltonian propagator",
    "analysis.lock_points": "LockPoint clock_shift lock_point",
    "analysis.maps": "ShiftMap shift_map",
    "analysis.paths": "Arm Paths",
    "analysis.series": "Suppression phase_series special_areas suppression",
    "analysis.signals": "error_signal fringe_amplitude phase_shift probability",
    "analysis.spinor": "Decomposition Rotation decompose",
    "model.decoherence": "Decoherence",
    "model.lines": "Line",
    "model.parameters": "Model",
    "model.protocol": "Protocol Shot",
    "model.quantities": "number",
    "model.sequence": "Dark Pulse PulseSequence",
    "model.system": "System",
    "protocols.files": "load_protocol save_protocol save_timing_table",
    "protocols.notation": "parse",
    "support.model_warnings": "ModelWarning NoFringeWarning",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f".{home}", __name__), name)
            return globals()[name]
    return importlib.import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
