"""The particle filter of `pypomp` on the two measles models, vectorised over the particles, with its samplers."""

import os
from collections.abc import Callable
from typing import Any

if hasattr(os, "sched_setaffinity"):  # JAX sizes its thread pool by the cores that it may use.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import jax  # type: ignore[import-not-found, unused-ignore]
import jax.numpy as jnp  # type: ignore[import-not-found, unused-ignore]
import pandas as pd  # type: ignore[import-untyped, unused-ignore]
import pypomp  # type: ignore[import-not-found, unused-ignore]
from jax.scipy.stats import nbinom, norm  # type: ignore[import-not-found, unused-ignore]
from pypomp.random import fast_binomial, fast_gamma, fast_poisson  # type: ignore[import-not-found, unused-ignore]

YEAR = 365.25
State = dict[str, Any]


def runner(
    parameters: dict[str, float], cases: list[float], n: int, start: State, week: float, **model: Any
) -> Callable[[], float]:
    """A filter that has been compiled by a first run."""

    def rinit(theta_: Any, key: Any, covars: Any, t0: Any) -> State:
        return start

    pomp = pypomp.Pomp(
        ys=pd.DataFrame({"cases": cases}, index=[model["t0"] + week * (row + 1) for row in range(len(cases))]),
        theta=pypomp.PompParameters(parameters),
        statenames=list(start),
        rinit=rinit,
        nstep=7,
        accumvars=["C"],
        **model,
    )

    def run() -> float:
        pomp.pfilter(J=n, key=jax.random.key(1))
        return float(pomp.results_history[-1].logLiks.item())

    run()
    return run


def consett(parameters: dict[str, float], cases: list[float], inputs: list[list[float]], n: int) -> Callable[[], float]:
    def rproc(X_: State, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> State:
        first, second = jax.random.split(key)
        infected = fast_binomial(first, X_["S"], -jnp.expm1(-theta_["Beta"] * X_["I"] / theta_["N"] * dt))
        recovered = fast_binomial(second, X_["I"], jnp.full_like(X_["I"], -jnp.expm1(-theta_["gamma"] * dt)))
        return {"S": X_["S"] - infected, "I": X_["I"] + infected - recovered, "C": X_["C"] + recovered}

    def dmeas(Y_: State, X_: State, theta_: Any, covars: Any, t: Any) -> Any:
        k, mean = theta_["k"], theta_["rho"] * X_["C"]
        return nbinom.logpmf(Y_["cases"], k, k / (k + mean + 1e-5))

    start = {"S": float(round(parameters["eta"] * parameters["N"])), "I": 1.0, "C": 0.0}
    return runner(parameters, cases, n, start, 1.0, t0=0.0, rproc=pypomp.vectorized(rproc), dmeas=dmeas)


def london(parameters: dict[str, float], cases: list[float], inputs: list[list[float]], n: int) -> Callable[[], float]:
    demography = jnp.array(inputs)

    def exits(key: Any, count: Any, first: Any, second: Any) -> tuple[Any, Any]:
        keys, total = jax.random.split(key), jnp.broadcast_to(first + second, count.shape)
        either = fast_binomial(keys[0], count, -jnp.expm1(-total))
        return either - fast_binomial(keys[1], either, second / total), either

    def rproc(X_: State, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> State:
        p, keys, ones = theta_, jax.random.split(key, 5), jnp.ones_like(X_["S"])
        day = jnp.mod(jnp.round(t), YEAR)
        pop, births = demography[jnp.round(t + 2).astype(int)]
        term = sum((day >= low) & (day <= high) for low, high in [(7, 100), (115, 199), (252, 300), (308, 356)])
        season = jnp.where(term, 1 + p["amplitude"] * 0.2411 / 0.7589, 1 - p["amplitude"])
        beta, death = p["R0"] * season * -jnp.expm1(-(p["gamma"] + p["mu"]) / YEAR), p["mu"] / YEAR
        shape = 1 / (p["sigmaSE"] ** 2 * YEAR)
        force = beta * (X_["I"] + p["iota"]) ** p["alpha"] / pop * fast_gamma(keys[0], shape * ones) / shape
        entry = jnp.where((day > 251) & (day <= 252), p["cohort"] * births, 0)
        born = fast_poisson(keys[1], ((1 - p["cohort"]) * births / YEAR + entry) * ones)
        infected, left_s = exits(keys[2], X_["S"], force, death)
        fell_ill, left_e = exits(keys[3], X_["E"], p["sigma"] / YEAR, death)
        recovered, left_i = exits(keys[4], X_["I"], p["gamma"] / YEAR, death)
        changes = {"S": born - left_s, "E": infected - left_e, "I": fell_ill - left_i, "C": recovered}
        return {name: X_[name] + change for name, change in changes.items()}

    def dmeas(Y_: State, X_: State, theta_: Any, covars: Any, t: Any) -> Any:
        y, mean = Y_["cases"], theta_["rho"] * X_["C"]
        sd = jnp.sqrt(mean * (1 - theta_["rho"] + theta_["psi"] ** 2 * mean)) + 1e-18
        return jnp.log(norm.cdf(y + 0.5, mean, sd) - jnp.where(y > 0, norm.cdf(y - 0.5, mean, sd), 0) + 1e-18)

    shares = sum(parameters[f"{name}_0"] for name in "SEIR")
    start = {name: float(round(inputs[0][0] * parameters[f"{name}_0"] / shares)) for name in "SEI"} | {"C": 0.0}
    return runner(parameters, cases, n, start, 7.0, t0=-2.0, rproc=pypomp.vectorized(rproc), dmeas=dmeas)
