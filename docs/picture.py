"""Draw the README's picture: ``python docs/picture.py``."""

from pathlib import Path

from matplotlib.figure import Figure

import qutip_hyperclock as hc

family = hc.protocols.ramsey, hc.protocols.hr3, hc.protocols.hr5, hc.protocols.hr11
protocols = [factory(tau=3 / 16, dark_time=2.0) for factory in family]
figure = Figure((10.5, 4.2), layout="constrained")
left, right = figure.subfigures(1, 2)
ax = hc.plot.shift(protocols, log=True, mesolve_points=8, ax=left.add_subplot())
ax.set(xlabel="Residual light shift", title="Without decoherence")
hc.plot.bloch(protocols[2], detuning_hz=0.1, ax=right.add_subplot(projection="3d"))
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
