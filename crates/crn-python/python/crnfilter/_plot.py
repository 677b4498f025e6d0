"""Figures. matplotlib is imported only when one is drawn."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ._data import positions
from ._frames import Floats
from ._job import Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _grid(rows: int, columns: int = 1, share_time: bool = True) -> tuple["Figure", Any]:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install matplotlib") from error
    size = (8, 0.8 + 1.6 * rows)
    return plt.subplots(rows, columns, sharex=share_time, squeeze=False, figsize=size, layout="constrained")


def _finish(figure: "Figure") -> "Figure":
    """A notebook would show the figure twice: as a value, and as one that pyplot holds."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure


def estimates(
    table: pd.DataFrame,
    job: Job,
    species: str | Iterable[str] | None,
    measured: pd.DataFrame | None,
    truth: pd.DataFrame | None,
) -> "Figure":
    """A panel for each observation that is not a species, and one for each species, of a single cell."""
    names = list(table["species"].cat.categories)
    if species is not None:
        names = [names[position] for position in positions(names, species, "species")]
    kinds = job.model.observations
    signals = [] if measured is None else [name for name, kind in kinds.items() if kind != "events"]
    figure, grid = _grid(len(signals) + len(names))
    for axes, name in zip(grid[:, 0], [*signals, *names], strict=True):
        axes.set_ylabel(name)
    if measured is not None:
        for axes, name in zip(grid[: len(signals), 0], signals, strict=True):
            axes.plot(measured["time"], measured[name], ".", color="0.3", markersize=4)
    interval = f"{100 * json.loads(job.request)['level']:g}% interval"
    for axes, name in zip(grid[len(signals) :, 0], names, strict=True):
        rows = table[table["species"] == name]
        if len(rows) == 1:
            axes.vlines(rows["time"], rows["lower"], rows["upper"], alpha=0.25, linewidth=8, label=interval)
            axes.plot(rows["time"], rows["mean"], "o", label="mean")
        else:
            step = "post" if kinds.get(name) == "events" else None
            axes.fill_between(rows["time"], rows["lower"], rows["upper"], step=step, alpha=0.25, lw=0, label=interval)
            axes.plot(rows["time"], rows["mean"], drawstyle="steps-post" if step else "default", label="mean")
        if truth is not None and name in truth:
            axes.plot(truth["time"], truth[name], ".", color="black", markersize=3, label="truth")
    handles, labels = grid[-1, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=3, frameon=False)
    grid[-1, 0].set_xlabel("time")
    return _finish(figure)


def counts(truth: pd.DataFrame, species: list[str], cells: int) -> "Figure":
    """A panel for each species, with a line for each of the first cells."""
    figure, grid = _grid(len(species))
    for cell in truth["cell"].unique()[:cells]:
        path = truth[truth["cell"] == cell]
        for axes, name in zip(grid[:, 0], species, strict=True):
            axes.plot(path["time"], path[name], drawstyle="steps-post", linewidth=1)
            axes.set_ylabel(name)
    grid[-1, 0].set_xlabel("time")
    return _finish(figure)


def chains(draws: Mapping[str, Floats]) -> "Figure":
    """For each parameter, the histogram of all draws beside the trace of each chain."""
    figure, grid = _grid(len(draws), 2, share_time=False)
    for (histogram, trace), (name, values) in zip(grid, draws.items(), strict=True):
        histogram.hist(values.ravel(), bins=40, density=True)
        histogram.set(xlabel=name, yticks=[])
        trace.plot(values.T, linewidth=0.5)
        trace.set(xlabel="draw", ylabel=name)
    return _finish(figure)


def intervals(table: pd.DataFrame, profiles: pd.DataFrame) -> "Figure":
    """For each parameter, the estimate in its interval, under its profile if there is one."""
    figure, grid = _grid(len(table), share_time=False)
    for axes, (name, row) in zip(grid[:, 0], table.iterrows(), strict=True):
        axes.set_xlabel(name)
        axes.axvline(row["estimate"])
        if row[["lower", "upper"]].notna().all():
            axes.axvspan(row["lower"], row["upper"], alpha=0.25, linewidth=0)
        profile = profiles[profiles["parameter"] == name]
        if profile.empty:
            axes.set_yticks([])
        else:
            axes.plot(profile["value"], profile["objective"], color="black")
            axes.plot(profile["value"], profile["threshold"], ":", color="0.4")
            axes.set_ylabel("profile")
    return _finish(figure)


def methods(table: pd.DataFrame) -> "Figure":
    """Bars of each method's distance from the reference, and of its time."""
    figure, grid = _grid(1, 2, share_time=False)
    labels = {"distance": "distance from the reference, in sds", "seconds": "seconds"}
    for axes, (column, label) in zip(grid[0], labels.items(), strict=True):
        axes.barh(table.index, table[column])
        axes.invert_yaxis()
        axes.set_xlabel(label)
    return _finish(figure)
