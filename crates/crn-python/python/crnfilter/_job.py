"""The inputs of a run, in a form that pickles."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from . import _native
from ._data import Data, DataLike, as_data
from ._errors import DataError, UsageError
from ._keywords import MethodOptions, Options, TableOptions
from ._model import Model, ModelLike, as_model
from ._options import encode, refuse_unknown, whole


def _with_draws(options: str, draws: Any, model: Model) -> str:
    if draws is None:
        return options
    if not isinstance(draws, pd.DataFrame | str | os.PathLike):
        raise UsageError("`with_draws` takes a data frame, such as a fit's `draws`, or the path of a CSV file")
    table = draws if isinstance(draws, pd.DataFrame) else pd.read_csv(draws, dtype=str)
    names, known = [str(name) for name in table.columns], {name.partition("[")[0] for name in model.parameters}
    is_parameter = [name.partition("[")[0] in known for name in names]
    numbers = np.zeros(table.shape)
    try:
        numbers[:, is_parameter] = table.loc[:, is_parameter].to_numpy(dtype=object).astype(float)
    except (TypeError, ValueError):
        numbers.fill(np.nan)
    if not np.isfinite(numbers).all():
        raise DataError("the draws of the parameters must all be finite numbers")
    given = {"names": names, "rows": numbers.tolist()}
    return json.dumps({**json.loads(options), "with_draws": given})


@dataclass(frozen=True)
class Job:
    """A model, any data, and the options and the request as JSON. 0 threads means one for each core."""

    model: Model
    data: Data | None
    options: str
    request: str
    threads: int

    @classmethod
    def of(cls, model: ModelLike, keywords: Mapping[str, Any], choice: Mapping[str, Any], **request: Any) -> "Job":
        """A job without data. `choice` names the method or the solver."""
        refuse_unknown(keywords, MethodOptions.__annotations__)
        return cls._unlevelled(model, keywords, choice, request)._levelled(keywords.get("set"))

    @classmethod
    def on_data(
        cls, model: ModelLike, data: DataLike, keywords: Mapping[str, Any], method: str | None, **request: Any
    ) -> "Job":
        """A job whose keywords also say how to read the data. With no method, those are the design of a simulation."""
        refuse_unknown(keywords, Options.__annotations__)
        table = {name: value for name, value in keywords.items() if name in TableOptions.__annotations__}
        others = {name: value for name, value in keywords.items() if name not in table}
        job = cls._unlevelled(model, others, {"method": method or "auto"}, request)
        simulation = job.options if method is None else None
        return replace(job, data=as_data(job.model, data, table, simulation))._levelled(keywords.get("set"))

    @classmethod
    def _unlevelled(
        cls, model: ModelLike, keywords: Mapping[str, Any], choice: Mapping[str, Any], request: Mapping[str, Any]
    ) -> "Job":
        """Without the values that `set` gives to levels, which the data may have yet to name."""
        options = dict(keywords)
        draws = options.pop("with_draws", None)
        values, seed, threads, inputs = (options.pop(name, None) for name in ("set", "seed", "threads", "input_table"))
        options |= {name: value for name, value in choice.items() if value != "auto"}
        model = as_model(model)
        if values is not None:
            model = model.with_parameters({name: value for name, value in values.items() if "[" not in name})
        model = model if inputs is None else model.with_input_table(inputs)
        threads = 0 if threads is None else whole("threads", threads, 1, 1024)
        return cls(model, None, _with_draws(encode(options), draws, model), encode({**request, "seed": seed}), threads)

    def _levelled(self, values: Mapping[str, float] | None) -> "Job":
        model = Model._of(self.native().levelled())
        return replace(self, model=model if values is None else model.with_parameters(values))

    @property
    def table(self) -> Data:
        """The data of a job that has some."""
        assert self.data is not None
        return self.data

    def native(self) -> _native.Job:
        """The same for the compiled module, which checks the options."""
        records = None if self.data is None else self.data._records
        return _native.Job(self.model._native, records, self.options, self.request, self.threads)
