import numpy as np
import pandas as pd
import pytest
from oracles import gvem_cycle
from structures import binary

import itemzoo as iz
from itemzoo.samplers.gvem import lasso
from itemzoo.samplers.gvem.cycle import Objective
from itemzoo.samplers.gvem.state import unpacked

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

PATTERN = np.r_[np.tile(np.eye(3, dtype=int), (5, 1)), 1 - np.eye(3, dtype=int)]
MARKERS = ["item1", "item2", "item3"]


def simulate(pattern=PATTERN, persons=1200, **options):
    slope = pattern * np.random.default_rng(0).uniform(1.3, 2, pattern.shape)
    options["factor_correlation"] = 0.2 + 0.8 * np.eye(3)
    return iz.Logistic.simulate(slope, np.zeros(len(slope)), persons=persons, seed=1, **options)


@pytest.mark.parametrize(("method", "column"), [("gvem", "bound"), ("ml", "loglik")])
def test_the_criteria_are_those_of_each_fit(method, column):
    data = binary("correlated", 2, 1500)[0].data
    table = iz.choose_factors(data, 3, method=method)
    assert (table.attrs["best"]["bic"], table.attrs["best"]["gic"]) == (2, 2)
    attrs = iz.fit(iz.Logistic(data, 2), method, draws=1).estimate.attrs
    costs = np.array([2, np.log(1500), np.log(1500) * np.log(np.log(1500))])
    wanted = 23 * costs - 2 * attrs[column]
    np.testing.assert_allclose(table.loc[2, ["aic", "bic", "gic"]].tolist(), wanted, atol=0.05)


def test_the_default_stops_at_what_the_items_identify():
    assert list(iz.choose_factors(iz.datasets.lsat7()).index) == [1, 2]
    with pytest.raises(iz.InputError, match="Use fewer factors"):
        iz.choose_factors(iz.datasets.lsat7(), [2, 3])


@pytest.mark.parametrize("options", [{}, {"types": "gpcm"}, {"parameters": 3}])
def test_the_approximate_likelihood_is_near_the_maximum(options):
    data = iz.datasets.ability().iloc[:400, :12]
    if "types" in options:
        data = iz.datasets.bfi().filter(regex=r"^[AN][1-4]")[:300]
    near, exact = (iz.choose_factors(data, 2, method=m, **options) for m in ("approximate", "ml"))
    np.testing.assert_allclose(near["loglik"], exact["loglik"], atol=3)
    pd.testing.assert_frame_equal(
        near, iz.choose_factors(data, 2, cores=2, **options), check_exact=True
    )


def close_factors():
    """Three factors that correlate 0.6, with items on one, two and all of them."""
    pattern = np.tile(np.r_[np.eye(3), 1 - np.eye(3), np.ones((3, 3))], (5, 1))
    slope = pattern * np.random.default_rng(0).uniform(1, 2, pattern.shape)
    options = {"factor_correlation": 0.6 + 0.4 * np.eye(3), "persons": 500, "seed": 1}
    return iz.Logistic.simulate(slope, np.zeros(45), **options), pattern


def test_the_default_finds_factors_that_the_bound_hides():
    data = close_factors()[0]
    assert iz.choose_factors(data, 4).attrs["best"]["tw"] == 3
    assert iz.choose_factors(data, 4, method="gvem").attrs["best"]["bic"] < 3


def test_the_default_keeps_cross_loadings_that_gic_drops():
    data, pattern = close_factors()
    found = iz.learn_loadings(data, MARKERS)
    assert (found.pattern.to_numpy() < pattern).sum() <= 5
    assert found.path.loc[found.path["gic"].idxmin(), "n_slopes"] < pattern.sum() - 20


def test_a_choice_at_the_end_is_pointed_out():
    with pytest.warns(iz.ItemzooWarning, match="try more than 2"):
        iz.choose_factors(simulate(), 2)


@pytest.mark.parametrize(
    "options",
    [{"factors": 3}, {"constraint": 2}, {"penalty": "lasso"}, {"parameters": 3, "priors": "cho"}],
)
def test_the_pattern_is_found(options):
    data = simulate(guessing=0.1 * ("parameters" in options))
    found = iz.learn_loadings(data, **{"factors": MARKERS} | options)
    order = PATTERN[[list(data).index(item) for item in found.markers.values()]].argmax(axis=1)
    wrong = (found.pattern.values != PATTERN[:, order]).sum()
    assert wrong <= (3 if "penalty" in options else 0)
    assert found.strength == found.path["gic"].idxmin()


def test_the_chosen_row_is_that_of_a_confirmatory_fit():
    found = iz.learn_loadings(data := simulate(), dict(zip("xyz", MARKERS, strict=True)))
    attrs = iz.fit(iz.Logistic(data, found.pattern), "gvem", draws=1).estimate.attrs
    row = found.path.loc[found.strength]
    assert row["n_parameters"] == attrs["n_parameters"]
    assert row["bound"] == pytest.approx(attrs["bound"], abs=0.01)
    slopes = found.slopes.loc[found.strength]
    assert ((slopes.values.reshape(-1, 3) != 0) == found.pattern).all(axis=None)
    axes = iz.plot_path(found).axes
    assert [a.get_title() for a in axes[:3]] == [f"{name}: 7 items" for name in "xyz"]
    np.testing.assert_array_equal(axes[1].lines[4].get_ydata(), found.slopes["item5", "y"])


@pytest.mark.slow
def test_only_the_second_constraint_lets_a_marker_load_twice():
    pattern = PATTERN.copy()
    pattern[2, 0] = 1
    first, second = (iz.learn_loadings(simulate(pattern), MARKERS, constraint=c) for c in (1, 2))
    assert (first.pattern[:3] == np.eye(3)).all(axis=None)
    assert (second.pattern == pattern).all(axis=None)


def test_the_lasso_meets_the_conditions_of_a_maximum():
    model = iz.Logistic(simulate(persons=300), 3)
    objective = Objective(model)
    objective.threshold, objective.is_correlated = objective.threshold + 6, True
    state = objective.start(model.starts()[0])
    state = objective.climb(state, 10_000, 1e-9).state
    second = unpacked(state.moments)[model.packed.of_person]
    mean = second[:, -1, :-1]
    q = mean, second[:, :-1, :-1] - mean[:, None] * mean[..., None]
    at = {"slope": state.slope, "intercept": state.coefficient[:, -1]}
    at["factor_correlation"] = state.correlation

    def rise(name, step):
        up, down = (at | {name: at[name] + sign * 1e-5 * step} for sign in (1, -1))
        bounds = [gvem_cycle(model.data.codes, v, *q, PATTERN >= 0)[0] for v in (up, down)]
        return (bounds[0] - bounds[1]) / 2e-5

    gradient = np.array([rise("slope", step.reshape(-1, 3)) for step in np.eye(PATTERN.size)])
    signs = np.sign(state.slope.ravel())
    assert 10 < (signs == 0).sum() < 40
    np.testing.assert_allclose(gradient[signs != 0], 6 * signs[signs != 0], atol=1e-3)
    assert np.abs(gradient[signs == 0]).max() < 6
    assert abs(rise("factor_correlation", 1 - np.eye(3))) < 1e-3


def test_many_idle_items_do_not_cut_the_path_short():
    pattern = np.r_[PATTERN, np.zeros((10, 3), int)]
    assert (iz.learn_loadings(simulate(pattern), MARKERS).pattern == pattern).all(axis=None)


@pytest.mark.slow
def test_doubtful_patterns_are_pointed_out(monkeypatch):
    monkeypatch.setattr(lasso, "STEPS", 6)
    for constraint in (1, 2):
        with pytest.warns(iz.ItemzooWarning, match="nearly the same"):
            iz.learn_loadings(
                simulate(persons=500), ["item1", "item2", "item4"], constraint=constraint
            )
    with pytest.warns(iz.ItemzooWarning, match="No factor has 'item19'"):
        iz.learn_loadings(simulate(np.r_[PATTERN, [[0, 0, 0]]], 500), MARKERS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 1}, "from 2 to 20"),
        ({"factors": 5}, "finds only . of the 5 factors"),
        ({"factors": ["item1", "item1"]}, "'item1' more than once"),
        ({"factors": ["item1", "nope"]}, "lists 'nope'"),
        ({"factors": {"a": MARKERS, "b": ["item4"]}}, "one marker item"),
        ({"penalty": "ridge"}, "`penalty` must be one of"),
        ({"constraint": 3}, "`constraint`"),
        ({"parameters": 1}, "from 2 to 4"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.learn_loadings(simulate(persons=500), **{"factors": 3} | options)
