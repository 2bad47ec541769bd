"""The search for the highest maximum: linked designs, simpler models, `start` and `starts`."""

import json

import numpy as np
import pandas as pd
import pytest

import itemzoo as iz
from itemzoo.samplers.starts import started

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


def booklets(forms, step, length, persons=150, is_ring=True, n_factors=1, link=1.0, seed=1):
    """Return responses to overlapping forms, the true slopes, and each factor's items.

    Every form starts `step` items after the last, with an item whose slope is `link` times as
    large as usual. A third of the items are keyed in reverse.
    """
    rng = np.random.default_rng(seed)
    size = forms * step + (0 if is_ring else length - step)
    loads = np.arange(size)[:, None] % n_factors == np.arange(n_factors)
    slope = loads * rng.uniform(1, 2, (size, 1)) * rng.choice([1, 1, -1], (size, 1))
    slope[::step] *= np.reshape(link, (-1, 1))
    frame = iz.Logistic.simulate(
        slope,
        rng.normal(0, 0.7, size),
        persons=forms * persons,
        seed=seed,
        factor_correlation=np.where(np.eye(n_factors), 1, 0.85),
    )
    first = np.arange(len(frame))[:, None] // persons * step
    factors = {f"domain{k}": list(frame.columns[on]) for k, on in enumerate(loads.T)}
    return frame.where((np.arange(size) - first) % size < length), slope, factors


def loglik(result):
    return result.estimate.attrs["loglik"]


def quick(model, method="ml", **options):
    return iz.fit(model, method, draws=1, seed=1, **options)


@pytest.mark.parametrize("method", ["ml", "gvem"])
def test_two_domains_keep_their_signs_round_a_ring_of_booklets(method):
    frame, slope, factors = booklets(12, 4, 8, n_factors=2)
    found = quick(iz.Logistic(frame, factors), method).estimate["slope"]
    assert (np.sign(found) == np.sign(slope)).all()


def test_a_large_chain_of_forms_with_one_weak_common_item_keeps_its_signs():
    frame, slope, _ = booklets(44, 7, 8, persons=250, is_ring=False, link=0.65)
    assert (np.sign(quick(iz.Logistic(frame)).estimate["slope"]) == np.sign(slope)).all()


@pytest.mark.parametrize("step", [7, 80])  # the second has so many items that it is a large fit
def test_forms_whose_common_item_says_nothing_are_fitted_both_ways_round(step):
    frame = booklets(4, step, step + 1, is_ring=False, link=[1, 1, 0, 1, 1])[0]
    assert "second maximum" in quick(iz.Logistic(frame)).posterior.attrs["warnings"]


def test_an_exploratory_start_keeps_its_general_factor_round_a_ring():
    frame, slope, _ = booklets(12, 4, 8, n_factors=2)
    model = iz.Logistic(frame, 2)
    general = np.linalg.svd(model.constrain(model.starts()[0])["slope"])[0][:, 0]
    assert abs(np.sign(general) @ np.sign(slope.sum(axis=1))) == len(slope)


@pytest.mark.slow
def test_the_timss_booklets_reach_their_highest_maximum(reference_dir):
    frame = pd.read_csv(reference_dir / "data" / "timss07_booklets.csv")
    model = iz.PartialCredit(frame, {k: list(frame.filter(regex=f"^{k}")) for k in "MS"})
    assert loglik(quick(model)) > -55785


@pytest.mark.parametrize("feature", ["factors", "groups", "dif", "large"])
def test_a_search_that_ends_below_a_simpler_model_goes_on_from_there(feature):
    design = (8, 40, 80, 60) if feature == "large" else (8, 4, 8)
    frame, _, factors = booklets(*design, n_factors=2)
    data = iz.read_responses(frame.copy().assign(half=np.arange(len(frame)) % 2), group="half")
    model = {
        "groups": lambda: iz.Logistic(data, population="group"),
        "dif": lambda: iz.DIF(data, anchors=list(frame)[1:]),
    }.get(feature, lambda: iz.Logistic(frame, factors))()
    simpler = quick(iz.Logistic(frame))
    twisted = simpler.copy()  # a start whose signs change halfway round the ring
    half = np.where(np.arange(frame.shape[1]) < frame.shape[1] // 2, 1, -1)[:, None]
    twisted.estimate["slope"] = simpler.estimate["slope"] * half
    assert loglik(quick(iz.Logistic(frame), start=twisted)) < loglik(simpler) - 5
    assert loglik(quick(model, start=twisted)) > loglik(simpler)


@pytest.mark.parametrize("size", [12, 320])
def test_two_factors_of_one_trait_fit_no_worse_than_one(size):
    frame = iz.Logistic.simulate([1.3] * size, np.linspace(-1, 1, size), persons=300, seed=0)
    two = quick(iz.Logistic(frame, {"odd": list(frame)[::2], "even": list(frame)[1::2]}))
    assert loglik(two) > loglik(quick(iz.Logistic(frame))) - 0.005


@pytest.fixture(scope="module")
def scales():
    frame = iz.datasets.bfi().iloc[:400]
    factors = {k: [f"{k}{j}" for j in (1, 2, 3, 4)] for k in "AN"}
    return iz.read_responses(
        frame[[*factors["A"], *factors["N"], "gender"]], group="gender"
    ), factors


def test_a_fit_starts_at_another_fit_with_its_items_matched_by_name(scales):
    data, factors = scales
    first = quick(iz.Graded(data, factors, population="group"))
    frame = iz.datasets.bfi().iloc[:400][[*data.items[::-1], "gender"]]
    again = iz.read_responses(frame, group="gender")
    model = iz.Graded(again, dict(reversed(factors.items())), population="group")
    start = model.constrain(started(model, 1, first).starts()[0])
    for name, values in start.items():
        labels = {dim: model.coords[dim] for dim in model.dims[name]}
        np.testing.assert_allclose(values, first.estimate[name].sel(labels), atol=1e-9)


@pytest.mark.parametrize(
    "declare",
    [
        lambda data, factors: iz.Graded(data, factors),
        lambda data, factors: iz.Graded(data, 2),
        lambda data, factors: iz.PartialCredit(data, population="group"),
        lambda data, factors: iz.Nominal(data),
        lambda data, factors: iz.DIF(data, anchors=["N1", "N2"]),
    ],
)
def test_a_related_fit_leads_to_the_same_maximum(scales, declare):
    start = quick(iz.Graded(iz.datasets.bfi().iloc[:400][["N4", "N2", "N1", "A2", "C1"]]))
    model = declare(*scales)
    assert loglik(quick(model, start=start)) == pytest.approx(loglik(quick(model)), abs=0.01)


def test_random_starts_leave_a_low_maximum_and_the_result_is_saved(tmp_path):
    frame, slope, _ = booklets(5, 4, 6, is_ring=False)
    model = iz.Logistic(frame * np.sign(slope.T))  # with no item in reverse
    twisted = (best := quick(model)).copy()
    twisted.estimate["slope"] = best.estimate["slope"] * np.repeat([1, -1], 11)[:, None]
    assert loglik(quick(model, start=twisted)) < loglik(best) - 5
    iz.save(quick(model, start=twisted, starts=6), tmp_path / "fit.nc")
    result = iz.load(tmp_path / "fit.nc")
    assert loglik(result) == pytest.approx(loglik(best), abs=1e-4)
    assert json.loads(result.posterior.attrs["options"])["starts"] == 6


def test_a_diagnosis_starts_from_another_rule():
    q = np.tile([[1, 0], [0, 1], [1, 1]], (3, 1))
    frame = iz.Diagnosis.simulate(q, persons=400, seed=1)
    model, start = iz.Diagnosis(frame, q, rule="dina"), quick(iz.Diagnosis(frame, q))
    assert loglik(quick(model, start=start)) == pytest.approx(loglik(quick(model)), abs=1e-4)


def test_a_start_that_cannot_serve_is_refused_by_name():
    lsat = iz.datasets.lsat7()
    result = quick(model := iz.Logistic(lsat))
    for other, options, message in [
        (iz.Rasch(lsat), {"start": result}, "no option 'start'"),
        (iz.Rasch(lsat), {"starts": 3}, "no option 'starts'"),
        (model, {"start": "fit.nc"}, "`start` must be a result"),
        (model, {"starts": 0}, "`starts` must be"),
        (model, {"start": iz.fit(iz.Rasch(lsat), draws=1)}, "Rasch fit cannot be"),
        (iz.Logistic(lsat.add_prefix("new")), {"start": result}, "fit of other items"),
    ]:
        with pytest.raises(iz.InputError, match=message):
            iz.fit(other, **options)


def test_one_nested_pair_is_named_and_the_fit_has_converged():
    frame = iz.Logistic.simulate([1.0] * 30, np.linspace(-1, 1, 30), persons=600, seed=1)
    result = quick(iz.Logistic(frame.assign(item2=frame["item2"] * frame["item30"])))
    assert "'item2' and 'item30' are nested" in result.posterior.attrs["warnings"]
    assert result.posterior.attrs["converged"] == 1


def test_one_infinite_slope_among_many_items_leaves_the_fit_converged():
    frame = iz.Logistic.simulate([1.0] * 59 + [1000], np.zeros(60), persons=60, seed=1)
    frame["item60"] = (frame.sum(axis=1) > 30) * 1
    attrs = quick(iz.Logistic(frame)).posterior.attrs
    assert "The slope of 'item60'" in attrs["warnings"]
    assert attrs["converged"] == 1
