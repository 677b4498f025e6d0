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
from ._selection import Names, TimeRange, during, species_among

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

    def plot(
        self, species: Names = None, *, cells: int | Names = 20, time: TimeRange = None, log: bool = False
    ) -> "Figure":
        """Draws the true counts with matplotlib.

        Args:
            species: The species to draw; all by default.
            cells: How many of the first cells to draw, or their names.
            time: The first and the last time to draw. Either may be None.
            log: Whether the counts are on a logarithmic axis.
        """
        names, known = species_among(list(self.truth.columns[2:]), species, []), list(self.truth["cell"].unique())
        is_named = isinstance(cells, Iterable)
        drawn = [known[k] for k in positions(known, cells)] if is_named else known[: count("cells", cells)]
        return _plot.counts(during(self.truth, time), names, drawn, log)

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
    like: "DataLike | None" = None,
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
    job = Job.of(model, options, {}) if like is None else Job.on_data(model, like, options, None)
    end = None if until is None else number("until", until)
    spacing = None if every is None else number("every", every)
    records, packed, doubts = _native.simulate(job.native(), end, spacing, count("cells", cells))
    warn(doubts)
    columns = ["cell", "time", *job.model.species]
    truth = _frames.frame(_frames.rows(packed, len(columns)), columns, {0: records.cells()}, range(2, len(columns)))
    return Simulation(of_records(job.model, records).to_frame() if job.model.observations else truth.copy(), truth)
