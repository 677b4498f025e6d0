"""The aggregated Kalman filter for the Lotka-Volterra network, with hand-derived equations and SciPy's `solve_ivp`."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp  # type: ignore[import-untyped]

Cell = tuple[list[float], list[float]]
METHODS = ("RK45", "DOP853", "LSODA")
NOISE_VARIANCE = 9.0


def log_likelihood(cells: list[Cell], rates: list[float], method: str, tolerance: float) -> float:
    """Filters prey x and predators y, with the integral h of the prey, one window after another."""
    breed, eat, die = rates

    def slopes(_: float, state: NDArray[np.float64]) -> tuple[float, ...]:
        # Python's floats are several times as fast as NumPy's scalars here.
        x, y, _h, xx, xy, yy, hx, hy, _hh = state.tolist()
        births, meals, deaths = breed * x, eat * x * y, die * y
        a, b, c, d = breed - eat * y, -eat * x, eat * y, eat * x - die
        return (
            births - meals,
            meals - deaths,
            x,
            2 * (a * xx + b * xy) + births + meals,
            (a + d) * xy + b * yy + c * xx - meals,
            2 * (c * xy + d * yy) + meals + deaths,
            xx + a * hx + b * hy,
            xy + c * hx + d * hy,
            2 * hx,
        )

    total = 0.0
    for times, values in cells:
        now, state = 0.0, [10.0, 100.0] + [0.0] * 7
        for time, value in zip(times, values, strict=True):
            solution = solve_ivp(slopes, (now, time), state, method=method, rtol=tolerance, atol=0.01 * tolerance)
            x, y, h, xx, xy, yy, hx, hy, hh = solution.y[:, -1].tolist()
            residual, variance = value - h, hh + NOISE_VARIANCE
            total -= 0.5 * (math.log(math.tau * variance) + residual * residual / variance)
            gain_x, gain_y = hx / variance, hy / variance
            mean = [max(x + gain_x * residual, 0.0), max(y + gain_y * residual, 0.0), 0.0]
            now, state = time, [*mean, xx - gain_x * hx, xy - gain_x * hy, yy - gain_y * hy, 0.0, 0.0, 0.0]
    return total


def at_tolerance(cells: list[Cell], rates: list[float], tolerance: float) -> dict[str, Callable[[], float]]:
    """Each solver at one tolerance."""
    return {method: partial(log_likelihood, cells, rates, method, tolerance) for method in METHODS}


def to_accuracy(
    cells: list[Cell], rates: list[float], tolerances: list[float], exact: float, error: float
) -> dict[str, Callable[[], float]]:
    """Each solver at the first of the tolerances that brings it within `error` of the exact value."""
    ways: dict[str, Callable[[], float]] = {}
    for method in METHODS:
        for tolerance in tolerances:
            way = partial(log_likelihood, cells, rates, method, tolerance)
            if abs(way() - exact) <= error:
                ways[f"{method} at {tolerance:.0e}"] = way
                break
    return ways
