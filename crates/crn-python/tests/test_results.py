"""Models, options, and what results offer."""

import doctest
import html
import math
import pickle
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crnfilter


def copied(value):
    return pickle.loads(pickle.dumps(value))


def test_a_model_comes_from_text_or_a_file(model, tmp_path):
    changed = model.with_parameters(k=0.1 + 0.2)
    (tmp_path / "model.xml").write_text(changed.to_sbml())
    for twin in [
        crnfilter.Model.from_string(changed.to_toml()),
        crnfilter.Model(tmp_path / "model.xml"),
        copied(changed),
    ]:
        assert twin.parameters == {"k": 0.1 + 0.2, "g": 0.5, "sigma": 1.5}
        assert twin.observations == {"y": "snapshot"}
    assert copied(changed) == changed != model
    with pytest.raises(crnfilter.FileError):
        crnfilter.Model(tmp_path / "absent.toml")


@pytest.mark.parametrize("name", crnfilter.examples())
def test_a_pickled_model_computes_the_same(name):
    example = crnfilter.example(name)
    method = "aggregated" if {"window", "count"} & set(example.model.observations.values()) else "lna"
    method = "hybrid" if name == "ms2-spot" else method
    results = [crnfilter.filter(e.model, e.data, method=method) for e in (example, copied(example))]
    assert results[0].estimates.equals(results[1].estimates)


def test_solve_gives_the_poisson_law(model):
    solution = crnfilter.solve(model, until=2, pmf=True)
    law = solution.pmf.query("time == 2")
    assert np.allclose(law["probability"], stats.poisson.pmf(law["count"], 12 * (1 - math.exp(-1))), atol=1e-9)
    assert crnfilter.solve(model, stationary=True).to_numpy("sd").item() == pytest.approx(math.sqrt(12), abs=1e-6)


def test_arrays_follow_the_table(model, plate):
    example = crnfilter.example("light-pulse")
    result = crnfilter.filter(example.model, example.data, method="lna")
    row = result.estimates.query("cell == '3' and time == 4 and species == 'mRNA'")
    assert result.to_numpy("sd")[2, 2, 2] == result.wide("sd").loc[("3", 4), "mRNA"] == row["sd"].item()
    with pytest.raises(crnfilter.UsageError, match="different times"):
        crnfilter.filter(model, plate.iloc[1:12], method="lna").to_numpy()
    with pytest.raises(crnfilter.UsageError, match="pmf=True"):
        _ = result.pmf


def test_predictions_add_up_to_the_likelihood(model, plate):
    result = crnfilter.filter(model, plate.head(8), method="lna", predictions=True)
    seen = result.predictions
    assert stats.norm.logpdf(seen["value"], seen["mean"], seen["sd"]).sum() == pytest.approx(result.log_likelihood)


def test_a_failed_cell_warns_and_spares_the_others(births):
    model, data = births
    table = pd.concat([data.assign(cell="bad", X=data["X"] * 2), data.assign(cell="good")])
    with pytest.warns(crnfilter.CrnWarning, match="1 of 2 cells failed") as caught:
        result = copied(crnfilter.filter(model, table, method="ffsp"))
    assert caught[0].filename == __file__
    assert result.log_likelihood is None
    assert set(result.estimates["cell"]) == {"good"}
    assert (result.failed["bad"].cell, result.failed["bad"].time) == ("bad", 0.3)


@pytest.mark.parametrize(
    ("keywords", "kind", "words"),
    [
        ({"partciles": 5}, TypeError, "did you mean 'particles'"),
        ({"particles": 2.5}, crnfilter.UsageError, "whole number"),
        ({"seed": -1}, crnfilter.UsageError, "seed"),
        ({"level": float("nan")}, crnfilter.UsageError, "level"),
        ({"level": 90}, crnfilter.UsageError, "between 0 and 1"),
        ({"smooth": "no"}, TypeError, "True or False"),
        ({"method": "kalman"}, crnfilter.UsageError, "ffsp"),
        ({"threads": 0}, crnfilter.UsageError, "threads"),
        ({"shards": 2}, crnfilter.UsageError, "executor"),
        ({"set": {"kk": 1}}, crnfilter.ModelError, "kk"),
        ({"time_unit": "aeon"}, crnfilter.UsageError, "time_unit"),
        ({"method": "ffsp", "max_states": 2}, crnfilter.LimitError, "states"),
    ],
)
def test_bad_options(model, plate, keywords, kind, words):
    with pytest.raises(kind, match=words):
        crnfilter.filter(model, plate.head(4), **keywords)


def test_the_posterior_is_the_conjugate_one(births):
    fitted = copied(crnfilter.fit(*births, ess=2000))
    assert fitted.converged
    assert fitted.parameters["k"] == pytest.approx(7 / 3, abs=0.08)
    assert fitted.model.parameters == fitted.parameters
    draws = fitted.to_arviz().posterior["k"]
    assert draws.dims == ("chain", "draw")
    assert np.array_equal(draws, fitted.to_numpy()[:, :, 0])
    assert np.allclose(fitted.draws["loglik__"], 5 * np.log(fitted.draws["k"]) - 2 * fitted.draws["k"])


def test_a_point_estimate_has_no_draws(births):
    fitted = crnfilter.fit(*births, estimate="map", prior={"k": "gamma(4, 2)"})
    assert fitted.parameters["k"] == pytest.approx(8 / 4, abs=1e-2)
    with pytest.raises(crnfilter.UsageError, match="no draws"):
        fitted.to_arviz()
    with pytest.raises(crnfilter.UsageError, match="belongs to the posterior"):
        crnfilter.fit(*births, estimate="mle", chains=2)


@pytest.mark.parametrize(
    "run",
    [
        lambda model, data: crnfilter.filter(model, data),
        lambda model, data: crnfilter.solve(model, until=2, every=0.5),
        lambda model, data: crnfilter.solve(model, stationary=True),
        lambda model, data: crnfilter.fit(model, data, method="lna", iterations=50),
        lambda model, data: crnfilter.fit(model, data, method="lna", estimate="mle", profile=True),
        lambda model, data: crnfilter.compare(model, data, particles=200),
    ],
)
def test_results_pickle_plot_and_report(model, plate, run, tmp_path):
    original = run(model, plate.head(8))
    result = copied(original)
    assert repr(result) == repr(original)
    assert "<table" in result._repr_html_()
    figure = result.plot()
    assert all(axes.has_data() for axes in figure.axes)
    figure.savefig(tmp_path / "figure.png", dpi=30)
    plt.close(figure)
    report = result.report()
    assert html.unescape(re.search(r'srcdoc="([^"]*)"', report._repr_html_())[1]) == report.html
    for name in ["report.html", "figure.svg"]:
        report.save(tmp_path / name)
        assert "<svg" in (tmp_path / name).read_text(encoding="utf-8")


def test_a_plot_shows_the_cell_that_is_named(model):
    simulation = crnfilter.simulate(model, until=3, every=1, cells=3)
    result = crnfilter.filter(model, simulation.data)
    mean, truth = result.plot("X", cell=2, truth=simulation.truth).axes[1].lines
    assert np.array_equal(mean.get_ydata(), result.to_numpy()[1, :, 0])
    assert np.array_equal(truth.get_ydata(), simulation.plot().axes[0].lines[1].get_ydata())
    assert result.report(cells=2, truth=simulation.truth).svg != result.report(cells=2).svg != result.report().svg
    with pytest.raises(crnfilter.UsageError, match="no cell `4`"):
        result.plot(cell=4)
    plt.close("all")


def test_check(births):
    model, data = births
    assert "ffsp" in crnfilter.check(model)
    with pytest.raises(crnfilter.DataError):
        crnfilter.check(model, data.assign(X=data["X"] * 2))


def test_the_docstrings_run():
    public = [crnfilter, *(getattr(crnfilter, name) for name in crnfilter.__all__)]
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    for item in public:
        runner.run(parser.get_doctest(item.__doc__, dict(vars(sys.modules["crnfilter"])), item.__name__, None, 0))
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize("page", ["README.md", "../../docs/python.md"])
def test_the_manual_runs(page, tmp_path, monkeypatch):
    text = (Path(__file__).parents[1] / page).read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert names["result"].method == "ffsp"
    plt.close("all")


@pytest.mark.filterwarnings("ignore::crnfilter.CrnWarning")
def test_iterated_filtering_gives_its_searches_and_its_error():
    example = crnfilter.example("town-outbreak")
    fitted = crnfilter.fit(example.model, example.data, step=0.25, particles=200, estimate="mle", starts=2)
    assert fitted.searches.groupby("search").size().tolist() == [80, 40]
    assert fitted.searches.columns.tolist() == ["beta", "reported", "loglik__"]
    assert fitted.searches.loc[(0, 79), "reported"] == pytest.approx(0.2, abs=0.04)
    assert 0 < fitted.log_likelihood_se < 0.2


def test_arviz_gets_the_log_likelihood_of_each_cell(births):
    model, data = births
    slow = pd.DataFrame({"time": [0, 0.5, 3.0], "X": [0, 1, 1]})
    fitted = crnfilter.fit(model, pd.concat([data.assign(cell="a"), slow.assign(cell="b")]), iterations=20, warmup=50)
    converted = fitted.to_arviz()
    k, cells = converted.posterior["k"].to_numpy(), converted.log_likelihood["cells"]
    assert np.allclose(cells.sel(cell="a"), 5 * np.log(k) - 2 * k)
    assert np.allclose(cells.sel(cell="b"), np.log(k) - 3 * k)


def test_a_simulation_takes_the_design_of_some_data(model, plate):
    like = crnfilter.simulate(model, like=plate, seed=1).data
    assert like["cell"].astype(str).equals(plate["cell"].astype(str))
    assert like["time"].equals(plate["time"])
    assert like["y"].isna().equals(plate["y"].isna())
    assert like["y"].mean() == pytest.approx(plate["y"].mean(), abs=0.3)
    with pytest.raises(crnfilter.UsageError, match="leave out `until`"):
        crnfilter.simulate(model, like=plate, until=2)


def test_a_fit_is_checked(model, plate):
    with pytest.warns(crnfilter.CrnWarning) as caught:
        fitted = crnfilter.fit(model, plate, estimate="mle", method="ffsp", set={"sigma": 0.75})
    assert any("noise may be set too low" in str(warning.message) for warning in caught)
    assert fitted.checks.loc[("y", "mean"), "data"] == pytest.approx(plate["y"].mean())
    assert fitted.checks.loc[("y", "sd about the mean course of data and simulations"), "fails"]
    assert crnfilter.fit(model, plate.head(8), estimate="mle", method="ffsp", check_runs=0).checks.empty


def test_plots_take_a_selection():
    model = crnfilter.Model("""
        species = { Off = 1, On = 0, X = 0 }
        reactions.switch = { equation = "Off <-> On", rate = [1, 1] }
        reactions.make = { equation = "On -> On + X", rate = 20 }
        observations.y = { kind = "snapshot", signal = "X", noise = "poisson" }
    """)
    simulation = crnfilter.simulate(model, until=4, every=1, cells=3)
    result = crnfilter.filter(model, simulation.data)
    assert [axes.get_ylabel() for axes in result.plot().axes] == ["y", "On", "X"]
    figure = result.plot("X", cell=[3, 1], time=(2, None), log=True, data=False)
    assert [(axes.get_title(), axes.get_yscale()) for axes in figure.axes] == [("cell 3", "log"), ("cell 1", "log")]
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), result.to_numpy()[2, 2:, 2])
    assert [list(line.get_xdata()) for line in simulation.plot("X", cells="2", time=(1, 2)).axes[0].lines] == [[1, 2]]
    assert ">Off<" in result.report(species="Off", time=(1, 3), log=True).svg
    for draw in (result.plot, result.report):
        with pytest.raises(crnfilter.UsageError, match="from 0 to 4"):
            draw(time=(5, 6))
    plt.close("all")
