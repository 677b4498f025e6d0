"""How a model and its data are understood."""

from typing import Unpack

from . import _native
from ._data import DataLike
from ._errors import warn
from ._job import Job
from ._keywords import TableOptions
from ._model import ModelLike
from ._options import refuse_unknown


def check(model: ModelLike, data: "DataLike | None" = None, **options: Unpack[TableOptions]) -> str:
    """The text of `crn check`: the propensities as understood, the conservation laws, and which methods apply.

    If the data of some cell cannot be right, its error is raised.
    """
    refuse_unknown(options, TableOptions.__annotations__)
    job = Job.of(model, {}, {}) if data is None else Job.on_data(model, data, options, "auto")
    text, warnings, faults = _native.check(job.native())
    warn(warnings)
    if faults:
        raise faults[0]
    return text
