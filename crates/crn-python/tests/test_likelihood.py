"""The likelihood as a function, and the filter that takes one row at a time."""

import math
import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import crnfilter


def test_the_closed_form_in_every_spelling(births):
    log_likelihood = crnfilter.LogLikelihood(*births)
    for point in [[3], (3.0,), np.array([3.0]), 3.0, {"k": 3}, pd.Series({"k": 3.0}), pd.Series([3.0])]:
        assert log_likelihood(point) == pytest.approx(5 * math.log(3) - 6, abs=1e-9)
    assert log_likelihood.log_posterior([3]) - log_likelihood([3]) == pytest.approx(stats.gamma.logpdf(3, 2))


def test_scipy_finds_the_maximum(births):
    log_likelihood = crnfilter.LogLikelihood(*births)
    found = optimize.minimize(lambda x: -log_likelihood(np.exp(x)), np.log(log_likelihood.start))
    assert math.exp(found.x[0]) == pytest.approx(2.5, abs=1e-4)


def test_the_gradient_has_its_closed_form_and_suits_scipy(births):
    log_likelihood = crnfilter.LogLikelihood(*births)
    value, gradient = log_likelihood.value_and_gradient({"k": 3})
    assert [value, *gradient] == pytest.approx([5 * math.log(3) - 6, 5 / 3 - 2], abs=1e-7)
    found = optimize.minimize(log_likelihood.negative, log_likelihood.start, jac=True, bounds=[(0.01, None)])
    assert found.x[0] == pytest.approx(2.5, abs=1e-4)
    assert log_likelihood.value_and_gradient([0])[0] == -math.inf
    with pytest.raises(crnfilter.CrnError, match="no gradient"):
        crnfilter.LogLikelihood(*births, method="particle").value_and_gradient([3])


def test_bad_points(births):
    strict, lenient = crnfilter.LogLikelihood(*births), crnfilter.LogLikelihood(*births, on_error="reject")
    assert strict([0]) == lenient([-1]) == lenient([math.nan]) == strict.log_posterior([-1]) == -math.inf
    for point in [[-1], [math.nan]]:
        with pytest.raises(crnfilter.ModelError):
            strict(point)
    for point in [[1, 2], {"g": 1}]:
        with pytest.raises(crnfilter.UsageError):
            lenient(point)


def test_values_go_to_the_named_parameters(model, plate):
    log_likelihood = crnfilter.LogLikelihood(model, plate, free=["sigma", "k"], method="lna", set={"g": 0.7})
    expected = crnfilter.filter(model, plate, method="lna", set={"sigma": 2, "k": 6, "g": 0.7}).log_likelihood
    assert log_likelihood([2, 6]) == log_likelihood({"sigma": 2}) == pytest.approx(expected, rel=1e-9)


def test_the_seed_belongs_to_the_call(model, plate):
    log_likelihood = crnfilter.LogLikelihood(model, plate.head(4), method="particle", particles=100, seed=3)
    assert log_likelihood([6], seed=4) != log_likelihood([6]) == log_likelihood([6], seed=3)


def test_threads_and_pickles_agree(model, plate):
    log_likelihood = crnfilter.LogLikelihood(model, plate.head(40))
    points = [[k] for k in np.linspace(3, 9, 40)]
    expected = [log_likelihood(point) for point in points]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(log_likelihood, points)) == expected
    assert pickle.loads(pickle.dumps(log_likelihood))(points[0]) == expected[0]


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe only on Linux")
def test_it_survives_a_fork(model, plate):
    log_likelihood = crnfilter.LogLikelihood(model, plate, method="particle", particles=200)
    expected = log_likelihood([5])
    context = multiprocessing.get_context("fork")
    answers = context.Queue()
    child = context.Process(target=lambda: answers.put(log_likelihood([5])), daemon=True)
    child.start()
    assert answers.get(timeout=60) == expected
    child.join(60)


def test_rows_one_at_a_time_match_the_batch(model, plate):
    data = plate.head(4)
    batch = crnfilter.filter(model, data, at=5)
    online = crnfilter.OnlineFilter(model, pmf=True)
    estimates = [online.observe(row.time, y=row.y) for row in data.itertuples()]
    with pytest.raises(crnfilter.DataError):
        online.observe(1.0, y=3)
    estimates.append(online.forecast(5))
    assert [estimate["X"].mean for estimate in estimates] == pytest.approx(batch.estimates["mean"].tolist(), abs=1e-6)
    assert online.log_likelihood == pytest.approx(batch.log_likelihood, abs=1e-6)
    law = estimates[-1].pmf["X"]
    assert (law * law.index).sum() == pytest.approx(estimates[-1].to_frame().loc["X", "mean"])


def test_a_copy_tries_an_input_out():
    online = crnfilter.OnlineFilter(crnfilter.example("light-pulse").model, method="ffsp")
    dark = online.copy()
    dark.set_input("light", 0, 0)
    assert dark.forecast(4)["G_on"].mean == 0
    assert online.forecast(4)["G_on"].mean == pytest.approx(0.6 * (1 - math.exp(-2)), abs=1e-6)


def test_a_value_that_may_be_off_comes_with_a_warning():
    model = """
    species.X = 15
    parameters.k = 15
    reactions.make = { equation = "-> X", propensity = "k + 290 * X^6 / (110^6 + X^6)" }
    reactions.decay = { equation = "X ->", rate = 1 }
    observations.y = { kind = "snapshot", signal = "X", noise = "normal(1000)" }
    """
    data = pd.DataFrame({"time": np.arange(1, 101), "y": 6000 * np.random.default_rng(1).normal(size=100)})
    log_likelihood = crnfilter.LogLikelihood(model, data, method="ffsp")
    with pytest.warns(crnfilter.CrnWarning, match="mode"):
        log_likelihood([15.0])
