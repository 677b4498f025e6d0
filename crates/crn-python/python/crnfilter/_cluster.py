"""Shards of cells on an executor.

A shard holds whole blocks, and nothing is rounded across blocks until the results are back and in order. That is why
the bytes do not depend on the shards. Scheduling and retries are left to the executor.
"""

import os
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any, Protocol

from . import _native
from ._data import Data
from ._job import Job
from ._options import count

# How often a wait for a worker looks whether the run is called off, in seconds.
_POLL = 0.2

# The workers to plan for where the executor does not say, or has none yet.
_UNKNOWN_WORKERS = 16


class Executor(Protocol):
    """Anything with the `submit` of `concurrent.futures`, such as a process pool or a Dask `Client`."""

    def submit(self, function: Any, /, *args: Any) -> Any:
        """Starts a call, and returns a future that has `result`, `done` and `cancel`."""


def _is_dask(executor: Any) -> bool:
    return isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ()))


def _submit(executor: Any, function: Callable[..., Any], *args: Any) -> Any:
    # Dask would otherwise hash the arguments, to share the results of equal calls.
    return executor.submit(function, *args, pure=False) if _is_dask(executor) else executor.submit(function, *args)


def workers(executor: Any) -> int:
    """How many tasks the executor runs at once."""
    known = sum(executor.nthreads().values()) if _is_dask(executor) else getattr(executor, "_max_workers", None)
    return known or _UNKNOWN_WORKERS


def _shards(job: Job, block_size: int, wanted: int) -> Iterator[tuple[int, Job]]:
    """Each shard, with the position of its first cell."""
    data = job.table
    blocks = -(-len(data) // block_size)
    wanted = min(count("shards", wanted), blocks)
    cuts = [min(blocks * i // wanted * block_size, len(data)) for i in range(wanted + 1)]
    for first, end in pairwise(cuts):
        part = Data(data._records.select(range(first, end)), data._observations, data._inputs, [], None, [], [])
        yield first, replace(job, data=part, threads=job.threads or 1)


@contextmanager
def _outstanding() -> Iterator[list[Any]]:
    """A list of futures, which are cancelled if the block is left before they are done."""
    futures: list[Any] = []
    try:
        yield futures
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _filter_shard(job: Job, choice: str, first: int) -> tuple["_native.Tables", bytes]:
    return _native.filter_shard(job.native(), choice, first)


def filter_shards(job: Job, executor: Executor, shards: int | None) -> tuple[list["_native.Tables"], "_native.Account"]:
    """Picks the method here, once for all cells, and filters the shards elsewhere."""
    native = job.native()
    choice, block_size = _native.plan_filter(native)
    with _outstanding() as futures:
        # Several shards for each worker even out the load.
        for first, shard in _shards(job, block_size, 4 * workers(executor) if shards is None else shards):
            futures.append(_submit(executor, _filter_shard, shard, choice, first))
        results = [_wait(future) for future in futures]
    return [tables for tables, _ in results], _native.join_shards(native, choice, [brief for _, brief in results])


class _Shard:
    """Cells whose likelihood is prepared on first use, in whichever process holds them."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.likelihood: _native.Likelihood | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shard, (self.job,)


def _evaluate(shard: _Shard, at: bytes) -> bytes:
    if shard.likelihood is None:
        shard.likelihood = _native.Likelihood(shard.job.native(), [])
    return shard.likelihood.blocks(at)


# The shards of the fits that this process has worked for, with the most recently used last. A plain executor cannot
# tell each worker that a fit is over, so the oldest make way.
_held: dict[str, Sequence[_Shard]] = {}
_held_lock = threading.Lock()
_FITS_HELD = 4


def _forget_inherited() -> None:
    """A fork may come while another thread holds the lock."""
    global _held_lock
    _held_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_inherited)


def _evaluate_held(fit: str, index: int, at: bytes, shards: Sequence[_Shard] | None) -> bytes | None:
    """None asks for the call to be made again, with the shards."""
    with _held_lock:
        shards = _held.pop(fit, shards)
        if shards is None:
            return None
        _held[fit] = shards
        while len(_held) > _FITS_HELD:
            del _held[next(iter(_held))]
    return _evaluate(shards[index], at)


class RemoteLikelihood:
    """The likelihood of a fit, with each shard evaluated by the executor.

    Dask gets each shard as a task, so its scheduler sends evaluations to where the shard is, and restores the shard if
    that worker is lost. Other executors may send a task anywhere, so a worker that lacks a shard asks for them all.
    """

    def __init__(self, job: Job, executor: Executor, shards: int | None) -> None:
        self._job, self._executor = job, executor
        self._wanted = workers(executor) if shards is None else count("shards", shards)
        self._name = uuid.uuid4().hex
        self._shards: list[Any] = []

    def distribute(self, options: str, block_size: int, stop: _native.Stop) -> Callable[[bytes], list[bytes] | None]:
        """Cuts the shards, once the compiled module has settled the method and its limits."""
        jobs = [job for _, job in _shards(replace(self._job, options=options), block_size, self._wanted)]
        self._shards = [
            _submit(self._executor, _Shard, job) if _is_dask(self._executor) else _Shard(job) for job in jobs
        ]
        return lambda at: self._evaluate(at, stop)

    def _start(self, index: int, at: bytes, with_data: bool) -> Any:
        if _is_dask(self._executor):
            return _submit(self._executor, _evaluate, self._shards[index], at)
        return _submit(self._executor, _evaluate_held, self._name, index, at, self._shards if with_data else None)

    def _evaluate(self, at: bytes, stop: _native.Stop) -> list[bytes] | None:
        answers: dict[int, bytes] = {}
        for with_data in (False, True):
            missing = [index for index in range(len(self._shards)) if index not in answers]
            with _outstanding() as futures:
                futures.extend(self._start(index, at, with_data) for index in missing)
                for index, future in zip(missing, futures, strict=True):
                    answer = _wait(future, stop)
                    if stop.is_set():
                        return None
                    if answer is not None:
                        answers[index] = answer
        return [answers[index] for index in range(len(self._shards))]

    def close(self) -> None:
        """Lets go of the shards."""
        self._shards = []
        with _held_lock:
            _held.pop(self._name, None)


def _wait(future: Any, stop: _native.Stop | None = None) -> Any:
    """The result, or None once `stop` is set. An unbroken wait would miss a signal that another thread receives."""
    while stop is None or not stop.is_set():
        try:
            return future.result(timeout=_POLL)
        except TimeoutError:
            # The task itself may have raised it.
            if future.done():
                return future.result()
    return None
