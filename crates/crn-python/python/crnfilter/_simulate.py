"""Synthetic experiments."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from . import _frames, _native, _plot
from ._data import DataLike, of_records, positions
from ._errors import UsageError, warn
from ._job import Job
from ._keywords import Options
from ._model import ModelLike
from ._options import count, number
from ._report import preview

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`.

    Attributes:
        data: A long table that `filter` reads. If the model has no observations, it holds the counts themselves.
        truth: `cell`, `time`, and the true count of every species at each row.
    """

    data: pd.DataFrame
    truth: pd.DataFrame

    def plot(self, species: str | Iterable[str] | None = None, *, cells: int = 20) -> "Figure":
        """Draws the true counts of each species, or of those named, in the first `cells` cells, with matplotlib."""
        names = list(self.truth.columns[2:])
        if species is not None:
            names = [names[position] for position in positions(names, species, "species")]
        return _plot.counts(self.truth, names, count("cells", cells))

    def __repr__(self) -> str:
        return f"<Simulation: {len(self.data)} rows, cells: {self.truth['cell'].nunique()}>"

    def _repr_html_(self) -> str:
        return preview(repr(self), self.data)


def simulate(
    model: ModelLike,
    *,
    until: float | None = None,
    every: float | None = None,
    cells: int = 1,
    like: DataLike | None = None,
    **options: Unpack[Options],
) -> Simulation:
    """Simulates cells and measures them as the model's observations say, as `crn simulate` does.

    Args:
        model: A `Model`, or its path or text.
        until: The last time.
        every: The spacing of the measurements. Events need none.
        cells: The number of cells.
        like: Data whose cells, times, blanks, inputs and conditions are used, in place of the three above. The
            keywords of `TableOptions` say how to read them.
        **options: `set`, `seed`, `threads` and those of `MethodOptions` that concern simulation, such as `step`.
    """
    if like is None and until is None:
        raise TypeError("simulate() needs `until` or `like`")
    if like is not None and (until, every, cells) != (None, None, 1):
        raise UsageError("`like` gives the times and the cells\nhelp: leave out `until`, `every` and `cells`")
    job = Job.of(model, options, {}) if like is None else Job.on_data(model, like, options, "auto")
    end = None if until is None else number("until", until)
    spacing = None if every is None else number("every", every)
    records, packed, doubts = _native.simulate(job.native(), end, spacing, count("cells", cells))
    warn(doubts)
    columns = ["cell", "time", *job.model.species]
    truth = _frames.frame(_frames.rows(packed, len(columns)), columns, {0: records.cells()}, range(2, len(columns)))
    return Simulation(of_records(job.model, records).to_frame() if job.model.observations else truth.copy(), truth)
