"""The convex model of a blend: its bound, its table of shots, and the order of a cycle."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import close, floats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import qutip_hyperclock as hc
from qutip_hyperclock import stability
from qutip_hyperclock.choice.servo_choice import Goal
from qutip_hyperclock.design.blends import convex
from qutip_hyperclock.design.blends.cycles import Arranging, Cycle
from qutip_hyperclock.design.blends.dictionary import Dictionary, stretched
from qutip_hyperclock.design.blends.responses import dick_matrices
from qutip_hyperclock.design.blends.shot_table import Sampling, shot_table
from qutip_hyperclock.design.blends.straying import loop_of
from qutip_hyperclock.protocols.catalogue import by_name

ION = stability.Clock(
    frequency_hz=642e12,
    tau=0.03,
    dark_time=0.6,
    dead_time=0.1,
    decoherence=hc.Decoherence(t2=4),
    laser=stability.LaserNoise(white=1e-32, flicker=1e-32),
)
LATTICE = stability.Clock(
    frequency_hz=429e12,
    tau=0.05,
    dark_time=0.5,
    dead_time=0.6,
    atoms=2000,
    laser=stability.LaserNoise(white=2e-33, flicker=7e-33),
)


def random_problem(seed, shots=5):
    rng = np.random.default_rng(seed)
    slopes, costs = rng.normal(size=shots), rng.uniform(0.5, 2, shots)
    followed = rng.uniform(-0.5, 0.5) * np.min(costs / np.abs(slopes)) ** 2
    return convex.Blending(0.3 * rng.normal(size=(2, shots)), slopes, costs, followed)


def time_of(problem, weights):
    """The seconds in which a blend reaches a variance of 1, with the best shares."""
    w = (weights - weights.mean()) / ((weights - weights.mean()) @ problem.slopes)
    left = 1 - np.sum((problem.spread @ w) ** 2)
    return ((problem.costs @ np.abs(w)) ** 2 - problem.followed) / left if left > 0 else math.inf


def brute_force(problem):
    """The least time over every choice of signs, for each of which the problem is smooth."""
    spread, slopes, costs, followed = problem
    best = math.inf
    for signs in itertools.product((1, -1), repeat=len(slopes)):
        if abs(sum(signs)) == len(signs):
            continue

        def loss(x, signs=signs):
            w = signs * x
            return (np.sum((spread @ w) ** 2) - 1) / ((costs @ x) ** 2 - followed)

        rows = np.array([signs * slopes, signs])
        sums = {"type": "eq", "fun": lambda x, rows=rows: rows @ x - [1, 0]}
        start, bounds = np.ones(len(signs)), [(0, None)] * len(signs)
        found = minimize(loss, start, bounds=bounds, constraints=sums, tol=1e-12)
        if np.abs(rows @ found.x - [1, 0]).max() < 1e-8 and found.x.min() > -1e-9:
            best = min(best, time_of(problem, signs * found.x))
    return best


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
def test_the_bound_is_the_optimum_that_brute_force_finds(seed):
    problem = random_problem(seed)
    close(convex.optimum(problem, 1.0).time, brute_force(problem), rtol=1e-4)


@given(st.integers(0, 10**6), floats(0, 1))
def test_no_blend_beats_the_bound_and_the_proof_needs_no_good_weights(seed, nudge):
    problem = random_problem(seed, shots=8)
    best = convex.optimum(problem, 1.0)
    true_time = time_of(problem, best.weights)
    close(best.time, true_time, rtol=1e-4)
    other = best.weights + nudge**3 * np.random.default_rng(seed).normal(size=8)
    assert best.time <= time_of(problem, other) * (1 + 1e-12)
    assert convex._proven_time(problem, other, best.time, 1.0) <= true_time * (1 + 1e-12)


def test_a_spread_that_no_blend_cancels_leaves_the_target_out_of_reach():
    slopes, costs = np.array([1.0, -1.0, 0.5]), np.ones(3)
    # Every blend has the uncertainty u, and the best has the weights ±1/2 and N = 1.
    for u, time in ((0.6, 1 / 0.64), (1.01, math.inf)):
        problem = convex.Blending(u * slopes[None], slopes, costs, 0.0)
        close(convex.optimum(problem, 1.0).time, time, rtol=1e-5)


def tabled(protocol, clock):
    """A protocol's table, its weights for a slope of 1, and the clock under its best servo."""
    loop = loop_of(protocol, clock, Goal(1e-18, 0.05), 0.0)
    table = shot_table(protocol.shots, loop, Sampling(0, 256, 1e-4))
    weights = np.array([shot.weight for shot in protocol.shots])
    return loop, table, weights / (weights @ table.slopes), replace(clock, servo=loop.servo)


@pytest.mark.parametrize(
    ("name", "clock", "error"),
    [
        ("ghr_pair", ION, 0.1),
        ("mhr", ION, 0.1),
        ("ghr135", LATTICE.retimed(0.025, 1.0), 0.1),
        ("mhr", LATTICE.retimed(0.025, 1.0), 0.1),
        ("mhr", LATTICE, 0.2),  # long pulses under a fast servo, as docs/design.md states
    ],
)
def test_the_table_has_the_shift_that_noise_gives_a_closed_loop(name, clock, error):
    protocol = by_name(name, clock.tau, clock.dark_time)
    _, table, weights, clock = tabled(protocol, replace(clock, light_shift_hz=0.2))
    ages = np.cumsum(table.slots) - table.slots / 2 - table.slots.sum() / 2
    # With one draw, the middle row is the noise's shift.
    _, shift_hz, _ = -table.spread(1.0, ages) @ weights
    close(shift_hz, stability.closed_loop(protocol, clock).noise_shift_hz, rtol=error)


@pytest.mark.parametrize("name", ["ramsey", "hr3", "ghr45"])
def test_the_model_gives_a_protocol_its_budget_and_its_time(name):
    clock = replace(
        ION,
        light_shift_uncertainty_hz=0.3,
        full_light_shift_hz=80,
        imperfections=[hc.imperfections.RiseTime(2e-5, edges="light")],
        uncertainties={"rise_time.duration": 2e-6, "t2": 0.8, "laser.flicker": 2e-33},
    )
    protocol = by_name(name, clock.tau, clock.dark_time)
    _, table, weights, clock = tabled(protocol, clock)
    spread, _, costs, followed = convex.blending(table)
    close(np.linalg.norm(spread @ weights), stability.budget(name, clock).uncertainty_hz, rtol=0.05)
    time = ((costs @ np.abs(weights)) ** 2 - followed) / (1e-18 * clock.frequency_hz) ** 2
    close(time, stability.closed_loop(protocol, clock).time_to(1e-18), rtol=0.02)


def uneven(order):
    """HR3, its mirror and a short Ramsey pair, in some order."""
    pairs = (
        by_name("hr3", 0.05, 0.5),
        by_name("hr3_mirror", 0.05, 0.5),
        by_name("ramsey", 0.05, 0.2),
    )
    shots = [shot for pair in pairs for shot in pair.shots]
    weighted = [
        replace(shot, weight=w) for shot, w in zip(shots, [1, -1, -2, 2, 1, -1], strict=True)
    ]
    return hc.Protocol([weighted[k] for k in order], shots[0].sequence)


@settings(max_examples=5)
@given(st.permutations(range(6)))
def test_the_dick_effect_of_any_order_is_that_of_instability_and_no_less_than_the_bounds(order):
    # This laser is too quiet to flatten the fringes, which ``instability`` leaves out.
    laser = stability.LaserNoise(white=2e-37, flicker=7e-37)
    clock = replace(LATTICE, laser=laser, atoms=10**15)
    protocol = uneven(order)
    _, table, weights, _ = tabled(protocol, clock)
    starts = np.cumsum(table.slots) - table.slots
    (matrix,) = dick_matrices(table.responses, starts[None], table.slots.sum(), clock)
    true_hz2 = (stability.instability(protocol, clock).dick * clock.frequency_hz) ** 2
    close(weights @ matrix @ weights, true_hz2, rtol=0.01)
    _, _, costs, followed = convex.blending(table)
    assert 0 < (costs @ np.abs(weights)) ** 2 - followed < true_hz2


def arranged(pairs, clock, start):
    """A protocol of pairs after the search for its order, and with that order's weights."""
    shots = [shot for pair in pairs for shot in pair.shots]
    loop, table, *_ = tabled(hc.Protocol(shots, shots[0].sequence), clock)
    guess = Cycle(np.arange(len(shots)), np.array(start), np.ones(len(pairs)))
    cycle, _ = Arranging(table, loop, guess).ordered(1e4)
    weights = np.kron(cycle.weights, [1, -1])
    weighted = [replace(shot, weight=w) for shot, w in zip(shots, weights, strict=True)]
    return cycle.order, lambda order: hc.Protocol([weighted[k] for k in order], shots[0].sequence)


def test_the_order_is_the_best_of_all_for_the_dick_effect():
    clock = replace(LATTICE, laser=stability.LaserNoise(flicker=1e-35), atoms=10**9, dead_time=0.2)
    # The short pair gets a weight, to cancel the light shift.
    clock = replace(clock, light_shift_uncertainty_hz=1e-3)
    pairs = by_name("ramsey", 0.05, 0.5), by_name("ramsey", 0.05, 0.05)
    order, in_order = arranged(pairs, clock, [0, 1, 2, 3])
    # A cycle may begin anywhere, so these are all the orders.
    orders = [(0, *rest) for rest in itertools.permutations((1, 2, 3))]
    dicks = [stability.instability(in_order(each), clock).dick for each in orders]
    close(stability.instability(in_order(order), clock).dick, min(dicks), rtol=1e-3)
    assert max(dicks) > 1.1 * min(dicks)


def test_the_order_cancels_a_drift_of_the_light_shift():
    # These two pairs feel the light shift in opposite ways, so it matters which looks first.
    clock = replace(
        ION,
        laser=stability.LaserNoise(),
        atoms=10**4,
        light_shift_drift_hz_per_s=1e-2,
        dark_time=0.3,
    )
    pairs = by_name("ramsey", 0.03, 0.3), by_name("ramsey", 0.03, 0.03)
    order, in_order = arranged(pairs, clock, [0, 1, 2, 3])
    clock = replace(clock, servo=stability.Servo(gain=0.5, drift_gain=0.0625))
    before, after = (
        abs(stability.closed_loop(in_order(each), clock).light_shift_drift_offset_hz)
        for each in ([0, 1, 2, 3], order)
    )
    assert after < 0.1 * before


def test_a_shot_from_a_second_loop_may_join_the_dictionary():
    own = hc.Shot(by_name("hr5", 0.03, 0.6).shots[0].sequence, 1, loop=1)
    assert str(Dictionary(ION, [own], excited_start=False)).endswith("and 2 of your own")


def test_a_pair_may_differ_in_its_dark_times_by_rounding():
    own = hc.parse("90_30 T 90", tau=0.03, dark_time=0.6 + 1e-13).sequence
    dictionary = Dictionary(ION, [hc.Shot(own, 1)], excited_start=False)
    cycle = Cycle(np.array([0, len(dictionary.shots) - 1]), np.arange(2), np.ones(1))
    protocol = cycle.protocol(dictionary, (0.03, 0.6))
    assert protocol.sequence == by_name("ramsey", 0.03, 0.6).sequence


def test_a_mirror_image_gives_the_same_at_the_opposite_detuning_and_light_shift():
    own = hc.parse("90_30 T/2 180_70 T/2 90", tau=0.03, dark_time=0.6).sequence
    dictionary = Dictionary(ION, [hc.Shot(own, 1, "e")], excited_start=True)
    shots = stretched(dictionary.shots, (0.03, 0.6))
    close([s.duration for s in shots[-2].sequence], [s.duration for s in own], rtol=1e-14)
    for k in [*range(0, len(shots), 17), *range(-4, 0)]:
        pair = shots[k], shots[dictionary.mirrors[k]]
        one, other = (
            hc.probability(s.sequence, initial=s.initial, detuning_hz=0.2 * x, light_shift_hz=x)
            for s, x in zip(pair, (1, -1), strict=True)
        )
        close(one, other, atol=1e-12)
