"""What the tests share."""

import matplotlib
import pandas as pd
import pytest

import crnfilter

matplotlib.use("Agg")

# The counts are Poisson with mean k/g (1 - exp(-g t)), which gives the tests closed forms.
BIRTH_DEATH = """
species.X = 0
parameters = { k = 6, g = 0.5, sigma = 1.5 }
reactions.birth = { equation = "-> X", rate = "k" }
reactions.death = { equation = "X ->", rate = "g" }
observations.y = { kind = "snapshot", signal = "X", noise = "normal(sigma)" }
priors.k = "gamma(2, 0.5)"
"""

# After n births in the time T, the likelihood is k^n exp(-k T), and the posterior gamma(2 + n, 1 + T).
BIRTHS = """
species.X = 0
parameters.k = 1
reactions.birth = { equation = "-> X", rate = "k" }
observations.X = { kind = "events" }
priors.k = "gamma(2, 1)"
"""


@pytest.fixture(scope="session")
def model():
    return crnfilter.Model(BIRTH_DEATH)


@pytest.fixture(scope="session")
def plate(model):
    """Enough cells for several blocks of every method, with some values missing."""
    data = crnfilter.simulate(model, until=3, every=1, cells=600, seed=3).data
    return data.assign(y=data["y"].mask(data.index % 7 == 2))


@pytest.fixture(scope="session")
def births():
    """A model, and five births in two units of time."""
    data = pd.DataFrame({"time": [0, 0.3, 0.4, 1.1, 1.2, 1.9, 2.0], "X": [0, 1, 2, 3, 4, 5, 5]})
    return crnfilter.Model(BIRTHS), data
