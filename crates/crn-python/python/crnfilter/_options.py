"""The way from keywords to the compiled module."""

import difflib
import json
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from . import _native
from ._errors import UsageError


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


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely has a truth value."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{name}` must be True or False, not {value!r}")
    return bool(value)


def text(name: str, value: Any) -> str:
    """Any value, as text. A date with a time zone is put in UTC, as the columns of a table are."""
    if isinstance(value, datetime) and value.tzinfo is not None:
        return str(value.astimezone(UTC).replace(tzinfo=None))
    return str(value)


def _several(value: Any) -> Iterable[Any]:
    return [value] if isinstance(value, str) or not isinstance(value, Iterable) else value


def texts(name: str, value: Any) -> list[str]:
    """One value or several, as text."""
    return [str(item) for item in _several(value)]


def pairs(name: str, value: Any) -> list[tuple[str, str]]:
    """A mapping to one text or several, as pairs."""
    if not isinstance(value, Mapping):
        raise TypeError(f"`{name}` must be a dictionary, not {value!r}")
    return [(str(key), item) for key, items in value.items() for item in texts(name, items)]


_CONVERSIONS: dict[str, Callable[[str, Any], Any]] = {
    # A seed may have more digits than a float holds.
    "number": lambda name, value: int(value) if number(name, value).is_integer() else float(value),
    "numbers": lambda name, value: [number(name, item) for item in _several(value)],
    "flag": flag,
    "text": text,
    "texts": texts,
    "pairs": pairs,
}
_CONVERSION_OF = {name: _CONVERSIONS[kind] for name, kind, _ in _native.options()}


def encode(options: Mapping[str, Any]) -> str:
    """The options that are not None, as JSON. The compiled module checks their ranges."""
    return json.dumps({name: _CONVERSION_OF[name](name, value) for name, value in options.items() if value is not None})


def refuse_unknown(options: Iterable[str], known: Iterable[str]) -> None:
    """Raises what Python itself would for a keyword that a function lacks."""
    known = list(known)
    for name in options:
        if name not in known:
            advice = "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1))
            raise TypeError(f"unexpected keyword argument {name!r}{advice}")
