"""Whole-number weights give the descriptive statistics of repeated rows."""

import warnings

import numpy as np
import pandas as pd
import pytest

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

KEY = "AAAAAAAC"  # the last is wrong


def weighted_and_repeated(design):
    """Weights from 0 to 6 that depend on the answers, so that ignoring them shows."""
    rng = np.random.default_rng(3)
    right = iz.Logistic.simulate([1.5] * 8, np.linspace(-1, 1, 8), persons=400, seed=1) == 1
    frame = right.mask(right, "A").where(right, rng.choice(list("BCD"), right.shape))
    weight = rng.integers(0, 3, 400) + 4 * (np.abs(right.sum(axis=1) - 4) > 2).to_numpy()
    if design == "booklets":
        frame = frame.mask((np.arange(8) + 3 * (weight[:, None] % 3)) % 8 < 3)
    elif design == "scattered":
        frame = frame.mask(rng.random(frame.shape) < 0.3)
    options = {"key": KEY, "missing": ""}
    return (
        iz.read_responses(frame.assign(w=weight), weights="w", frequency=False, **options),
        iz.read_responses(frame.loc[frame.index.repeat(weight)].reset_index(drop=True), **options),
    )


@pytest.fixture(scope="module", params=["complete", "booklets", "scattered"])
def both(request):
    return weighted_and_repeated(request.param)


@pytest.fixture(scope="module")
def fits(both):
    return [iz.fit(iz.Logistic(data), "ml", seed=1, draws=100) for data in both]


def test_item_analysis_equals_that_of_repeated_rows(both):
    weighted, repeated = map(iz.item_analysis, both)
    assert weighted.alpha == pytest.approx(repeated.alpha)
    pd.testing.assert_frame_equal(weighted.items, repeated.items)
    pd.testing.assert_frame_equal(weighted.options, repeated.options)
    assert weighted.items["likely_key"].iloc[-1] == "A"


def test_large_weights_do_not_make_chance_look_like_a_wrong_key():
    frame = pd.DataFrame(np.random.default_rng(0).choice(list("ABCD"), (200, 8))).add_prefix("q")
    found = iz.item_analysis(frame.assign(w=500), weights="w", frequency=False, key="A" * 8)
    assert found.items["likely_key"].equals(
        iz.item_analysis(frame, key="A" * 8).items["likely_key"]
    )


@pytest.mark.parametrize(
    "tool",
    [
        iz.reliability,
        iz.score_table,
        lambda fit: iz.information(fit, [-1, 1], average_form=True, draws=2)[["information"]],
        lambda fit: iz.check(fit).items[["infit", "outfit", "rmsd"]],
        lambda fit: iz.check(fit).pairs[["residual_correlation"]],
    ],
)
def test_a_fit_is_described_as_that_of_repeated_rows(fits, tool):
    pd.testing.assert_frame_equal(*map(tool, fits), atol=2e-4)


def test_groups_that_differ_only_before_weighting_get_no_warning():
    """The second group's high scorers are three times oversampled, and weighted down again."""
    frame = iz.Logistic.simulate([1.5] * 10, np.zeros(10), persons=4000, seed=1)
    is_high, is_second = frame.sum(axis=1) > 5, frame.index >= 1000
    frame = frame.assign(g=is_second * 1, w=np.where(is_second & is_high, 1 / 3, 1))
    frame = frame[~is_second | is_high | (frame.index % 3 == 0)]
    with pytest.warns(iz.ItemzooWarning, match="pooled as one population"):
        iz.Logistic(iz.read_responses(frame.drop(columns="w"), group="g"))
    with warnings.catch_warnings(action="error"):
        iz.Logistic(iz.read_responses(frame, group="g", weights="w"))
