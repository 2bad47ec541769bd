import gc
import os
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import itemzoo as iz

# Each worker of the test run has one core, and threads that wait for another only burn it. A test
# of several cores asks for them.
os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"], "1")
gc.set_threshold(100_000)  # imports and compilers make a great many lasting objects
matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The first three compile different kernels, so two workers do not repeat each other; the rest are
# the longest.
FIRST = ["fiducial", "nuts", "abilities", "several_factors", "docs", "logistic_fits", "cli"]
FIRST += ["notebooks", "every_pair", "studies", "qmatrix", "checks", "structure", "fit"]
FIRST += ["diagnosis_fits", "large"]


def pytest_collection_modifyitems(items):
    rank = {f"test_{name}": place for place, name in enumerate(FIRST)}
    items.sort(key=lambda item: rank.get(item.path.stem, len(rank)))


@pytest.fixture(scope="session")
def reference_dir():
    """A folder whose `data/` holds data sets that we may not distribute."""
    folder = os.environ.get("ITEMZOO_REFERENCE_DIR")
    if not folder:
        pytest.skip("ITEMZOO_REFERENCE_DIR is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def neuroticism():
    return iz.Graded(iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]])


@pytest.fixture(scope="session")
def two_factors():
    """An exploratory `ml` fit of the agreeableness and neuroticism items."""
    return iz.fit(iz.Graded(iz.datasets.bfi().filter(regex=r"^[AN]\d"), 2), "ml", seed=1)


@pytest.fixture(scope="session")
def awkward():
    """Mixed category counts, an unused category, a reversed item, gaps and an empty person."""
    nan = np.nan
    intercept = [[1.5, 0, -1.5], [0.3, nan, nan], [1, nan, -1], [1, -0.5, nan]]
    frame = iz.Graded.simulate([1.5, 1.2, 1.8, -1.3], intercept, persons=300, seed=0) + 1.0
    frame.columns = ["four", "two", "gap", "reversed é"]
    frame.index = [f"p{number}" for number in range(300)]
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.05)
    frame.iloc[7] = nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iz.ItemzooWarning)
        return iz.Graded(iz.read_responses(frame, categories={"gap": [1, 2, 3, 4]}))


@pytest.fixture(scope="session")
def fit_awkward(awkward):
    fits = {}

    def fit(method):
        if method not in fits:
            fits[method] = iz.fit(awkward, method, seed=1, chains=1 if method == "ml" else 2)
        return fits[method]

    return fit
