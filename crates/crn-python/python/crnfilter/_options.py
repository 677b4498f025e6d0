"""The keywords that several functions share, and their way to the compiled module."""

import difflib
import json
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any, Literal, TypedDict

import numpy as np

from ._errors import UsageError

Method = Literal["auto", "ffsp", "particle", "lna", "aggregated", "moments"]


class MethodOptions(TypedDict, total=False):
    """How to compute. Whatever is left out takes the method's default, and what the method ignores gets a warning.

    Attributes:
        set: New values of parameters, or inputs to hold at one value.
        seed: The seed of all randomness; 0 by default. One seed gives the same bytes on any number of threads.
        threads: The number of threads; by default one for each core.
        tolerance: For `ffsp` and `fsp`, the L1 error to aim for.
        certify: For `ffsp`, prove that the tolerance is met, or fail.
        max_states: For `ffsp` and `fsp`, the most states in use at once.
        max_work: For `ffsp` and `fsp`, the most state updates for one cell.
        particles: The number of particles.
        resampling: How the particles' offspring are shared out.
        resample_when: "always", "adaptive", "never", or the effective share of the particles below which to resample.
        learn_parameters: For `particle`, carry the parameters that have priors as states.
        runs: For `ssa`, the number of runs.
        max_events: The number of firings at which a simulated path is taken to have exploded.
        burn_in: For how long a stationary start is simulated beforehand.
        linearisation: What `lna` linearises about.
        ode_tolerance: The relative tolerance of the ODE solver.
        closure: The closure of `moments`.
        order: The highest order of the moments that it carries.
        moment_update: How a measurement updates them.
        repair: Whether `moments` repairs a negative variance, or fails.
        on_off_identity: Whether g² = g reduces the higher moments of an on/off species.
    """

    set: Mapping[str, float] | None
    seed: int | None
    threads: int | None
    tolerance: float | None
    certify: bool
    max_states: float | None
    max_work: float | None
    particles: float | None
    resampling: Literal["systematic", "branching"] | None
    resample_when: str | float | None
    learn_parameters: bool
    runs: float | None
    max_events: float | None
    burn_in: float | None
    linearisation: Literal["estimate", "path"] | None
    ode_tolerance: float | None
    closure: str | None
    order: int | None
    moment_update: Literal["polynomial", "linear"] | None
    repair: bool | None
    on_off_identity: bool | None


class TableOptions(TypedDict, total=False):
    """How to read a table. A header may hold `*`, or be a position such as "@3".

    Attributes:
        time_column: The header of the time.
        cell_column: The header of the cells' names.
        observe: For an observation, its header, or the headers of the cells of a wide table.
        input: For an input, its header. Columns that share it are averaged.
        ignore: Headers to leave out.
        missing: Texts or numbers that stand for a missing value.
        time_scale: Multiplies every time.
        time_shift: Is added to every time, after scaling.
        time_unit: The model's unit, to which dates and durations are converted: "s", "min", "h", "d" or "week".
        time_origin: The date that becomes time 0.
        date_order: How to read 01/02/2024.
        decimal: The decimal mark.
        sheet: The sheet of a workbook.
        header_line: The line of the header, counted from 1.
        encoding: The encoding of text that is neither Unicode nor Windows-1252.
    """

    time_column: str | None
    cell_column: str | None
    observe: Mapping[str, str | Iterable[str]] | None
    input: Mapping[str, str | Iterable[str]] | None
    ignore: str | Iterable[str] | None
    missing: str | float | Iterable[str | float] | None
    time_scale: float | None
    time_shift: float | None
    time_unit: str | None
    time_origin: object
    date_order: Literal["dmy", "mdy"] | None
    decimal: Literal["point", "comma"] | None
    sheet: str | None
    header_line: int | None
    encoding: str | None


class Options(MethodOptions, TableOptions, total=False):
    """The keywords of `MethodOptions` and of `TableOptions`."""


def number(name: str, value: Any) -> float:
    """A finite number."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"`{name}` must be a number, not {value!r}")
    if not math.isfinite(value):
        raise UsageError(f"`{name}` must be finite, not {value}")
    return float(value)


def whole(name: str, value: Any, least: int = 0, most: int = 2**64 - 1) -> int:
    """A whole number, which may be written as 1e5."""
    if not number(name, value).is_integer() or not least <= int(value) <= most:
        limits = f"from {least} to {most}" if value > most else f"of at least {least}"
        raise UsageError(f"`{name}` must be a whole number {limits}, not {value}")
    return int(value)


def count(name: str, value: Any) -> int:
    """A whole number of at least 1."""
    return whole(name, value, 1)


def positive(name: str, value: Any) -> float:
    """A finite number above 0."""
    if number(name, value) <= 0:
        raise UsageError(f"`{name}` must be positive, not {value}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely has a truth value."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{name}` must be True or False, not {value!r}")
    return bool(value)


def text(name: str, value: Any) -> str:
    """Any value, as text."""
    return str(value)


def moment(name: str, value: Any) -> str:
    """A date as text. One with a time zone is put in UTC, as the columns of a table are."""
    if isinstance(value, datetime) and value.tzinfo is not None:
        return str(value.astimezone(UTC).replace(tzinfo=None))
    return str(value)


def _several(value: Any) -> Iterable[Any]:
    return [value] if isinstance(value, str) or not isinstance(value, Iterable) else value


def texts(name: str, value: Any) -> list[str]:
    """One value or several, as text."""
    return [str(item) for item in _several(value)]


def times(name: str, value: Any) -> list[float]:
    """One finite number or several."""
    return [number(name, item) for item in _several(value)]


def pairs(name: str, value: Any) -> list[tuple[str, str]]:
    """A mapping to one text or several, as pairs."""
    if not isinstance(value, Mapping):
        raise TypeError(f"`{name}` must be a dictionary, not {value!r}")
    return [(str(key), item) for key, items in value.items() for item in texts(name, items)]


_Check = Callable[[str, Any], Any]
_CHECKS: dict[_Check, str] = {
    number: "tolerance max_work ode_tolerance time_shift level until",
    positive: "burn_in time_scale every",
    whole: "seed paths warmup",
    count: "max_states particles runs max_events order header_line starts max_evaluations chains ess iterations",
    flag: "certify learn_parameters repair on_off_identity smooth pmf predictions profile",
    texts: "ignore missing free fix",
    times: "at",
    moment: "time_origin",
    text: "method solver resampling resample_when linearisation closure moment_update estimate sampler "
    "time_column cell_column time_unit date_order decimal sheet encoding",
    pairs: "observe input",
}
_CHECK_OF: dict[str, _Check] = {name: check for check, names in _CHECKS.items() for name in names.split()}


def encode(options: Mapping[str, Any]) -> str:
    """The options that are not None, checked, as JSON."""
    given = {name: value for name, value in options.items() if value is not None}
    return json.dumps({name: _CHECK_OF[name](name, value) for name, value in given.items()})


def refuse_unknown(options: Iterable[str], known: Iterable[str]) -> None:
    """Raises what Python itself would for a keyword that a function lacks."""
    known = list(known)
    for name in options:
        if name not in known:
            advice = "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1))
            raise TypeError(f"unexpected keyword argument {name!r}{advice}")
