"""Every method that applies, side by side."""

import json
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from . import _frames, _native, _plot
from ._data import DataLike
from ._job import Job
from ._keywords import Options
from ._model import ModelLike
from ._report import Report, preview

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """The result of `compare`.

    Attributes:
        table: For each method, its `log_likelihood`, its `distance` from the reference in the reference's sds, its
            `seconds`, and a `note` with its first warning or why it has no result. With a truth there are also `error`,
            the root mean square error of the means, and `coverage`, the share of true counts within the intervals.
        reference: The method that distances are measured from.
        reference_note: The same as a sentence.
    """

    def __init__(self, comparison: str, report: Report) -> None:
        fields = json.loads(comparison)
        table = pd.DataFrame(fields["rows"]).set_index("method")
        scores = ["error", "coverage"] if table["error"].notna().any() else []
        numbers = ["log_likelihood", "distance", "seconds", *scores]
        self.table: pd.DataFrame = table[numbers].astype(float).assign(note=table["note"])
        self.reference: str | None = fields["reference"]
        self.reference_note: str = fields["reference_note"]
        self._report = report

    def plot(self) -> "Figure":
        """Draws each method's distance and time, with matplotlib."""
        return _plot.methods(self.table)

    def report(self) -> Report:
        """The command's HTML report, which lays the methods' estimates for the first cell over each other."""
        return self._report

    def __repr__(self) -> str:
        return f"{self.table}\n{self.reference_note}"

    def _repr_html_(self) -> str:
        return preview(self.reference_note, self.table, index=True)


def compare(
    model: ModelLike,
    data: DataLike,
    *,
    truth: "_frames.Table | None" = None,
    smooth: bool = False,
    level: float = 0.9,
    **options: Unpack[Options],
) -> Comparison:
    """Runs every method that applies on the same data, as `crn compare` does.

    Args:
        model: A `Model`, or its path or text.
        data: A long or wide table, in any form that `read_data` takes, or what that returns.
        truth: True counts to score each method against, as `simulate` gives them.
        smooth: Compare the smoothers, and not the filters.
        level: The probability of the intervals whose coverage is counted.
        **options: See `MethodOptions` and `TableOptions`.
    """
    job = Job.on_data(model, data, options, "auto", smooth=smooth, level=level)
    source = None if truth is None else _frames.source(truth, job.model.species)
    comparison, drawn = _native.compare(job.native(), job.table._reading(), source)
    return Comparison(comparison, Report(*drawn))
