"""The options of QuTiP's integrator: the user's, checked, and scaled to one stretch of time."""

from typing import Any

import qutip

from ...support import checks
from ...support.errors import InputError

DEFAULT_METHOD = "vern9"

_DEFAULTS = {
    "atol": 1e-14,
    "rtol": 1e-13,
    "nsteps": 10**9,
    "interpolate": False,  # so that the integrator never looks beyond the end of a stretch
}
_IN_SECONDS = ("first_step", "min_step", "max_step")
_LARGEST_C_INT = 2**31 - 1

# A user's time-dependent term may hold a burst anywhere. Under one, a step is at most these
# fractions of the whole sequence and of its stretch.
_STEP_IN_SEQUENCE = 1e-3
_STEP_IN_STRETCH = 0.1
# An integrator that needs more than these and twice the fewest possible steps has stalled.
_SPARE_STEPS = 1000
_STEPS_PER_RADIAN = 20


def checked_options(given: dict[str, Any], *, varying: bool) -> dict[str, Any]:
    """Return the user's options with our defaults. ``varying`` says that c_ops depend on time."""
    method = given.get("method") or DEFAULT_METHOD
    integrators = qutip.MESolver.avail_integrators()
    if not isinstance(method, type):
        checks.choice("options['method']", method, (k for k in integrators if isinstance(k, str)))
    known = integrators.get(method, method).integrator_options
    if varying and "max_step" not in known:
        raise InputError(f"options['method']={method!r} cannot follow time-dependent c_ops.")
    for key in given:
        checks.choice("options", key, [*qutip.MESolver.solver_options, *known])
    given = {key: value for key, value in given.items() if value is not None}  # as in QuTiP
    for key in {"atol", "rtol", *_IN_SECONDS} & set(given):
        given[key] = checks.real(f"options[{key!r}]", given[key], 0, infinite=key == "max_step")
    if "nsteps" in given:
        given["nsteps"] = checks.integer("options['nsteps']", given["nsteps"], 1, _LARGEST_C_INT)
    defaults = {key: value for key, value in _DEFAULTS.items() if key in known}
    fixed = {"method": method, "store_states": True, "progress_bar": ""}
    options = {"normalize_output": False} | defaults | given | fixed
    options.pop("matrix_form", None)  # the Liouvillian is already built
    return options


def scaled_options(options: dict[str, Any], span: float) -> dict[str, Any]:
    """Return the options for a stretch of ``span`` seconds, in which time runs from 0 to 1."""
    return options | {key: options[key] / span for key in _IN_SECONDS if options.get(key)}


def with_short_steps(options: dict[str, Any], share: float, radians: float) -> dict[str, Any]:
    """Return scaled options that neither step over a burst in the user's terms, nor stall for long.

    The stretch lasts for a ``share`` of the sequence, and turns the state by ``radians`` at most.
    """
    max_step = options.get("max_step") or min(_STEP_IN_SEQUENCE / share, _STEP_IN_STRETCH)
    enough = _SPARE_STEPS + 2 / max_step + _STEPS_PER_RADIAN * radians
    nsteps = int(min(options.get("nsteps", enough), enough))
    return options | {"max_step": max_step, "nsteps": nsteps}
