"""Types on the linear predictor: against the built-in ones, and against a plain integral."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from item_formulas import CUSTOM, PROBIT
from oracles import check_derivatives, normal_grid
from scipy import stats
from scipy.special import expit

import itemzoo as iz
from itemzoo.samplers.log_density import GraphDensity
from itemzoo.zoo.models.item_model.graph import build_graph, joint_inputs
from itemzoo.zoo.runtime.compat import without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

ITEMS = [f"item{j}" for j in range(1, 9)]
FACTORS = {
    "one": 1,
    "correlated": {"a": ITEMS[:4], "b": ITEMS[4:]},
    "overlapping": {"a": ITEMS[:5], "b": ITEMS[3:]},
    "bifactor": {"g": ITEMS, "a": ITEMS[:4], "b": ITEMS[4:]},
    "exploratory": 2,
}


@cache
def responses(kind, persons=600):
    """Two groups and two factors; graded and partial-credit items have two to four categories."""
    steps = np.array([[0.3, np.nan, np.nan], [0.8, -0.6, np.nan], [1.3, 0, -1.2], [1, -1, np.nan]])
    steps = np.vstack([steps, steps - 0.4])
    slope = np.kron(np.eye(2), [[1.2], [1], [0.8], [1.1]])
    truth = {"intercept": steps if kind in ("graded", "gpcm") else np.linspace(-1.5, 0.5, 8)}
    if kind == "3pl":
        slope, truth["guessing"] = 2 * slope, 0.2
    truth |= {"group_mean": [0, 0.4], "factor_correlation": [[1, 0.6], [0.6, 1]], "types": kind}
    frame = iz.DIF.simulate(slope, dif=0.5 * np.eye(8)[1], **truth, persons=persons, seed=1)
    return iz.read_responses(frame, group="group")


def assert_same_fit(declare, kind):
    priors = {"priors": "none"} if kind == "3pl" else {}
    models = declare(types=CUSTOM[kind]), declare(types=kind, **priors)
    found, wanted = (iz.fit(model, "ml", draws=1).estimate for model in models)
    logliks = [fit.attrs["loglik"] for fit in (found, wanted)]
    if models[0].factors.free.sum(axis=1).max() > 1:  # each fit's own rule is only good to 0.01
        vectors = [
            m.unconstrain(m.variables_in(fit))
            for m, fit in zip(models, (found, wanted), strict=True)
        ]
        logliks = [m.likelihood().total(v, 3) for m, v in zip(models, vectors, strict=True)]
    if kind == "3pl":  # the type's parameter is the logit of the guessing value
        found["guessing"] = expit(found["floor"])
        found["guessing_se"] = found["floor_se"] * found["guessing"] * (1 - found["guessing"])
    assert logliks[0] == pytest.approx(logliks[1], abs=1e-4)
    assert found.attrs["n_parameters"] == wanted.attrs["n_parameters"]
    for name in ("slope", "intercept", "guessing", "factor_correlation", "dif", "group_mean"):
        for each in (name, f"{name}_se") if name in wanted else ():
            np.testing.assert_allclose(found[each], wanted[each], atol=1e-4, err_msg=each)


@pytest.mark.parametrize("shape", ["one", "correlated", "overlapping", "exploratory"])
@pytest.mark.parametrize("kind", ["graded", "gpcm"])
def test_a_written_type_gives_the_fit_of_the_built_in_one(kind, shape):
    assert_same_fit(
        lambda **more: iz.ItemModel(responses(kind), factors=FACTORS[shape], **more), kind
    )


@pytest.mark.parametrize("shape", ["one", "correlated"])
@pytest.mark.parametrize("kind", ["graded", "gpcm"])
def test_and_with_dif(kind, shape):
    options = {"factors": FACTORS[shape], "anchors": ITEMS[2:7], "effects": "both"}
    assert_same_fit(lambda **more: iz.DIF(responses(kind), **options, **more), kind)


@pytest.mark.parametrize("model", [iz.ItemModel, iz.DIF])
def test_and_for_the_3pl(model):
    options = {"factors": FACTORS["correlated"]} | (
        {"anchors": ITEMS[2:]} if model is iz.DIF else {}
    )
    assert_same_fit(lambda **more: model(responses("3pl", 20_000), **options, **more), "3pl")


@cache
def probits(shape, population=None):
    """A model of probit items and a 2PL one, a vector, and each person's plain log-likelihood."""
    types = [CUSTOM["probit"]] * 7 + ["2pl"]
    model = iz.ItemModel(responses("2pl", 100), types, FACTORS[shape], population=population)
    vector = model.starts()[0] + np.random.default_rng(0).normal(0, 0.1, model.layout.size)
    values, size = model.constrain(vector), model.n_factors
    z, weight = normal_grid(values.get("factor_correlation", np.eye(size)), [0, 201, 61, 31][size])
    loglik = []
    for codes, group in zip(model.data.codes, model.data.groups.astype(int), strict=True):
        ability = z * values["group_sd"][group] + values["group_mean"][group] if population else z
        term = (2 * codes - 1) * (ability @ values["slope"].T + values["intercept"])
        loglik.append(np.log(weight @ (stats.norm.cdf(term[:, :7]).prod(1) * expit(term[:, 7]))))
    return model, vector, np.array(loglik)


@pytest.mark.parametrize(
    ("shape", "population"), [*((shape, None) for shape in FACTORS), ("overlapping", "group")]
)
def test_probit_items_equal_a_plain_integral(shape, population):
    model, vector, wanted = probits(shape, population)
    likelihood = model.likelihood()
    found = likelihood.by_pattern(vector, likelihood.rule(vector, 3))[likelihood.packed.of_person]
    np.testing.assert_allclose(found, wanted, atol=1e-5)
    check_derivatives(likelihood, vector, likelihood.rule(vector, -1), atol=2e-3)


@pytest.mark.parametrize("population", [None, "group"])
def test_the_graph_has_that_integral_and_draws_from_it(population):
    model, vector, wanted = probits("overlapping", population)
    values, codes = model.constrain(vector), model.data.codes
    with without_c():
        response = pm.do(model.pymc, values)["response"]
        found, drawn = pm.logp(response, codes).eval(), pm.draw(response, 50, random_seed=1)
    np.testing.assert_allclose(found, wanted, atol=1e-3)
    is_reference = model.data.groups.astype(int) == 0
    covariance = values["slope"] @ values["factor_correlation"] @ values["slope"].T
    share = stats.norm.cdf(values["intercept"] / np.sqrt(1 + np.diag(covariance)))
    np.testing.assert_allclose(drawn[:, is_reference].mean(axis=(0, 1))[:7], share[:7], atol=0.04)


@pytest.mark.slow
def test_nuts_has_the_density_of_the_built_in_type():
    found = []
    for kind in ("graded", CUSTOM["graded"]):
        model = iz.ItemModel(responses("graded"), [kind] * 7 + ["gpcm"], FACTORS["overlapping"])
        density, rng = (
            GraphDensity(build_graph(model, None), abilities=True),
            np.random.default_rng(0),
        )
        logp = density.on(joint_inputs(model.cells) | {"ability": np.zeros(1200)})
        one, other = map(logp, rng.normal(0, 0.5, (2, density.size + 1200)))
        found.append([one[0] - other[0], *one[1]])
    np.testing.assert_allclose(*found, atol=1e-7)


def test_dif_moves_the_location_under_any_name():
    def by_difficulty(predictor, difficulty):
        return [-pt.softplus(predictor - difficulty), -pt.softplus(difficulty - predictor)]

    kind = iz.ItemType("located", by_difficulty, {"difficulty": 0}, linear_predictor=True)
    found, wanted = (
        iz.fit(iz.DIF(responses("2pl"), types=each), "ml1", seed=1, draws=10).estimate
        for each in (kind, "2pl")
    )
    np.testing.assert_allclose(found["dif"], wanted["dif"], atol=1e-4)
    np.testing.assert_allclose(found["difficulty"], -wanted["intercept"], atol=1e-4)


def test_a_fit_is_simulated_from_saved_and_scored_like_the_built_in_one(tmp_path):
    data, fits = responses("graded"), []
    for kind in ("graded", CUSTOM["graded"]):
        result = iz.fit(iz.ItemModel(data, kind, FACTORS["overlapping"]), seed=1, draws=20)
        iz.save(result, path := tmp_path / f"{len(fits)}.nc")
        fits.append(iz.load(path))
    for tool in (iz.score, iz.predict, iz.reliability, partial(iz.plausible_values, seed=1)):
        wanted, found = (pd.DataFrame(tool(fit)).select_dtypes("number") for fit in fits)
        pd.testing.assert_frame_equal(found, wanted, atol=0.01)
    values = {name: fits[1].estimate[name] for name in ("slope", "intercept")}
    frame = iz.ItemModel.simulate(**values, types=CUSTOM["graded"], persons=500, seed=1)
    assert frame.nunique().tolist() == [2, 3, 4, 3] * 2


def test_a_bank_holds_a_custom_type(tmp_path):
    data, path = responses("3pl", 20_000), tmp_path / "bank.csv"
    result = iz.fit(
        iz.ItemModel(data, [CUSTOM["3pl"]] * 7 + ["2pl"], FACTORS["correlated"]), draws=1
    )
    iz.Bank(result).save(path)
    new = responses("3pl", 100)
    found, wanted = (iz.score(own, new, plug_in=True) for own in (iz.Bank(path), result))
    np.testing.assert_allclose(found["estimate"], wanted["estimate"], atol=1e-6)
    held = iz.fit(iz.ItemModel(data, None, FACTORS["correlated"], fixed=path), draws=1)
    assert held.estimate.attrs["loglik"] == pytest.approx(result.estimate.attrs["loglik"], abs=1e-3)
    with pytest.raises(iz.InputError, match="'item7' has no floor"):
        iz.Bank(iz.Bank(path).table.drop(columns="floor"))


def test_a_banks_items_are_checked_for_drift_beside_a_type_in_ability():
    bank = pd.DataFrame({"slope": [1.2, 1, 0.8], "intercept": [-1.5, -1.2, -0.9]}, ITEMS[:3])
    found, wanted = (
        iz.check(iz.fit(iz.ItemModel(responses("2pl"), kind, fixed=bank), draws=50, seed=1)).drift
        for kind in (PROBIT, CUSTOM["probit"])
    )
    np.testing.assert_allclose(found["drift"], wanted["drift"], atol=1e-3)


def test_what_a_type_cannot_do_is_refused():
    def in_ability(ability, intercept):
        return [-pt.softplus(ability + intercept), -pt.softplus(-ability - intercept)]

    kind, data = iz.ItemType("rasch", in_ability, {"intercept": 0}), responses("2pl")
    with pytest.raises(iz.InputError, match="linear_predictor=True"):
        iz.ItemModel(data, kind, 2)
    with pytest.raises(iz.InputError, match="linear_predictor=True"):
        iz.DIF(data, types=kind)
    with pytest.raises(iz.InputError, match="use the name 'slope'"):
        iz.ItemType("bad", in_ability, {"slope": 1}, linear_predictor=True)
