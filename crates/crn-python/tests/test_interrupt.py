"""Work leaves the interpreter free, and Ctrl-C stops it.

Each job here would take far longer than the limit on a test. The signal comes from a Python thread, which can run only
if the job has released the GIL.
"""

import signal
import threading
from concurrent.futures import Future
from contextlib import contextmanager

import pytest

import crnfilter

ENDLESS = {"k": 1e6, "g": 1e5}
PARTICLES = {"method": "particle", "particles": 1e5, "max_events": 1e15}


@contextmanager
def ctrl_c(after=0.5):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(after, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            yield caught
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(
    "run",
    [
        lambda model, data: crnfilter.filter(model, data, **PARTICLES),
        lambda model, data: crnfilter.solve(model, until=3, method="ssa", runs=1e5, max_events=1e15),
        lambda model, data: crnfilter.simulate(model, until=1e6, every=1e5, max_events=1e15),
        lambda model, data: crnfilter.fit(model, data, **PARTICLES),
    ],
)
def test_work_stops(model, plate, run):
    with ctrl_c():
        run(model.with_parameters(ENDLESS), plate.head(4))


def test_a_quick_likelihood_that_turns_slow_stops_and_recovers(model, plate):
    options = {**PARTICLES, "particles": 2000, "threads": 1}
    log_likelihood = crnfilter.LogLikelihood(model, plate.head(4), free=["k", "g"], **options)
    before = [log_likelihood([6, 0.5]) for _ in range(3)]
    with ctrl_c():
        log_likelihood([1e8, 1e7])
    assert log_likelihood([6, 0.5]) == before[0]


def test_a_fit_hands_over_what_it_has(births):
    with ctrl_c(after=2) as caught:
        crnfilter.fit(*births, iterations=10**8, warmup=10)
    assert caught.value.result.summary["stop"] == "cancelled"
    assert caught.value.result.parameters["k"] > 0


@pytest.mark.parametrize("run", [crnfilter.filter, crnfilter.fit])
def test_waiting_for_an_executor_stops_and_cancels_its_tasks(births, run):
    futures = []

    class Stalled:
        def submit(self, function, *arguments):
            futures.append(Future())
            return futures[-1]

    with ctrl_c(after=2):
        run(*births, executor=Stalled())
    assert futures
    assert all(future.cancelled() for future in futures)
