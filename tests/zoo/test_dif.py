"""The DIF model's likelihood, graph, simulation and refusals."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings, strategies as st
from oracles import check_derivatives, dif_loglik
from scipy import stats
from scipy.special import expit
from structures import grouped

import itemzoo as iz
from itemzoo.zoo.runtime.compat import without_c

CASES = [(1, False), (1, True), (2, False), (2, True)]


def plain_loglik(model, variables):
    nodes = 161 if model.n_factors == 1 else 61
    return dif_loglik(model.data.codes, model.effects.of_person, variables, nodes)


@pytest.mark.parametrize("case", CASES)
def test_likelihood_and_derivatives(case):
    model, truth = grouped(*case)
    likelihood, vector = model.likelihood(), model.unconstrain(truth)
    rule = likelihood.rule(vector, 2)
    found = likelihood.by_pattern(vector, rule)[likelihood.packed.of_person]
    np.testing.assert_allclose(found, plain_loglik(model, truth), atol=1e-5)
    check_derivatives(likelihood, vector, rule, 0.002)


@settings(max_examples=15)
@given(st.floats(-1.5, 1.5), st.floats(-1.5, 1.5), st.booleans())
def test_moving_the_means_or_turning_the_factor_changes_no_probability(one, other, turn):
    model, truth = grouped()
    moved = model.reflections(model.within.moved(truth, np.c_[[0, one, other]]))[turn]
    np.testing.assert_allclose(plain_loglik(model, moved), plain_loglik(model, truth), atol=1e-4)
    np.testing.assert_allclose(
        model.unconstrain(model.orient(moved)), model.unconstrain(truth), atol=1e-12
    )


@pytest.mark.parametrize("case", CASES[:3])
def test_the_graph_holds_the_priors_and_the_likelihood(case):
    model, truth = grouped(*case)
    graph, vector = model.pymc, model.unconstrain(truth)
    values, names = model.constrain(vector), [variable.name for variable in graph.free_RVs]
    point = {
        v.name: vector[model.layout.holds(n)] for n, v in zip(names, graph.value_vars, strict=True)
    }
    point |= {"slope": truth["slope"]} if "slope" in point else {}
    point |= (
        {} if model.effects.anchored else {"group_mean_held__": np.ones_like(values["group_mean"])}
    )
    with without_c():
        variables = [graph[name] for name in ("response", "dif", "group_sd")]
        loglik, by_dif, by_sd = graph.compile_logp(variables, jacobian=False, sum=False)(point)
        drawn = pm.draw(pm.do(graph, {n: values[n] for n in names})["response"], 40, random_seed=1)
    np.testing.assert_allclose(loglik, plain_loglik(model, truth), atol=2e-4)
    assert by_dif == pytest.approx(
        stats.t(3, scale=5).logpdf(vector[model.layout.holds("dif")]).sum()
    )
    assert by_sd == pytest.approx(stats.lognorm(1).logpdf(truth["group_sd"][1:]).sum())
    assert ((drawn == -1) == (model.data.codes == -1)).all()
    many = iz.DIF.simulate(**truth, persons=300_000, seed=1).groupby("group").mean()
    for group, share in many.iterrows():
        own = np.ma.masked_less(drawn[:, model.effects.of_person == group], 0).reshape(-1, 9)
        assert (np.abs(own.mean(axis=0) - share.values) * np.sqrt(own.count(axis=0)) < 2).all()


def test_simulated_shares_are_the_model_s():
    truth = grouped()[1]
    found = iz.DIF.simulate(**truth, persons=[40_000] * 3, seed=1).groupby("group").mean()
    ability = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None] * truth["group_sd"]
    logit = truth["slope"][:, None] * (ability + truth["group_mean"]) + truth["dif"][:, None]
    wanted = expit(logit + truth["intercept"][:, None, None]).mean(axis=1)
    assert np.abs(found.T - wanted).max(axis=None) < 4 * 0.5 / np.sqrt(40_000)


@pytest.mark.parametrize(
    "wrong", [{"dif": [0]}, {"group_sd": 0}, {"group_mean": [0, 1, 2]}, {"persons": [5]}]
)
def test_simulate_refuses_values_of_the_wrong_shape(wrong):
    with pytest.raises(iz.InputError, match="for each group"):
        iz.DIF.simulate([1, 1], [0, 0], **({"dif": [0, 1], "persons": 10} | wrong))


FRAME = iz.DIF.simulate([1.5] * 6, [0] * 6, [0] * 6, persons=[60, 70], seed=1)
FOCAL = FRAME["group"] == 0


def blanked(*items):
    return FRAME.assign(**{item: FRAME[item].mask(FOCAL) for item in items})


def test_groups_come_from_a_column_a_list_or_the_reader():
    items = FRAME.drop(columns="group")
    models = [
        iz.DIF(FRAME),
        iz.DIF(FRAME.rename(columns={"group": "sex"}), group="sex"),
        iz.DIF(items.to_numpy(), group=FRAME["group"].tolist()),
        iz.DIF(iz.read_responses(FRAME, group="group"), "1"),
    ]
    for model in models:
        assert (model.effects.reference, model.coords["group"]) == (1, [0, 1])  # the larger
        np.testing.assert_array_equal(model.effects.counts, models[0].effects.counts)
    assert models[0].methods == ("robust", "ml1", "nuts", "gvem", "lasso")
    assert iz.DIF(FRAME.iloc[119::-1]).effects.reference == 0  # of equal ones, the first by label


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (FRAME.drop(columns="group"), {}, "needs each person's group"),
        (FRAME[FOCAL], {}, "every person is in '0'"),
        (FRAME[55:], {}, "Fewer than 10 persons answered any item in the group '0'"),
        (FRAME.assign(group=FRAME["group"].mask(FRAME.index == 7)), {}, "no label on row 7"),
        (FRAME.iloc[:, :6], {"group": [0, None] + [1] * 128}, "no label on person 1"),
        (FRAME.iloc[:, :6], {"group": [0, 1]}, "each of the 130 persons"),
        (FRAME, {"reference": "x"}, "not among the groups '0', '1'"),
        (FRAME.assign(item2=FRAME.index % 3), {"types": "2pl"}, "binary.*'item2'"),
        (FRAME.assign(item2=1), {}, "'item2'"),
        (FRAME, {"anchors": ["x"]}, "`anchors` lists 'x'"),
        (blanked("item1"), {"anchors": ["item1"]}, "'0' has no anchor in common"),
        (blanked(*FRAME.columns[:4]), {}, "'0' has under 3 items in common"),
        (FRAME, {"factors": 2}, "one factor, or a mapping"),
        (FRAME, {"equal_variance": "yes"}, "True or False"),
    ],
)
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_bad_input_is_refused_with_its_cause(data, options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.DIF(data, **options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME[40:], "'0' has under 50 persons"),
        (blanked("item2"), "Nobody answered 'item2' in '0'"),
        (FRAME.assign(item3=FRAME["item3"].mask(FOCAL, 1)), "same to 'item3' in '0'"),
        (FRAME.assign(item3=FRAME["item3"].where(FOCAL, 0)), "same to 'item3' in '1'"),
    ],
)
def test_awkward_groups_are_named(data, message):
    with pytest.warns(iz.ItemzooWarning, match=message):
        iz.DIF(data)


def test_methods_that_cannot_fit_say_why():
    pattern = pd.DataFrame({"A": [1, 1, 1, 1, 0, 0], "B": [0, 0, 0, 1, 1, 1]}, FRAME.columns[:6])
    shared = iz.DIF(FRAME, factors=pattern)
    assert shared.methods == ("gvem", "lasso")
    for model, method, message in [
        (iz.DIF(FRAME), "ml", "needs `anchors`"),
        (iz.DIF(FRAME, anchors=["item1"]), "ml1", "without anchors. Use 'ml'"),
        (shared, "ml1", "each item on one factor"),
        (shared, "nuts", "3 items on each factor alone"),
    ]:
        with pytest.raises(iz.InputError, match=message):
            iz.fit(model, method)


def test_a_series_of_groups_is_matched_by_its_index():
    frame = iz.datasets.verbal_aggression().replace(2, 1)
    gender, items = frame["gender"], frame.filter(like="S")
    mixed = items.sample(frac=1, random_state=1)
    wanted = gender[mixed.index].tolist()
    for data in (mixed, iz.read_responses(mixed)):
        assert iz.DIF(data, group=gender).data.groups.tolist() == wanted
    named = mixed.set_axis([f"p{k}" for k in range(len(mixed))])
    assert iz.DIF(named, group=gender).data.groups.tolist() == gender.tolist()


def test_labels_as_users_give_them():
    items = iz.datasets.lsat7()
    assert iz.DIF(items, 1.0, group=np.arange(1000.0) % 2).declaration["reference"] == "1"
    with pytest.warns(iz.ItemzooWarning, match="'m', 'M' as different groups"):
        iz.DIF(items.assign(group=["f", "m", "f", "M"] * 250))
