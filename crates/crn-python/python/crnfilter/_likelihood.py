"""The likelihood as a function, for optimisers and samplers."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, Unpack
from uuid import uuid4

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _native
from ._data import DataLike, positions
from ._errors import UsageError, warn
from ._frames import Floats
from ._job import Job
from ._keywords import Method, Options
from ._model import ModelLike
from ._options import texts


class LogLikelihood:
    """The log-likelihood of fixed data as a function of the parameters.

    The method is chosen and the data are prepared once, so a call adds only microseconds to the filter's own work. It
    may be called from several threads at once, and it pickles, for the process pools of samplers. A value that
    may be off, as when the data call for a mode that the method cannot reach, comes with a `CrnWarning`.

    Args:
        model: A `Model`, or its path or text.
        data: A long or wide table, in any form that `read_data` takes, or what that returns.
        free: The parameters that a call sets, in order. By default they are those with priors, or else all.
        method: The filter. "auto" picks as `fit` does.
        on_error: What to do at a point where the model is invalid or the method fails: raise the error, or "reject" the
            point by returning -inf. Data that are impossible at a point always give -inf.
        **options: See `MethodOptions` and `TableOptions`.

    Attributes:
        names: The free parameters.
        start: Their values in the model.
        method: The filter that is used.

    >>> import crnfilter
    >>> example = crnfilter.example("gene-switch")
    >>> log_likelihood = LogLikelihood(example.model, example.data, free=["k_transcribe"])
    >>> log_likelihood([8.0]) > log_likelihood({"k_transcribe": 1.0})
    True
    """

    def __init__(
        self,
        model: ModelLike,
        data: DataLike,
        *,
        free: str | Iterable[str] | None = None,
        method: Method = "auto",
        on_error: Literal["raise", "reject"] = "raise",
        **options: Unpack[Options],
    ) -> None:
        job = Job.on_data(model, data, options, method)
        values, priors = job.model.parameters, job.model.priors
        asked = [] if free is None else texts("free", free)
        named = [one for name in asked for one in [key for key in values if key.startswith(f"{name}[")] or [name]]
        usual = [name for name in values if name in priors or not priors]
        self.names: list[str] = usual if free is None else named
        if len(set(self.names)) < len(self.names):
            raise UsageError("`free` names a parameter twice")
        self._reject = positions(["raise", "reject"], on_error, "`on_error` called") == [1]
        self._native = _native.Likelihood(job.native(), self.names)
        self.method: str = self._native.method()
        self.start: Floats = np.array([values[name] for name in self.names])
        self._seed: int = json.loads(job.request).get("seed", 0)
        self._job = replace(job, options=json.dumps({**json.loads(job.options), "method": self.method}))
        self._identity = uuid4().hex
        warn(self._native.warnings())

    def __call__(self, parameters: ArrayLike | Mapping[str, float], seed: int | None = None) -> float:
        """The log-likelihood.

        Args:
            parameters: A value for each of `names`, in order. A dictionary or a series with named rows may leave some
                at their values in the model.
            seed: For the particle filter, the seed of this estimate. A pseudo-marginal sampler needs new ones.
        """
        value = self._native.evaluate(self._values(parameters), self._seed if seed is None else seed, self._reject)
        self._warn()
        return value

    def value_and_gradient(self, parameters: ArrayLike | Mapping[str, float]) -> tuple[float, Floats]:
        """The log-likelihood, and its derivative by each of `names`, as written and not by its logarithm.

        The gradient is exact where the method has one, and otherwise from central differences. The particle filter has
        none. Where the value is -inf, the gradient is zero.
        """
        value, gradient, _ = self._native.gradient(self._values(parameters), self._reject)
        self._warn()
        return value, np.array(gradient)

    def negative(self, parameters: ArrayLike | Mapping[str, float]) -> tuple[float, Floats]:
        """`value_and_gradient` with both signs turned, for `scipy.optimize.minimize(..., jac=True)`."""
        value, gradient = self.value_and_gradient(parameters)
        return -value, -gradient

    @property
    def has_exact_gradient(self) -> bool:
        """Whether the method works the gradient out itself at the model's values, with no differences."""
        return self.method != "particle" and bool(self._native.gradient(self.start.tolist(), True)[2])

    def log_prior(self, parameters: ArrayLike | Mapping[str, float]) -> float:
        """The log-density of the model's priors for the free parameters, which is -inf outside their support."""
        return self._native.log_prior(self._values(parameters))

    def log_posterior(self, parameters: ArrayLike | Mapping[str, float], seed: int | None = None) -> float:
        """The sum of `log_prior` and the log-likelihood. The filter is not run where the prior is zero."""
        prior = self.log_prior(parameters)
        return prior if prior == -np.inf else prior + self(parameters, seed)

    def _warn(self) -> None:
        if doubts := self._native.take_warnings():
            warn(doubts)

    def _values(self, parameters: Any) -> Any:
        if isinstance(parameters, np.ndarray):
            return parameters.ravel().tolist()
        if isinstance(parameters, list | tuple):
            return parameters
        if isinstance(parameters, Mapping) or isinstance(parameters, pd.Series) and parameters.index.dtype.kind != "i":
            values = dict(zip(self.names, self.start.tolist(), strict=True))
            values.update((str(name), value) for name, value in parameters.items())
            if len(values) > len(self.names):
                positions(self.names, values, "free parameter")
            return list(values.values())
        return np.ravel(parameters).tolist()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_native"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # A sampler's process pool sends the function anew with every batch of calls.
        prepared = _prepared(self._identity)
        if not prepared:
            prepared.append(_native.Likelihood(self._job.native(), self.names))
        self._native = prepared[0]

    def __repr__(self) -> str:
        return f"<LogLikelihood of {', '.join(self.names)}, by {self.method}>"


@lru_cache(maxsize=4)
def _prepared(identity: str) -> list[_native.Likelihood]:
    """The place for the prepared form of a likelihood that was unpickled lately."""
    return []
