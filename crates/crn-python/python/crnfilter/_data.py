"""Data that have been read for a model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, Unpack

import pandas as pd

from . import _frames, _native
from ._errors import DataError, UsageError, warn
from ._keywords import TableOptions
from ._model import Model, ModelLike, as_model
from ._options import encode, refuse_unknown, texts


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """A table as a model understands it, from `read_data`. Passing it on saves reading the table again.

    Attributes:
        notes: Which columns were used for what.
        warnings: Choices that the reader had to make, and that could be wrong.
    """

    _records: _native.Records
    _observations: list[str]
    _inputs: list[str]
    _conditions: list[str]
    _time_unit: str | None
    notes: list[str]
    warnings: list[str]

    @property
    def cells(self) -> list[str]:
        """The names of the cells, in the order of their first appearance."""
        return self._records.cells()

    def to_frame(self) -> pd.DataFrame:
        """The long table: `cell`, `time`, the observations, the inputs that have values, and the conditions."""
        columns = ["cell", "time", *self._observations, *self._inputs]
        table = _frames.frame(_frames.rows(self._records.table(), len(columns)), columns, {0: self.cells})
        for name in self._conditions:
            if name not in columns:
                table[name] = pd.Categorical(self._records.levels(name))[table["cell"].cat.codes.to_numpy()]
        return table.drop(columns=[name for name in self._inputs if table[name].isna().to_numpy().all()])

    def select(self, cells: object) -> "Data":
        """The data of one cell, or of a list of cells."""
        return replace(self, _records=self._records.select(positions(self.cells, cells)))

    def _reading(self) -> tuple[list[str], list[str], str | None]:
        return self.notes, self.warnings, self._time_unit

    def __len__(self) -> int:
        return len(self._records)

    def __repr__(self) -> str:
        return f"<Data: {', '.join(self._observations)} in {len(self)} cell{'s' * (len(self) != 1)}>"


DataLike: TypeAlias = "Data | _frames.Table"


def read_data(model: ModelLike, table: "_frames.Table", **options: Unpack[TableOptions]) -> Data:
    """Reads a table, long or wide, as the command does. NaN, None and blanks are missing values.

    Args:
        model: The model whose observations and inputs to look for.
        table: One of these.
            - A data frame or a series. Its index counts as columns if it has names, and as the time if it holds dates,
              durations or floats and there is no `time` column.
            - A polars data frame or a pyarrow table.
            - A dictionary of columns, or a structured array. A model's sole observation may be a matrix, with a row for
              each time and a column for each cell.
            - A matrix of the time and then each observation, or, with a sole observation, the time and then each cell.
            - A path, an open file, or text with several lines: CSV, other delimited text or .xlsx.
        **options: See `TableOptions`.
    """
    refuse_unknown(options, TableOptions.__annotations__)
    return _read(as_model(model), table, dict(options), None)


def _read(model: Model, table: "_frames.Table", options: dict[str, Any], simulation: str | None) -> Data:
    source = _frames.source(table, list(model.observations), options.get("time_column"))
    second = options.pop("input_table", None)
    inputs = None if second is None else _frames.source(second, model.inputs)
    records, notes, warnings = _native.Records.read(model._native, source, encode(options), inputs, simulation)
    warn(warnings)
    return Data(
        records,
        list(model.observations),
        model.inputs,
        model._native.conditions(),
        None if (unit := options.get("time_unit")) is None else str(unit),
        notes,
        warnings,
    )


def of_records(model: Model, records: _native.Records) -> Data:
    """Wraps records that were made for `model`."""
    return Data(records, list(model.observations), model.inputs, model._native.conditions(), None, [], [])


def as_data(model: Model, data: DataLike, options: Mapping[str, Any], simulation: str | None = None) -> Data:
    """Reads a table, or checks that data which were read already belong to `model`.

    With the encoded options of a `simulation`, the table is only its design.
    """
    if not isinstance(data, Data):
        refuse_unknown(options, TableOptions.__annotations__)
        return _read(model, data, dict(options), simulation)
    if given := [name for name, value in options.items() if value is not None]:
        raise UsageError(f"`{given[0]}` comes too late, as these data have been read\nhelp: give it to `read_data`")
    if (data._observations, data._inputs) != (list(model.observations), model.inputs):
        raise DataError(
            "these data were read for a model with other observations or inputs\n"
            "help: pass the table itself, or `data.to_frame()`"
        )
    return data


def positions(known: Iterable[str], wanted: object, what: str = "cell") -> list[int]:
    """Where one name, or each of several, stands among those that are known."""
    index = {name: position for position, name in enumerate(known)}
    names = list(dict.fromkeys(texts(what, wanted)))
    unknown = [f"there is no {what} `{name}`" for name in names if name not in index]
    if unknown or not names:
        choices = ", ".join(list(index)[:8]) + (", …" if len(index) > 8 else "")
        raise UsageError(f"{unknown[0] if unknown else f'no {what} is named'}\nhelp: choose from {choices}")
    return [index[name] for name in names]
