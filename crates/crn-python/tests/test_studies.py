"""Conditions, random effects, fixed cells and outputs."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import crnfilter

MODEL = """
species.X = 0
parameters.k = { value = 4, by = "strain" }
parameters.gain = { value = 10, spread = 0.2 }
reactions.birth = { equation = "-> X", rate = "k" }
observations.y = { kind = "snapshot", signal = "gain * X", noise = "normal(8)" }
outputs.double = "2 * X"
outputs.daily = "24 * k"
priors.k = "lognormal(1, 1)"
"""


@pytest.fixture(scope="module")
def films():
    parts = [
        crnfilter.simulate(MODEL, until=2, every=1, cells=70, condition={"strain": strain}, set={"k": k}, seed=k).data
        for strain, k in [("a", 3), ("b", 8)]
    ]
    return pd.concat(part.assign(cell=part["strain"].astype(str) + part["cell"].astype(str)) for part in parts)


def test_outputs_and_own_values_follow_the_species(films):
    result = crnfilter.filter(MODEL, films.head(6), method="lna", set={"k[a]": 3})
    assert list(result.wide().columns) == ["X", "double", "gain"]
    assert result.outputs == {"daily[a]": 72}
    online = crnfilter.OnlineFilter(MODEL, method="lna", condition={"strain": "a"}, set={"k[a]": 3})
    estimates = [online.observe(row.time, y=row.y) for row in films.head(3).itertuples()]
    assert estimates[-1]["gain"].mean == pytest.approx(result.wide().iloc[2]["gain"], rel=1e-4)


def test_the_likelihood_of_fixed_cells_is_that_of_their_levels():
    model = MODEL.replace("{ value = 10, spread = 0.2 }", "1").replace("normal(8)", "none")
    table = pd.DataFrame({"strain": ["a", "b"] * 50, "time": 1.0, "y": np.arange(100) % 7})
    likelihood = pickle.loads(pickle.dumps(crnfilter.LogLikelihood(model, table, fixed_cells=True)))
    assert likelihood.names == ["k[a]", "k[b]"]
    assert likelihood([2, 5]) == pytest.approx(stats.poisson.logpmf(table["y"], [2, 5] * 50).sum())


@pytest.mark.parametrize("fixed", [False, True])
def test_executors_give_the_same_bytes(films, fixed):
    options = {"method": "lna", "fixed_cells": fixed}
    search = {"estimate": "mle", "starts": 1, "max_evaluations": 20}
    alone, fitted = crnfilter.filter(MODEL, films, **options), crnfilter.fit(MODEL, films, **options, **search)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster) as client, ThreadPoolExecutor(3) as pool:
        for executor in (client, pool):
            shared = crnfilter.filter(MODEL, films, executor=executor, **options)
            assert shared.estimates.equals(alone.estimates)
            assert shared.summary == alone.summary
            assert crnfilter.fit(MODEL, films, executor=executor, **options, **search).summary == fitted.summary


def test_draws_give_a_mixture():
    model = MODEL.replace("{ value = 10, spread = 0.2 }", "1")
    draws = pd.DataFrame({"k[a]": [2, 2, 8], "lp__": 0.0})
    solution = crnfilter.solve(model, until=1, condition={"strain": "a"}, with_draws=draws)
    assert solution.wide("sd").iloc[1]["X"] == pytest.approx(12**0.5)


def test_predictions_forecasts_and_firings():
    model = """
    species.X = 0
    reactions.birth = { equation = "-> X", rate = 10 }
    observations.y = { kind = "count", reactions = ["birth"], noise = "binomial(0.5)" }
    """
    data = pd.DataFrame({"time": [1, 2], "y": [0, 7]})
    result = crnfilter.filter(model, data, until=4, predictions=True, forecasts=True, firings=True)
    assert result.predictions["log_likelihood"].sum() == pytest.approx(result.log_likelihood)
    assert result.predictions[["median", "upper", "pit"]].iloc[0].tolist() == pytest.approx([5, 9, 0.003368973])
    assert result.forecasts[["time", "mean"]].to_numpy().ravel() == pytest.approx([4, 10])
    assert result.firings.query("reaction == 'birth'")["mean"].tolist() == pytest.approx([5, 12])


def test_a_design_may_hold_times_alone_and_take_a_condition():
    model = crnfilter.Model(
        "species.X = 0\nparameters.k = { value = { a = 0, b = 400 }, by = 'strain' }\n"
        "reactions.birth = { equation = '-> X', rate = 'k' }\n"
        "observations.y = { kind = 'snapshot', signal = 'X', noise = 'none' }"
    )
    for design in [{"time": [1, 2]}, {"time": [1, 2], "strain": ["a", "a"], "y": [0, 0]}]:
        data = crnfilter.simulate(model, like=design, condition={"strain": "b"}).data
        assert list(data["time"]) == [1, 2]
        assert (data["y"] > 0).all()
