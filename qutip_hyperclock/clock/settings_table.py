"""A clock as a table, for a notebook."""

import math
from collections.abc import Mapping
from typing import Any

from ..model.parameters import Model
from ..model.quantities import quantities_of
from ..support import text
from .uncertain_numbers import INTENSITY

_DIGITS = 6


def settings_html(
    title: str,
    parts: Mapping[str, Any],
    model: Model,
    uncertainties: Mapping[str, float],
    systematics: Mapping[str, tuple[float, float]],
) -> str:
    """Return a row for each number that is set or uncertain, and a line on what is no number.

    ``parts`` are the clock, its laser, its servo and any sequencer, by the prefix of their names.
    """
    numbers = {
        prefix + name: (quantity, getattr(part, name))
        for prefix, part in parts.items()
        for name, quantity in quantities_of(part.__class__).items()
    }
    numbers |= {name: (model._quantities[name], x) for name, x in model.parameters.items()}
    numbers["intensity"] = INTENSITY, 1.0
    clock, laser = parts[""], parts["laser."]
    unused = {"intensity", *([] if laser.white_phase else ["laser.phase_bandwidth_hz"])}

    rows = [["Setting", "Name", "Value", "Uncertainty"]]
    for name, (quantity, value) in numbers.items():
        is_set = value and math.isfinite(value) and name not in unused
        if is_set or name in uncertainties:
            unit = quantity.unit or ""
            # A transition frequency is shown whole.
            shown = f"{value!r} Hz" if name == "frequency_hz" else text.amount(value, unit, _DIGITS)
            sigma = text.amount(uncertainties[name], unit) if name in uncertainties else ""
            rows.append([quantity.label or name, name, shown, sigma])
    rows += [["", name, "", f"{x:.4g}"] for name, x in uncertainties.items() if name not in numbers]
    for name, (shift, uncertainty) in systematics.items():
        rows.append([text.as_label(name), name, f"{shift:.{_DIGITS}g}", f"{uncertainty:.4g}"])

    others = {
        "Imperfections": ", ".join(model._imperfections),
        "Correlations": ", ".join(
            f"{x:g} of {a} with {b}" for (a, b), x in clock.correlations.items()
        ),
        "Resonances": ", ".join(text.si(peak.frequency_hz, "Hz") for peak in laser.resonances),
        "Further laser noise": "a spectrum" if laser.spectrum else "",
        "Wiring": clock.servo.wiring,
        "Sequencer": clock.sequencer and clock.sequencer.device,
        "Own protocols": ", ".join(protocol.name for protocol in clock.protocols),
    }
    notes = "<br>".join(text.html_text(f"{key}: {words}") for key, words in others.items() if words)
    return f"<p><b>{text.html_text(title or 'Clock')}</b></p>{text.html_table(rows)}<p>{notes}</p>"
