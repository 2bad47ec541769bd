"""No setting of ArviZ or PyTensor, and no library's own threads, change a result."""

import threading

import numpy as np
import pandas as pd
import pytensor
import pytest
from threadpoolctl import ThreadpoolController

import itemzoo as iz
from itemzoo.zoo.runtime import cores
from itemzoo.zoo.runtime.compat import arviz, first_generation

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


def test_arviz_settings_change_nothing(awkward):
    def tables():
        fits = {n: iz.fit(iz.Logistic(iz.datasets.lsat7(), parameters=n), seed=1) for n in (1, 2)}
        chains = iz.fit(awkward, "fiducial", seed=1, draws=60, tune=20, chains=2)
        return iz.compare(fits), iz.compare({"a": chains}), iz.summary(chains)

    usual = tables()
    older = {"stats.ic_scale": "deviance", "stats.ci_prob": 0.5, "data.index_origin": 1}
    newer = {"data.sample_dims": ["sample"], "stats.ci_prob": 0.5, "stats.round_to": 1}
    with arviz().rc_context(older if first_generation() else newer):
        for found, wanted in zip(tables(), usual, strict=True):
            pd.testing.assert_frame_equal(found, wanted, check_exact=True)


@pytest.mark.parametrize("method", ["nuts", "ml", "fiducial"])
def test_single_precision_in_pytensor_changes_nothing(awkward, method):
    def draws():
        options = {"tune": 20} if method != "ml" else {}
        result = iz.fit(iz.Graded(awkward.data), method, seed=1, draws=10, chains=1, **options)
        return result.posterior["slope"].values

    with pytensor.config.change_flags(floatX="float32"):
        found = draws()
        assert pytensor.config.floatX == "float32"
    np.testing.assert_array_equal(found, draws())


def test_a_containers_quota_bounds_the_cores(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # one of the limits that loky reads
    assert cores.checked_cores(None) == 1


def test_every_thread_of_a_pool_limits_its_libraries(monkeypatch):
    limited, usual = set(), ThreadpoolController.limit

    def limit(self, **options):
        limited.add(threading.get_ident())
        return usual(self, **options)

    monkeypatch.setattr(ThreadpoolController, "limit", limit)
    with cores.thread_pool(2) as pool:
        assert set(pool.map(lambda _: threading.get_ident(), range(8))) <= limited
