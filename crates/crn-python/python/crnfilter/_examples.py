"""The built-in examples."""

import io
from dataclasses import dataclass, field

import pandas as pd

from . import _native
from ._data import of_records
from ._model import Model


@dataclass(frozen=True, eq=False)
class Example:
    """A built-in model, with data that were simulated from it at its own parameter values.

    Attributes:
        name: Its name.
        model: The model, which has priors to fit.
        data: The measurements, as a long table.
        truth: The true counts at each row.
    """

    name: str
    model: Model
    data: pd.DataFrame = field(repr=False)
    truth: pd.DataFrame = field(repr=False)


def examples() -> list[str]:
    """The names of the built-in examples. Together they cover every kind of observation."""
    return _native.example_names()


def example(name: str) -> Example:
    """The built-in example of this name, such as "gene-switch"."""
    native, records, truth = _native.example(name)
    model = Model._of(native)
    counts = pd.read_csv(io.StringIO(truth), dtype={"cell": str}, converters={"time": float})
    return Example(name, model, of_records(model, records).to_frame(), counts)
