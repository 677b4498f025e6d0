"""Every form of a table gives the same data."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import crnfilter

TIMES = np.array([0.5, 1.0, 30.0])
VALUES = np.array([[2.5, 3.0], [np.nan, 0.1 + 0.2], [7.0, 6.5]])
LONG = pd.DataFrame({"cell": [1, 1, 1, 2, 2, 2], "time": np.tile(TIMES, 2), "y": VALUES.T.ravel()})
WIDE = pd.DataFrame(VALUES, index=TIMES, columns=[1, 2])
HOURS = pd.to_timedelta(TIMES, unit="h")
NOON = pd.Timestamp("2024-03-30 12:00")

FORMS = {
    "long": (LONG, {}),
    "shuffled": (LONG.iloc[[2, 4, 0, 5, 1, 3]], {}),
    "indexed": (LONG.set_index(["cell", "time"]), {}),
    "series": (LONG.set_index(["cell", "time"])["y"].rename(None), {}),
    "nullable": (LONG.convert_dtypes(), {}),
    "objects": (LONG.astype(object).where(LONG.notna(), None), {}),
    "categorical": (LONG.astype({"cell": "category"}), {}),
    "renamed": (
        LONG.set_axis(["well", "when", "glow"], axis="columns").fillna(-999),
        {"cell_column": "well", "time_column": "when", "observe": {"y": "glow"}, "missing": -999},
    ),
    "wide": (WIDE, {}),
    "wide with a blank": (WIDE.assign(blank=0.0).rename_axis("time"), {"ignore": "blank"}),
    "durations": (WIDE.set_axis(HOURS), {"time_unit": "h"}),
    "dates": (WIDE.set_axis(NOON + HOURS), {"time_unit": "h", "time_origin": NOON}),
    "summer time": (
        WIDE.set_axis((NOON + HOURS).tz_localize("UTC").tz_convert("Europe/Zurich")),
        {"time_unit": "h", "time_origin": NOON.tz_localize("UTC").tz_convert("Europe/Zurich")},
    ),
    "dictionary": (LONG.to_dict("list"), {}),
    "dictionary with a matrix": ({"time": TIMES, "y": VALUES}, {}),
    "masked": ({"time": TIMES, "y": np.ma.array(np.nan_to_num(VALUES), mask=np.isnan(VALUES))}, {}),
    "matrix": (np.column_stack([TIMES, VALUES]), {}),
    "structured": (LONG.to_records(index=False), {}),
    "text": (LONG.to_csv(index=False), {}),
}


def measured(data):
    return data.to_frame().dropna().astype({"cell": int}).to_numpy().tolist()


@pytest.mark.parametrize("form", FORMS)
def test_forms(model, form):
    table, options = FORMS[form]
    assert measured(crnfilter.read_data(model, table, **options)) == LONG.dropna().to_numpy().tolist()


def test_files(model, tmp_path):
    LONG.to_csv(tmp_path / "data.csv", index=False, sep=";", decimal=",")
    content = (tmp_path / "data.csv").read_bytes()
    for table in [
        tmp_path / "data.csv",
        str(tmp_path / "data.csv"),
        io.BytesIO(content),
        io.StringIO(content.decode()),
    ]:
        assert measured(crnfilter.read_data(model, table)) == LONG.dropna().to_numpy().tolist()


def test_long_barcodes_stay_apart(model):
    assert crnfilter.read_data(model, LONG.assign(cell=LONG["cell"] + 2**60)).cells == [str(2**60 + 1), str(2**60 + 2)]


@pytest.mark.parametrize(
    "table",
    [
        LONG.iloc[:0],
        pd.DataFrame(),
        pd.DataFrame({"y": [1.0, 2.0, 3.0]}),
        LONG.assign(y=np.inf),
        LONG.assign(y=1j),
        LONG.assign(time=1.0),
        TIMES,
        {"time": TIMES, "y": [1.0]},
        {"time": TIMES, "y": 1.0},
    ],
)
def test_bad_tables_are_refused(model, table):
    with pytest.raises(crnfilter.DataError):
        crnfilter.filter(model, table)


def test_data_stay_with_their_model(model, births):
    data = crnfilter.read_data(model, LONG)
    assert crnfilter.filter(model, data.select(2)).diagnostics.index.tolist() == ["2"]
    with pytest.raises(crnfilter.DataError, match="other observations"):
        crnfilter.filter(births[0], data)
    with pytest.raises(crnfilter.UsageError, match="time_scale"):
        crnfilter.filter(model, data, time_scale=2)
