"""What long work shows on standard error."""

import io
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr

import numpy as np
import pytest
from helpers import HR3

import qutip_hyperclock as hc
from qutip_hyperclock.support import model_warnings, progress, status_line, tasks

# Many drawings' worth of time, for tests that expect none.
A_WHILE = 0.05


def linger(_=None):
    with tasks.Progress(None, 7):
        time.sleep(A_WHILE)


def test_one_line_shows_the_outermost_count_and_is_erased(terminal, capsys):
    def inner(k):
        with tasks.Progress(None, 3) as nested:
            nested.update()
            assert terminal.shows(f"] {25 * k}%")

    with redirect_stderr(terminal):
        list(tasks.run(inner, range(4), 4))
    assert "[##########..........] 50%, 0 s" in terminal.getvalue()
    assert "33%" not in terminal.getvalue()
    assert terminal.screen() == [""]
    assert capsys.readouterr().out == ""


def test_a_single_long_step_shows_that_it_is_alive(terminal):
    @progress.watched
    def solve():
        assert terminal.shows("solve: running, 0 s")
        with tasks.Progress(None, 1), tasks.Progress(None, 2) as halves:
            halves.update()
            assert terminal.shows("solve: [##########..........] 50%")

    with redirect_stderr(terminal):
        solve()


def test_short_work_and_a_file_show_nothing(terminal, monkeypatch):
    with redirect_stderr(io.StringIO()) as file:
        linger()
    monkeypatch.setattr(status_line, "DELAY", 3600)
    with redirect_stderr(terminal):
        linger()
    assert file.getvalue() == terminal.getvalue() == ""


@pytest.mark.parametrize("kind", [False, True, "text"])
@pytest.mark.parametrize("threads", [False, True])
def test_any_other_choice_silences_the_work_within(terminal, capsys, kind, threads):
    with redirect_stderr(terminal), ThreadPoolExecutor(2) as pool:
        list(tasks.run(linger, range(2), 2, pool if threads else None, kind))
    assert terminal.getvalue() == ""
    assert ("50.0%" in capsys.readouterr().out) == bool(kind)


def test_a_scan_is_shown_by_default_and_silenced_by_false(terminal):
    scan = {"detuning_hz": np.linspace(0, 1, 20), "method": "mesolve"}
    with redirect_stderr(terminal):
        hc.probability(HR3, progress_bar=False, **scan)
        hc.evolve(HR3, options={"progress_bar": False})
        assert terminal.getvalue() == ""
        hc.probability(HR3, **scan)
    assert "probability: [" in terminal.getvalue()


@pytest.mark.parametrize("kind", [None, False])
def test_an_error_leaves_nothing_behind(terminal, kind):
    @progress.watched
    def failing(progress_bar):
        tasks.Progress(progress_bar, 2)  # which is never finished
        time.sleep(A_WHILE)
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with redirect_stderr(terminal):
        with pytest.raises(KeyboardInterrupt):
            failing(progress_bar=kind)
        assert terminal.screen() == [""]
        with progress.watching("next"):
            assert terminal.shows("next: running")
    for thread in set(threading.enumerate()) - before:
        thread.join(20)
        assert not thread.is_alive()


def test_a_warning_gets_a_line_of_its_own(terminal):
    with redirect_stderr(terminal), warnings.catch_warnings(), progress.watching("work"):
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: print(message, file=sys.stderr)
        assert terminal.shows("work: running")
        model_warnings.warn("Mind.")
    assert terminal.screen() == ["Mind.", ""]


def test_two_of_the_users_threads_do_not_fight_over_the_line(terminal):
    def second():
        with progress.watching("second"):
            time.sleep(A_WHILE)

    with redirect_stderr(terminal), ThreadPoolExecutor(1) as pool, progress.watching("first"):
        assert terminal.shows("first")
        pool.submit(second).result()
    assert "second" not in terminal.getvalue()


@pytest.mark.filterwarnings("ignore:Animation was deleted")
def test_formulas_and_the_frames_of_an_animation_are_shown(terminal):
    movie = hc.plot.animate_bloch(hc.parse("180", tau=1), frames_per_segment=2)
    with redirect_stderr(terminal):
        for _ in range(1000):  # with SymPy's cache warm, one call may end before the line is drawn
            hc.symbolic.phase_series(HR3, 3)
            if terminal.getvalue():
                break
        movie._repr_html_()
    assert "phase_series: running" in terminal.getvalue()
    assert "animation: [######..............] 33%" in terminal.getvalue()
