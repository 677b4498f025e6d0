"""Exceptions and warnings."""

import inspect
import warnings
from collections.abc import Iterable


class CrnError(Exception):
    """The base of this package's exceptions. Its text is what the command prints.

    Attributes:
        message: What went wrong, without the place.
        help: What to do next.
        cell, time, file, line: The place, as far as it is known. The rows of a data frame count as lines, from 1.
    """

    message: str
    help: str | None = None
    cell: str | None = None
    time: float | None = None
    file: str | None = None
    line: int | None = None

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.message = text


class ModelError(CrnError, ValueError):
    """The model is malformed, or invalid at these parameter values."""


class DataError(CrnError, ValueError):
    """The data are malformed, or do not fit the model's declarations."""


class ImpossibleDataError(DataError):
    """The model cannot produce these data, so their likelihood is zero."""


class UnsupportedError(CrnError, ValueError):
    """The method does not apply to this model or request."""


class UsageError(CrnError, ValueError):
    """An option or argument is out of range."""


class LimitError(CrnError, RuntimeError):
    """The work would pass a limit, such as `max_states`."""


class NumericalError(CrnError, ArithmeticError):
    """The method broke down, or could not reach the accuracy that was demanded."""


class FileError(CrnError, OSError):
    """A file could not be read."""


class CrnWarning(UserWarning):
    """A reason to doubt a result, or the way in which an input was read."""


_KINDS: dict[str, type[CrnError]] = {
    "Model": ModelError,
    "Data": DataError,
    "Impossible": ImpossibleDataError,
    "Unsupported": UnsupportedError,
    "Usage": UsageError,
    "Limit": LimitError,
    "Numerical": NumericalError,
    "Io": FileError,
}


def from_native(kind: str, text: str, parts: tuple[object, ...]) -> CrnError:
    """The exception for an error of the library. The compiled module calls this."""
    error = _KINDS.get(kind, CrnError)(text.removeprefix("error: "))
    vars(error).update(zip(("message", "help", "cell", "time", "file", "line"), parts, strict=True))
    return error


def warn(messages: Iterable[str]) -> None:
    """Issues each message as a warning that points at the nearest caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, CrnWarning, stacklevel=level)
