"""The keywords of the options. `cargo test -p crnfilter keywords` writes the generated parts from their definitions."""

import os
from collections.abc import Iterable, Mapping
from typing import Literal, TypedDict

import pandas as pd

from . import _native
from ._frames import Table

Method = Literal["auto", "ffsp", "particle", "lna", "aggregated", "moments", "hybrid"]


class MethodOptions(TypedDict, total=False):
    """How to compute. Whatever is left out takes the method's default, and what the method ignores gets a warning.

    set: New values of parameters, or inputs to hold at one value.
    input_table: A table of inputs with its own times. Without data, it must hold for all cells.
    with_draws: A table with a column for each parameter, such as a fit's `draws`, over whose rows to mix the results.
    threads: The number of threads; by default one for each core.
    """

    set: Mapping[str, float] | None
    input_table: "Table | None"
    threads: int | None
    with_draws: "pd.DataFrame | str | os.PathLike[str] | None"
    seed: int | None
    # generated
    condition: Mapping[str, object] | None
    spread_tolerance: float | None
    check_runs: float | None
    tolerance: float | None
    certify: bool | None
    max_states: float | None
    max_work: float | None
    particles: float | None
    resampling: Literal["systematic", "branching"] | None
    resample_when: object
    learn_parameters: bool | None
    runs: float | None
    step: object
    max_events: float | None
    burn_in: float | None
    linearisation: Literal["estimate", "path"] | None
    ode_tolerance: float | None
    exact: str | float | Iterable[str | float] | None
    closure: Literal["normal", "lognormal", "modified-normal"] | None
    order: float | None
    moment_update: Literal["polynomial", "linear"] | None
    repair: bool | None
    on_off_identity: bool | None


class TableOptions(TypedDict, total=False):
    """How to read a table. A header may hold `*`, or be a position such as "@3".

    input_table: A table of inputs with its own times, and perhaps a cell column.
    """

    input_table: "Table | None"
    # generated
    time_column: object
    cell_column: str | float | Iterable[str | float] | None
    fixed_cells: bool | None
    replicates: bool | None
    where: Mapping[str, object] | None
    observe: Mapping[str, object] | None
    input: Mapping[str, object] | None
    ignore: str | float | Iterable[str | float] | None
    missing: str | float | Iterable[str | float] | None
    time_scale: float | None
    time_shift: float | None
    time_unit: object
    time_origin: object
    date_order: object
    decimal: object
    sheet: object
    header_line: float | None
    encoding: object


class FitOptions(MethodOptions, TableOptions, total=False):
    """What to estimate and how, with the keywords of `MethodOptions` and of `TableOptions`."""

    # generated
    estimate: Literal["posterior", "map", "mle"] | None
    free: str | float | Iterable[str | float] | None
    fix: str | float | Iterable[str | float] | None
    profile: bool | None
    starts: float | None
    max_evaluations: float | None
    sampler: Literal["mixture", "adaptive", "random-walk", "nuts"] | None
    chains: float | None
    ess: float | None
    iterations: float | None
    warmup: float | None


class Options(MethodOptions, TableOptions, total=False):
    """The keywords of `MethodOptions` and of `TableOptions`."""


for _group in (MethodOptions, TableOptions, FitOptions):
    _lines = [f"{name}: {text}" for name, _, text in _native.options() if name in _group.__annotations__]
    _group.__doc__ = "\n".join([_group.__doc__ or "", *_lines])
