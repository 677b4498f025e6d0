"""A filter that takes one row at a time."""

import copy
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, Self, Unpack

import pandas as pd

from . import _native
from ._errors import warn
from ._job import Job
from ._keywords import Method, MethodOptions
from ._model import ModelLike
from ._options import number


class Marginal(NamedTuple):
    """A summary of the distribution of one species."""

    mean: float
    sd: float
    lower: float
    median: float
    upper: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """The distribution of the species at one time. `estimate["mRNA"]` is the `Marginal` of that species.

    Attributes:
        time: The time.
        species: The `Marginal` of each species, output, and parameter that has a spread or is learnt.
        pmf: With `pmf=True`, the probabilities of each species, indexed by count.
        error_bound: A proven bound on the L1 distance from the true distribution, where the method has one.
        ess: The effective sample size of the particles.
    """

    time: float
    species: dict[str, Marginal]
    pmf: "dict[str, pd.Series[float]]"
    error_bound: float | None
    ess: float | None

    def __getitem__(self, species: str) -> Marginal:
        return self.species[species]

    def to_frame(self) -> pd.DataFrame:
        """A row for each species."""
        return pd.DataFrame(list(self.species.values()), index=pd.Index(list(self.species), name="species"))


class OnlineFilter:
    """A filter for one cell that takes one row at a time, in memory that does not grow with the record.

    A call that fails leaves the filter as it was. Ctrl-C takes effect when the current row is done.

    Args:
        model: A `Model`, or its path or text.
        method: The filter. "auto" picks one at the first row; name one to forecast or set inputs before that.
        cell: The name of the cell, from which and the seed the particle filter draws its random numbers.
        level: The probability between `lower` and `upper`.
        pmf: Also give the distribution of each species.
        **options: See `MethodOptions`.

    >>> import crnfilter
    >>> online = OnlineFilter(crnfilter.example("gene-switch").model)
    >>> online.observe(0.0, Protein=0)["mRNA"].mean
    0.0
    >>> online.observe(0.2, Protein=1)["mRNA"].lower
    1.0
    """

    def __init__(
        self,
        model: ModelLike,
        *,
        method: Method = "auto",
        cell: object = "1",
        level: float = 0.9,
        pmf: bool = False,
        **options: Unpack[MethodOptions],
    ) -> None:
        job = Job.of(model, options, {"method": method}, level=level, pmf=pmf)
        self._native = _native.Online(job.native(), str(cell))
        self._names = job.model._native.reported()
        self._warned: set[str] = set()

    def observe(
        self, time: float, values: Mapping[str, float | None] | None = None, /, **more: float | None
    ) -> Estimate:
        """Takes in a row, which must be later than the last, and returns the estimate at its time.

        The values are those of observations and inputs, by name. One that is left out, None or NaN is missing.
        """
        given = {**({} if values is None else values), **more}
        row = [(name, math.nan if pd.isna(value) else value) for name, value in given.items()]
        found, warnings = self._native.observe(number("time", time), row)
        # A warning whose figures change from row to row is still the same warning.
        kinds = {re.sub(r"-?\d[\d.]*(e[+-]?\d+)?", "", warning): warning for warning in warnings}
        news = [warning for kind, warning in kinds.items() if kind not in self._warned]
        self._warned.update(kinds)
        warn(news)
        return self._estimate(found)

    def set_input(self, name: str, time: float, value: float) -> None:
        """Sets an input from `time` on, which may not be before the last row, in place of whatever was planned."""
        self._native.set_input(name, number("time", time), number("value", value))

    def forecast(self, time: float) -> Estimate:
        """The distribution at `time`, no earlier than the last row, if nothing more is observed."""
        return self._estimate(self._native.forecast(number("time", time)))

    def copy(self) -> Self:
        """An independent filter in the same state, on which to try an input out."""
        twin = type(self).__new__(type(self))
        twin._native, twin._names, twin._warned = self._native.copy(), self._names, copy.copy(self._warned)
        return twin

    @property
    def method(self) -> str | None:
        """The method, once it is chosen."""
        return self._native.status()[0]

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the rows so far."""
        return self._native.status()[1]

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Whatever the method knows of its accuracy so far."""
        return {name: value for name, value in json.loads(self._native.status()[2]).items() if value is not None}

    def _estimate(self, found: "_native.OnlineEstimate") -> Estimate:
        species = {name: Marginal(*values) for name, values in zip(self._names, found["marginals"], strict=False)}
        pmf = {
            name: pd.Series(probabilities, pd.RangeIndex(first, first + len(probabilities), name="count"), name=name)
            for name, (first, probabilities) in zip(self._names, found["pmfs"], strict=False)
        }
        return Estimate(found["time"], species, pmf, found["error_bound"], found["ess"])

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.copy()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a running filter cannot be pickled; keep its model and rows, and feed them to a new one")
