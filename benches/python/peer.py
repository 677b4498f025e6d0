"""The Python side of the suite: the package itself."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import crnfilter


def likelihood(name: str, method: Any, rows: int, calls: int) -> Callable[[], float]:
    """A batch of calls with a NumPy vector, as an optimiser makes them."""
    example = crnfilter.example(name)
    log_likelihood = crnfilter.LogLikelihood(example.model, example.data.head(rows), method=method, threads=1)
    values = log_likelihood.start

    def batch() -> float:
        for _ in range(calls):
            value = log_likelihood(values)
        return value

    return batch


def plate(name: str, method: Any, until: float, every: float | None, cells: int) -> list[float] | None:
    """The seconds from data frame to data frame on two threads and on two running workers, or None if they disagree."""
    from distributed import Client, LocalCluster

    warnings.simplefilter("ignore", crnfilter.CrnWarning)
    model = crnfilter.example(name).model
    data = crnfilter.simulate(model, until=until, every=every, cells=cells, seed=1).data

    def timed(**where: Any) -> tuple[float, Any]:
        start = time.perf_counter()
        estimates = crnfilter.filter(model, data, method=method, **where).estimates
        return time.perf_counter() - start, estimates

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        client.run(crnfilter.examples)
        rounds = [(timed(threads=2), timed(executor=client)) for _ in range(2)]
    if not all(here[1].equals(there[1]) for here, there in rounds):
        return None
    return [min(seconds for seconds, _ in side) for side in zip(*rounds, strict=True)]
