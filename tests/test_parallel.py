import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
import qutip
from distributed import Client, LocalCluster
from support import DECAY, HR3, PAPER

import qutip_hyperclock as hc

CLOCK = replace(hc.stability.example_clock("sr"), imperfections=())


def work(executor):
    shared = {"executor": executor}
    design = hc.design.high_order(5, starts=8, progress_bar=False, **shared, **PAPER)
    return [
        hc.error_signal(HR3, detuning_hz=np.arange(5) / 10, c_ops=[qutip.sigmax()], **shared),
        hc.clock_shift(HR3, light_shift_hz=np.linspace(-1, 1, 5000), decoherence=DECAY, **shared),
        hc.stability.simulate(HR3, CLOCK, cycles=20, clocks=40, **shared).offset_hz,
        [row.worst_shift_hz for row in hc.stability.compare(CLOCK, ["hr3", "mhr"], **shared).rows],
        [pulse.area for pulse in design.protocol.sequence.pulses],
    ]


serial_work = cache(partial(work, None))


def check(executor):
    for parallel, serial in zip(work(executor), serial_work(), strict=True):
        assert np.array_equal(parallel, serial)
    with pytest.raises(ValueError, match="mesolve would have to follow"):
        hc.probability(HR3, detuning_hz=[0, 1e7, 0], method="mesolve", executor=executor)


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
        check(client.get_executor())


def test_progress_bar(capsys):
    hc.probability(HR3, detuning_hz=[0, 1], method="mesolve", progress_bar="text")
    assert "50.0%" in capsys.readouterr().out
