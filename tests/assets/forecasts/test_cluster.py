"""A real scheduler on the loopback interface, with two worker processes that know nothing of the home."""

import os
import signal
import sys
from dataclasses import replace
from datetime import timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from assets.base.errors import KnockonError
from assets.forecasts import cluster
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.recorded_days import timetable_of
from assets.forecasts.requests import stored_request
from pipelines.settings import Settings
from quality_checks.tables.forecasts import FORECAST_BATCHES, FORECAST_DAYS, FORECAST_EVENTS
from tests.assets.scenarios.helpers import EXAMPLES

distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@pytest.fixture(scope="module")
def workers():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOOPBACK) as started:
        yield started


def _sweep(small_demo, prefix, address):
    base = stored_request(small_demo, "typical")
    last_day = base.timetable["service_date"][0]
    mornings = timetable_of(small_demo, [last_day - timedelta(1), last_day]).filter(
        pl.col("planned").dt.hour() < 12
    )
    base = replace(base, timetable=mornings)
    faults = "[[train_fault]]\nprobability = 0.01\nscale_s = 300\n[[running_noise]]\nline = 'F9'\nsigma_s = 9"
    variants = {
        "freight": ((EXAMPLES / "freight-flow.toml").read_text(), {"runs": 203}),
        "faults": (faults, {"runs": 50, "seed": 5}),
        "analytic": ("", {"engine": "analytic", "order": "fixed"}),
    }
    requests = [
        replace(base, name=prefix + name, scenario_text=text, options=base.options.changed(**options))
        for name, (text, options) in variants.items()
    ]
    store_forecasts(small_demo, requests, Settings().calibration, address)
    return [
        small_demo.read(table, forecast=[request.name for request in requests])
        .with_columns(pl.col("forecast").str.strip_prefix(prefix))
        .sort(table.key)
        for table in (FORECAST_EVENTS, FORECAST_DAYS, FORECAST_BATCHES)
    ]


@pytest.fixture(scope="module")
def local(small_demo):
    return _sweep(small_demo, "local ", None)


class Watcher(distributed.SchedulerPlugin):
    """Notes who finishes each block. It can kill the first to do so, which takes that block with it."""

    def __init__(self, workers, *, kill):
        self.name, self.finishers = "watcher", []
        self._pids, self._kill = {one.worker_address: one.pid for one in workers.workers.values()}, kill
        workers.scheduler.add_plugin(self, name=self.name, idempotent=False)

    def transition(self, key, start, finish, *args, worker=None, **kwargs):
        if finish == "memory" and key.startswith("_block"):
            if self._kill and not self.finishers:
                os.kill(self._pids[worker], signal.SIGKILL)
            self.finishers.append(worker)


@pytest.mark.filterwarnings("ignore:Scheduler already contains a plugin")
@pytest.mark.parametrize("kill", [False, True], ids=["undisturbed", "a worker is killed midway"])
def test_the_results_equal_the_local_ones(small_demo, local, workers, kill):
    watcher = Watcher(workers, kill=kill)
    tables = _sweep(small_demo, "dask ", workers.scheduler_address)
    for table, expected in zip(tables, local, strict=True):
        assert len(table)
        assert_frame_equal(table, expected, check_exact=True)
    assert len(set(watcher.finishers)) >= 2
    assert (watcher.finishers[0] in workers.scheduler.workers) != kill


def test_workers_of_another_version_are_refused(workers, monkeypatch):
    monkeypatch.setattr(cluster, "_own_version", lambda: "0.0.1")
    with pytest.raises(KnockonError, match=r"need knockon 0\.0\.1"):
        list(cluster.solve_each([], workers.scheduler_address))


def test_a_cluster_that_cannot_work_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_S", 0.3)
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as idle:
        address = idle.scheduler_address
        with pytest.raises(KnockonError, match="has no workers"):
            list(cluster.solve_each([], address))
    with pytest.raises(KnockonError, match=f"No Dask scheduler answers at {address}"):
        list(cluster.solve_each([], address))
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(KnockonError, match=r"knockon\[dask\]"):
        list(cluster.solve_each([], address))
