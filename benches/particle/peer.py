"""The bootstrap filter of the package `particles`, driving a vectorised NumPy simulator of the two-state gene."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import particles  # type: ignore[import-not-found, import-untyped, unused-ignore]
from numpy.typing import NDArray
from particles import collectors, distributions

Array = NDArray[np.float64]

# The change of (G_on, mRNA, Protein) under each reaction, in the order of the propensities below.
CHANGES = np.array([[1, -1, 0, 0, 0, 0], [0, 0, 1, 0, 0, -1], [0, 0, 0, 1, -1, 0]], dtype=float)

# Particles are simulated this many at a time, so that the arrays stay in the cache.
BATCH = 8192


def plain(states: Array, rates: list[float], duration: float, rng: np.random.Generator) -> Array:
    """Gillespie's direct method on all rows of `states` at once, from a matrix of propensities and one of changes."""
    result = states.copy()
    left = np.full(len(states), duration)
    rows = np.arange(len(states))
    while len(rows):
        gene, mrna, protein = result[rows].T
        propensities = np.array([1 - gene, gene, gene, mrna, protein, mrna]) * np.array(rates)[:, None]
        cumulative = propensities.cumsum(axis=0)
        left[rows] -= rng.standard_exponential(len(rows)) / cumulative[-1]
        reaction = (cumulative <= rng.random(len(rows)) * cumulative[-1]).sum(axis=0)
        going = left[rows] > 0
        rows = rows[going]
        result[rows] += CHANGES.T[reaction[going]]
    return result


def tuned(states: Array, rates: list[float], duration: float, rng: np.random.Generator) -> Array:
    """The same, written out for this network: contiguous columns, sums in place, and no indexing by row."""
    c1, c2, c3, c4, c5, c6 = rates
    result = np.empty_like(states)
    gene, mrna, protein = states.T.copy()
    rows = np.arange(len(states))
    left = np.full(len(states), duration)
    while len(rows):
        cumulative = [
            c1 * (1 - gene),
            c2 * gene,
            c3 * gene,
            c4 * mrna,
            c5 * protein,
            c6 * mrna,
        ]
        for earlier, later in pairwise(cumulative):
            later += earlier
        total = cumulative.pop()
        left -= rng.standard_exponential(len(rows)) / total
        pick = rng.random(len(rows)) * total
        passed = np.zeros(len(rows), dtype=np.uint8)
        for bound in cumulative:
            passed += (bound <= pick).view(np.uint8)
        reaction = passed.astype(np.intp)
        going = left > 0
        if not going.all():
            done = np.flatnonzero(~going)
            result[rows[done]] = np.column_stack([gene[done], mrna[done], protein[done]])
            gene, mrna, protein = gene[going], mrna[going], protein[going]
            rows, left, reaction = rows[going], left[going], reaction[going]
        gene += CHANGES[0].take(reaction)
        mrna += CHANGES[1].take(reaction)
        protein += CHANGES[2].take(reaction)
    return result


def two_state(
    times: list[float],
    values: list[float],
    rates: list[float],
    sd: float,
    n: int,
    simulator: str,
) -> Callable[[], float]:
    """The log-likelihood from `n` particles, with the mean and variance of the state worked out at each row."""
    advance = {"plain": plain, "tuned": tuned}[simulator]
    durations = np.diff([0.0, *times])

    class TwoState(particles.FeynmanKac):  # type: ignore[misc]
        def __init__(self) -> None:
            super().__init__(T=len(times))
            self.rng = np.random.default_rng(1)

        def M0(self, size: int) -> Array:
            return self.M(0, np.zeros((size, 3)))

        def M(self, t: int, previous: Array) -> Array:
            batches = np.array_split(previous, -(-len(previous) // BATCH))
            return np.concatenate([advance(batch, rates, durations[t], self.rng) for batch in batches])

        def logG(self, t: int, previous: Any, states: Array) -> Any:
            return distributions.Normal(loc=states[:, 2], scale=sd).logpdf(values[t])

    def run(size: int = n) -> float:
        smc = particles.SMC(
            fk=TwoState(),
            N=size,
            resampling="systematic",
            collect=[collectors.Moments()],
        )
        smc.run()
        return float(smc.logLt)

    run(100)  # The package compiles its resampling at the first call.
    return run
