"""Figures. matplotlib is imported only when one is drawn."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ._errors import UsageError
from ._frames import Floats
from ._job import Job
from ._selection import Names, TimeRange, during, species_among

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 12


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


def _scale(axes: Any, log: bool) -> None:
    """A log axis spans at most five powers of ten, since a mean can be as near zero as it likes."""
    if log and axes.dataLim.y1 > 0:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, 1e-5 * high), high)


def estimates(
    table: pd.DataFrame,
    job: Job,
    species: Names,
    measured: pd.DataFrame | None,
    truth: pd.DataFrame | None,
    *,
    cells: Sequence[str] = ("1",),
    time: TimeRange = None,
    log: bool = False,
) -> "Figure":
    """A column for each cell, with a panel for each observation that is not a species, and one for each species."""
    names = species_among(list(table["species"].cat.categories), species, job.model._native.redundant())
    if len(cells) > _MOST_CELLS:
        raise UsageError(f"a plot holds at most {_MOST_CELLS} cells\nhelp: the report has every cell")
    table = during(table[table["cell"].isin(cells)], time)
    kinds = job.model.observations
    signals = [] if measured is None else [name for name, kind in kinds.items() if kind != "events"]
    interval = f"{100 * json.loads(job.request)['level']:g}% interval"
    figure, grid = _grid(len(signals) + len(names), len(cells))
    figure.set_figwidth(max(8, 3 * len(cells)))

    def own(rows: pd.DataFrame, cell: str) -> pd.DataFrame:
        return during(rows[rows["cell"].astype(str) == cell] if "cell" in rows else rows, time, required=False)

    for column, cell in zip(grid.T, cells, strict=True):
        for axes, name in zip(column[: len(signals)], signals, strict=True):
            assert measured is not None
            axes.plot(*own(measured, cell)[["time", name]].to_numpy().T, ".", color="0.3", markersize=4)
        for axes, name in zip(column[len(signals) :], names, strict=True):
            _band(axes, own(table[table["species"] == name], cell), interval, kinds.get(name) == "events")
            if truth is not None and name in truth:
                axes.plot(*own(truth, cell)[["time", name]].to_numpy().T, ".", color="k", markersize=3, label="truth")
        column[0].set_title(f"cell {cell}" if len(cells) > 1 else "")
        column[-1].set_xlabel("time")
    for row, name in zip(grid, [*signals, *names], strict=True):
        row[0].set_ylabel(name)
        for axes in row:
            _scale(axes, log)
    handles, labels = grid[-1, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=3, frameon=False)
    return _finish(figure)


def _band(axes: Any, rows: pd.DataFrame, interval: str, steps: bool) -> None:
    if len(rows) == 1:
        axes.vlines(rows["time"], rows["lower"], rows["upper"], alpha=0.25, linewidth=8, label=interval)
        axes.plot(rows["time"], rows["mean"], "o", label="mean")
    else:
        step = "post" if steps else None
        axes.fill_between(rows["time"], rows["lower"], rows["upper"], step=step, alpha=0.25, lw=0, label=interval)
        axes.plot(rows["time"], rows["mean"], drawstyle="steps-post" if steps else "default", label="mean")


def counts(truth: pd.DataFrame, species: list[str], cells: Iterable[object], log: bool) -> "Figure":
    """A panel for each species, with a line for each of the cells."""
    figure, grid = _grid(len(species))
    paths = [truth[truth["cell"] == cell] for cell in cells]
    for axes, name in zip(grid[:, 0], species, strict=True):
        for path in paths:
            axes.plot(path["time"], path[name], "." if len(path) == 1 else "-", drawstyle="steps-post", linewidth=1)
        axes.set_ylabel(name)
        _scale(axes, log)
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
