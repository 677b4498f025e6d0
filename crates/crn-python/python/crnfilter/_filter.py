"""The distribution of the species, given data or without."""

from collections.abc import Iterable
from typing import Literal, Unpack

from . import _native
from ._cluster import Executor, filter_shards
from ._data import DataLike
from ._errors import UsageError, warn
from ._estimates import Filtered, Solution
from ._job import Job
from ._keywords import Method, MethodOptions, Options
from ._model import ModelLike
from ._options import flag


def filter(
    model: ModelLike,
    data: DataLike,
    *,
    method: Method = "auto",
    smooth: bool = False,
    every: float | None = None,
    at: float | Iterable[float] | None = None,
    until: float | None = None,
    level: float = 0.9,
    pmf: bool = False,
    paths: int = 0,
    predictions: bool = False,
    forecasts: bool = False,
    firings: bool = False,
    executor: Executor | None = None,
    shards: int | None = None,
    **options: Unpack[Options],
) -> Filtered:
    """Estimates every species at each row of the data, as `crn filter` does.

    A cell that fails gets a warning and an entry in the result's `failed`, and does not stop the others. If every cell
    fails, the first error is raised.

    Args:
        model: A `Model`, or its path or text.
        data: A long or wide table, in any form that `read_data` takes, or what that returns.
        method: The filter. "auto" picks the most exact one that is affordable, and the result says why.
        smooth: Condition each estimate on the whole record, and not only on the rows up to its time.
        every: Also estimate at this spacing.
        at: Also estimate at these times. Those after the last row are forecasts.
        until: Forecast up to this time.
        level: The probability between `lower` and `upper`.
        pmf: Also give the distribution of each species.
        paths: Draw this many hidden paths of each cell, given its whole record.
        predictions: Also compare each measurement with its one-step prediction.
        forecasts: Also give the distribution of each measurement at the output times after the last row.
        firings: Also give the expected firings of each reaction between rows, given the whole record.
        executor: Filter the cells on this executor, such as a Dask `Client`. The result is the same to the last bit.
            `threads` then counts the threads of each task, and is 1 by default.
        shards: The most tasks to cut the cells into; by default four for each worker.
        **options: See `MethodOptions` and `TableOptions`.
    """
    if executor is None and shards is not None:
        raise UsageError("`shards` needs an `executor`")
    times = {"every": every, "at": at, "until": until}
    wanted = {"pmf": pmf, "paths": paths, "predictions": predictions, "forecasts": forecasts, "firings": firings}
    job = Job.on_data(model, data, options, method, smooth=smooth, level=level, **times, **wanted)
    if executor is None:
        tables, account = _native.filter(job.native())
        result = Filtered(job, [tables], account)
    else:
        result = Filtered(job, *filter_shards(job, executor, shards))
    if result.failed:
        first = next(iter(result.failed.values()))
        result.warnings.append(f"{len(result.failed)} of {len(job.table)} cells failed (see `failed`); first: {first}")
    warn(result.warnings)
    return result


def solve(
    model: ModelLike,
    *,
    until: float | None = None,
    every: float | None = None,
    at: float | Iterable[float] | None = None,
    stationary: bool = False,
    method: Literal["auto", "fsp", "ssa", "lna", "moments", "hybrid"] = "auto",
    level: float = 0.9,
    pmf: bool = False,
    **options: Unpack[MethodOptions],
) -> Solution:
    """Computes the distribution of the species without data, as `crn solve` does.

    Args:
        model: A `Model`, or its path or text.
        until: The last time.
        every: The spacing of the times. By default there are only the start and the last time.
        at: Also give the distribution at these times.
        stationary: Give the stationary distribution under the starting inputs, in place of any times.
        method: The solver. "auto" picks the most exact one that is affordable, and the result says why.
        level: The probability between `lower` and `upper`.
        pmf: Also give the distribution of each species.
        **options: See `MethodOptions`.
    """
    if flag("stationary", stationary) == (until is not None or at is not None):
        raise UsageError("give either times, through `until` or `at`, or stationary=True")
    if every is not None and until is None:
        raise UsageError("`every` needs `until`")
    job = Job.of(model, options, {"solver": method}, until=until, every=every, at=at, level=level, pmf=pmf)
    solution = Solution(job, *_native.solve(job.native(), bool(stationary)), stationary=bool(stationary))
    warn(solution.warnings)
    return solution
