"""The results of `filter` and `solve`."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from . import _frames, _native, _plot
from ._data import positions
from ._errors import CrnError, UsageError
from ._job import Job
from ._report import Report, preview
from ._selection import Names, TimeRange, selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Statistic = Literal["mean", "sd", "lower", "median", "upper"]
_STATISTICS = ["mean", "sd", "lower", "median", "upper"]


class Estimates:
    """What `Filtered` and `Solution` share: the distribution of each species at each time.

    Attributes:
        warnings: Reasons to doubt the result. Each was also issued as a `CrnWarning`.
        notes: How the result was computed, where that is worth knowing.
    """

    def __init__(self, job: Job, shards: Sequence["_native.Tables"], account: "_native.Account") -> None:
        self._job = job
        self._tables = {name: b"".join(shard[name] for shard in shards) for name in shards[0]}
        self._json, self._text = account["json"], account["text"]
        self.warnings: list[str] = account["warnings"]
        self.notes: list[str] = account["notes"]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What the command's `--summary` writes."""
        return dict(json.loads(self._json))

    @property
    def method(self) -> str:
        """The method that was used."""
        return str(self.summary["method"])

    @property
    def reason(self) -> str | None:
        """Why it was picked, if the choice was automatic."""
        reason: str | None = self.summary["reason"]
        return reason

    @property
    def outputs(self) -> dict[str, float]:
        """The value of each output that uses parameters alone. The others are in `estimates`."""
        return dict(self.summary.get("outputs", {}))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each cell, with its log-likelihood and whatever the method knows of its accuracy.

        `error_bound` is a proof of the L1 error, and `leak` an estimate of it.
        """
        return pd.DataFrame(self.summary["cells"]).set_index("cell")

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The command's table: `cell`, `time`, `species`, `mean`, `sd`, `lower`, `median` and `upper`.

        The model's outputs, and a cell's own value of each parameter with a `spread`, follow the species.
        """
        table = _frames.rows(self._tables["estimates"], 8)
        names = self._job.model._native.reported()[: int(table[:, 2].max(initial=-1)) + 1]
        return _frames.frame(table, ["cell", "time", "species", *_STATISTICS], {0: self._cells(), 2: names})

    @cached_property
    def pmf(self) -> pd.DataFrame:
        """The distributions that `pmf=True` asks for: `cell`, `time`, `species`, `count` and `probability`."""
        columns = ["cell", "time", "species", "count", "probability"]
        table = self._asked_for("pmf", "pmf=True", len(columns))
        return _frames.frame(table, columns, {0: self._cells(), 2: self._job.model.species}, [3])

    def wide(self, statistic: Statistic = "mean") -> pd.DataFrame:
        """One statistic, with a row for each cell and time, and a column for each species."""
        positions(_STATISTICS, statistic, "statistic")
        table = self.estimates
        names = list(table["species"].cat.categories)
        index = pd.MultiIndex.from_frame(table[["cell", "time"]].iloc[:: max(len(names), 1)])
        return pd.DataFrame(table[statistic].to_numpy().reshape(len(index), len(names)), index=index, columns=names)

    def to_numpy(self, statistic: Statistic = "mean") -> _frames.Floats:
        """One statistic as an array whose axes are cell, time and species, in the order of `estimates`.

        The cells must share their times, and a cell that failed is left out. `wide` takes any cells.
        """
        wide = self.wide(statistic)
        cells = wide.index.get_level_values("cell").nunique()
        times = wide.index.get_level_values("time").to_numpy()
        distinct = np.unique(times)
        if not np.array_equal(times, np.tile(distinct, cells)):
            raise UsageError("the cells have different times, so they make no array\nhelp: use `wide` or `estimates`")
        return wide.to_numpy(dtype=np.float64, copy=True).reshape(cells, len(distinct), -1)

    def _cells(self) -> list[str]:
        return ["1"] if self._job.data is None else self._job.data.cells

    def _asked_for(self, name: str, keyword: str, width: int) -> _frames.Floats:
        if not json.loads(self._job.request).get(name):
            raise UsageError(f"`{name}` was not asked for\nhelp: pass {keyword}")
        return _frames.rows(self._tables[name], width)

    def __repr__(self) -> str:
        why = f", since {self.reason}" if self.reason else ""
        return f"method: {self.method}{why}\n{self._text}"

    def _repr_html_(self) -> str:
        return preview(repr(self), self.estimates)


class Filtered(Estimates):
    """The result of `filter`. It keeps the model and the data, and pickles.

    Attributes:
        failed: The exception of each cell that has no result.
    """

    def __init__(self, job: Job, shards: Sequence["_native.Tables"], account: "_native.Account") -> None:
        super().__init__(job, shards, account)
        self.failed: dict[str, CrnError] = {str(error.cell): error for error in account["failed"]}

    @property
    def log_likelihood(self) -> float | None:
        """The sum over the cells, or None if one of them failed."""
        total: float | None = self.summary["log_likelihood"]
        return total

    @cached_property
    def paths(self) -> pd.DataFrame:
        """The draws that `paths=N` asks for: `cell`, `path`, `time` and the species. A state holds from its time on."""
        columns = ["cell", "path", "time", *self._job.model.species]
        table = self._asked_for("paths", "paths=N", len(columns))
        return _frames.frame(table, columns, {0: self._cells()}, [1, *range(3, len(columns))])

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """Each measurement beside what the filter expected, as `predictions=True` asks.

        `mean`, `sd`, `lower`, `median` and `upper` predict `value` from the earlier rows. `below` and `at_most` are the
        predicted probabilities of a smaller value and of one no larger, and `pit` is their mean. `log_likelihood` is
        the log of the value's predicted density or probability. `fitted` and `fitted_sd` estimate the noiseless signal.
        """
        columns = ["cell", "time", "observation", "value", "mean", "sd", "below", "at_most", "fitted", "fitted_sd"]
        columns += ["lower", "median", "upper", "pit", "log_likelihood"]
        table = self._asked_for("predictions", "predictions=True", len(columns))
        return _frames.frame(table, columns, {0: self._cells(), 2: list(self._job.model.observations)})

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The distribution of each measurement at the output times after the last row, as `forecasts=True` asks.

        A window or a count covers its `width`, or else the time since the previous forecast or the last row.
        """
        columns = ["cell", "time", "observation", *_STATISTICS]
        table = self._asked_for("forecasts", "forecasts=True", len(columns))
        return _frames.frame(table, columns, {0: self._cells(), 2: list(self._job.model.observations)})

    @cached_property
    def firings(self) -> pd.DataFrame:
        """How often each reaction fired since the previous row, given the whole record, as `firings=True` asks."""
        columns = ["cell", "time", "reaction", "mean"]
        table = self._asked_for("firings", "firings=True", len(columns))
        return _frames.frame(table, columns, {0: self._cells(), 2: self._job.model._native.reactions()})

    def plot(
        self,
        species: Names = None,
        *,
        cell: object = None,
        truth: pd.DataFrame | None = None,
        data: bool = True,
        time: TimeRange = None,
        log: bool = False,
    ) -> "Figure":
        """Draws cells with matplotlib: the measurements, and the mean and the interval of each species.

        Args:
            species: The species to draw; by default all but those that are constant or implied by another.
            cell: The cell, or several to draw side by side; by default the first that has a result.
            truth: True counts to draw beside the estimates, as `simulate` gives them.
            data: Whether to draw the measurements.
            time: The first and the last time to draw. Either may be None.
            log: Whether counts and measurements are on a logarithmic axis.
        """
        known = self._cells()
        names = [self.summary["cells"][0]["cell"]] if cell is None else [known[k] for k in positions(known, cell)]
        for name in names:
            if name in self.failed:
                raise self.failed[name]
        measured = self._job.table.select(names).to_frame() if data else None
        return _plot.estimates(self.estimates, self._job, species, measured, truth, cells=names, time=time, log=log)

    def report(
        self,
        *,
        cells: object = None,
        truth: "_frames.Table | None" = None,
        species: Names = None,
        time: TimeRange = None,
        log: bool = False,
    ) -> Report:
        """The command's HTML report. This filters again, on this machine, for the predictions that it draws.

        Args:
            cells: The cells to include, of which the first is in the main figure; all by default.
            truth: True counts to draw beside the estimates, as `simulate` gives them.
            species: As for `plot`.
            time: As for `plot`.
            log: As for `plot`.
        """
        job = self._job
        if cells is not None:
            options = json.dumps({**json.loads(job.options), "method": self.method})
            job = replace(job, data=job.table.select(cells), options=options)
        source = None if truth is None else _frames.source(truth, job.model.species)
        return Report(*_native.filter_report(job.native(), job.table._reading(), source, selection(species, time, log)))


class Solution(Estimates):
    """The result of `solve`, as that of a cell named "1". It keeps the model, and pickles."""

    def __init__(self, job: Job, tables: "_native.Tables", account: "_native.Account", stationary: bool) -> None:
        super().__init__(job, [tables], account)
        self._stationary = stationary

    def plot(self, species: Names = None, *, time: TimeRange = None, log: bool = False) -> "Figure":
        """Draws the mean and the interval of each species with matplotlib. See `Filtered.plot` for the choices."""
        return _plot.estimates(self.estimates, self._job, species, None, None, time=time, log=log)

    def report(self, *, species: Names = None, time: TimeRange = None, log: bool = False) -> Report:
        """The command's HTML report. This solves again, for the distributions that it draws."""
        return Report(*_native.solve_report(self._job.native(), self._stationary, selection(species, time, log)))
