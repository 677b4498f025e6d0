"""Between data frames or NumPy and the packed columns of the compiled module."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _native
from ._errors import DataError

Floats: TypeAlias = NDArray[np.float64]


@runtime_checkable
class ArrowTable(Protocol):
    """A polars data frame, or a pyarrow table or batch."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Table: TypeAlias = (
    "pd.DataFrame | pd.Series[Any] | ArrowTable | NDArray[Any] | Mapping[str, Any] | str | os.PathLike[str] | IO[Any]"
)


def rows(packed: bytes, width: int) -> Floats:
    """Packed doubles as a read-only array with `width` columns."""
    return np.frombuffer(packed, dtype="<f8").reshape(-1, width)


def frame(
    table: Floats, columns: Sequence[str], names: Mapping[int, Sequence[str]], integers: Sequence[int] = ()
) -> pd.DataFrame:
    """A data frame of `table`. The columns whose positions are keys of `names` hold positions in those lists."""

    def column(position: int) -> Any:
        values = table[:, position]
        if position in names:
            codes: Any = values.astype(np.int64)
            return pd.Categorical.from_codes(codes, categories=pd.Index(names[position]))
        return values.astype(np.int64) if position in integers else values

    # By position, since a species may be called `time` or `path`.
    return pd.DataFrame({i: column(i) for i in range(len(columns))}).set_axis(list(columns), axis="columns")


def source(table: Table, fields: Sequence[str], time_column: object = None) -> _native.Source:
    """A table in the form that the reader takes. `fields` name the columns of a bare array, after the time."""
    if isinstance(table, str) and "\n" in table:
        return _native.Source.content(table.encode())
    if isinstance(table, str | os.PathLike):
        return _native.Source.path(os.fspath(table))
    if isinstance(table, pd.Series):
        table = table.to_frame(fields[0] if table.name is None and fields else table.name)
    if isinstance(table, pd.DataFrame):
        columns = _frame_columns(table, time_column)
    elif isinstance(table, np.ndarray):
        columns = _array_columns(table, fields)
    elif isinstance(table, Mapping):
        columns = [column for name, values in table.items() for column in _named_columns(str(name), values, fields)]
    elif isinstance(table, ArrowTable) and hasattr(table, "columns"):
        columns = _arrow_columns(table)
    elif hasattr(table, "read"):
        file: Any = table
        content = file.read()
        return _native.Source.content(content.encode() if isinstance(content, str) else content)
    else:
        kinds = "a data frame, an array, a dictionary of columns, a path or an open file"
        raise TypeError(f"a table must be {kinds}, not {type(table).__name__}")
    return _native.Source.columns([(header, _values(header, column)) for header, column in columns])


Columns: TypeAlias = "list[tuple[str, pd.Series[Any]]]"


def _frame_columns(table: pd.DataFrame, time_column: object) -> Columns:
    """The columns, after the levels of the index that mean something."""
    columns: Columns = [(_header(name), column) for name, column in table.items()]
    headers, index = [header for header, _ in columns], table.index
    if index.nlevels > 1 or index.name is not None:
        named = [(i, str(name)) for i, name in enumerate(index.names) if name is not None and str(name) not in headers]
        return [(name, pd.Series(index.get_level_values(i))) for i, name in named] + columns
    # Integers without a name are row numbers, also after rows have been dropped.
    is_clock = index.dtype.kind in "fmM"
    if is_clock and time_column is None and not any(header.lower() == "time" for header in headers):
        return [("time", pd.Series(index)), *columns]
    return columns


def _arrow_columns(table: Any) -> Columns:
    """Column by column, so that neither library is needed to read the other's tables."""
    pairs = (
        zip(table.column_names, table.columns, strict=True)
        if hasattr(table, "column_names")
        else table.to_dict().items()
    )
    return [(name, _series(values)) for name, values in pairs]


def _header(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _series(values: Any) -> "pd.Series[Any]":
    """A masked array's hidden values become NaN."""
    series: pd.Series[Any] = pd.Series(values)
    # Arrow's integers become floats beside a null, which would merge long barcodes.
    if hasattr(values, "null_count") and series.dtype.kind == "f" and (series.abs() >= 1e15).any():
        series = pd.Series(values.to_pylist() if hasattr(values, "to_pylist") else values.to_list(), dtype=object)
    return series


def _array_columns(table: NDArray[Any], fields: Sequence[str]) -> Columns:
    if table.dtype.names:
        return [(name, _series(table[name])) for name in table.dtype.names]
    if table.ndim == 2 and table.shape[1] == 1 + len(fields):
        return [(name, _series(values)) for name, values in zip(["time", *fields], table.T, strict=True)]
    if table.ndim == 2 and table.shape[1] > 2 and len(fields) == 1:
        return [("time", _series(table[:, 0])), *_named_columns(fields[0], table[:, 1:], fields)]
    raise DataError(
        f"an array must have the columns {', '.join(['time', *fields])}, but its shape is {table.shape}\n"
        "help: give a data frame or a dictionary, whose columns have names"
    )


def _named_columns(name: str, values: Any, fields: Sequence[str]) -> Columns:
    """One column, or a cell for each column of a matrix."""
    if np.ndim(values) == 1:
        return [(name, _series(values))]
    if np.ndim(values) == 2 and list(fields) == [name]:
        return [(str(cell), _series(column)) for cell, column in enumerate(np.asanyarray(values).T, start=1)]
    raise DataError(
        f"`{name}` has the shape {np.shape(values)}, and not that of a column\n"
        "help: only a model's sole observation can be a matrix, with a row for each time and a column for each cell"
    )


def _values(header: str, column: "pd.Series[Any]") -> bytes | list[str]:
    """Packed doubles, or else text, which the reader takes as it would the fields of a file."""
    kind = column.dtype.kind
    if kind == "c":
        raise DataError(f"the column `{header}` holds complex numbers")
    if kind in "biuf":
        numbers = column.to_numpy(dtype="<f8", na_value=np.nan)
        # Long barcodes must stay apart as the names of cells.
        if kind == "f" or not (np.abs(numbers) >= 1e15).any():
            return numbers.tobytes()
    if getattr(getattr(column.dtype, "pyarrow_dtype", column.dtype), "tz", None) is not None:
        column = column.dt.tz_convert(None)
    codes, distinct = pd.factorize(column)
    labels = [_duration(value) if isinstance(value, pd.Timedelta) else str(value) for value in distinct]
    texts: list[str] = np.array([*labels, ""], dtype=object)[codes].tolist()
    return texts


def _duration(span: pd.Timedelta) -> str:
    """As a clock time whose hours may pass 24."""
    seconds, nanoseconds = divmod(abs(span.value), 10**9)
    sign = "-" if span.value < 0 else ""
    return f"{sign}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}.{nanoseconds:09}"
