"""Measure this package beside its peers, check that the answers agree, and print the ratios.

Run ``python benchmarks/run.py``. The exit code is 1 if any answers disagree. With ``--peers`` it
stops there, and leaves out the whole tasks, which take several minutes.
"""

import importlib.util
import sys
import time
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import peers

import qutip_hyperclock as hc

TIMING = {"tau": peers.TAU, "dark_time": peers.DARK_TIME}
HR5 = hc.protocols.hr5(**TIMING)
DEPHASED = {"decoherence": hc.Decoherence(t2=peers.T2)}


def timed(work, repeats=5):
    """Return the best time of several runs, and the answer."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def grid(rows, columns, reach_hz=0.5):
    """Return the conditions of a map."""
    return {
        "light_shift_hz": np.linspace(-reach_hz, reach_hz, columns),
        "area_scale": np.linspace(0.8, 1.2, rows)[:, None],
    }


def race(label, ours, theirs, target, sample=slice(None), repeats=5, accuracy=1e-10):
    """Print the time per point on both sides. ``theirs`` may do only a sample of the points."""
    ours(), theirs()  # imports and compilation are not counted
    # Alternating the two spreads any drift in the machine's speed over both.
    rounds = [(timed(ours, 2), timed(theirs, 1)) for _ in range(repeats)]
    (our_time, mine), (their_time, other) = (
        min(side, key=lambda run: run[0]) for side in zip(*rounds, strict=True)
    )
    mine, other = np.ravel(mine), np.ravel(other)
    ours_us, theirs_us = 1e6 * our_time / mine.size, 1e6 * their_time / other.size
    gap, ratio = np.abs(mine[sample] - other).max(), theirs_us / ours_us
    verdict = "met" if ratio >= target else "MISSED"
    print(
        f"{label:44} {ours_us:10.3f} {theirs_us:10.2f} {ratio:8.1f}",
        f"{target:6} {verdict:6} {gap:.0e}",
    )
    return gap < accuracy


def against_peers():
    """Run the five races, and return whether all answers agree."""
    print(f"{'work (µs a point)':44} {'ours':>10} {'peer':>10} {'ratio':>8} target        gap")
    large = grid(1000, 1000)
    agree = race(
        "phase map, stacked NumPy",
        partial(hc.phase_shift, HR5, **large),
        partial(peers.stacked_phase_shift, **large),
        10,
    )
    for count in (2000, 20_000):
        detunings = np.linspace(-1, 1, count)
        scan = partial(hc.probability, HR5, detuning_hz=detunings, light_shift_hz=0.2, **DEPHASED)
        if importlib.util.find_spec("dynamiqs"):
            compiled = partial(peers.dynamiqs_probability(), detunings, 0.2)
            # Its own error, against mesolve, reaches 6e-10 on this work.
            label = f"{count} dephased probabilities, dynamiqs"
            agree &= race(label, scan, compiled, 15, accuracy=1e-9)
        else:
            print("dynamiqs is not installed, so that race is skipped: install the 'bench' extra")
    detunings, few = np.linspace(-1, 1, 2000), slice(None, None, 40)

    def loop():
        return [peers.mesolve_probability(detuning, 0.2) for detuning in detunings[few]]

    fast = partial(scan, detuning_hz=detunings)
    agree &= race("2000 dephased probabilities, mesolve loop", fast, loop, 500, few)
    solved = partial(scan, detuning_hz=detunings[few], method="mesolve")
    agree &= race("method='mesolve', mesolve loop", solved, loop, 1)
    square, some = grid(200, 200, 0.3), slice(None, None, 4099)
    sampled = [axis.ravel()[some] for axis in np.broadcast_arrays(*square.values())]
    return agree & race(
        "200 x 200 lock points, Brent over the loop",
        partial(hc.clock_shift, HR5, **square, **DEPHASED),
        lambda: list(map(peers.mesolve_lock_point, *sampled)),
        500,
        some,
        repeats=2,
    )


def three_levels():
    """Race the matrix engine, print how a line's offset slows it, and return whether all agree."""
    detunings, few = np.linspace(-1, 1, 2000), slice(None, None, 200)

    def scan(offset_hz=10, detuning_hz=detunings, **keywords):
        system = hc.System(3, lines=[hc.Line(0, 2, offset_hz, 0.5)])
        return hc.probability(HR5, detuning_hz=detuning_hz, system=system, **DEPHASED, **keywords)

    solved = partial(scan, detuning_hz=detunings[few], method="mesolve")
    agree = race("2000 three-level probabilities, mesolve", scan, solved, 100, few, repeats=2)
    if importlib.util.find_spec("dynamiqs"):
        compiled = partial(peers.dynamiqs_three_levels(), detunings)
        agree &= race("the same, dynamiqs", scan, compiled, 1, repeats=2, accuracy=1e-8)
    times = (f"{timed(partial(scan, hz), 3)[0] * 500:.0f} µs at {hz:g} Hz" for hz in (10, 1e5, 1e9))
    print("a point against the line's offset:", ", ".join(times))
    return agree


def scans():
    """Print what a scan of the dark time costs, beside a scan of the light shift."""
    print("\n10,000 dark times against 10,000 light shifts (at most 3)")
    times, shifts = np.linspace(1, 3, 10_000), np.linspace(0, 0.3, 10_000)

    def work(function, keywords, dark_time, light_shift_hz):
        protocol = hc.protocols.hr5(tau=peers.TAU, dark_time=dark_time)  # building it counts too
        return function(protocol, light_shift_hz=light_shift_hz, **keywords)

    for function in (hc.probability, hc.clock_shift):
        for engine, damping in (("erg", {}), ("bloch", DEPHASED)):
            scanned, usual = (
                timed(partial(work, function, damping, *numbers), 9)[0]
                for numbers in ((times, 0.2), (peers.DARK_TIME, shifts))
            )
            print(f"{function.__name__:12} {engine:6} {scanned / usual:.2f} times")


def scaling():
    """Print how time grows with points and with pulses, and the memory beyond the output."""
    print("\nten times the work")
    for engine, damping, rows in (("erg", {}, 1000), ("bloch", DEPHASED, 200)):
        small, large = (
            timed(partial(hc.probability, HR5, **grid(n, 1000), **damping), 3)[0]
            for n in (rows, 10 * rows)
        )
        print(f"{engine:6} {rows * 1000} -> {rows * 10_000} points: {large / small:.1f} times")
        rng = np.random.default_rng(0)
        trains = (
            hc.PulseSequence(hc.Pulse(*rng.uniform(0.1, 1, 3)) for _ in range(n)) for n in (20, 200)
        )
        small, large = (
            timed(partial(hc.probability, train, **grid(20, 1000), **damping), 3)[0]
            for train in trains
        )
        print(f"{engine:6} 20 -> 200 different pulses: {large / small:.1f} times")
    print("\npeak memory beyond inputs and outputs")
    for label, function, rows, damping in (
        ("phase_shift, erg", hc.phase_shift, 10_000, {}),
        ("phase_shift, erg", hc.phase_shift, 100_000, {}),
        ("probability, bloch", hc.probability, 10_000, DEPHASED),
        ("clock_shift, erg", hc.clock_shift, 1000, {}),
    ):
        tracemalloc.start()
        answer = function(HR5, **grid(rows, 1000, 0.3), **damping)
        extra = tracemalloc.get_traced_memory()[1] - answer.nbytes
        tracemalloc.stop()
        print(f"{label:20} {answer.size:.0e} points: {extra / 1e6:.0f} MB")


def workflows():
    """Print the time that the long calculations take."""
    print("\nwhole tasks")
    ion, lattice = (hc.stability.example_clock(name) for name in ("yb", "sr"))
    sudden = replace(ion, imperfections=ion.imperfections[1:])
    tasks = {
        "compare, Yb+ example": partial(hc.stability.compare, ion),
        "the same without its rise time": partial(hc.stability.compare, sudden),
    }
    for name, clock in (("Yb+", ion), ("Sr", lattice)):
        protocol = hc.protocols.hr3(tau=clock.tau, dark_time=clock.dark_time)
        tasks[f"servo, 32 clocks for 100000 cycles, {name}"] = partial(
            hc.stability.simulate, protocol, clock, cycles=100_000, progress_bar=False
        )
        tasks[f"budget of hr3, {name}"] = partial(hc.stability.budget, "hr3", clock)
        tasks[f"recommend for 1e-18, {name}"] = partial(
            hc.stability.recommend, clock, target=1e-18, progress_bar=False
        )
    tasks["design.high_order(9)"] = partial(hc.design.high_order, 9, **TIMING, progress_bar=False)
    tasks["design.robust()"] = partial(hc.design.robust, **TIMING, progress_bar=False)
    for label, task in tasks.items():
        print(f"{label:44} {timed(task, 1)[0]:.1f} s")


if __name__ == "__main__":
    answers_agree = against_peers() & three_levels()
    scans()
    scaling()
    if "--peers" not in sys.argv[1:]:
        workflows()
    sys.exit(0 if answers_agree else "Some answers disagree.")
