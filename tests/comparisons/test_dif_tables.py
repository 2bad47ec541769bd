"""Tests, flags, clusters and scores from DIF fits, against plain versions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracles import dif_posterior
from scipy import stats
from scipy.cluster.hierarchy import linkage
from scipy.special import softmax
from structures import grouped

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

DIF = np.array([0] * 7 + [0.5, -0.7, 1])
TWO = iz.DIF.simulate(
    [1.2, 1.7] * 5, [0.5, -0.5] * 5, DIF, group_mean=[0, 0.5], persons=900, seed=2
)


@cache
def fitted(name):
    if name == "two":
        return iz.fit(iz.DIF(TWO), "ml1", seed=1)
    return iz.fit(grouped(anchored=name == "anchored")[0], seed=1)


def loglik_with(anchors, data=TWO):
    return iz.fit(iz.DIF(data, anchors=list(anchors)), draws=1).estimate.attrs["loglik"]


def test_algorithm_4_from_an_anchored_fit():
    """The paper's own route: anchor the first item, draw, and minimise by search."""
    estimate = iz.fit(iz.DIF(TWO, anchors=["item1"]), draws=1).estimate
    kept = np.r_[:10, 20:29]
    centre = np.r_[estimate["slope"][:, 0], estimate["dif"][1:, 1]]
    covariance = estimate["covariance"].values[np.ix_(kept, kept)]
    values = np.vstack(
        [centre, np.random.default_rng(0).multivariate_normal(centre, covariance, 10_000)]
    )
    slope, dif = values[:, :10], np.c_[np.zeros(len(values)), values[:, 10:]]
    options = dif[:, None] - slope[:, None] * (dif / slope)[..., None]
    best = options[np.arange(len(values)), np.abs(options).sum(axis=-1).argmin(axis=1)].round(12)
    error, table = best[1:] - best[0], iz.dif_table(fitted("two"))
    np.testing.assert_allclose(table["effect"], best[0], atol=1e-4)
    # A tail quantile of 10,000 draws has an error of 0.027 standard deviations, here on both sides.
    for end, level in (("lower", 0.975), ("upper", 0.025)):
        gap = table[end] - (best[0] - np.quantile(error, level, axis=0))
        assert (gap.abs() < 4 * 0.04 * error.std(axis=0)).all()
    p_value = (1 + (np.abs(error) >= np.abs(best[0])).sum(axis=0)) / 10_001
    assert (np.abs(table["p_value"] - p_value) <= 4 * np.sqrt(2 * p_value / 10_000)).all()
    np.testing.assert_allclose(table["odds_ratio"], np.exp(best[0]), atol=1e-3)
    summary = iz.summary(fitted("two"), "dif")[["estimate", "se", "lower", "upper"]]
    np.testing.assert_allclose(summary, table[["effect", "se", "lower", "upper"]])


def test_flags_are_benjamini_and_hochberg_s_and_two_groups_have_one_test():
    table = iz.dif_table(fitted("two"), fdr=0.1)
    p_value = np.sort(table["p_value"])
    cut = p_value[p_value <= 0.1 * np.arange(1, 11) / 10].max()
    assert table["flag"].tolist() == (table["p_value"] <= cut).tolist()
    assert table["flag"].tolist() == (DIF != 0).tolist()
    by_item = iz.dif_table(fitted("two"), by="item")
    np.testing.assert_allclose(by_item["p_value"], table["p_value"], atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["robust", "ml1"])
def test_hotelling_s_test_holds_its_level_and_finds_dif(method):
    dif, found = np.outer(np.arange(12) == 0, [0, 0.9, 0, -0.9]), []
    for seed in range(25):
        data = iz.DIF.simulate([1.5] * 12, [0] * 12, dif, persons=1200, seed=seed)
        found.append(
            iz.dif_table(iz.fit(iz.DIF(data), method, seed=seed, draws=500), by="item")["p_value"]
        )
    assert np.max(found, axis=0)[0] < 0.01
    for level in (0.05, 0.25):
        rates = np.mean(np.less_equal(found, level)[:, 1:], axis=1)
        assert level / 4 < rates.mean() < level + 2 * stats.sem(rates)


def test_likelihood_ratios_are_those_of_separate_fits():
    anchors = ["item1", "item2"]
    result = iz.fit(iz.DIF(TWO, anchors=anchors), draws=1)
    table, whole = iz.dif_table(result), result.estimate.attrs["loglik"]
    for item in ("item3", "item9"):
        wanted = stats.chi2.sf(2 * (whole - loglik_with([*anchors, item])), 1)
        assert table.loc[item, "p_value"] == pytest.approx(wanted, rel=0.002)
    assert table.loc[anchors, "note"].tolist() == ["anchor"] * 2
    assert table["p_value"].count() == 8

    model = grouped(anchored=True)[0]
    smaller = iz.DIF(model.data, "a", anchors=[*model.declaration["anchors"], "item8"])
    gain = (
        fitted("anchored").estimate.attrs["loglik"]
        - iz.fit(smaller, draws=1).estimate.attrs["loglik"]
    )
    table = iz.dif_table(fitted("anchored"), by="item")
    assert table.loc["item8", "statistic"] == pytest.approx(2 * gain, abs=0.002)
    assert table["df"].tolist() == [0, 0, 1, 0, 2, 2, 2, 2, 2]


@pytest.mark.parametrize("candidates", [30, 4])
def test_the_threshold_has_the_lowest_bic(candidates, monkeypatch):
    monkeypatch.setattr("itemzoo.samplers.dif.refits._CANDIDATES", candidates)
    table = iz.dif_table(fitted("two"), rule="threshold")
    size = table["effect"].abs()
    bic = {s: np.log(900) * (size > s).sum() - 2 * loglik_with(size.index[size <= s]) for s in size}
    assert table.attrs["threshold"] == min(bic, key=bic.get)
    assert table["flag"].tolist() == (size > table.attrs["threshold"]).tolist()


def test_effects_that_the_data_lack_are_marked():
    table = iz.dif_table(fitted("three")).set_index("group", append=True)
    base, other = "bc" if table.loc[("item3", "b"), "note"] == "not estimable" else "cb"
    lacking = [("item2", "b"), ("item3", base)]
    assert table.index[table["effect"].isna()].tolist() == lacking
    assert table.loc[lacking, "note"].tolist() == ["not estimable"] * 2
    assert table.loc[lacking, ["se", "lower", "p_value", "q_value"]].isna().all(axis=None)
    assert table.loc[("item3", other), "note"] == f"against {base}"
    assert not table.loc[lacking, "flag"].any()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["robust", "ml1", "gvem"])
@pytest.mark.parametrize(("group", "note"), [(1, "constant"), (0, "constant in the reference")])
def test_an_item_that_one_group_always_fails_is_flagged_and_spoils_no_other(group, note, method):
    data = TWO.assign(item10=TWO["item10"].mask(TWO["group"] == group, 0))
    result = iz.fit(iz.DIF(data), method, seed=1)
    table = iz.dif_table(result)
    assert result.estimate.attrs["converged"]
    assert table.loc["item10", ["flag", "note"]].tolist() == [True, note]
    assert table.loc["item10", "effect"] * (1 - 2 * group) > 4
    assert np.abs(table["effect"] - DIF)[:9].max() < 0.55


def test_too_few_draws_for_a_flag_are_named():
    with pytest.warns(iz.ItemzooWarning, match="Refit with 800 `draws`"):
        iz.dif_table(iz.fit(iz.DIF(TWO), "ml1", seed=1, draws=30))


def test_other_results_and_options_are_refused():
    plain = iz.fit(iz.Logistic(TWO.iloc[:, :4]), draws=1)
    for function in (iz.dif_table, iz.compare_groups):
        with pytest.raises(iz.InputError, match="Only a fit of the DIF model"):
            function(plain)
    with pytest.raises(iz.InputError, match="`rule` must be"):
        iz.dif_table(fitted("two"), rule="holm")
    with pytest.raises(iz.InputError, match="by group"):
        iz.plot_dif(iz.dif_table(fitted("two"), by="item"))


def test_groups_are_clustered_and_ranked():
    dif = np.zeros((12, 5))
    dif[:2, [1, 3]], dif[2:4, [2, 4]] = 1.5, -1.5
    mean = [0, 0.5, 1, -0.2, -1]
    data = iz.DIF.simulate([1.5] * 12, [0] * 12, dif, group_mean=mean, persons=20_000, seed=1)
    result = iz.fit(iz.DIF(data), seed=1, draws=500)
    found, effects = iz.compare_groups(result), result.estimate["dif"].values.T
    np.testing.assert_allclose(found.linkage, linkage(effects, "average"))
    assert {tuple(pair) for pair in found.linkage[:2, :2]} == {(1, 3), (2, 4)}
    left, size, _ = np.linalg.svd(effects - effects.mean(axis=0))
    np.testing.assert_allclose(found.components.abs(), np.abs(left[:, :2] * size[:2]))
    np.testing.assert_allclose(found.components.attrs["share"], size[:2] ** 2 / (size @ size))
    assert found.ranking.index.tolist() == [2, 1, 0, 3, 4]
    plain = iz.fit(iz.DIF(data, anchors=list(data)[:12]), draws=1).estimate["group_mean"]
    ranking = found.ranking.sort_index()
    np.testing.assert_allclose(ranking["mean_without_dif"], plain, atol=0.001)
    assert ranking["rank_without_dif"].tolist() == stats.rankdata(-plain).tolist()
    assert len(iz.plot_groups(found).axes) == 5  # with the colour bar


def test_the_forest_plot_shows_the_table():
    table = iz.dif_table(fitted("three"))
    for axes, (group, rows) in zip(iz.plot_dif(table).axes, table.groupby("group"), strict=True):
        assert axes.get_title() == group
        np.testing.assert_allclose(axes.collections[1].get_offsets().data[:, 0], rows["effect"])
        assert [text.get_text() for text in axes.texts] == [note for note in rows["note"] if note]


def test_scores_use_each_group_s_effects_and_population():
    model, result = grouped()[0], fitted("three")
    new = model.data.to_frame().assign(group=model.data.groups)[:12]
    draws = result.posterior.isel(chain=0, draw=slice(None, None, 2500))

    def whole_sample(values):
        mean, sd = (
            values[n].values.ravel()[model.effects.of_person] for n in ("group_mean", "group_sd")
        )
        return mean.mean(), np.sqrt(mean.var() + (sd**2).mean())

    for plug_in, values in (
        (True, [result.estimate]),
        (False, [draws.isel(draw=k) for k in range(4)]),
    ):
        moments = np.zeros((2, 12))
        for own in values:
            grid, joint = dif_posterior(
                model.data.codes[:12], model.effects.of_person[:12], model.variables_in(own)
            )
            # Each draw gives the whole sample the mean and SD that it has at the estimates.
            (mean, sd), (origin, unit) = whole_sample(own), whole_sample(result.estimate)
            ability = origin + unit * (grid[:, 0] - mean) / sd
            moments += [softmax(joint, axis=1) @ ability**k / len(values) for k in (1, 2)]
        found = iz.score(result, new, plug_in=plug_in, draws=4)
        np.testing.assert_allclose(found["estimate"], moments[0], atol=1e-4)
        np.testing.assert_allclose(found["se"] ** 2, moments[1] - moments[0] ** 2, atol=1e-4)
    pd.testing.assert_frame_equal(iz.score(result, draws=4)[:12], found)
    for wrong, message in [
        (new.drop(columns="group"), "needs each person's group"),
        (new.assign(group="d"), "no group 'd'"),
        (new.assign(group="b"), "Nobody in the group 'b' answered 'item2'"),
    ]:
        with pytest.raises(iz.InputError, match=message):
            iz.score(result, wrong)


def test_the_median_item_is_said_to_anchor_the_scale():
    table = iz.dif_table(fitted("two"))
    assert table["effect"][table["note"] == "anchors the scale"].tolist() == [0]
