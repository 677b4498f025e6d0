"""The exact log-likelihood on a fixed box, with SciPy's dense `expm` or with `expm_multiply`.

Each function builds its matrices, and returns a run that yields the terms of the log-likelihood. Only the run is timed.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from networks import Array, Network
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

Box = tuple[int, ...]
# The times and the values of one cell. A missing value is None.
Cell = dict[str, list[Any]]
Run = Callable[[], Iterator[float]]

# Exponentials are taken in stacks of about this many entries, which saves calls and still fits the cache.
STACK_ENTRIES = 1 << 16


def moves(network: Network, box: Box, count: int, observed: int) -> tuple[sparse.csr_array, Array]:
    """The rates between states of the reactions that change the observed count by `observed`, and the total rate."""
    states = np.indices(box).reshape(len(box), -1)
    size = states.shape[1]
    matrix, total = sparse.csr_array((size, size)), np.zeros(size)
    for reaction in network.reactions:
        rates = np.broadcast_to(reaction.propensity(states.astype(float), count), size)
        total += rates
        if reaction.observed == observed:
            targets = states + np.array(reaction.hidden)[:, None]
            kept = np.flatnonzero(((targets >= 0) & (targets < np.array(box)[:, None])).all(axis=0) & (rates > 0))
            rows = np.ravel_multi_index(tuple(targets[:, kept]), box)
            matrix += sparse.csr_array((rates[kept], (rows, kept)), shape=(size, size))
    return matrix, total


def generator(network: Network, box: Box, count: int) -> sparse.csr_array:
    """The generator while no event is observed. What leaves the box is lost."""
    matrix, total = moves(network, box, count, 0)
    matrix = sparse.csr_array(matrix - sparse.diags_array(total))
    # Narrow indices make the products faster.
    return sparse.csr_array(
        (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape
    )


def start(network: Network, box: Box) -> Array:
    pmf = np.zeros(box)
    pmf[network.start] = 1
    return pmf.ravel()


def events(network: Network, box: Box, cells: list[Cell], dense: bool) -> Run:
    """Every interval has its own length, so every row needs an exponential of its own."""

    @cache
    def flow(count: int) -> Any:
        matrix = generator(network, box, count)
        return matrix.toarray() if dense else matrix

    @cache
    def jump(count: int, change: int) -> Any:
        matrix = moves(network, box, count, change)[0] if change else sparse.eye_array(math.prod(box), format="csr")
        return matrix.toarray() if dense else matrix

    records = []
    for cell in cells:
        counts = [round(value) for value in cell["values"]]
        jumps = [jump(count, later - count) for count, later in zip(counts, counts[1:], strict=False)]
        records.append((np.diff(cell["times"]), [flow(count) for count in counts[:-1]], jumps))
    initial, stack = start(network, box), max(1, STACK_ENTRIES // math.prod(box) ** 2)

    def propagators(gaps: Array, flows: list[Any]) -> Iterator[Callable[[Array], Array]]:
        if not dense:
            yield from (partial(expm_multiply, gap * matrix) for gap, matrix in zip(gaps, flows, strict=True))
            return
        for first in range(0, len(gaps), stack):
            part = slice(first, first + stack)
            yield from (matrix.dot for matrix in expm(np.array(flows[part]) * gaps[part, None, None]))

    def run() -> Iterator[float]:
        for gaps, flows, jumps in records:
            pmf = initial
            for propagate, matrix in zip(propagators(gaps, flows), jumps, strict=True):
                pmf = matrix @ propagate(pmf)
                total = pmf.sum()
                pmf /= total
                yield math.log(total) if total > 0 else -math.inf

    return run


def snapshots(network: Network, box: Box, cells: list[Cell], dense: bool) -> Run:
    """All cells advance together on one grid of times, as the columns of a matrix."""
    assert network.sensor is not None
    times = np.unique(np.concatenate([cell["times"] for cell in cells]))
    table = np.full((len(times), len(cells)), np.nan)
    for column, cell in enumerate(cells):
        table[np.searchsorted(times, cell["times"]), column] = np.array(cell["values"], dtype=float)
    gaps = np.diff(times, prepend=0.0)
    matrix = generator(network, box, 0)
    scaled = {gap: gap * (matrix.toarray() if dense else matrix) for gap in set(gaps) if gap > 0}
    mean, sd = (part[:, None] for part in network.sensor(np.arange(box[-1], dtype=float)))
    height, precision = 1 / (sd * math.sqrt(2 * math.pi)), -0.5 / sd**2
    initial = np.tile(start(network, box)[:, None], len(cells))

    def run() -> Iterator[float]:
        propagators = {gap: expm(a).dot if dense else partial(expm_multiply, a) for gap, a in scaled.items()}
        pmfs = initial.copy()
        for gap, values in zip(gaps, table, strict=True):
            if gap > 0:
                pmfs = propagators[gap](pmfs)
            densities = height * np.exp(precision * (values - mean) ** 2)
            densities[:, np.isnan(values)] = 1
            pmfs = (pmfs.reshape(-1, *densities.shape) * densities).reshape(pmfs.shape)
            totals = pmfs.sum(axis=0)
            pmfs /= totals
            yield np.log(totals).sum()

    return run
