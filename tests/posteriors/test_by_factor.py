"""With several scales, every tool works within a factor and names it."""

import numpy as np
import pandas as pd
import pytest

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

SCALES = {"long": [f"item{k}" for k in range(1, 7)], "short": ["item7", "item8", "item9"]}
SLOPE = np.array([[2, 0]] * 6 + [[0, 1.5]] * 3)


@pytest.fixture(scope="module")
def frame():
    return iz.Logistic.simulate(SLOPE, np.linspace(-1, 1, 9), persons=800, seed=1)


@pytest.fixture(scope="module", params=[SCALES, 2], ids=["named", "exploratory"])
def fit(frame, request):
    return iz.fit(iz.Logistic(frame, request.param), "ml", seed=1, draws=100)


def factors_of(fit):
    return fit.posterior["factor"].values.tolist()


def test_information_has_every_factor(fit):
    table = iz.information(fit, [0, 1], draws=5)
    assert table["factor"].tolist() == np.repeat(factors_of(fit), 2).tolist()
    for name, rows in table.groupby("factor"):
        pd.testing.assert_frame_equal(rows, iz.information(fit, [0, 1], factor=name, draws=5))
    long, short = table.loc[0, "information"]
    assert long > 2 * short > 1


def test_each_curve_runs_along_its_items_factor(fit):
    table = iz.curves(fit, [-2, 2], kind="score", draws=5)
    along = np.repeat(factors_of(fit), [6, 3]).tolist()
    assert table["factor"][::2].tolist() == along
    assert (np.diff(table["score"])[::2] > 0.6).all()
    figure = iz.plot_curves(fit, ["item1", "item9"], draws=5)
    assert [axes.get_xlabel() for axes in figure.axes[:2]] == factors_of(fit)


def test_alpha_is_that_of_each_scale(fit, frame):
    def by_formula(items):
        share = frame[items].var().sum() / frame[items].sum(axis=1).var()
        return len(items) / (len(items) - 1) * (1 - share)

    found = iz.reliability(fit).loc["alpha", "estimate"]
    np.testing.assert_allclose(found, list(map(by_formula, SCALES.values())))


def test_dif_is_added_up_within_each_scale(frame):
    group = np.tile(["a", "b"], 400)
    fit = iz.fit(
        iz.DIF(frame, factors=SCALES, group=group, anchors=["item1", "item7"]), "ml", draws=20
    )
    table, gaps = iz.dif_table(fit, by="test").set_index("factor"), iz.dif_table(fit)["score_gap"]
    for name, items in SCALES.items():
        assert table.loc[name, "score_gap"] == pytest.approx(gaps[items].sum())
        assert table.loc[name, "items"] == len(items)


def test_a_score_table_sums_each_factors_own_items(fit):
    table = iz.score_table(fit, scale=(50, 10))
    for name, items in zip(factors_of(fit), SCALES.values(), strict=True):
        rows, asked = (
            t[t["factor"] == name] for t in (table, iz.score_table(fit, items, scale=(50, 10)))
        )
        assert rows.index.tolist() == list(range(len(items) + 1))
        pd.testing.assert_frame_equal(rows, asked)
