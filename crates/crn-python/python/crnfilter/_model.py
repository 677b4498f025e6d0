"""A reaction network with its parameter values and what is observed of it."""

import os
from collections.abc import Mapping
from typing import Self, TypeAlias, Unpack

from . import _frames, _native
from ._errors import warn
from ._keywords import TableOptions
from ._options import encode, number, pairs, refuse_unknown


class Model:
    """A reaction network, its parameter values, and what is observed of it. It never changes.

    Args:
        source: The path of a TOML or SBML file, or the text of one. A string is text if it has several lines.

    >>> model = Model('''
    ... species.X = 0
    ... parameters.k = 2
    ... reactions.birth = { equation = "-> X", rate = "k" }
    ... ''')
    >>> model.with_parameters(k=5).parameters
    {'k': 5.0}
    """

    def __init__(self, source: str | os.PathLike[str]) -> None:
        if isinstance(source, str) and ("\n" in source or source.lstrip().startswith("<")):
            self._native, warnings = _native.Model.parse(source)
        else:
            self._native, warnings = _native.Model.read(os.fspath(source))
        warn(warnings)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Reads a TOML or SBML file, told apart by content."""
        return cls._of(*_native.Model.read(os.fspath(path)))

    @classmethod
    def from_string(cls, text: str) -> Self:
        """Reads TOML or SBML from text. This opens no file."""
        return cls._of(*_native.Model.parse(text))

    @classmethod
    def _of(cls, native: _native.Model, warnings: list[str] | None = None) -> Self:
        model = cls.__new__(cls)
        model._native = native
        warn(warnings or [])
        return model

    @property
    def name(self) -> str | None:
        """The title."""
        return self._native.name()

    @property
    def description(self) -> str | None:
        """The description."""
        return self._native.description()

    @property
    def species(self) -> list[str]:
        """The names of the species, in the order of the results."""
        return self._native.species()

    @property
    def parameters(self) -> dict[str, float]:
        """A copy of the parameter values. `with_parameters` changes them."""
        return dict(self._native.parameters())

    @property
    def priors(self) -> dict[str, str]:
        """The prior of each parameter that has one."""
        return dict(self._native.priors())

    @property
    def observations(self) -> dict[str, str]:
        """The kind of each observation, by the name of its column."""
        return dict(self._native.observations())

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs."""
        return self._native.inputs()

    @property
    def outputs(self) -> dict[str, str]:
        """The expression of each output."""
        return dict(self._native.outputs())

    def with_parameters(self, values: Mapping[str, float] | None = None, /, **more: float) -> Self:
        """A copy with some parameters changed. The name of an input holds that input at one value.

        For a parameter with `by`, "k[wt]" is one level and "k" is all.
        """
        changes = {**({} if values is None else values), **more}
        return self._of(self._native.assign([(name, number(name, value)) for name, value in changes.items()]))

    def with_input_table(self, table: "_frames.Table", **options: Unpack[TableOptions]) -> Self:
        """A copy whose inputs follow a table of times and values. `where` picks one of several cells in it."""
        refuse_unknown(options, TableOptions.__annotations__.keys() - {"input_table"})
        source = _frames.source(table, self.inputs, options.get("time_column"))
        native, warnings = _native.with_input_table(self._native, source, encode(options))
        warn(warnings)
        return self._of(native)

    def with_priors(self, priors: Mapping[str, str] | None = None, /, **more: str) -> Self:
        """A copy with priors added or replaced, such as `k="lognormal(0, 1)"`."""
        return self._of(self._native.with_priors(pairs("prior", {**(priors or {}), **more})))

    def to_toml(self) -> str:
        """The text of a model file."""
        return self._native.to_toml()

    def to_sbml(self) -> str:
        """The model as SBML."""
        return self._native.to_sbml()

    def __eq__(self, other: object) -> bool:
        return self.to_toml() == other.to_toml() if isinstance(other, Model) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        observed = ", ".join(f"{name} ({kind})" for name, kind in self.observations.items()) or "nothing"
        return f"<Model{title}: species {', '.join(self.species)}; observes {observed}>"


ModelLike: TypeAlias = Model | str | os.PathLike[str]


def as_model(model: ModelLike) -> Model:
    """Loads a model, unless it is one already."""
    return model if isinstance(model, Model) else Model(model)
