"""Parameters from data."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Literal, Unpack

from . import _native
from ._cluster import Executor, RemoteLikelihood
from ._data import DataLike
from ._errors import UsageError, warn
from ._fitted import Fitted
from ._job import Job
from ._model import ModelLike, as_model
from ._options import Method, Options, encode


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
    estimate: Literal["posterior", "map", "mle"] | None = None,
    free: str | Iterable[str] | None = None,
    fix: str | Iterable[str] | None = None,
    prior: Mapping[str, str] | None = None,
    level: float = 0.9,
    profile: bool = False,
    starts: int | None = None,
    max_evaluations: float | None = None,
    sampler: Literal["mixture", "adaptive", "random-walk"] | None = None,
    chains: int | None = None,
    ess: int | None = None,
    iterations: int | None = None,
    warmup: int | None = None,
    executor: Executor | None = None,
    shards: int | None = None,
    **options: Unpack[Options],
) -> Fitted:
    """Estimates the parameters that all cells share, as `crn fit` does.

    Args:
        model: A `Model`, or its path or text. Its values are where the search starts.
        data: A long or wide table, in any form that `read_data` takes, or what that returns.
        method: The filter whose likelihood is used.
        estimate: The posterior mean, the posterior mode, or maximum likelihood. By default it is the first, or the last
            if no free parameter has a prior.
        free: Estimate these parameters, and not those that have priors.
        fix: Hold these at their values, although they have priors.
        prior: Priors to add or replace, such as {"k": "lognormal(0, 1)"}.
        level: The probability between `lower` and `upper`.
        profile: Take the intervals of a point estimate from profile likelihoods.
        starts: The number of searches for the maximum; 4 by default.
        max_evaluations: Stop after about this many evaluations of the likelihood; 200,000 by default.
        sampler: How the chains propose their steps.
        chains: The number of chains; 4 by default.
        ess: Sample until every effective sample size reaches this, 400 by default, and R-hat is at most 1.01.
        iterations: Keep exactly this many draws of each chain.
        warmup: Tune each chain for exactly this many steps.
        executor: Evaluate the likelihood on this executor, such as a Dask `Client`, with the chains in parallel. The
            result is the same to the last bit. `threads` then counts the threads of each task, and is 1 by default.
        shards: The most tasks to cut each evaluation into; by default one for each worker.
        **options: See `MethodOptions` and `TableOptions`.

    Raises:
        FitInterrupted: On Ctrl-C. It is a `KeyboardInterrupt` that carries the result so far.
    """
    if executor is None and shards is not None:
        raise UsageError("`shards` needs an `executor`")
    job = Job.on_data(as_model(model).with_priors(prior) if prior else model, data, options, method, level=level)
    settings = encode(
        {"estimate": estimate, "free": free, "fix": fix, "profile": profile}
        | {"starts": starts, "max_evaluations": max_evaluations, "sampler": sampler}
        | {"chains": chains, "ess": ess, "iterations": iterations, "warmup": warmup}
    )
    if executor is None:
        found, signal = _native.fit(job.native(), settings, None)
    else:
        # Each chain or search needs a thread here, which mostly waits for the workers.
        driver = replace(job, threads=min(int(max(os.cpu_count() or 1, chains or 4, starts or 4)), 256))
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
