"""A bank's errors: what it keeps of a fit's, and what they add to later fits and scores."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import itemzoo as iz
from itemzoo.posteriors.covariance import LINKING
from itemzoo.posteriors.format import POSTERIOR, Outcome
from itemzoo.posteriors.low_rank import covariance_in, given_bank
from itemzoo.samplers import nuts
from itemzoo.samplers.linking import Link
from itemzoo.zoo.items.bank_errors import side_by_side

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

MEAN = "group_mean"


def responses(seed, items=slice(None), steps=1, count=12, persons=600, harder=0.0, spread=0.3):
    rng = np.random.default_rng(seed)
    slope = 1.3 + spread * np.cos(np.arange(count))
    place = np.sin(2 * np.arange(count)) + harder
    intercept = -slope[:, None] * (place[:, None] + np.arange(steps) - (steps - 1) / 2)
    return iz.Graded.simulate(slope, intercept, persons=persons, seed=rng).iloc[:, items]


def fitted(model):
    return iz.fit(model, "ml", draws=1, seed=1)


@cache
def old(kind="2pl", steps=1):
    frame = responses(1, slice(8), steps, spread=0.3 * (kind not in ("1pl", "rsm")))
    return fitted(iz.ItemModel(frame, kind))


def covariance_of(bank):
    """Return that of all the parameters, item by item."""
    errors = bank._table.errors
    own, shared = np.split(side_by_side(errors.steps), [errors.n_own])
    within = np.einsum("sja,sjb,jk->jakb", own, own, np.eye(own.shape[1]))
    return within + np.einsum("sja,skb->jakb", shared, shared)


def test_a_bank_keeps_the_covariance_through_files_and_subsets(tmp_path):
    wanted = old().estimate["covariance"].values.reshape(2, 8, 2, 8).transpose(1, 0, 3, 2)
    (bank := iz.Bank(old())).save(path := tmp_path / "bank.csv")
    found = covariance_of(iz.Bank(path))
    np.testing.assert_allclose(*(np.einsum("jajb->jab", c) for c in (found, wanted)), atol=1e-5)
    np.testing.assert_allclose(*(np.einsum("jaka->a", c) for c in (found, wanted)), rtol=0.05)
    for part in (bank.table[::-2], pd.read_csv(path)[::-2]):
        np.testing.assert_allclose(covariance_of(iz.Bank(part)), found[::-2, :, ::-2])
    assert iz.Bank(bank.table.assign(slope=bank.table["slope"] / 100))._table.errors is None


def moved_banks(table):
    """Yield the bank after a hundredth of each independent source of its errors."""
    steps, n_own = table.errors
    for k in range(len(steps["slope"])):
        for rows in np.eye(len(table.items))[..., None] if k < n_own else [1]:
            values = {n: v + 0.01 * rows * steps[n][k] for n, v in table.values.items()}
            if any((rows * step[k]).any() for step in steps.values()):
                yield replace(table, values=values, errors=None)


@pytest.mark.parametrize(
    "case", ["2pl", "rsm", *(pytest.param(c, marks=pytest.mark.slow) for c in ("graded", "dif"))]
)
def test_the_linking_error_is_that_of_refits_on_moved_banks(case):
    kind, steps = case.replace("dif", "2pl"), 1 + (case in ("rsm", "graded"))
    frame = responses(2, slice(5, None), steps, spread=0.3 * (kind != "rsm"))
    table = iz.Bank(old(kind, steps))._table.of(list(frame)[:3])

    def estimate(bank):
        options = (
            {"group": np.arange(600) % 2, "anchors": list(frame)[2:5]} if case == "dif" else {}
        )
        model = (iz.DIF if options else iz.ItemModel)(frame, types=kind, fixed=bank, **options)
        found = fitted(model).estimate
        return model.unconstrain(model.variables_in(found)), found

    centre, found = estimate(table)
    wanted = sum(((estimate(bank)[0] - centre) / 0.01) ** 2 for bank in moved_banks(table))
    np.testing.assert_allclose((found[LINKING] ** 2).sum("link"), wanted, rtol=0.05, atol=1e-5)


def test_a_long_test_gets_about_the_error_of_the_whole_matrix():
    bank = iz.Bank(fitted(iz.Logistic(responses(1, slice(40), count=140))))
    model = iz.Logistic(responses(2, count=140), fixed=bank)
    found = fitted(model).estimate
    link = Link(model, model.unconstrain(model.variables_in(found)))
    wanted = (link.followed(link.stated())[0][:, link.free] ** 2).sum(axis=0)
    np.testing.assert_allclose((found[LINKING] ** 2).sum("link"), wanted, rtol=0.1)


def test_errors_grow_along_a_chain_as_in_one_fit_of_all_forms():
    forms = {"a": responses(1, slice(8))}
    forms |= {"b": responses(2, slice(4, 12), count=16), "c": responses(3, slice(8, 16), count=16)}
    second = fitted(iz.Logistic(forms["b"], fixed=iz.Bank(old())))
    third = fitted(iz.Logistic(forms["c"], fixed=iz.Bank(second)))
    wanted = fitted(iz.Logistic(forms, reference="a")).estimate[f"{MEAN}_se"][1:, 0]
    found = [result.estimate[f"{MEAN}_se"].item() for result in (second, third)]
    np.testing.assert_allclose(found, wanted, rtol=0.08)


def test_a_linked_bank_has_the_errors_of_its_new_scale():
    frame, target = responses(2, slice(4, None)), iz.Bank(old())
    linked = iz.Bank(fitted(iz.Logistic(frame))).link(target)
    wanted = iz.Bank(fitted(iz.Logistic(frame, fixed=target)))
    found, wanted = (covariance_of(bank)[4:, 1, 4:, 1].mean() ** 0.5 for bank in (linked, wanted))
    assert found == pytest.approx(wanted, rel=0.25)  # the jackknife has 3 degrees of freedom


def test_anchors_that_scatter_widen_the_error_as_a_mean_of_so_many_drifts():
    slope, place = 1.3 + 0 * np.arange(12), np.sin(2 * np.arange(12))
    frame, drift = responses(2, persons=20_000, spread=0), 0.2 * np.array([1, -1, -1, 1, 1, -1])
    bank = pd.DataFrame({"a": slope, "b": place}, frame.columns)[:6].assign(b=place[:6] + drift)
    row = iz.summary(fitted(iz.Logistic(frame, parameters=1, fixed=bank)), MEAN).iloc[0]
    assert row["se"] == pytest.approx(drift.std(ddof=1) / 6**0.5, rel=0.1)
    assert (row["upper"] - row["estimate"]) / row["se"] == pytest.approx(2.57, abs=0.1)  # t with 5


def test_a_banks_scores_have_the_errors_of_its_fits():
    result = iz.fit(iz.Logistic(frame := responses(1, slice(8), persons=300)), seed=1)
    known = iz.score(result, frame, plug_in=True)
    found, wanted = iz.score(iz.Bank(result), frame), iz.score(result, frame)
    np.testing.assert_allclose(found["estimate"], known["estimate"], atol=1e-4)
    assert found["se"].mean() > 1.01 * known["se"].mean()
    assert found["se"].mean() == pytest.approx(wanted["se"].mean(), rel=0.02)


def test_drift_has_the_error_of_a_difference_of_two_calibrations():
    frame, bank = responses(2, slice(8)), iz.Bank(old())
    exact = bank.table.reset_index().to_dict("list")
    found, alone = (iz.check(fitted(iz.Logistic(frame, fixed=b))).drift for b in (bank, exact))
    assert found.attrs["spread"] == 1
    ratio = found["se"] / alone["se"] * alone.attrs["spread"]
    assert ratio.mean() == pytest.approx(2**0.5, rel=0.1)


def test_loo_is_of_the_items_as_they_were_fixed():
    bank = iz.Bank(fitted(iz.Logistic(responses(1, slice(8), persons=150))))
    result = iz.fit(iz.Logistic(responses(2, persons=3000), fixed=bank), seed=1, draws=100)
    free = iz.fit(iz.Logistic(responses(2, persons=3000)), seed=1, draws=100)
    found = iz.compare({"fixed": result, "free": free}).loc["fixed", "elpd"]
    assert found == pytest.approx(result.estimate.attrs["loglik"] - 10, abs=2)


def test_a_samplers_draws_get_the_same_error():
    """Normal draws of the fit on an exact bank stand in for a sampler's."""
    model = iz.Logistic(responses(2, slice(4, None)), fixed=iz.Bank(old()))
    estimate = fitted(model).estimate
    vector = model.unconstrain(model.variables_in(estimate))
    draws = covariance_in(model, given_bank(estimate)).draws(model, vector, 1, 2, 2000)
    found = nuts.finished(model, Outcome(POSTERIOR, draws, True, [])).draws
    for name in (MEAN, "group_sd", "intercept"):
        wanted = estimate[f"{name}_se"]
        np.testing.assert_allclose(found[name].std(axis=(0, 1)), wanted, rtol=0.05, atol=1e-9)


@pytest.mark.parametrize(("kind", "steps"), [("1pl", 1), ("2pl", 1), ("graded", 3)])
def test_a_bank_without_errors_gets_about_those_that_it_had(kind, steps):
    """The anchors' scatter, with 29 to 118 degrees of freedom, tells the calibration's size."""
    sizes = {"steps": steps, "count": 30, "spread": 0.3 * (kind != "1pl")}
    bank = iz.Bank(fitted(iz.ItemModel(responses(1, persons=400, **sizes), kind)))
    frame, bare = responses(2, persons=2000, **sizes), bank.table.reset_index().to_dict("list")
    found, wanted = (fitted(iz.ItemModel(frame, kind, fixed=b)).estimate for b in (bare, bank))
    assert found[f"{MEAN}_se"].item() == pytest.approx(wanted[f"{MEAN}_se"].item(), rel=0.25)


def test_two_anchors_that_disagree_leave_a_degree_of_freedom():
    frame = responses(2, persons=5000, spread=0)
    for drift in np.linspace(0.02, 0.1, 5):
        bank = pd.DataFrame({"a": 1.3, "b": [drift, np.sin(2) - drift]}, frame.columns[:2])
        estimate = fitted(iz.Logistic(frame, parameters=1, fixed=bank)).estimate
        assert np.min(estimate.get("covariance_df", np.inf)) > 0.99


def test_a_single_anchor_without_errors_is_named():
    frame, bank = responses(2, slice(7, None)), iz.Bank(old())
    with pytest.warns(iz.ItemzooWarning, match="take its values as exact"):
        fitted(iz.Logistic(frame, fixed=iz.Bank(pd.DataFrame(bank.table.to_dict()))))
    assert "as exact" not in fitted(iz.Logistic(frame, fixed=bank)).posterior.attrs["warnings"]
