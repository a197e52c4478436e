"""Each proposal and each stage of a fit's search on its own, since one covers for another."""

import numpy as np
import pytest
from helpers import close, ion
from scipy.optimize import minimize_scalar

import qutip_hyperclock as hc
from qutip_hyperclock.measured import projection, proposals, search
from qutip_hyperclock.measured.likelihood import Minimum
from qutip_hyperclock.measured.local_fit import Effort, local_fits

Scan = hc.measured.Scan
PI, HR3 = hc.parse("180", tau=0.01), ion("hr3")
RAMSEY = hc.protocols.ramsey(tau=1e-7, dark_time=1)
TIMES, F = np.linspace(0, 1, 101), np.linspace(-20, 20, 161)
LINEAR = ["contrast", "offset"]
EFFORT = Effort(100, 1e-9)


def flop(t, rabi_hz, detuning_hz=0.0):
    rate = np.hypot(rabi_hz, detuning_hz)
    return (rabi_hz / rate * np.sin(np.pi * rate * t)) ** 2


def ramsey(t, detuning_hz):
    return np.cos(np.pi * detuning_hz * t) ** 2


def hr3(detuning_hz, light_shift_hz, phase=0.0):
    """P_e from the four rotations, with a phase on the last two."""
    g, e = 1.0, 0.0
    lit, rabi_hz, turned = detuning_hz - light_shift_hz, 1 / 0.12, np.exp(1j * phase) / 0.12
    steps = [
        (0.03, rabi_hz, lit),
        (0.36, 0, detuning_hz),
        (0.06, -turned, lit),
        (0.03, turned, lit),
    ]
    for t, drive, z in steps:
        angle = np.pi * t * np.hypot(abs(drive), z)
        cos, sin = np.cos(angle), 1j * np.pi * t * np.sinc(angle / np.pi)
        g, e = cos * g + sin * (z * g + np.conj(drive) * e), cos * e + sin * (drive * g - z * e)
    return np.abs(e) ** 2


FRINGE = Scan("frequency_hz", F, hr3(F - 3.3, 0.4), errors=0.02)


def local_fit(problem, start, effort):
    return local_fits(problem, start[None], effort)[0]


def holds(rows, wanted, atol=1e-9):
    return (np.abs(np.asarray(rows) - wanted).max(axis=1) < atol).any()


def test_a_sweep_is_even_in_the_phase_and_dense_near_an_expected_value(likelihood_of):
    problem = likelihood_of(HR3, FRINGE, free=["phase", "light_shift_hz"])
    phases, shifts = proposals.scattered(problem, np.zeros(2), [0, 1], 1024).T
    close(np.mean(np.abs(phases) < np.pi / 4), 1 / 4, atol=0.01)
    close(np.mean(np.abs(shifts) < 2 / 0.12 / 4), 1 / 2, atol=0.01)
    close([shifts.min(), shifts.max()], [-2 / 0.12, 2 / 0.12], rtol=0.01)


@pytest.mark.parametrize(
    ("sequence", "over", "y", "options", "truths"),
    [
        (PI, "pulse_time", flop(TIMES, 37.3), {"free": "rabi_hz"}, [37.3]),
        (PI, "pulse_time", flop(TIMES, 30, 20), {"free": "rabi_hz", "light_shift_hz": 20}, [30]),
        (PI, "pulse_time", flop(TIMES, 40), {"free": "area_scale"}, [1.6]),
        (RAMSEY, "dark_time", ramsey(TIMES, 37.3), {"free": "detuning_hz"}, [-37.3, 37.3]),
        (RAMSEY, "dark_time", ramsey(TIMES, 20), {"free": "line_hz", "detuning_hz": 5}, [-15, 25]),
        (
            RAMSEY,
            "dark_time",
            ramsey(TIMES, 220),
            {"free": "detuning_hz", "bounds": {"detuning_hz": (160, 260)}},
            [180, 220],
        ),
    ],
)
def test_a_sweep_aims_at_the_oscillation(likelihood_of, sequence, over, y, options, truths):
    problem = likelihood_of(sequence, Scan(over, TIMES, y), **options)
    (unknown,) = problem.unknowns
    (guesses,) = proposals.scattered(problem, np.zeros(1), [0], 1024).T
    # An even sweep would put 2% at most within two radians of each.
    for truth in truths:
        assert np.mean(np.abs(guesses - truth) < 2 * unknown.scale) > 0.25 / len(truths)
    assert np.histogram(guesses, 10, unknown.reach)[0].min() > 5


def test_a_sweep_also_aims_at_a_lesser_peak(likelihood_of):
    scan = Scan("pulse_time", TIMES, flop(TIMES, 11) + 0.5 * flop(TIMES, 41))
    guesses = proposals.scattered(likelihood_of(PI, scan, free="rabi_hz"), np.zeros(1), [0], 1024)
    assert np.mean(np.abs(guesses - 41) < 0.3) > 0.1


def test_a_sweep_aims_around_the_peaks_of_each_scan(likelihood_of):
    t = np.random.default_rng(0).uniform(0, 1, 101)
    scans = [Scan("pulse_time", t, flop(t, rabi_hz)) for rabi_hz in (20, 40)]
    guesses = proposals.scattered(likelihood_of(PI, scans, free="rabi_hz"), np.zeros(1), [0], 1024)
    for rabi_hz in (20, 40):
        near = guesses[np.abs(guesses - rabi_hz) < 0.5]
        assert len(near) > 170
        assert 0.1 < np.std(near) < 0.2


def test_a_periodogram_keeps_the_times_of_uneven_points(likelihood_of):
    t = np.arange(100) / 100 + np.repeat([0, 0.0048], 50)
    scan = Scan("pulse_time", t, flop(t, 42) + 0.85 * flop(t, 5))
    close(proposals._peaks(likelihood_of(PI, scan, free="rabi_hz").curves[0])[:2], [42, 5], 0.1)


def test_images_hold_each_symmetry(likelihood_of):
    phases = np.linspace(0, 6, 7)
    free = ["detuning_hz", "light_shift_hz", "phase"]
    problem = likelihood_of(HR3, Scan("dark_time", 0.36 * TIMES, TIMES), free=free)
    images = proposals.images(problem, np.array([1.0, 9.0, 0.3]))
    ties = [(-1, -9, -0.3), *((1 + n / 0.36, 9 + n / 0.36, 0.3) for n in (1, -1, -2, -3, -4))]
    for tie in ties:
        close(hr3(*tie), hr3(1, 9, 0.3), atol=1e-12)
        assert holds(images, tie)
    close(hr3(0, -9, -phases), hr3(0, 9, phases), atol=1e-12)
    assert holds(images, (1, -9, 0.3))
    for detuning, shift, phase in ((1, 9, 0.3), (-1, -9, -0.3), (1, -9, 0.3)):
        assert holds(images, (detuning, shift, phase + np.pi))  # for the opposite contrast


def test_a_line_that_is_scanned_over_has_no_mirror_image(likelihood_of):
    problem = likelihood_of(HR3, FRINGE, free="line_hz")
    close(proposals.images(problem, np.array([3.3])), 3.3)


def test_the_projection_is_linear_least_squares(likelihood_of):
    errors, y = 0.02 + 0.001 * np.abs(F), 3 - 2 * FRINGE.y
    scan, p = Scan("frequency_hz", F, y, errors=errors), hr3(F - 3, 0)
    basis = np.column_stack([p, np.ones_like(p)]) / errors[:, None]
    best, squares, *_ = np.linalg.lstsq(basis, y / errors, rcond=None)
    problem = likelihood_of(HR3, scan, free=["line_hz", *LINEAR], priors={"line_hz": (1, 0.1)})
    chi2, rows = projection.projected(problem, np.array([[3.0, 1, 0]]))
    close([*chi2, *rows[0]], [squares[0] + 400, 3, *best], rtol=1e-6)

    best, squares, *_ = np.linalg.lstsq(basis[:, :1], (y - 2.5) / errors, rcond=None)
    problem = likelihood_of(HR3, scan, free="contrast", fixed={"line_hz": 3, "offset": 2.5})
    chi2, rows = projection.projected(problem, np.array([[1.0]]))
    close([*chi2, *rows[0]], [*squares, *best], rtol=1e-6)


def test_a_ripple_is_not_magnified_to_fit_counts(likelihood_of):
    scan = Scan("pulse_time", TIMES, flop(TIMES, 40), trials=100)
    problem = likelihood_of(PI, scan, free=["rabi_hz", *LINEAR], detuning_hz=39.9)
    _, rows = projection.projected(problem, np.array([[np.sqrt(40**2 - 39.9**2), 1, 0]]))
    assert 1 < rows[0, 1] < 2  # and not 200


def test_a_flat_curve_fits_as_well_as_the_mean(likelihood_of):
    problem = likelihood_of(HR3, FRINGE, free=["area_scale", *LINEAR])
    chi2, rows = projection.projected(problem, np.array([[0.0, 1, 0]]))
    close([*chi2, *rows[0]], [len(F) * np.var(FRINGE.y) / 0.02**2, 0, 0, FRINGE.y.mean()], 1e-8)


def test_one_row_finds_its_line_and_the_next_fringes(likelihood_of):
    problem = likelihood_of(HR3, FRINGE, free="line_hz", light_shift_hz=0.4)
    _, rows = projection.with_best_lines(problem, np.zeros((1, 1)), 0, 3)
    close(rows[0], 3.3, atol=0.005)  # the grid's step is 0.17 Hz
    assert (np.abs(rows[1:] - 3.3) > 1).all()
    assert len(search.Search(problem).sweep(np.zeros(1), (), 1).rows) > 8


def challenged(problem, start, effort=EFFORT):
    """Return the minima that the last stage finds, from the one nearest to ``start`` alone."""
    stages = search.Search(problem)
    stages.add([local_fit(problem, np.array(start), effort)])
    stages.challenge()
    return stages.minima


def test_a_wrong_fringe_leads_to_the_right_one_and_to_its_ties(likelihood_of):
    problem = likelihood_of(HR3, FRINGE, free=["line_hz", "light_shift_hz"])
    minima = challenged(problem, [3.3 + 4 / 0.36, 0.4 - 3 / 0.36])
    ties = [minimum.at for minimum in minima if minimum.chi2 < 1e-3]
    for turns in (-1, 0, 1):
        assert holds(ties, (3.3 + turns / 0.36, 0.4 - turns / 0.36), atol=1e-3)


def test_one_wrong_unknown_is_swept_alone(likelihood_of):
    scan = Scan("pulse_time", TIMES[:31], flop(TIMES[:31], 37, 5), errors=0.02)
    problem = likelihood_of(PI, scan, free=["rabi_hz", "detuning_hz"])
    close(np.abs(challenged(problem, [15.0, 5.0])[0].at), [37, 5], atol=1e-3)


def test_the_unknowns_of_one_scan_are_swept_together(likelihood_of):
    free = ["area_scale", "phase"]
    problem = likelihood_of(HR3, [FRINGE, FRINGE], free=free, separate=free)
    assert search.Search(problem).groups() == [(), (0,), (0, 2), (1,), (1, 3), (2,), (3,)]


def test_descents_start_on_different_fringes_and_the_best_is_finished(likelihood_of):
    problem = likelihood_of(HR3, FRINGE, free="line_hz", light_shift_hz=0.4)
    stages = search.Search(problem)
    rows = np.array([[0.8], [0.82], [0.84], [2.9]])
    stages.descend(projection.Guesses(np.arange(4.0), rows), 2)
    assert len(stages.minima) == 2
    close(stages.minima[0].at, 3.3, atol=1e-6)
    stages.descend(projection.Guesses(np.arange(2.0), np.array([[3.3], [6.0]])), 1)
    assert len(stages.minima) == 3


def test_the_search_judges_by_the_scatter_and_challenges_its_best(likelihood_of, monkeypatch):
    y = FRINGE.y + np.random.default_rng(0).normal(0, 0.002, len(F))
    problem = likelihood_of(HR3, Scan("frequency_hz", F, y), free="line_hz", light_shift_hz=0.4)
    stages = search.Search(problem)
    monkeypatch.setattr(search.Search, "starts", 1)
    stages.run(np.zeros(1))
    close(stages.problem.sigmas[0], 0.002, rtol=0.15)
    close(stages.minima[0].chi2, len(F) - 1, rtol=1e-6)
    assert len(stages.minima) > 1


@pytest.fixture
def no_descents(monkeypatch):
    """Make each local fit of the search stay where it starts."""

    def standing_still(problem, starts, *_):
        return list(map(Minimum, problem.chi2(starts), starts))

    monkeypatch.setattr(search, "local_fits", standing_still)


@pytest.mark.parametrize(
    ("sigma", "least", "finishes"),
    [(0.02, 0, False), (0.02, 1e4, True), (0.6, 0, True)],
    ids=["far behind", "within twice the least", "within a hundred"],
)
def test_only_a_fit_that_may_contend_is_finished(likelihood_of, sigma, least, finishes):
    """It starts near the fringe that is next to the right one."""
    scan = Scan("frequency_hz", F, FRINGE.y, errors=sigma)
    wrong = minimize_scalar(lambda line: np.sum((hr3(F - line, 0.4) - scan.y) ** 2), (5.6, 5.7))
    problem = likelihood_of(HR3, scan, free="line_hz", light_shift_hz=0.4)
    (found,) = local_fits(problem, np.array([[wrong.x + 0.02]]), EFFORT, least)
    assert (abs(found.at[0] - wrong.x) < 1e-3) == finishes


def test_a_fit_that_is_far_behind_goes_on_while_it_gains_quickly(likelihood_of):
    problem = likelihood_of(HR3, FRINGE, free="line_hz", light_shift_hz=0.4)
    (found,) = local_fits(problem, np.array([[4.2]]), EFFORT, 0)
    close(found.at, 3.3, atol=1e-6)


def test_a_new_best_is_challenged_in_its_turn(likelihood_of, no_descents, monkeypatch):
    monkeypatch.setattr(search.Search, "groups", lambda _: [])
    monkeypatch.setattr(proposals, "images", lambda _, at: at[None] - 1 / 0.43)
    problem = likelihood_of(HR3, FRINGE, free="line_hz", light_shift_hz=0.4)
    close(challenged(problem, [3.3 + 2 / 0.43], Effort(1, 1))[0].at, 3.3, atol=1e-9)


def test_rivals_outlast_a_change_of_the_errors(likelihood_of, no_descents):
    stages = search.Search(likelihood_of(HR3, Scan("frequency_hz", F, FRINGE.y), free="line_hz"))
    stages.minima = [Minimum(line, np.array([line])) for line in np.arange(3.0, 8)]
    stages.rescale()
    assert len(stages.minima) == 5


def test_a_sweep_is_as_dense_as_its_cost_allows(likelihood_of):
    def effort(free, **conditions):
        stages = search.Search(likelihood_of(HR3, FRINGE, free=free, **conditions))
        return stages.affordable_rows, stages.starts

    quick_rows, quick_starts = effort("phase")
    slow_rows, slow_starts = effort("phase", imperfections=[hc.imperfections.RiseTime(0.001)])
    assert quick_rows > 10_000 > 2000 > slow_rows > 500
    assert quick_starts > slow_starts > 10
    assert effort("line_hz")[0] < quick_rows / 3  # each row is slid along all the lines
    stages = search.Search(likelihood_of(HR3, FRINGE, free="phase"))
    phases = np.sort(stages.sweep(np.zeros(1), [0], 1).rows[:, 0])
    assert np.diff(phases).max() < 0.2  # radians
    assert len(phases) < 100
    assert 16 < len(stages.sweep(np.zeros(1), [0], 0).rows) < 64


def test_the_sweeps_of_a_round_share_half_the_effort_of_the_first(likelihood_of, monkeypatch):
    shares = []

    def sweep(_, base, columns, share):
        shares.append(share)
        return projection.Guesses(np.zeros(1), base[None])

    monkeypatch.setattr(search.Search, "sweep", sweep)
    challenged(likelihood_of(HR3, FRINGE, free=["line_hz", "phase", "area_scale"]), [3.3, 0, 1])
    close(shares, [1 / 6] * 3)


def test_a_local_fit_leaves_the_bound_that_it_starts_on(likelihood_of):
    scan = Scan("pulse_time", TIMES, flop(TIMES, 25) + 0.5, errors=0.02)
    problem = likelihood_of(PI, scan, free="offset", bounds={"offset": (0, 1)})
    close(local_fit(problem, np.zeros(1), Effort(8, 0.1)).at, 0.5, atol=1e-3)


def test_finalists_are_those_that_the_whole_model_might_prefer(likelihood_of):
    stages = search.Search(likelihood_of(HR3, FRINGE, free="line_hz"))
    for least, others, count in ((100, (125, 140), 2), (1600, (1850, 2000), 2)):
        chi2 = (least, *others)
        stages.minima = [Minimum(value, np.array([3.0 * k])) for k, value in enumerate(chi2)]
        assert len(stages.finalists(5)) == count


def test_minima_that_tie_leave_room_for_other_finalists(likelihood_of):
    stages = search.Search(likelihood_of(HR3, FRINGE, free="line_hz"))
    lines = 3.0 * np.arange(12, 0, -1)
    stages.minima = [Minimum(chi2, np.array([line])) for chi2 in (100, 102) for line in lines]
    found = [(minimum.chi2, minimum.at[0]) for minimum in stages.finalists(10)]
    assert found == [(chi2, line) for chi2 in (100, 102) for line in (3, 6, 9, 12, 15)]


@pytest.mark.parametrize(
    ("expected", "other"),
    [
        ((10, 5, 3, 1), (0, 0, 0, -1)),
        ((15, 1, 3, 1), (0, -3, 0, 1)),
        ((1, 0, 3, 1), (2, 0, 0, 1)),
        ((0, 1, 0, 1), (0, -1, 0, 1)),
    ],
    ids=["contrast", "light shift before line", "line before phase", "positive"],
)
def test_a_tie_goes_to_the_expected_values(likelihood_of, expected, other):
    problem = likelihood_of(HR3, FRINGE, free=["line_hz", "light_shift_hz", "phase", "contrast"])
    for excess, winner in ((0.005, expected), (0.02, other)):
        minima = [Minimum(7, np.array(other)), Minimum(7 + excess, np.array(expected))]
        assert tuple(search.ranked(problem, minima)[0].at) == winner


def test_a_phase_ends_within_half_a_turn_unless_it_is_bounded(likelihood_of):
    scan = Scan("frequency_hz", F, hr3(F, 0, 0.4), errors=0.02)
    for bounds, phase in (({}, 0.4), ({"phase": (5, 8)}, 0.4 + 2 * np.pi)):
        problem = likelihood_of(HR3, scan, free="phase", bounds=bounds)
        close(local_fit(problem, np.array([6.5]), EFFORT).at, phase, atol=1e-6)
    close(problem.gaps(np.array([[6.5]]), np.zeros(1)), 6.5 - 2 * np.pi, atol=1e-12)


def test_rows_that_the_model_refuses_do_not_spoil_the_others(likelihood_of):
    problem = likelihood_of(HR3, FRINGE, free="area_scale")
    p = problem.populations(0, np.array([[1.0], [-1.0], [1.0]]), F)
    assert np.isnan(p[1]).all()
    close(p[[0, 2]], [hr3(F, 0)] * 2, atol=1e-12)


def test_scans_with_no_errors_are_weighed_by_their_own_scatter():
    t, wiggle = TIMES[:4], np.array([1, -1, 1, -1])
    misses = [0.1 * wiggle, 0.3 + 0.5 * wiggle]
    scans = [Scan("pulse_time", t, flop(t, 25) + miss) for miss in misses]
    offset = 0
    for _ in range(50):
        weights = [1 / np.sum((miss - offset) ** 2) for miss in misses]
        offset = np.average([0, 0.3], weights=weights)
    result = hc.measured.fit(PI, scans, free="offset")
    close(result.values["offset"], offset, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Another fringe")
def test_of_a_dozen_fringes_that_tie_the_expected_one_is_taken():
    for seed in range(8):
        generator = np.random.default_rng(seed)
        line_hz, light_shift_hz = generator.uniform(-1, 1, 2) * [8, 0.7]
        counts = generator.binomial(100, 0.04 + 0.9 * hr3(F - line_hz, light_shift_hz))
        scan = Scan("frequency_hz", F, counts, trials=100)
        result = hc.measured.fit(HR3, scan, free=["line_hz", "light_shift_hz", *LINEAR])
        close(
            result.values["light_shift_hz"], light_shift_hz, atol=0.3
        )  # the ties are 2.8 Hz apart
