"""The likelihood of fixed cells under `cases/dusp1.toml`, by one run of LSODA with a banded Jacobian."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from networks import Array
from scipy.integrate import odeint
from scipy.linalg import solve_banded
from scipy.linalg.blas import dgbmv

# A state is 3 * RNA + the active alleles, so no reaction moves it further than this.
BAND = 3


def banded(moves: list[tuple[int, Array]]) -> Array:
    """The generator of some shifts with their rates, in LAPACK's band storage."""
    matrix = np.zeros((2 * BAND + 1, len(moves[0][1])), order="F")
    for shift, rates in moves:
        matrix[BAND + shift] += rates
        matrix[BAND] -= rates
    return matrix


def lsoda(parameters: dict[str, float], cells: list[list[float]], size: int, tolerance: float) -> Callable[[], float]:
    """The work to time: the stationary start, the solution through all times, and the look-up of the histograms."""
    p, n = SimpleNamespace(**parameters), 3 * size
    rna, on = np.divmod(np.arange(n, dtype=float), 3)
    activation = banded([(1, p.k_on * (2 - on))])
    resting = activation + banded([(-1, p.k_off * on), (3, p.k_tx * on * (rna < size - 1)), (-3, p.k_loss * rna)])
    pairs, copies = np.unique(np.array(cells), axis=0, return_counts=True)
    times, rows = np.unique(np.append(pairs[:, 0], 0.0), return_inverse=True)
    # The balance of the first state gives way to fixing its weight.
    pinned, first = resting.copy(), np.eye(1, n)[0]
    pinned[np.arange(BAND, -1, -1), np.arange(BAND + 1)] = first[: BAND + 1]

    def jacobian(_: Array, time: float) -> Array:
        return resting + p.boost * math.exp(-p.fade * time) * -math.expm1(-p.rise * time) * activation

    def slope(pmf: Array, time: float) -> Any:
        return dgbmv(n, n, BAND, BAND, 1.0, jacobian(pmf, time), pmf)

    def run() -> float:
        start = solve_banded((BAND, BAND), pinned, first)
        tolerances = {"rtol": tolerance, "atol": 1e-4 * tolerance, "mxstep": 100_000}
        pmfs = odeint(slope, start / start.sum(), times, Dfun=jacobian, ml=BAND, mu=BAND, **tolerances)
        marginals = pmfs.reshape(len(times), size, 3).sum(axis=2)
        return float(copies @ np.log(marginals[rows[:-1], pairs[:, 1].astype(int)]))

    return run


def tune_lsoda(parameters: dict[str, float], cells: list[list[float]], accuracy: float) -> dict[str, float]:
    """The log-likelihood on a generous box, and the smallest box and loosest tolerance that stay within `accuracy`."""
    fails = int(max(count for _, count in cells))
    passes = 2 * fails + 400
    reference = lsoda(parameters, cells, passes, 1e-13)()

    def error(size: int, tolerance: float) -> float:
        return abs(lsoda(parameters, cells, size, tolerance)() - reference)

    while passes - fails > 4:
        middle = (fails + passes) // 2
        fails, passes = (fails, middle) if error(middle, 1e-12) <= accuracy / 2 else (middle, passes)
    tolerance = next(10 ** (-k / 2) for k in range(8, 25) if error(passes, 10 ** (-k / 2)) <= accuracy)
    return {"reference": reference, "size": passes, "tolerance": tolerance}
