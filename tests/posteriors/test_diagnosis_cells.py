"""`predict` after a diagnosis model, against sums over the profiles."""

import numpy as np
import pandas as pd

import itemzoo as iz

Q = np.array([[1, 0], [0, 1], [1, 1]] * 4)
PROFILES = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


def test_the_probability_is_summed_over_profiles_and_its_interval_covers():
    rng = np.random.default_rng(1)
    has = rng.integers(2, size=(600, 2))
    frame = iz.Diagnosis.simulate(Q, (0.15, 0.85), rule="dina", persons=has, seed=rng)
    frame = frame.mask(rng.random(frame.shape) < 0.2)
    result = iz.fit(iz.Diagnosis(frame, Q, "dina"), seed=1, draws=200)
    table = iz.predict(result, observed=True, prob=0.9)

    success, share = (result.posterior[n].values[0] for n in ("success", "profile_probability"))
    labels = ["".join(map(str, row)) for row in PROFILES]
    share = share[:, pd.Index(result.posterior["profile"]).get_indexer(labels)]
    ends = np.nanmin(success, axis=2), np.nanmax(success, axis=2)
    p = np.where((1 - PROFILES) @ Q.T == 0, ends[1][:, None], ends[0][:, None])
    right, wrong = (1.0 * (frame.to_numpy() == code) for code in (1, 0))
    joint = np.exp(right @ np.log(p).mT + wrong @ np.log(1 - p).mT) * share[:, None]
    expected = (joint / joint.sum(axis=2, keepdims=True) @ p).mean(axis=0)
    np.testing.assert_allclose(table["probability"], expected.ravel(), atol=1e-9)

    true = np.where((1 - has) @ Q.T == 0, 0.85, 0.15).ravel()
    assert 0.8 < ((table["lower"] <= true) & (true <= table["upper"])).mean() < 0.98
    some = iz.predict(result, [7, 3], prob=0.9)
    assert len(some) == frame.loc[[7, 3]].isna().sum().sum()
    pd.testing.assert_frame_equal(some, table.loc[some.index])
