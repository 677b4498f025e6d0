"""Parameters from data."""

import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Unpack

from . import _native
from ._cluster import Executor, RemoteLikelihood
from ._data import DataLike
from ._errors import UsageError, warn
from ._fitted import Fitted
from ._job import Job
from ._keywords import FitOptions, Method, Options
from ._model import ModelLike, as_model
from ._options import encode, refuse_unknown


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a fit that had something to show.

    Attributes:
        result: What was known by then.
    """

    result: Fitted


def fit(
    model: ModelLike,
    data: DataLike,
    *,
    method: Method = "auto",
    prior: Mapping[str, str] | None = None,
    level: float = 0.9,
    executor: Executor | None = None,
    shards: int | None = None,
    **options: Unpack[FitOptions],
) -> Fitted:
    """Estimates the parameters that all cells share, as `crn fit` does.

    Args:
        model: A `Model`, or its path or text. Its values are where the search starts.
        data: A long or wide table, in any form that `read_data` takes, or what that returns.
        method: The filter whose likelihood is used.
        prior: Priors to add or replace, such as {"k": "lognormal(0, 1)"}.
        level: The probability of the credible or confidence interval from `lower` to `upper`.
        executor: Evaluate the likelihood on this executor, such as a Dask `Client`, with the chains in parallel. The
            result is the same to the last bit. `threads` then counts the threads of each task, and is 1 by default.
        shards: The most tasks to cut each evaluation into; by default one for each worker.
        **options: See `FitOptions` for `estimate`, `free`, `fix`, `profile` and the settings of the MCMC, and
            `MethodOptions` and `TableOptions` for the rest.

    Raises:
        FitInterrupted: On Ctrl-C. It is a `KeyboardInterrupt` that carries the result so far.
    """
    if executor is None and shards is not None:
        raise UsageError("`shards` needs an `executor`")
    refuse_unknown(options, FitOptions.__annotations__)
    shared = {name: value for name, value in options.items() if name in Options.__annotations__}
    settings = encode({name: value for name, value in options.items() if name not in shared})
    job = Job.on_data(as_model(model).with_priors(prior) if prior else model, data, shared, method, level=level)
    if executor is None:
        found, signal = _native.fit(job.native(), settings, None)
    else:
        # Each chain or search needs a thread here, which mostly waits for the workers.
        wanted = max(os.cpu_count() or 1, options.get("chains") or 4, options.get("starts") or 4)
        driver = replace(job, threads=min(int(wanted), 256))
        with closing(RemoteLikelihood(job, executor, shards)) as remote:
            found, signal = _native.fit(driver.native(), settings, remote.distribute)
    result = Fitted(job, settings, found)
    if isinstance(signal, KeyboardInterrupt):
        interrupted = FitInterrupted("the `result` of this exception is the fit so far")
        interrupted.result = result
        raise interrupted
    if signal is not None:
        raise signal
    warn(result.warnings)
    return result
