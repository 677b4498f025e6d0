"""The DUSP1 likelihood by SciPy's LSODA, on two alleles and a box of RNA counts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import odeint
from scipy.linalg import solve_banded

# A state is 3 × RNA + the active alleles, so no reaction reaches further than this from the diagonal.
BAND = 3


def generator(size: int, on: float, off: float, transcribe: float, loss: float) -> Any:
    """The matrix of the master equation. Nothing is made at the edge of the box."""
    rna, active = np.divmod(np.arange(3 * size), 3)
    rates = {1: on * (2 - active), -1: off * active, 3: transcribe * active * (rna < size - 1), -3: loss * rna}
    diagonals = np.array([*rates.values(), -sum(rates.values())], dtype=float)
    return sparse.dia_array((diagonals, [-step for step in rates] + [0]), shape=(3 * size, 3 * size))


def banded(matrix: Any) -> Any:
    """In LAPACK's layout."""
    bands = np.zeros((2 * BAND + 1, matrix.shape[0]))
    bands[BAND - matrix.offsets] = matrix.data
    return bands


def likelihood(parameters: dict[str, float], cells: list[list[float]], size: int, rtol: float) -> Callable[[], float]:
    """The matrices are built, and equal cells counted, beforehand."""
    p = parameters
    rest = generator(size, p["k_on"], p["k_off"], p["k_tx"], p["k_loss"])
    driven = generator(size, p["k_on"] * p["boost"], 0, 0, 0)
    rest_bands, driven_bands, rest, driven = banded(rest), banded(driven), rest.tocsr(), driven.tocsr()
    distinct, copies = np.unique(cells, axis=0, return_counts=True)
    times, at = np.unique(np.append(distinct[:, 0], 0), return_inverse=True)
    counts = distinct[:, 1].astype(int)

    def pulse(t: float) -> float:
        return float(np.exp(-p["fade"] * t) * (1 - np.exp(-p["rise"] * t)))

    def evaluate() -> float:
        # The stationary distribution, with the first state's balance traded for its scale.
        bands, unit = rest_bands.copy(), np.eye(1, 3 * size)[0]
        bands[BAND, 0] -= 1
        start = solve_banded((BAND, BAND), bands, -unit)
        solution = odeint(
            lambda y, t: rest @ y + pulse(t) * (driven @ y),
            start / start.sum(),
            times,
            Dfun=lambda y, t: rest_bands + pulse(t) * driven_bands,
            ml=BAND,
            mu=BAND,
            rtol=rtol,
            atol=rtol * 1e-6,
            mxstep=100_000,
        )
        return float(copies @ np.log(solution.reshape(len(times), size, 3).sum(axis=2)[at[:-1], counts]))

    return evaluate


def best_settings(parameters: dict[str, float], cells: list[list[float]], accuracy: float) -> tuple[float, int, float]:
    """The value on a far larger box, then the smallest box and the loosest tolerance that stay within `accuracy`."""
    least = int(max(count for _, count in cells)) + 1
    reference = likelihood(parameters, cells, 3 * least, 1e-11)()

    def suffices(size: int, rtol: float) -> bool:
        return abs(likelihood(parameters, cells, size, rtol)() - reference) <= accuracy

    size = next(size for size in range(least, 3 * least, 10) if suffices(size, 1e-10))
    return reference, size, next(10.0**-digits for digits in range(3, 11) if suffices(size, 10.0**-digits))
