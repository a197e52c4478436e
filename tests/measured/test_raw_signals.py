"""Complex signals and blocks of shots, as one value for each point."""

import json

import numpy as np
import pytest
from helpers import close, floats
from hypothesis import given
from hypothesis import strategies as st

import qutip_hyperclock as hc

T = np.linspace(0, 1, 12)
P = 0.1 + 0.8 * np.sin(4 * T) ** 2
SHOTS = np.random.default_rng(0).random((12, 30)) < P[:, None]
VOLTS = P[:, None] + np.random.default_rng(1).normal(0, 0.1, (12, 30))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "scan.npz"

    def reader(y, x=T, n=0, **options):
        np.savez(path, x=x, y=y, n=n)
        return hc.measured.read_scan(path, over="pulse_time", x="x", y="y", **options)

    return reader


@given(floats(-4, 4), st.complex_numbers(max_magnitude=10))
def test_a_complex_signal_is_its_distance_along_the_line(read, angle, origin):
    y = read(origin + P * np.exp(1j * angle)).y
    close((y - y[0]) * np.sign(y[1] - y[0]), P - P[0], 1e-12)
    assert y.mean() >= -1e-12


def test_the_axis_is_that_of_the_means_and_not_of_the_noise(read):
    across = np.tile([5j, -5j], 15)
    scan = read((VOLTS + across) * np.exp(0.7j))
    close(scan.y, VOLTS.mean(axis=1), 1e-12)
    assert "at 40.1° from the real one" in str(scan)


def test_a_signal_that_is_no_line_warns(read):
    with pytest.warns(hc.ModelWarning, match="as far across its main axis"):
        read(np.exp(6j * T))


@pytest.mark.parametrize("block", [SHOTS, SHOTS.T.astype(int), SHOTS[:, None, :]])
def test_shots_are_trials(read, block):
    scan = read(block)
    close(scan.y, SHOTS.sum(axis=1) / 30, 1e-15)
    assert scan.trials.tolist() == [30] * 12


def test_shots_that_each_have_their_own_x(read):
    scan = read(SHOTS, np.broadcast_to(T[:, None], SHOTS.shape))
    close([scan.x, scan.y, scan.trials], [np.repeat(T, 30), SHOTS.ravel(), np.ones(360)])


def test_shots_that_were_not_taken(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({"t": [1, 2, 3], "s": [[1, 0, None, 0], [1], []]}))
    with pytest.warns(hc.ModelWarning, match=r"1 row \(element 2\) for a missing value"):
        scan = hc.measured.read_scan(tmp_path / "a.json", over="phase", x="t", y="s")
    close([scan.y, scan.trials], [[1 / 3, 1], [3, 1]], 1e-15)


@pytest.mark.parametrize("turned", [False, True])
def test_a_square_block_is_read_along_the_signal_and_warns(read, turned):
    block = SHOTS[:, :12]
    with pytest.warns(hc.ModelWarning, match="as many shots as points"):
        close(read(block.T if turned else block).y, block.mean(axis=1), 1e-15)


def test_analogue_shots_give_the_standard_error(read):
    close(read(VOLTS).errors, VOLTS.std(axis=1, ddof=1) / 30**0.5, rtol=1e-12)
    few = VOLTS[:, :6]
    close(read(few).errors, np.sqrt(few.var(axis=1, ddof=1).mean() / 6), rtol=1e-12)
    close(read(few, n=0.3, errors="n").errors, 0.3)
    with pytest.warns(hc.ModelWarning, match="If they are channels"):
        read(VOLTS[:, :2])


def test_shots_of_many_atoms(read):
    atoms = np.random.default_rng(2).integers(40, 60, SHOTS.shape)
    counts = np.random.default_rng(3).binomial(atoms, P[:, None])
    for y in (counts.T, (counts / atoms).T):
        scan = read(y, n=atoms.T, trials="n")
        close([scan.trials, scan.y * scan.trials], [atoms.sum(1), counts.sum(1)], 1e-9)
    close(read(counts, trials=60).y, counts.mean(axis=1) / 60, 1e-15)
    close(read(counts[:, 0], n=70, trials="n").y, counts[:, 0] / 70, 1e-15)


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (SHOTS[:5], {}, r"shape \(5, 30\), but x='x' has 12 values"),
        (SHOTS, {"trials": 30}, "Leave out trials="),
        (5 * SHOTS, {"trials": 3}, "all counts from 0 to trials"),
        (np.zeros((12, 3, 4)), {}, r"shape \(12, 3, 4\), but must be a list"),
        (P, {"x": 1j * T}, "x='x' is complex"),
    ],
)
def test_what_is_no_scan_is_refused(read, y, options, words):
    with pytest.raises(ValueError, match=words):
        read(y, **options)
