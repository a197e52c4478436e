"""The command line's workers, and its line of progress."""

import multiprocessing
import os
import signal
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from functools import partial

import numpy as np
import pytest
from helpers import HR3

import qutip_hyperclock as hc
from qutip_hyperclock.cli import _COMMANDS, listing, main, pool
from qutip_hyperclock.support import tasks


def until_a_worker_answers(executor):
    """Keep a task waiting until one is done by another process, and return that one's id."""
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        task = executor.submit(os.getpid)
        time.sleep(0.05)
        if task.result() != os.getpid():
            return task.result()
    raise AssertionError("No worker started.")


def test_short_work_starts_no_process(monkeypatch):
    monkeypatch.setattr(pool, "PATIENCE", 3600)
    before = set(multiprocessing.active_children())
    with pool.workers(4) as executor:
        assert [executor.submit(os.getpid).result() for _ in range(3)] == [os.getpid()] * 3
        with pytest.raises(ValueError, match="invalid literal"):
            list(tasks.run(int, ["1", "x"], 2, executor))
        assert set(multiprocessing.active_children()) <= before


def test_workers_give_the_same_results_and_errors_and_end_at_once(monkeypatch):
    monkeypatch.setattr(pool, "PATIENCE", 0.01)
    for name in pool._THREAD_COUNTS:
        monkeypatch.delenv(name, raising=False)
    scan = partial(hc.clock_shift, HR3, light_shift_hz=np.linspace(-0.5, 0.5, 9000))
    before = set(multiprocessing.active_children())
    with pool.one_thread_each(), pool.workers(2) as executor:
        worker = until_a_worker_answers(executor)
        if sys.platform != "win32":
            os.kill(worker, signal.SIGINT)  # as a terminal sends it to all of a command's processes
        assert executor.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        assert np.array_equal(scan(executor=executor), scan())
        with pytest.raises(ValueError, match="mesolve would have to follow"):
            hc.probability(HR3, detuning_hz=[0, 1e7], method="mesolve", executor=executor)
        with pytest.raises(ChildProcessError, match="fewer --workers"):
            executor.submit(os._exit, 1).result()
        executor.submit(time.sleep, 3600)  # which is not waited for
    assert set(multiprocessing.active_children()) <= before
    assert "OPENBLAS_NUM_THREADS" not in os.environ


def test_a_users_number_of_threads_is_kept(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    with pool.one_thread_each():
        assert os.environ["OMP_NUM_THREADS"] == "3"
        assert "OPENBLAS_NUM_THREADS" not in os.environ  # which would overrule it


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 6), ("250000 100000", 3), (None, 6)])
def test_the_default_is_the_cores_that_the_process_may_use(monkeypatch, tmp_path, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr(pool, "_QUOTA", tmp_path / "cpu.max")
    if quota:
        pool._QUOTA.write_text(quota + "\n")
    with pool.workers(None) as executor:
        assert executor._size == cores


def test_progress_makes_way_for_what_a_command_prints(terminal, monkeypatch):
    def run(options):
        assert terminal.shows("hyperclock list: running")
        print("first")
        print("second", file=sys.stderr)
        return 0

    monkeypatch.setattr(listing, "run", run)
    with redirect_stdout(terminal), redirect_stderr(terminal):
        assert main(["list"]) == 0
    assert terminal.screen() == ["first", "second", ""]


@pytest.mark.parametrize("words", ["design --quiet order 3", "design order 3 --quiet"])
def test_quiet_silences_the_work_within(terminal, words):
    with redirect_stderr(terminal):
        assert main([*words.split(), "--starts", "4"]) == 0
        assert terminal.getvalue() == ""
        assert main(["design", "order", "3", "--starts", "4"]) == 0
    assert "hyperclock design: " in terminal.getvalue()


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_can_be_quiet(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert "--quiet" in capsys.readouterr().out
