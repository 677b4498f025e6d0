"""The result of `fit`."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import _frames, _native, _plot
from ._errors import UsageError
from ._job import Job
from ._model import Model
from ._report import Report, preview
from ._selection import Names, TimeRange, selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fitted:
    """The result of `fit`. It keeps the model and the data, and pickles.

    Attributes:
        estimates: The command's table, for the parameters and then the `[outputs]` in parameters alone: `estimate`,
            `sd`, `lower`, `upper`, `rhat` and `ess`.
        method: The filter whose likelihood was used.
        log_likelihood: The greatest that was found.
        log_likelihood_se: Its Monte Carlo standard error, in a fit by the particle filter.
        aic: Akaike's criterion. Lower is better.
        approximate: Whether those two are approximations or Monte Carlo estimates, as with any method but "ffsp".
        likelihood_gap: How far off they are, if that was affordable to measure: the better `method`, its
            `log_likelihood` of some `cells` at the best values, the `gap`, and any `standard_error`.
        converged: Whether the search reached its maximum, or the chains agree and have the size asked for.
        summary: What the command's `--summary` writes.
        warnings: Reasons to doubt the estimates. Each was also issued as a `CrnWarning`.
    """

    def __init__(self, job: Job, settings: str, found: "_native.Fitted") -> None:
        self._job, self._settings = job, settings
        self._packed, self._text, self._draws = found["packed"], found["text"], found["draws"]
        self.summary: dict[str, Any] = json.loads(found["json"])
        self.warnings: list[str] = found["warnings"]
        self.method: str = self.summary["method"]
        self.log_likelihood: float = self.summary["log_likelihood"]
        self.log_likelihood_se: float | None = (self.summary["particles"] or {}).get("standard_error")
        self.aic: float = self.summary["aic"]
        self.approximate: bool = self.summary["approximate"]
        self.likelihood_gap: dict[str, Any] | None = self.summary["likelihood_gap"]
        self.converged: bool = self.summary["stop"] == "converged"
        rows = self.summary["parameters"] + self.summary["outputs"]
        table = pd.DataFrame(rows).rename(columns={"name": "parameter", "ess_bulk": "ess"})
        columns = ["estimate", "sd", "lower", "upper", "rhat", "ess"]
        self.estimates: pd.DataFrame = table.set_index("parameter")[columns].astype(float)

    @property
    def parameters(self) -> dict[str, float]:
        """The estimate of each free parameter."""
        return {row["name"]: row["estimate"] for row in self.summary["parameters"]}

    @property
    def model(self) -> Model:
        """The model with the estimates as its values, ready for `filter`."""
        return self._job.model.with_parameters(self.parameters)

    @property
    def checks(self) -> pd.DataFrame:
        """Each statistic of the data beside simulations of the fitted model, by `observation` and `statistic`.

        The columns are `data`, the `simulated` median, `lower` and `upper` for the middle 95%, a `p_value` that allows
        for the number of statistics, and whether it `fails`. What fails is also among the `warnings`.
        """
        rows = (self.summary.get("checks") or {}).get("statistics", [])
        columns = ["observation", "statistic", "data", "simulated", "lower", "upper", "p_value", "fails"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])

    @property
    def profiles(self) -> pd.DataFrame:
        """The points that `profile=True` asks for: `parameter`, `value`, `objective` and `threshold`."""
        rows = [
            (profile["name"], value, objective, profile["threshold"])
            for profile in self.summary["profiles"]
            for value, objective in zip(profile["values"], profile["objective"], strict=True)
        ]
        return pd.DataFrame(rows, columns=["parameter", "value", "objective", "threshold"])

    @property
    def searches(self) -> pd.DataFrame:
        """The course of iterated filtering, indexed by search (best first) and pass: the parameters and `loglik__`."""
        rows = [
            (search, index, *values, log_likelihood)
            for search, trace in enumerate(self.summary.get("searches", []))
            for index, (values, log_likelihood) in enumerate(zip(trace["values"], trace["log_likelihood"], strict=True))
        ]
        columns = ["search", "pass", *self.parameters, "loglik__"]
        return pd.DataFrame(rows, columns=columns).set_index(["search", "pass"])

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, indexed by chain and draw from 0: the parameters, the outputs, `lp__` and `loglik__`."""
        chains = self._chains()
        index = pd.MultiIndex.from_product([range(chains.shape[0]), range(chains.shape[1])], names=["chain", "draw"])
        return pd.DataFrame(chains.reshape(-1, chains.shape[2]), index, [*self.estimates.index, "lp__", "loglik__"])

    def to_numpy(self) -> _frames.Floats:
        """The draws as an array whose axes are chain, draw and parameter."""
        return self._chains()[:, :, : len(self.parameters)]

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """The draws as ArviZ data, with the log-density as the sample statistic `lp`.

        Args:
            log_likelihood: Add the log-likelihood of each cell at each draw, as `cells`, for `arviz.loo` and
                `arviz.compare`. That filters the data once for each draw. A fit by the particle filter has none.
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError("this needs ArviZ: pip install arviz") from error
        chains = self._chains()
        groups = {"posterior": self._by_name(), "sample_stats": {"lp": chains[:, :, -2], "loglik": chains[:, :, -1]}}
        labels: dict[str, Any] = {}
        if log_likelihood and self.method != "particle":
            cells, packed = _native.pointwise(self._job.native(), self._settings, self._packed)
            groups["log_likelihood"] = {"cells": np.frombuffer(packed, "<f8").reshape(*chains.shape[:2], -1).copy()}
            labels = {"coords": {"cell": cells}, "dims": {"cells": ["cell"]}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **labels)
        return arviz.from_dict(groups, **labels)

    def plot(self) -> "Figure":
        """Draws the histograms and the chains, or a point estimate with its intervals and profiles, with matplotlib."""
        return _plot.chains(self._by_name()) if self._draws else _plot.intervals(self.estimates, self.profiles)

    def report(
        self, *, cell: object = None, species: Names = None, time: TimeRange = None, log: bool = False
    ) -> Report:
        """The command's HTML report. This filters the data once at the estimates, on this machine.

        It opens on `cell`. See `Filtered.plot` for the other choices.
        """
        job, plot = self._job, selection(species, time, log, cell)
        return Report(*_native.fit_report(job.native(), job.table._reading(), self._settings, self._packed, plot))

    def _chains(self) -> _frames.Floats:
        if not self._draws:
            raise UsageError('this fit has no draws\nhelp: they come from estimate="posterior"')
        shape = (self.summary["sampling"]["chains"], len(self.estimates) + 2, -1)
        return np.frombuffer(self._draws, dtype="<f8").reshape(shape).transpose(0, 2, 1).copy()

    def _by_name(self) -> dict[str, _frames.Floats]:
        chains = self._chains()
        return {name: chains[:, :, index] for index, name in enumerate(self.estimates.index)}

    def _heading(self) -> str:
        return f"estimate: {self.summary['estimator']}; method: {self.method}\n{self._text}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.estimates}"

    def _repr_html_(self) -> str:
        return preview(self._heading(), self.estimates, index=True)
