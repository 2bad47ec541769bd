"""DIF for any type of item, in slopes too, along chains of forms, and by the exact lasso."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings, strategies as st
from item_formulas import MIXED, SHAPES, example, plain_probabilities
from oracles import check_derivatives, normal_grid

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted
from itemzoo.samplers.dif.lasso import _Penalised
from itemzoo.samplers.dif.refits import Refits
from itemzoo.samplers.dif.shift import shifted
from itemzoo.zoo.runtime.compat import without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

FREE = ("3pl", "gpcm", "nominal", "graded", "grsm", "4pl", "grsm", "2pl", "gpcm")
CASES = [(tuple(MIXED), "one", "intercept", 0), (FREE, "one", "both", 0), (FREE, "one", "both", 2)]
CASES += [(FREE, "correlated", "both", 0)]
GROUP = np.arange(200) % 3


@cache
def declared(types, shape, effects, n_anchors):
    data = example(types, shape)[0].data
    members = {f"f{k}": [f"q{j}" for j in own] for k, own in enumerate(SHAPES[shape] or ())}
    options = {"anchors": data.items[:n_anchors] or None, "factors": members or 1}
    model = iz.DIF(data, 0, group=GROUP, types=list(types), effects=effects, **options)
    noise = np.random.default_rng(0).normal(0, 0.15, model.layout.size)
    return model, model.starts()[0] + noise * np.where(model.layout.has_ends, 0.02, 1)


def plain_loglik(model, types, values):
    """Of the first persons. An effect moves the ability at which its item is answered."""
    size, found = model.n_factors, []
    for group, codes in zip(GROUP, model.data.codes[:12], strict=False):
        z, joint = normal_grid(
            values.get("factor_correlation", np.eye(size)), 61 if size > 1 else 241
        )
        ability = values["group_mean"][group] + values["group_sd"][group] * z
        for item, code in enumerate(codes):
            slope, ratio = values["slope"][item], np.exp(values.get("slope_dif", 0 * values["dif"]))
            seen = ratio[item, group] * ability + values["dif"][item, group] * slope / (
                slope @ slope
            )
            joint = joint * (
                plain_probabilities(types[item], values, item, seen)[code] if code >= 0 else 1
            )
        found.append(np.log(joint.sum()))
    return found


@pytest.mark.parametrize("case", CASES)
def test_likelihood_gradient_information_and_graph(case):
    model, vector = declared(*case)
    likelihood, values = model.likelihood(), model.constrain(vector)
    found = likelihood.by_pattern(vector, likelihood.rule(vector, 3))[likelihood.packed.of_person]
    np.testing.assert_allclose(found[:12], plain_loglik(model, case[0], values), atol=2e-4)
    check_derivatives(likelihood, vector, likelihood.rule(vector, -1), atol=5e-3)
    with without_c():
        graph = pm.do(model.pymc, {rv.name: values[rv.name] for rv in model.pymc.free_RVs})
        np.testing.assert_allclose(
            graph.compile_logp(graph["response"], sum=False)({})[0], found, atol=5e-3
        )


@settings(max_examples=10)
@given(st.floats(-1, 1), st.floats(-0.5, 0.5))
def test_a_shift_and_a_stretch_change_no_probability_and_ml1_undoes_them(mean, log_sd):
    model, vector = declared(*CASES[1])
    values = shifted(model, model.constrain(vector))
    moved = model.within.moved(
        model.within.stretched(values, np.c_[[0, log_sd, -0.2]]), np.c_[[0, 0.3, mean]]
    )
    np.testing.assert_allclose(
        plain_loglik(model, FREE, moved), plain_loglik(model, FREE, values), atol=1e-6
    )
    np.testing.assert_allclose(model.unconstrain(moved), vector, atol=1e-10)
    for name, own in shifted(model, moved).items():
        np.testing.assert_allclose(own, values[name], atol=1e-10)


SLOPE, STEPS = np.linspace(1.2, 2, 15), np.linspace(-0.5, 0.5, 15)[:, None] + [1.2, 0, -1.2]
DIF, SLOPE_DIF = np.r_[0.8, 0, -0.7, np.zeros(12)], np.r_[0, -0.6, 0.4, np.zeros(12)]
TRUTH = {"slope_dif": SLOPE_DIF, "group_mean": [0, 0.5], "group_sd": [1, 1.3]}
FRAME = iz.DIF.simulate(SLOPE, STEPS, DIF, persons=3000, seed=1, **TRUTH)
UNFAIR = ["item1", "item2", "item3"]


@cache
def fitted(method):
    anchors = ["item5", "item9", "item12"] if method == "ml" else None
    options = {"chains": 2, "draws": 600} if method == "nuts" else {"draws": 3000}
    return iz.fit(iz.DIF(FRAME, 0, effects="both", anchors=anchors), method, seed=1, **options)


@pytest.mark.parametrize(
    "method", ["robust", "ml1", "ml", "lasso", pytest.param("nuts", marks=pytest.mark.slow)]
)
def test_effects_on_slopes_and_intercepts_of_ratings_are_found(method, tmp_path):
    iz.save(fitted(method), tmp_path / "fit.nc", log_likelihood=False)
    result = iz.load(tmp_path / "fit.nc")
    table, groups = iz.dif_table(result), iz.summary(result, ["group_mean", "group_sd"])
    assert table.query("flag").index.tolist() == UNFAIR
    for name, se, true in (("effect", "se", DIF), ("slope_effect", "slope_se", SLOPE_DIF)):
        assert not (np.abs(table[name] - true) > 3.5 * table[se]).any()
    assert (np.abs(groups["estimate"] - [0.5, 1.3]) < 3 * groups["se"]).all()
    assert iz.dif_table(result, by="item").query("flag").index.tolist() == UNFAIR
    assert iz.check(result).items["infit"].between(0.95, 1.05).all()
    slopes = iz.plot_dif(table).axes[0].collections[-1].get_offsets()
    np.testing.assert_allclose(slopes[:, 0], table["slope_effect"])


def test_sizes_are_gaps_in_the_expected_score():
    result = fitted("ml")
    values, (z, weight) = Fitted.of(result).centre(), normal_grid(np.eye(1), 401)
    ability, gaps = values["group_mean"][1] + values["group_sd"][1] * z, []
    for j in range(15):
        seen = (
            np.exp(values["slope_dif"][j, 1]) * ability + values["dif"][j, 1] / values["slope"][j]
        )
        own, usual = (
            np.arange(4) @ plain_probabilities("graded", values, j, at) for at in (seen, ability)
        )
        gaps.append([(own - usual) @ weight, np.abs(own - usual) @ weight])
    np.testing.assert_allclose(iz.dif_table(result)[["score_gap", "unsigned_gap"]], gaps, atol=2e-3)
    whole = iz.dif_table(result, by="test").loc[1]
    np.testing.assert_allclose(
        whole[["score_gap", "unsigned_gap"]], np.sum(gaps, axis=0), atol=5e-3
    )
    assert whole["lower"] < whole["score_gap"] < whole["upper"]


def test_the_lasso_meets_the_conditions_of_its_maximum():
    model = iz.DIF(FRAME, 0, effects="both")
    whole, refits = (
        model.restricted(True),
        Refits(model, Fitted.of(fitted("ml1")).centre()),
    )
    fit = _Penalised(refits, whole, whole.unconstrain(Fitted.of(fitted("ml1")).centre()))
    effects = fit.maximum(2.0)[fit.is_effect]
    pull = fit.gradient[fit.is_effect] / fit.weight
    assert 3 < np.count_nonzero(effects) < 12
    np.testing.assert_allclose(pull[effects != 0], 2 * np.sign(effects[effects != 0]), atol=0.03)
    assert np.abs(pull[effects == 0]).max() < 2.03
    assert np.abs(fit.gradient[~fit.is_effect]).max() < 0.5


@pytest.mark.parametrize(
    ("method", "effects"),
    [
        ("robust", "both"),
        ("ml1", "intercept"),
        ("ml1", "both"),
        ("ml", "both"),
        ("lasso", "intercept"),
    ],
)
def test_groups_are_linked_through_a_chain_of_forms(method, effects):
    rng, means, sds = np.random.default_rng(0), [0, 0.6, 1.2], [1, 0.8, 1.2]
    slope, dif = rng.uniform(1.2, 2, 32), np.zeros((32, 3))
    dif[10, 1], dif[20, 2] = 1, -1
    intercept = -slope * np.linspace(-0.5, 1.5, 32)
    frame = iz.DIF.simulate(
        slope, intercept, dif, group_mean=means, group_sd=sds, persons=6000, seed=1
    )
    given = np.abs(np.arange(32) - 7.5 - 8 * frame[["group"]].to_numpy()) < 8
    frame = frame.iloc[:, :32].where(given).assign(group=frame["group"])
    anchors = ["item9", "item13", "item17", "item23"] if method == "ml" else None
    result = iz.fit(iz.DIF(frame, 0, effects=effects, anchors=anchors), method, seed=1, draws=3000)
    groups = iz.summary(result, ["group_mean", "group_sd"])
    assert (np.abs(groups["estimate"] - [*means[1:], *sds[1:]]) < 3 * groups["se"]).all()
    flagged = iz.dif_table(result).query("flag")
    largest = flagged[flagged["effect"].abs() > 0.5]
    assert list(largest["group"].items()) == [("item11", 1), ("item21", 2)]
    assert len(flagged) <= 3


def test_the_bfis_n3_differs_by_gender_without_dichotomising():
    frame = iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5", "gender"]]
    result = iz.fit(iz.DIF(frame, group="gender", effects="both", anchors=["N1", "N2"]), seed=1)
    assert iz.dif_table(result).loc["N3", "p_value"] < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": "slope"}, "`effects` must be one of"),
        ({"effects": "both", "types": "pcm"}, "equal slopes"),
        ({"types": "2pl"}, "needs binary items"),
    ],
)
def test_bad_declarations_are_named(options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.DIF(FRAME, **options)


def test_what_cannot_take_such_effects_says_what_can():
    with pytest.raises(iz.InputError, match=r"intercepts of 2PL items\. Use .*'lasso'"):
        iz.fit(iz.DIF(FRAME), "gvem")
    with pytest.raises(iz.InputError, match="Fit by `lasso`"):
        iz.dif_table(fitted("ml1"), rule="threshold")
    assert isinstance(iz.compare_groups(fitted("ml1")).ranking, pd.DataFrame)


def test_many_unfair_slopes_are_warned_of():
    assert "slopes show DIF" not in fitted("ml1").posterior.attrs["warnings"]
    truth = TRUTH | {"slope_dif": np.tile([0.7, 0, -0.7], 5)}
    frame = iz.DIF.simulate(SLOPE, STEPS, np.zeros(15), persons=3000, seed=1, **truth)
    with pytest.warns(iz.ItemzooWarning, match="of the slopes show DIF"):
        iz.fit(iz.DIF(frame, 0, effects="both"), seed=1, draws=500)


@pytest.mark.parametrize("anchors", [None, ["item1", "item2", "item3", "item4"]])
def test_testlets_leave_the_gap_on_the_general_factor(anchors, tmp_path):
    rng, group = np.random.default_rng(1), np.arange(1000) % 2
    slope = np.c_[np.full(12, 1.5), np.repeat(np.eye(3), 4, axis=0)]
    ability = rng.normal(size=(1000, 4)) + np.outer(group, [0.5, 0, 0, 0])
    frame = iz.Logistic.simulate(slope, np.tile([-1, 0, 0, 1], 3), ability=ability, seed=rng)
    factors = pd.DataFrame(slope > 0, frame.columns, ["general", "a", "b", "c"]).astype(int)
    result = iz.fit(iz.DIF(frame, 0, group=group, factors=factors, anchors=anchors), draws=20)
    iz.save(result, tmp_path / "fit.nc", log_likelihood=False)
    (gap,) = iz.summary(iz.load(tmp_path / "fit.nc"), "group_mean").itertuples()
    assert abs(gap.estimate - 0.5) < 3 * gap.se < 0.45
