"""Work is cut into the same chunks on any number of cores, so results are equal to the bit."""

import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import itemzoo as iz
from itemzoo.zoo.integration import tabled
from itemzoo.zoo.integration.abilities import grid, likelihood
from itemzoo.zoo.runtime.cores import chunks, in_threads, thread_pool
from itemzoo.zoo.runtime.kernel import Kernel

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

ITEMS = [f"q{j}" for j in range(12)]
HALVES = {"a": ITEMS[:6], "b": ITEMS[6:]}


@settings(derandomize=True, max_examples=200)
@given(st.integers(0, 5000), st.integers(0, 600))
def test_chunks_cover_every_row_once(n_rows, most):
    found = [range(n_rows)[span] for span in chunks(n_rows, most)]
    assert [row for rows in found for row in rows] == list(range(n_rows))
    assert all(0 < len(rows) <= max(most, 1) for rows in found)


def test_tasks_keep_their_order_and_the_callers_handling_of_errors():
    def work(number):
        return number, np.geterr()["divide"], list(in_threads(str, [1, 2]))

    with thread_pool(2), np.errstate(divide="raise"):
        assert list(in_threads(work, range(9))) == [(k, "raise", ["1", "2"]) for k in range(9)]


@pytest.mark.parametrize(
    ("factors", "population"),
    [
        (1, None),
        (1, "group + x"),
        (HALVES, "group + x"),
        (2, None),
        (HALVES | {"b": ITEMS[5:]}, "x"),
    ],
)
def test_ml_uses_both_cores_and_gives_the_same_bits(factors, population, monkeypatch):
    for module in (tabled, grid):
        monkeypatch.setattr(module, "_CHUNK_UNITS", 100)
    monkeypatch.setattr(likelihood, "_CHUNK_WORK", 1)
    rng = np.random.default_rng(0)
    ability = (rng.normal(size=(600, 2)) + rng.normal(size=(600, 1))).repeat(6, axis=1)
    frame = pd.DataFrame((ability > rng.logistic(size=(600, 12))).astype(int), columns=ITEMS)
    frame = frame.assign(
        x=rng.normal(size=600), g=rng.integers(2, size=600), w=rng.gamma(9, 1, 600)
    )
    data = iz.read_responses(frame, covariates=["x"], group="g", weights="w")
    model = iz.Logistic(data, factors, population=population)
    threads, call = set(), Kernel.__call__
    monkeypatch.setattr(
        Kernel, "__call__", lambda *a: threads.add(threading.get_ident()) or call(*a)
    )

    one = iz.fit(model, "ml", seed=1, draws=5, cores=1)
    assert len(threads) == 1
    two = iz.fit(model, "ml", seed=1, draws=5, cores=2)
    assert len(threads) == 3
    for name, values in one.estimate.data_vars.items():
        np.testing.assert_array_equal(values, two.estimate[name])
    assert one.estimate.attrs["loglik"] == two.estimate.attrs["loglik"]
