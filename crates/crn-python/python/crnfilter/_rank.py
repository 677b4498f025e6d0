"""Fitted models side by side."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from . import _native
from ._errors import UsageError, warn
from ._fitted import Fitted

_Fit = Fitted | str | os.PathLike[str]


def rank(fits: Mapping[str, _Fit] | Iterable[_Fit]) -> pd.DataFrame:
    """Ranks models that were fitted to the same data, best first, as `crn rank` does.

    Args:
        fits: Results of `fit`, or paths of files from `crn fit --summary`. A dictionary gives them names.

    Returns:
        The command's table, indexed by model: the log-likelihood, AIC and BIC, and for posteriors leave-one-cell-out
        cross-validation, each with its difference from the best.
    """
    if isinstance(fits, Fitted | str | os.PathLike):
        raise UsageError("`rank` takes a list or a dictionary of fits")
    if not isinstance(fits, Mapping):
        fits = {f"fit {place + 1}" if isinstance(fit, Fitted) else str(fit): fit for place, fit in enumerate(fits)}
    if not fits:
        raise UsageError("there is no fit to rank")
    ranking = json.loads(_native.rank([(str(name), _summary(fit)) for name, fit in fits.items()]))
    warn(ranking["warnings"])
    table = pd.DataFrame(ranking["rows"]).set_index("model")
    return table.astype(dict.fromkeys(table.columns[2:], float))


def _summary(fit: _Fit) -> str:
    if isinstance(fit, Fitted):
        return _native.cross_validate(fit._job.native(), fit._settings, fit._packed)
    return Path(fit).read_text(encoding="utf-8")
