"""Every form of a table gives the same data."""

import datetime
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
DATED = {**LONG.to_dict("list"), "time": [NOON.date() + datetime.timedelta(days=2 * time) for time in LONG["time"]]}
DAYS = {"time_unit": "d", "time_origin": NOON.date(), "time_scale": 0.5}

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
    "polars": (pl.DataFrame(LONG.to_dict("list")), {}),
    "polars dates": (pl.DataFrame(DATED), DAYS),
    "pyarrow dates": (pa.table(DATED), DAYS),
    "pyarrow dates in pandas": (pa.table(DATED).to_pandas(types_mapper=pd.ArrowDtype), DAYS),
    "selected": (LONG.assign(plate=7), {"cell_column": ["cell"], "where": {"plate": [7]}}),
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


def test_rows_make_cells_as_the_keywords_say(model):
    table = pd.concat([LONG.assign(plate=1), LONG.assign(plate=2)])
    assert crnfilter.read_data(model, table, cell_column=["plate", "cell"]).cells == ["1|1", "1|2", "2|1", "2|2"]
    assert crnfilter.read_data(model, table, fixed_cells=True, where={"plate": 2}).cells[0] == "7"
    assert len(crnfilter.read_data(model, table, replicates=True).to_frame()) == 12


def test_conditions_come_back_with_the_table():
    model = crnfilter.Model(
        """
        species.X = 1
        parameters.k = { value = 1, by = "strain" }
        observations.y = { kind = "snapshot", signal = "k * X", noise = "normal(1)", below = 2 }
        """
    )
    table = {"cell": ["a", "a", "b"], "strain": ["wt", "wt", "ko"], "time": [1, 2, 1], "y": ["<2", 3, 4]}
    frame = crnfilter.read_data(model, table).to_frame()
    assert (frame["strain"].tolist(), frame["y"].tolist()) == (table["strain"], [2, 3, 4])


def test_inputs_from_a_second_table():
    model = crnfilter.Model(
        """
        species.X = 0
        inputs.light = {}
        reactions.make = { equation = "-> X", rate = "light" }
        observations.y = { kind = "snapshot", signal = "X", noise = "none" }
        """
    )
    lamps = pd.DataFrame({"cell": ["a", "a", "b"], "time": [0, 1, 0], "light": [2, 5, 1]})
    dark = pd.DataFrame({"cell": ["a", "b"], "time": 2, "y": 0})
    # No birth has the probability exp(-the integral of the light).
    assert crnfilter.filter(model, dark, input_table=lamps).log_likelihood == pytest.approx(-7 - 2)
    solved = crnfilter.solve(model, until=2, every=2, input_table=lamps.iloc[:2])
    assert solved.estimates["mean"].iloc[-1] == pytest.approx(7)
