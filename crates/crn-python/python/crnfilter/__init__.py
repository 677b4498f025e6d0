"""Filtering, smoothing and parameter estimation for stochastic reaction networks.

The functions take the options of the `crn` command as keywords, and give its numbers to the last digit.

>>> import crnfilter
>>> example = crnfilter.example("gene-switch")
>>> result = crnfilter.filter(example.model, example.data, smooth=True)
>>> result.method
'ffsp'
>>> list(result.estimates.columns)
['cell', 'time', 'species', 'mean', 'sd', 'lower', 'median', 'upper']
"""

from . import _native
from ._check import check
from ._cluster import Executor
from ._compare import Comparison, compare
from ._data import Data, read_data
from ._errors import (
    CrnError,
    CrnWarning,
    DataError,
    FileError,
    ImpossibleDataError,
    LimitError,
    ModelError,
    NumericalError,
    UnsupportedError,
    UsageError,
)
from ._estimates import Estimates, Filtered, Solution
from ._examples import Example, example, examples
from ._filter import filter, solve
from ._fit import FitInterrupted, fit
from ._fitted import Fitted
from ._keywords import FitOptions, MethodOptions, Options, TableOptions
from ._likelihood import LogLikelihood
from ._model import Model
from ._online import Estimate, Marginal, OnlineFilter
from ._rank import rank
from ._report import Report
from ._simulate import Simulation, simulate

__version__: str = _native.VERSION

__all__ = [
    "Comparison",
    "CrnError",
    "CrnWarning",
    "Data",
    "DataError",
    "Estimate",
    "Estimates",
    "Example",
    "Executor",
    "FileError",
    "Filtered",
    "FitInterrupted",
    "FitOptions",
    "Fitted",
    "ImpossibleDataError",
    "LimitError",
    "LogLikelihood",
    "Marginal",
    "MethodOptions",
    "Model",
    "ModelError",
    "NumericalError",
    "OnlineFilter",
    "Options",
    "Report",
    "Simulation",
    "Solution",
    "TableOptions",
    "UnsupportedError",
    "UsageError",
    "check",
    "compare",
    "example",
    "examples",
    "filter",
    "fit",
    "rank",
    "read_data",
    "simulate",
    "solve",
]

# Tracebacks and pickles then use the public names, which outlast the private modules.
for _name in __all__:
    globals()[_name].__module__ = __name__
