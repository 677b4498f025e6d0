"""The five networks as a SciPy user would write them: hidden species only, with conserved ones removed by hand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Reaction:
    """A change of the hidden counts, and of the count that is observed through events."""

    hidden: tuple[int, ...]
    observed: int
    # Of the hidden counts, a row for each species, and the observed count.
    propensity: Callable[[Array, int], Array | float]


@dataclass(frozen=True)
class Network:
    start: tuple[int, ...]
    reactions: Sequence[Reaction]
    # The size of a box that is far larger than needed. An on/off species has the size 2.
    generous: tuple[int, ...]
    # For snapshots of the last species: the mean and sd of a measurement at each of its counts.
    sensor: Callable[[Array], tuple[Array, Array]] | None = None
    # Where runs are slow: the tightest box for the project's own data, which the search checks before it bisects.
    likely: tuple[int, ...] | None = None


def feedback(p: SimpleNamespace) -> Network:
    """Z1 and Z2 are hidden, and X1 is observed."""
    reactions = [
        Reaction((1, 0), 0, lambda z, x: p.c1),
        Reaction((0, 1), 0, lambda z, x: p.c2),
        Reaction((-1, -1), 0, lambda z, x: p.c3 * z[0] * z[1]),
        Reaction((0, 0), 1, lambda z, x: p.c4 + p.k3 * (z[0] / p.k1) / (p.k4 + z[0] / p.k1 + z[1] / p.k2)),
        Reaction((0, 0), -1, lambda z, x: p.c5 * x),
    ]
    return Network((0, 0), reactions, (40, 32))


def gene_switch(p: SimpleNamespace) -> Network:
    """G_on and mRNA are hidden, and the protein is observed."""
    reactions = [
        Reaction((-1, 0), -1, lambda z, x: p.c1 * z[0] * x),
        Reaction((1, 0), 1, lambda z, x: p.c2 * (1 - z[0])),
        Reaction((0, 1), 0, lambda z, x: p.c3 * z[0]),
        Reaction((0, -1), 0, lambda z, x: p.c4 * z[1]),
        Reaction((0, 0), 1, lambda z, x: p.c5 * z[1]),
        Reaction((0, 0), -1, lambda z, x: p.c6 * x),
    ]
    return Network((1, 0), reactions, (2, 40))


def mrna_from_protein(p: SimpleNamespace) -> Network:
    """mRNA is hidden, and the protein is observed."""
    reactions = [
        Reaction((0,), 1, lambda z, x: p.c1 * z[0]),
        Reaction((1,), 0, lambda z, x: p.c2),
        Reaction((-1,), 0, lambda z, x: p.c3 * z[0]),
    ]
    return Network((0,), reactions, (40,))


def two_state(p: SimpleNamespace) -> Network:
    """G_on, mRNA and the protein, with snapshots of the protein."""
    reactions = [
        Reaction((1, 0, 0), 0, lambda z, x: p.c1 * (1 - z[0])),
        Reaction((-1, 0, 0), 0, lambda z, x: p.c2 * z[0]),
        Reaction((0, 1, 0), 0, lambda z, x: p.c3 * z[0]),
        Reaction((0, 0, 1), 0, lambda z, x: p.c4 * z[1]),
        Reaction((0, 0, -1), 0, lambda z, x: p.c5 * z[2]),
        Reaction((0, -1, 0), 0, lambda z, x: p.c6 * z[1]),
    ]
    return Network((0, 0, 0), reactions, (2, 96, 400), lambda x: (x, np.full_like(x, p.sigma)), likely=(2, 66, 301))


def yeast(p: SimpleNamespace) -> Network:
    """G_on and mRNA, with snapshots of the mRNA."""
    reactions = [
        Reaction((1, 0), 0, lambda z, x: p.k_on * (1 - z[0])),
        Reaction((-1, 0), 0, lambda z, x: p.k_off * z[0]),
        Reaction((0, 1), 0, lambda z, x: p.k_tx * z[0]),
        Reaction((0, -1), 0, lambda z, x: p.k_release * z[1]),
    ]
    return Network((0, 0), reactions, (2, 200), lambda mrna: (73 * mrna, np.hypot(300, p.cv * 73 * mrna)))


NETWORKS = {
    "feedback-published": feedback,
    "gene-switch": gene_switch,
    "mrna-from-protein": mrna_from_protein,
    "two-state": two_state,
    "yeast": yeast,
}
