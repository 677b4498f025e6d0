"""Shards on executors give the bytes of a single process."""

import itertools
import multiprocessing
import os
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client, LocalCluster, wait

import crnfilter

FIT = {"method": "lna", "chains": 2, "warmup": 5, "iterations": 10, "starts": 1}


def assert_same_filter(ours, expected):
    assert ours.estimates.equals(expected.estimates)
    assert (ours.summary, ours.warnings) == (expected.summary, expected.warnings)


def assert_same_fit(ours, expected):
    assert ours.to_numpy().tobytes() == expected.to_numpy().tobytes()
    assert ours.summary == expected.summary


@pytest.mark.parametrize(
    "options",
    [
        {"pmf": True, "smooth": True},
        {"method": "lna", "particles": 5},
        {"method": "moments"},
        {"method": "particle", "particles": 50, "seed": 2, "paths": 1},
    ],
)
def test_any_sharding_of_a_filter(model, plate, options):
    expected = crnfilter.filter(model, plate, **options)
    with ThreadPoolExecutor(2) as pool:
        for shards in [1, 2, 1000]:
            result = crnfilter.filter(model, plate, executor=pool, shards=shards, **options)
            assert_same_filter(result, expected)
            assert all(getattr(result, name).equals(getattr(expected, name)) for name in {"pmf", "paths"} & {*options})


def test_failed_cells_come_back(births):
    model, data = births
    bad = data.assign(cell="bad", X=data["X"] * 2)
    table = pd.concat([bad, data.assign(cell="good")])
    with ThreadPoolExecutor(2) as pool:
        result = crnfilter.filter(model, table, method="ffsp", executor=pool)
        with pytest.raises(crnfilter.DataError):
            crnfilter.filter(model, bad, method="ffsp", executor=pool)
    assert_same_filter(result, crnfilter.filter(model, table, method="ffsp"))


@pytest.mark.parametrize(("rows", "options"), [(2400, FIT), (20, {**FIT, "method": "particle", "particles": 100})])
def test_any_sharding_of_a_fit(model, plate, rows, options):
    expected = crnfilter.fit(model, plate.head(rows), **options)
    with ThreadPoolExecutor(2) as pool:
        for shards in [1, 3]:
            assert_same_fit(crnfilter.fit(model, plate.head(rows), executor=pool, shards=shards, **options), expected)


def test_a_process_pool_gets_the_data_only_at_the_start(model, plate):
    sizes = []

    class Weighing(ProcessPoolExecutor):
        def submit(self, function, *arguments):
            sizes.append(len(pickle.dumps(arguments)))
            return super().submit(function, *arguments)

    with Weighing(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same_fit(crnfilter.fit(model, plate, executor=pool, **FIT), crnfilter.fit(model, plate, **FIT))
    assert len(sizes) > 30
    assert sum(size > 1000 for size in sizes) == 1


def test_a_broken_executor_ends_a_fit_with_its_own_error(model, plate):
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(RuntimeError, match="after shutdown"):
        crnfilter.fit(model, plate, executor=pool, **FIT)


@pytest.fixture
def cluster():
    """One for each test, since Dask does not always replace a worker that was killed."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster:
        yield cluster


class Watched(Client):
    """A client that notes the size of each task, and can end a worker's process after a number of them."""

    def __init__(self, cluster, stop_after=None):
        super().__init__(cluster, timeout=120)
        self.wait_for_workers(2, timeout=120)
        self.pids = self.run(os.getpid)
        self.stop_after, self.stopped = stop_after, None
        self.counter, self.sizes, self.first = itertools.count(1), [], None

    def submit(self, function, *arguments, **keywords):
        future = super().submit(function, *arguments, **keywords)
        self.sizes.append(len(pickle.dumps(arguments)))
        self.first = self.first or future
        if next(self.counter) == self.stop_after:
            # The first task's value is then lost, and the run still needs it: a shard's result, or a fit's data.
            wait(self.first, timeout=120)
            self.stopped = self.who_has([self.first])[self.first.key][0]
            os.kill(self.pids[self.stopped], signal.SIGKILL)
        return future


@pytest.mark.parametrize("stop_after", [None, 6])
def test_dask_filters(cluster, model, plate, stop_after):
    options = {"method": "particle", "particles": 200, "seed": 1}
    with Watched(cluster, stop_after) as client:
        result = crnfilter.filter(model, plate, executor=client, **options)
        assert len({os.getpid(), *client.pids.values()}) == 3
        assert len(client.sizes) == 8
        assert stop_after is None or client.stopped in client.pids.keys() - client.nthreads().keys()
    assert_same_filter(result, crnfilter.filter(model, plate, **options))


@pytest.mark.parametrize("stop_after", [None, 30])
def test_dask_fits(cluster, model, plate, stop_after):
    with Watched(cluster, stop_after) as client:
        result = crnfilter.fit(model, plate, executor=client, **FIT)
        assert [size > 5000 for size in client.sizes] == [True] * 2 + [False] * (len(client.sizes) - 2)
        assert stop_after is None or client.stopped in client.pids.keys() - client.nthreads().keys()
    assert_same_fit(result, crnfilter.fit(model, plate, **FIT))
