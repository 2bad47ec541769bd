import arviz as az
import numpy as np
import pytest
from oracles import diagnosis_loglik, logistic_loglik
from scipy.special import logsumexp

import itemzoo as iz
from itemzoo.comparisons import criteria
from itemzoo.comparisons.compare import _stacking_weights
from itemzoo.comparisons.one_step import one_step
from itemzoo.posteriors.format import model_of
from itemzoo.zoo.runtime.compat import first_generation, make_result, result_groups


@pytest.fixture(scope="module")
def frame():
    return iz.Graded.simulate([1.0, 1.5, 2.0, 1.2], [[1, -1]] * 4, persons=200, seed=1)


def fit_ml(data, **options):
    return iz.fit(iz.Graded(data), "ml", **{"seed": 1, "draws": 400} | options)


def scaled(result, factor):
    """The same result with a distorted log-likelihood, and draws that count as a sampler's."""
    groups = result_groups(result)
    groups["posterior"] = groups["posterior"].assign_attrs(kind="posterior")
    response = groups["log_likelihood"]["response"]
    return make_result(
        groups | {"log_likelihood": groups["log_likelihood"].assign(response=factor(response))}
    )


@pytest.mark.parametrize("method", ["fiducial", "nuts", "ml"])
@pytest.mark.filterwarnings("ignore")
def test_loo_and_waic_equal_arviz(fit_awkward, method, monkeypatch):
    monkeypatch.setattr(criteria, "_CHUNK_VALUES", 150_000)  # several chunks
    # A repeated draw may tie with the tail's cut-off, which ArviZ 0.23 and 1 treat differently.
    groups = result_groups(fit_awkward(method))
    own = groups["log_likelihood"]["response"]
    own = own + np.random.default_rng(0).normal(0, 1e-9, (*own.shape[:2], 1))
    result = make_result(groups | {"log_likelihood": groups["log_likelihood"].assign(response=own)})
    loo, waic = (iz.compare({"fit": result}, ic).iloc[0] for ic in ("loo", "waic"))
    theirs = az.loo(result, pointwise=True)
    if first_generation():
        wanted, their_waic = [theirs.elpd_loo, theirs.se, theirs.p_loo], az.waic(result)
        np.testing.assert_allclose(
            list(waic[["elpd", "se", "p"]]),
            [their_waic.elpd_waic, their_waic.se, their_waic.p_waic],
        )
    else:
        wanted = [theirs.elpd, theirs.se, theirs.p]
    np.testing.assert_allclose(list(loo[["elpd", "se", "p"]]), wanted, rtol=1e-9)
    assert loo["max_pareto_k"] == pytest.approx(float(theirs.pareto_k.max()))
    values = result.log_likelihood["response"].values.reshape(-1, 299)
    by_definition = logsumexp(values, axis=0, b=1 / len(values)) - values.var(axis=0)
    assert waic["elpd"] == pytest.approx(by_definition.sum())


@pytest.mark.filterwarnings("ignore")
def test_loo_allows_for_autocorrelation_as_arviz_does(frame):
    result = iz.fit(iz.Graded(frame), "fiducial", seed=1, draws=300, chains=2, sweeps=1)
    theirs = az.loo(result, pointwise=True)
    assert iz.compare({"fit": result})["max_pareto_k"].item() == pytest.approx(
        theirs.pareto_k.max()
    )


def test_differences_and_weights_equal_arviz(frame):
    good = fit_ml(frame)
    fits = {"worse": scaled(good, lambda r: r - 0.01 + 0.3 * np.cos(r["person"])), "good": good}
    ours = iz.compare(fits)
    theirs = az.compare(fits, **({} if first_generation() else {"round_to": "none"}))
    assert list(ours.index) == list(theirs.index) == ["good", "worse"]
    sign = -1 if first_generation() else 1  # ArviZ 0.x gives the shortfall
    np.testing.assert_allclose(ours["elpd_diff"], sign * theirs["elpd_diff"])
    np.testing.assert_allclose(ours["dse"], theirs["dse"])
    np.testing.assert_allclose(ours["weight"], theirs["weight"], atol=2e-3)
    assert ours["weight"].min() > 0.05


@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_arviz_draws_the_worse_fit_to_the_left(frame, ic):
    good = fit_ml(frame)
    table = iz.compare({"worse": scaled(good, lambda r: r - 0.1), "good": good}, ic)
    drawn = az.plot_compare(table)
    axes = drawn if first_generation() else drawn.viz["plot"].item()
    points = [line.get_xydata() for line in axes.lines if line.get_marker() == "o"]
    points += [marks.get_offsets() for marks in axes.collections if len(marks.get_offsets()) == 2]
    name_at = {tick.get_position()[1]: tick.get_text() for tick in axes.get_yticklabels()}
    place = {name_at[y]: x for x, y in points[0]}
    assert place["worse"] - place["good"] == pytest.approx(-0.1 * len(frame))
    assert table.loc["worse", "elpd_diff"] == pytest.approx(-0.1 * len(frame))


@pytest.mark.parametrize("n_persons", [20, 50_000])
def test_stacking_weights_meet_the_conditions_for_a_maximum(n_persons):
    elpd = np.random.default_rng(0).normal([[-900], [-900.1], [-905], [-900]], 1, (4, n_persons))
    weight, density = _stacking_weights(elpd, np.ones(n_persons)), np.exp(elpd + 900)
    gain = (density / (weight @ density)).mean(axis=1)
    assert gain.max() < 1 + 1e-4
    assert weight.sum() == pytest.approx(1)


@pytest.mark.parametrize(("ic", "message"), [("loo", "Pareto k above"), ("waic", "variance above")])
def test_unreliable_persons_are_counted_and_warned_about(frame, ic, message):
    result = scaled(fit_ml(frame), lambda r: r * np.where(r["person"] < 2, 60, 1))
    with pytest.warns(iz.ItemzooWarning, match=f"'wild': 2 persons have .*{message}"):
        table = iz.compare({"wild": result, "tame": fit_ml(frame)}, ic)
    assert table["unreliable"].to_dict() == {"tame": 0, "wild": 2}
    assert table["warning"].to_dict() == {"tame": False, "wild": True}


def test_the_order_of_items_does_not_matter(frame):
    table = iz.compare({"a": fit_ml(frame), "b": fit_ml(frame.iloc[:, ::-1])})
    assert table["elpd_diff"].min() > -1.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.iloc[:, :3], "only one of them has the item 'item4'"),
        (lambda f: f.iloc[:150], "200 persons with responses and the other 150"),
        (lambda f: f.mask(np.outer(f.index == 9, f.columns == "item2")), "'9' .* 'item2'"),
        (lambda f: f.mask(np.outer(f.index == 199, f.columns == "item4")), "'199' .* 'item4'"),
        (lambda f: f.assign(item3=(f["item3"] + (f.index == 5)) % 3), "'5' .* 'item3'"),
        (lambda f: f.iloc[::-1], "another order"),
    ],
)
def test_fits_of_different_data_are_refused_with_the_difference(frame, change, message):
    with pytest.raises(iz.InputError, match=f"'a' and 'b' are fits of different data: .*{message}"):
        iz.compare({"a": fit_ml(frame), "b": fit_ml(change(frame))})


def test_other_bad_requests_are_named(frame):
    result = fit_ml(frame)
    groups = result_groups(result)
    cells = make_result(
        groups | {"log_likelihood": groups["log_likelihood"].assign_attrs(unit="cell")}
    )
    for fits, ic, message in [
        ({"a": result, "b": cells}, "loo", "leaves out a person and 'b' a cell"),
        ({"a": result}, "dic", "must be one of 'loo'"),
        ([result], "loo", "dict from names"),
        ({"a": frame}, "loo", "'a' is not a result"),
        ({"a": fit_ml(frame, draws=5)}, "loo", "has 5 draws"),
    ]:
        with pytest.raises(iz.InputError, match=message):
            iz.compare(fits, ic)


def exact_loo(declare, frame):
    """Refit without one person of each response pattern, and add up their log-likelihoods."""
    total = 0
    for pattern, rows in frame.groupby(list(frame)).groups.items():
        result = iz.fit(declare(frame.drop(index=rows[0])), "ml", draws=1)
        model = model_of(groups := result_groups(result))
        estimate, codes = model.variables_in(groups["estimate"]), np.array([pattern])
        if isinstance(model, iz.Diagnosis):
            total += len(rows) * diagnosis_loglik(codes, model.q, groups["estimate"]).item()
        else:
            total += len(rows) * logistic_loglik(codes, estimate).item()
    return total


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize(
    "declare",
    [
        lambda data: iz.Logistic(data, parameters=3, priors="none"),
        lambda data: iz.Diagnosis(data, [[1, 0], [1, 0], [1, 1], [0, 1], [0, 1]], monotone=True),
    ],
    ids=["3pl", "monotone"],
)
def test_a_likelihood_far_from_normal_gets_the_loo_of_exact_refits(declare):
    frame = iz.datasets.lsat7()
    row = iz.compare({"fit": iz.fit(declare(frame), "ml", seed=1)}).iloc[0]
    assert row["basis"] == "one step"
    assert row["elpd"] == pytest.approx(exact_loo(declare, frame), abs=2)


def test_one_step_agrees_with_the_draws_of_a_normal_likelihood():
    result = iz.fit(iz.Logistic(iz.datasets.lsat7()), "ml", seed=1)
    row, (stepped, count) = iz.compare({"fit": result}).iloc[0], one_step(result_groups(result))
    assert (row["basis"], count) == ("draws", 10)
    assert stepped.elpd.sum() == pytest.approx(row["elpd"], abs=1)


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_the_3pl_of_sat12_is_not_ranked_by_its_draws(reference_dir):
    key = "14523121312421534414334135131545"
    data = iz.read_responses(reference_dir / "data" / "sat12.csv", key=key, omitted=8)
    table = iz.compare({n: iz.fit(iz.Logistic(data, parameters=n), seed=1) for n in (1, 2, 3)})
    assert list(table.index) == [3, 2, 1]
    assert 64 < table.loc[3, "p"] < 96


def test_only_a_dif_fit_sees_the_groups(tmp_path):
    frame = iz.DIF.simulate([1.5] * 6, [0] * 6, [0] * 6, group_mean=[0, 1], persons=600, seed=1)
    with pytest.warns(iz.ItemzooWarning, match="pooled as one population"):
        pooled = iz.Logistic(iz.read_responses(frame, group="group"))
    models = {"2PL": pooled, "DIF": iz.DIF(frame, anchors=["item1", "item2"])}
    fits = {name: iz.fit(model, "ml", seed=1, draws=200) for name, model in models.items()}
    with pytest.warns(iz.ItemzooWarning, match="Only 'DIF' sees the persons' groups"):
        assert iz.compare(fits).index[0] == "DIF"
    page = iz.report(fits, tmp_path / "report.html", checks=False).read_text("utf-8")
    assert "predicts best" not in page
    assert "sees the persons" in page


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_all_fits_by_ml_in_one_comparison_have_the_same_basis():
    data = iz.datasets.lsat7()
    two = iz.fit(iz.Logistic(data), "ml", seed=1)
    three = iz.fit(iz.Logistic(data, parameters=3, priors="none"), "ml", seed=1)
    alone, both = iz.compare({"2pl": two}), iz.compare({"2pl": two, "3pl": three})
    assert list(alone["basis"]) == ["draws"]
    assert list(both["basis"]) == ["one step"] * 2
    assert both.loc["2pl", "elpd"] == pytest.approx(alone.loc["2pl", "elpd"], abs=1)
