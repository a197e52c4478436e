import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
import qutip
from distributed import Client, LocalCluster
from helpers import DECAY, HR3, PAPER, close

import qutip_hyperclock as hc
from qutip_hyperclock.support import tasks

CLOCK = replace(hc.stability.example_clock("sr"), imperfections=())
UNCERTAIN = replace(CLOCK, uncertainties={}, area_scale_uncertainty=0)
SHORT = hc.protocols.hr3(tau=CLOCK.tau, dark_time=CLOCK.dark_time)


def scans(executor):
    shared = {"executor": executor}
    return [
        hc.error_signal(HR3, detuning_hz=np.arange(5) / 10, c_ops=[qutip.sigmax()], **shared),
        hc.clock_shift(
            HR3, light_shift_hz=np.linspace(-0.9, 0.9, 5000), decoherence=DECAY, **shared
        ),
        hc.stability.simulate(SHORT, CLOCK, cycles=20, clocks=40, **shared).offset_hz,
        hc.stability.budget(SHORT, UNCERTAIN, **shared).interval_hz,
        [row.worst_shift_hz for row in hc.stability.compare(CLOCK, ["hr3", "mhr"], **shared).rows],
    ]


def search(executor):
    design = hc.design.high_order(5, starts=8, progress_bar=False, executor=executor, **PAPER)
    return [pulse.area for pulse in design.protocol.sequence.pulses]


serial_scans, serial_search = cache(partial(scans, None)), cache(partial(search, None))


def check(executor, *, same_threads=True):
    for parallel, serial in zip(scans(executor), serial_scans(), strict=True):
        assert np.array_equal(parallel, serial)
    close(search(executor), serial_search(), 0 if same_threads else 1e-9)
    with pytest.raises(ValueError, match="mesolve would have to follow"):
        hc.probability(HR3, detuning_hz=[0, 1e7, 0], method="mesolve", executor=executor)
    noisy = replace(CLOCK, laser=hc.stability.LaserNoise(white=1e-28))
    with pytest.warns(hc.ModelWarning, match="hr3: The laser moves"):
        hc.stability.compare(noisy, ["hr3"], executor=executor)


def test_process_pool_under_spawn():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        check(pool)


def test_threads():
    with ThreadPoolExecutor(3) as pool:
        check(pool)


def test_dask_cluster(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **settings
        ) as cluster,
        Client(cluster) as client,
    ):
        # Dask gives its workers one BLAS thread, whatever this process has.
        check(client.get_executor(), same_threads=False)


def test_progress_bar(capsys):
    hc.probability(HR3, detuning_hz=[0, 1], method="mesolve", progress_bar="text")
    assert "50.0%" in capsys.readouterr().out


def test_a_long_scan_is_not_handed_to_the_workers_all_at_once():
    waiting = iter(range(2000))
    with ThreadPoolExecutor(1) as executor:
        results = tasks.run(abs, waiting, 2000, executor)
        next(results)
        results.close()
    assert next(waiting, 2000) < 1000
