"""Draw the introduction's figure: ``python docs/introduction.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qutip_hyperclock as hc

TIMING = {"tau": 3 / 16, "dark_time": 2.0}
protocols = [hc.protocols.ramsey(**TIMING), hc.protocols.hr3(**TIMING)]
figure, axes = plt.subplots(2, 2, figsize=(9, 5.6), layout="constrained", height_ratios=(1, 1.7))
for protocol, (upper, lower) in zip(protocols, axes.T, strict=True):
    hc.plot.timeline(protocol, shots=False, ax=upper).set_ylabel("Light")
    for label, hz in (("no light shift", 0), ("a light shift of 0.3 Hz", 0.3)):
        settings = {"detuning_hz": np.linspace(-0.15, 0.15, 101), "light_shift_hz": hz}
        hc.plot.error_signal(protocol, mesolve_points=0, label=label, ax=lower, **settings)
    lower.set(title="", ylabel="Error signal")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
