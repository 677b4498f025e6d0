"""The SciPy baseline of the exact filter, given every advantage: the tightest box, and the faster exponential."""

import math
import time
from collections.abc import Callable
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from filters import Box, Cell, Run, events, snapshots
from fixed_cells import lsoda, tune_lsoda
from networks import NETWORKS

__all__ = ["likelihood", "lsoda", "tightest_box", "tune_lsoda"]

# One dense exponential beyond this size takes longer than a whole run of `expm_multiply` on any of the networks.
LARGEST_DENSE = 2500


def runs(case: str, parameters: dict[str, float], cells: list[Cell], box: Box) -> dict[str, Callable[[], Run]]:
    """For each kind of exponential that can work on a box, a function that builds the matrices."""
    network = NETWORKS[case](SimpleNamespace(**parameters))
    build = partial(snapshots if network.sensor else events, network, box, cells)
    dense = {"expm": partial(build, True)} if math.prod(box) <= LARGEST_DENSE else {}
    return dense | {"expm_multiply": partial(build, False)}


def contenders(builders: dict[str, Callable[[], Run]]) -> dict[str, Run]:
    """Races the runs, always advancing the one that has had least time. Those far behind the winner are dropped."""
    built = {name: build() for name, build in builders.items()}
    if len(built) == 1:
        return built
    running = {name: run() for name, run in built.items()}
    spent, finished = dict.fromkeys(built, 0.0), dict[str, Run]()
    while running:
        name = min(running, key=spent.__getitem__)
        if any(spent[name] > 2 * spent[winner] for winner in finished):
            break
        began = time.process_time()
        if next(running[name], None) is None:
            finished[name] = built[name]
            del running[name]
        spent[name] += time.process_time() - began
    return finished


def tightest_box(case: str, parameters: dict[str, float], cells: list[Cell], accuracy: float) -> dict[str, Any]:
    """The log-likelihood on a generous box, and a box that is within `accuracy` of it and has no edge to spare."""
    network = NETWORKS[case](SimpleNamespace(**parameters))
    generous = network.generous
    method = next(iter(contenders(runs(case, parameters, cells, generous))))

    @cache
    def value(box: Box) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return math.fsum(runs(case, parameters, cells, box)[method]()())

    def error(box: Box) -> float:
        gap = abs(value(box) - value(generous))
        return math.inf if math.isnan(gap) else gap

    def resized(box: Box, axis: int, size: int) -> Box:
        return (*box[:axis], size, *box[axis + 1 :])

    def shrunk(box: Box, axis: int, allowed: float) -> Box:
        fails, passes = 1, box[axis]
        while passes - fails > 1:
            middle = (fails + passes) // 2
            fails, passes = (fails, middle) if error(resized(box, axis, middle)) <= allowed else (middle, passes)
        return resized(box, axis, passes)

    axes = [axis for axis, size in enumerate(generous) if size > 2]
    if error(tuple(size * 9 // 10 if size > 2 else size for size in generous)) > accuracy / 100:
        raise ValueError(f"the generous box of {case} is too small for these data; widen it in networks.py")

    if network.likely and error(network.likely) <= accuracy:
        box = network.likely
    else:
        # Each edge gets an equal share of the error, so that the first to shrink does not use it all.
        box = generous
        for done, axis in enumerate(axes, 1):
            box = shrunk(box, axis, accuracy * done / len(axes))
    for axis in axes:
        while error(smaller := resized(box, axis, box[axis] - 1)) <= accuracy:
            box = smaller
    return {"reference": value(generous), "sizes": box}


def likelihood(
    case: str, parameters: dict[str, float], cells: list[Cell], sizes: list[int]
) -> dict[str, Callable[[], float]]:
    """The work to time, for each kind of exponential that may be the faster."""

    def total(run: Run) -> float:
        return math.fsum(run())

    return {name: partial(total, run) for name, run in contenders(runs(case, parameters, cells, tuple(sizes))).items()}
