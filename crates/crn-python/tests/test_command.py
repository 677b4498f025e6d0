"""The package gives the command's results, to the last digit."""

import io
import json
import os
import shutil
import subprocess

import pandas as pd
import pytest

import crnfilter


def assert_same(ours, theirs):
    assert list(ours.columns) == list(theirs.columns)
    for name in ours:
        assert ours[name].dropna().to_dict() == theirs[name].dropna().to_dict(), name


def read(source):
    """By Python's own parser, since that of older pandas may miss the last digit."""
    table = pd.read_csv(source, dtype=object)
    names = ["cell", "species", "parameter", "method", "reference", "note"]
    return table.apply(lambda column: column if column.name in names else column.map(float))


@pytest.fixture(scope="module")
def binary():
    found = os.environ.get("CRN") or shutil.which("crn")
    assert found, "these tests compare with the command: put `crn` on the PATH, or name it in the variable CRN"
    return found


@pytest.fixture
def crn(binary, tmp_path):
    """Runs the command in the test's folder, and reads the table that it prints."""
    return lambda line: read(io.BytesIO(subprocess.check_output([binary, *line.split()], cwd=tmp_path)))


@pytest.mark.parametrize(
    ("name", "flags", "keywords"),
    [
        ("gene-switch", "", {}),
        ("gene-switch", "--smooth --every 0.5 --level 0.5", {"smooth": True, "every": 0.5, "level": 0.5}),
        ("light-pulse", "--certify --tolerance 1e-6", {"certify": True, "tolerance": 1e-6}),
        ("light-pulse", "--set k_on=0.5 --at 3,100", {"set": {"k_on": 0.5}, "at": [3, 100]}),
        ("two-state", "--method moments --order 3", {"method": "moments", "order": 3}),
        ("luciferase", "--method aggregated", {"method": "aggregated"}),
        ("telegraph", "--method lna", {"method": "lna"}),
        (
            "outbreak",
            "--method particle --particles 5e2 --seed 7 --resample-when 0.8 --learn-parameters",
            {"method": "particle", "particles": 5e2, "seed": 7, "resample_when": 0.8, "learn_parameters": True},
        ),
    ],
)
def test_filter(crn, tmp_path, name, flags, keywords):
    example = crnfilter.example(name)
    result = crnfilter.filter(example.model, example.data, **keywords)
    assert_same(result.estimates, crn(f"filter --example {name} --summary s.json {flags}"))
    assert result.summary == json.loads((tmp_path / "s.json").read_text())


def test_distributions_and_paths(crn, tmp_path):
    example = crnfilter.example("gene-switch")
    result = crnfilter.filter(example.model, example.data, pmf=True, paths=2, seed=4)
    crn("filter --example gene-switch --pmf pmf.csv --paths 2 paths.csv --seed 4")
    assert_same(result.pmf, read(tmp_path / "pmf.csv"))
    assert_same(result.paths, read(tmp_path / "paths.csv"))


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--until 1 --every 0.25", {"until": 1, "every": 0.25}),
        ("--at 2 --method ssa --runs 300 --seed 2", {"at": 2, "method": "ssa", "runs": 300, "seed": 2}),
        ("--stationary --method lna", {"stationary": True, "method": "lna"}),
    ],
)
def test_solve(crn, flags, keywords):
    solution = crnfilter.solve(crnfilter.example("gene-switch").model, **keywords)
    assert_same(solution.estimates, crn(f"solve --example gene-switch {flags}"))


def test_simulate(crn, tmp_path):
    simulation = crnfilter.simulate(crnfilter.example("light-pulse").model, until=40, every=5, cells=3, seed=9)
    assert_same(
        simulation.data, crn("simulate --example light-pulse --until 40 --every 5 --cells 3 --seed 9 --truth t")
    )
    assert_same(simulation.truth, read(tmp_path / "t"))


def test_posterior(crn, tmp_path):
    example = crnfilter.example("two-state")
    fitted = crnfilter.fit(example.model, example.data, method="lna", chains=2, warmup=100, iterations=50, seed=5)
    flags = "--method lna --chains 2 --warmup 100 --iterations 50 --seed 5 --draws draws.csv --summary s.json"
    assert_same(fitted.estimates.reset_index(), crn(f"fit --example two-state {flags}"))
    assert_same(fitted.draws.reset_index(drop=True), read(tmp_path / "draws.csv").iloc[:, 3:])
    assert fitted.summary == json.loads((tmp_path / "s.json").read_text())


def test_profiles(crn, tmp_path):
    example = crnfilter.example("two-state")
    fitted = crnfilter.fit(example.model, example.data, method="lna", estimate="mle", fix="sigma", profile=True)
    flags = "--method lna --estimate mle --fix sigma --profiles p.csv"
    assert_same(fitted.estimates.reset_index(), crn(f"fit --example two-state {flags}"))
    assert_same(fitted.profiles, read(tmp_path / "p.csv"))


def test_compare(crn):
    example = crnfilter.example("gene-switch")
    comparison = crnfilter.compare(example.model, example.data, truth=example.truth, particles=300)
    theirs = crn("compare --example gene-switch --particles 300")
    columns = ["method", "log_likelihood", "distance", "error", "coverage"]
    assert_same(comparison.table.reset_index()[columns], theirs[columns])
    assert comparison.reference == "ffsp"


@pytest.mark.parametrize(
    ("text", "table", "kind"),
    [
        ('[species]\nX = 0\n[reactions]\nr = { equation = "X -> Y", rate = 1 }\n', "", crnfilter.ModelError),
        (None, "time,X\n0,0\n1,two\n", crnfilter.DataError),
        (None, "time,X\n0,0\n1,2\n", crnfilter.DataError),
    ],
)
def test_errors_have_the_same_words(binary, tmp_path, births, text, table, kind):
    model, data = tmp_path / "model.toml", tmp_path / "data.csv"
    model.write_text(text or births[0].to_toml())
    data.write_text(table)
    with pytest.raises(kind) as caught:
        crnfilter.filter(model, data)
    printed = subprocess.run([binary, "filter", model, data], capture_output=True, text=True, check=False).stderr
    assert f"error: {caught.value}\n" in printed
    assert caught.value.message in str(caught.value)
    assert caught.value.line is not None
