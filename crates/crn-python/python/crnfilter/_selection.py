"""What a plot or a report shows."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import pandas as pd

from ._data import positions
from ._errors import UsageError
from ._options import encode, number

Names: TypeAlias = str | Iterable[str] | None
TimeRange: TypeAlias = tuple[float | None, float | None] | None


def _ends(time: TimeRange) -> tuple[float | None, float | None]:
    if time is None:
        return None, None
    if not isinstance(time, tuple | list) or len(time) != 2:
        raise TypeError(f"`time` must be a pair such as (0, 60) or (None, 60), not {time!r}")
    first, last = (None if end is None else number("time", end) for end in time)
    return first, last


def selection(species: Names, time: TimeRange, log: bool, cell: object = None) -> str:
    """The choice as the compiled module takes it."""
    first, last = _ends(time)
    return encode({"plot_species": species, "plot_cell": cell, "plot_from": first, "plot_until": last, "plot_log": log})


def species_among(names: Sequence[str], species: Names, redundant: Sequence[str]) -> list[str]:
    """The species that are asked for, or else those that say something."""
    if species is None:
        return [name for name in names if name not in redundant] or list(names)
    return [names[position] for position in positions(names, species, "species")]


def during(table: pd.DataFrame, time: TimeRange, required: bool = True) -> pd.DataFrame:
    """The rows within a range of time."""
    first, last = _ends(time)
    times = table["time"]
    rows = table[times.between(times.min() if first is None else first, times.max() if last is None else last)]
    if rows.empty and required:
        advice = f"the times run from {times.min():g} to {times.max():g}"
        raise UsageError(f"there is nothing to plot in that range of time\nhelp: {advice}")
    return rows
