import mirt_values
import numpy as np
import pandas as pd
import pytest
from oracles import joint_on_grid, normal_grid
from scipy.interpolate import CubicSpline
from scipy.special import expit, softmax
from structures import correlation_in, simulated

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted
from itemzoo.posteriors.items import modes, on_a_grid
from itemzoo.posteriors.items.on_a_grid import OnAGrid
from itemzoo.posteriors.items.person_posterior import PersonPosterior

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

NUMBERS = ["estimate", "se", "lower", "upper"]


def describe(values, mass):
    """Mean, standard deviation and 95% interval of a distribution on an even grid."""
    fine = np.linspace(values[0], values[-1], 4001)
    mass, values = softmax(CubicSpline(values, np.log(mass + 1e-300))(fine)), fine
    mean, below = mass @ values, np.cumsum(mass) - mass / 2
    return [mean, np.sqrt(mass @ (values - mean) ** 2), *np.interp([0.025, 0.975], below, values)]


def scores_on_grid(codes, each, nodes, reach=5):
    """Rows of `describe` by person and factor, of the mixture over `each` set of variables."""
    size, mass = each[0]["slope"].shape[1], 0
    node, line = normal_grid(np.eye(size), nodes, reach)[0], np.linspace(-reach, reach, nodes)
    for at in each:
        weight = np.exp(-(node @ np.linalg.inv(correlation_in(at)) * node).sum(axis=1) / 2)
        joint = joint_on_grid(codes, at["slope"], at["intercept"], node, weight)
        mass += joint / joint.sum(axis=1, keepdims=True)
    return np.array(
        [
            describe(line, np.moveaxis(cube, f, 0).reshape(nodes, -1).sum(axis=1))
            for cube in mass.reshape(-1, *[nodes] * size)
            for f in range(size)
        ]
    )


def each_draw(result, count):
    draws = Fitted.of(result).draws(count)
    return [dict(zip(draws, values, strict=True)) for values in zip(*draws.values(), strict=True)]


def test_plug_in_scores_match_mirt(reference_dir):
    result = iz.fit(iz.Graded(pd.read_csv(reference_dir / "data" / "science.csv")), "ml", draws=1)
    found = iz.score(result, plug_in=True)[:10]
    np.testing.assert_allclose(found["estimate"], mirt_values.SCIENCE_EAP, atol=1e-4)
    np.testing.assert_allclose(found["se"], mirt_values.SCIENCE_EAP_SD, atol=1e-4)


@pytest.mark.parametrize("method", ["ml", "fiducial"])
def test_scores_are_the_mixture_over_draws(fit_awkward, awkward, method):
    result = fit_awkward(method)
    wanted = scores_on_grid(awkward.data.codes[:12], each_draw(result, 200), 701, reach=7)
    found = iz.score(result, draws=200)
    np.testing.assert_allclose(found[NUMBERS[:2]][:12], wanted[:, :2], atol=1e-4)
    np.testing.assert_allclose(found[NUMBERS[2:]][:12], wanted[:, 2:], atol=0.03)
    assert list(found.index) == list(awkward.data.persons)
    assert list(found.index[found["empty"]]) == ["p7"]
    assert found["se"].mean() > iz.score(result, plug_in=True)["se"].mean()


@pytest.mark.parametrize("count", [10, 20, 25])
def test_scores_on_several_factors_are_the_mixture_over_draws(count):
    """These counts do not divide the number of passes."""
    model, _ = simulated("bifactor")
    result = iz.fit(model, "ml", draws=100, seed=1)
    wanted = scores_on_grid(model.data.codes[:12], each_draw(result, count), 31)
    found = iz.score(result, model.data.to_frame()[:12], draws=count)
    np.testing.assert_allclose(found[NUMBERS[:2]], wanted[:, :2], atol=1e-3)
    np.testing.assert_allclose(found[NUMBERS[2:]], wanted[:, 2:], atol=0.03)


@pytest.mark.parametrize("structure", ["exploratory", "bifactor", "correlated", "four correlated"])
def test_scores_on_several_factors_equal_a_plain_grid(structure):
    model, _ = simulated(structure)
    result = iz.fit(model, "ml", draws=1, seed=1)
    at = model.variables_in(result.estimate)
    if structure == "exploratory":
        table = iz.summary(result, ["rotated_slope", "rotated_correlation"])["estimate"].to_numpy()
        at |= {
            "slope": table[:-1].reshape(-1, 2),
            "factor_correlation": np.where(np.eye(2), 1, table[-1]),
        }
    size, nodes = model.n_factors, {2: 161, 3: 57, 4: 21}[model.n_factors]
    wanted = scores_on_grid(model.data.codes[:4], [at], nodes)
    found = iz.score(result, model.data.to_frame()[:4], plug_in=True)
    assert list(found["factor"]) == list(model.factors.names) * 4
    np.testing.assert_allclose(found[NUMBERS[:2]], wanted[:, :2], atol=5e-3 if size > 3 else 1e-3)
    np.testing.assert_allclose(found[NUMBERS[2:]], wanted[:, 2:], atol=0.03 if size > 3 else 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_perfect_and_zero_scores_rank_top_and_bottom(seed):
    data = iz.datasets.lsat7()
    found = iz.score(iz.fit(iz.Graded(data), "ml", seed=seed, draws=50))["estimate"].to_numpy()
    total = data.sum(axis=1).to_numpy()
    assert set(found[total == 5]) == {found.max()}
    assert set(found[total == 0]) == {found.min()}


def test_new_persons_are_matched_by_name_and_label(fit_awkward, awkward, tmp_path):
    result, frame = fit_awkward("ml"), awkward.data.to_frame().astype(float)
    wanted = iz.score(result, cores=2)
    reordered = frame.iloc[::-1, ::-1].assign(age=30)
    pd.testing.assert_frame_equal(iz.score(result, reordered, cores=1), wanted[::-1])
    pd.testing.assert_frame_equal(iz.score(result, iz.read_responses(frame)), wanted)

    lacks_one = frame.index[frame["two"].isna() & frame["gap"].notna()][0]
    row = frame.loc[lacks_one]
    row.to_frame().T.fillna(-9).to_csv(tmp_path / "wide.csv")
    long = row.dropna().rename_axis("item").reset_index(name="response").assign(id=lacks_one)
    for source, reading in ((row, {}), (tmp_path / "wide.csv", {"missing": -9})):
        pd.testing.assert_frame_equal(iz.score(result, source, **reading), wanted.loc[[lacks_one]])
    for source in (row.dropna(), long):
        with pytest.warns(iz.ItemzooWarning, match="lack the items 'two'"):
            pd.testing.assert_frame_equal(iz.score(result, source), wanted.loc[[lacks_one]])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"four": [1, 7]}, {}, "'four' has the value 7 on .*not among the fit's categories"),
        ({"gap": [1, 3]}, {}, "Person '1' chose category 3 of 'gap', which nobody chose"),
        ({"a": [1], "b": [2]}, {}, "none of the fitted items"),
        ({"four": [1]}, {"categories": [1, 2]}, "no option 'categories'"),
        (None, {"persons": "id"}, "no option 'persons'"),
        (None, {"prob": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_is_named(fit_awkward, data, options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.score(fit_awkward("ml"), data and pd.DataFrame(data), **options)


def test_columns_without_names_must_be_as_many_as_the_items(tmp_path):
    codes = iz.datasets.lsat7().to_numpy()
    result = iz.fit(iz.Graded(codes), "ml", draws=1)
    np.testing.assert_array_equal(
        iz.score(result, codes[-2:])[NUMBERS], iz.score(result)[NUMBERS][-2:]
    )
    np.savetxt(tmp_path / "short.txt", codes[-9:, 1:], "%d")
    for source in (np.c_[[0, 1], codes[-2:]], tmp_path / "short.txt"):
        with pytest.raises(iz.InputError, match="columns have no names"):
            iz.score(result, source)


def test_scores_of_a_doubtful_fit_come_with_a_warning(neuroticism):
    result = iz.fit(neuroticism, "ml", max_iterations=1, draws=1)
    with pytest.warns(iz.ItemzooWarning, match="did not converge, so its scores"):
        iz.score(result, pd.DataFrame([[1] * 5], columns=neuroticism.data.items))


def test_scores_and_ranks_of_a_long_test_are_the_mixture_over_draws():
    """Each draw takes only every third node here."""
    frame = iz.Logistic.simulate([1.8] * 90, np.linspace(-2, 2, 90), persons=400, seed=1)
    result = iz.fit(iz.Graded(frame), "ml", draws=70, chains=1, seed=1)
    some = np.argsort(frame.sum(axis=1).to_numpy())[::57]
    wanted = scores_on_grid(frame.to_numpy()[some], each_draw(result, 70), 501, reach=6)
    found = iz.score(result)
    np.testing.assert_allclose(found[NUMBERS].iloc[some], wanted, atol=5e-4)
    ranked = iz.rank(result).loc[found.index]
    np.testing.assert_allclose(ranked["estimate"], found["estimate"], atol=1e-5)


def correlated_factors(size, persons, **items):
    rng, names = np.random.default_rng(0), [f"item{j + 1}" for j in range(8 * size)]
    slope = np.eye(size).repeat(8, axis=0) * rng.uniform(1, 2, (8 * size, 1))
    correlation = (np.eye(size) + 1) / 2
    frame = iz.Logistic.simulate(
        slope,
        rng.normal(size=8 * size),
        factor_correlation=correlation,
        persons=persons,
        seed=1,
        **items,
    )
    factors = {f"F{k}": names[8 * k : 8 * k + 8] for k in range(size)}
    return iz.fit(iz.Logistic(frame, factors, parameters=2 + len(items)), seed=1), frame


@pytest.mark.parametrize(
    ("size", "persons", "items", "correction"),
    [
        (3, 1500, {}, "widen"),
        (2, 150, {}, "shift"),
        pytest.param(3, 3000, {"guessing": 0.2}, "shift", marks=pytest.mark.slow),
    ],
)
def test_a_corrected_posterior_is_close_to_the_mixture(size, persons, items, correction):
    result, frame = correlated_factors(size, persons, **items)
    fitted, some = Fitted.of(result), iz.read_responses(frame[:25])
    posterior = PersonPosterior.of(fitted, some, None)
    assert posterior.correction == correction
    wanted = posterior._replace(draws=fitted.draws(400), correction=None).summary(0.95)
    errors = (posterior.summary(0.95) - wanted) / wanted[..., 1:2]
    assert (np.sqrt((errors**2).mean(axis=(0, 1))) < [0.025, 0.015, 0.04, 0.04]).all()


@pytest.mark.slow
def test_a_vague_slope_keeps_the_mixture():
    fitted = Fitted.of(correlated_factors(2, 1000, guessing=0.2)[0])
    assert fitted.slope_errors().max() > 0.5
    assert PersonPosterior.of(fitted, fitted.persons, None).correction is None


@pytest.mark.parametrize(("size", "method"), [(1, "eap"), (2, "eap"), (2, "wle")])
def test_scores_are_the_same_to_the_bit_on_any_cores(size, method, monkeypatch):
    monkeypatch.setattr(OnAGrid, "chunk", 50)
    monkeypatch.setattr(modes, "_CHUNK_CELLS", 2000)
    result, _ = correlated_factors(size, 1500)
    one, two = (iz.score(result, method=method, cores=cores) for cores in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize("kind", ["3pl", "graded"])
def test_a_spline_through_the_log_likelihood_keeps_the_scores(kind, monkeypatch):
    rng = np.random.default_rng(0)
    slope, steps = rng.lognormal(0.2, 0.4, (40, 1)), [0] if kind == "3pl" else [1, -1]
    guessing = 0.2 if kind == "3pl" else None
    intercept = rng.normal(size=(40, 1)) + steps
    frame = iz.ItemModel.simulate(
        slope, intercept, types=kind, guessing=guessing, persons=400, seed=1
    )
    frame = frame.mask(rng.random(frame.shape) < rng.random((400, 1)) ** 3)
    data = iz.read_responses(frame.assign(x=rng.normal(size=400)), covariates="x")
    result = iz.fit(iz.ItemModel(data, kind, population="x"), "ml", seed=1, draws=10)
    on_nodes = iz.score(result)[NUMBERS]
    monkeypatch.setattr(on_a_grid, "_LONG", 0)
    assert 0 < (iz.score(result)[NUMBERS] - on_nodes).abs().max(axis=None) < 1e-4


def test_wle_with_guessing_is_the_highest_maximum_of_the_weighted_likelihood():
    slope = np.array([[0.9, 1.1, 3.6, 1.7, 1.3, 1.9, 0.9, 1.2, 1.2, 0.7]]).T
    intercept = np.linspace(-1, 1.5, 10)[:, None]
    frame = iz.ItemModel.simulate(slope, intercept, types="3pl", guessing=0.2, persons=3000, seed=1)
    result = iz.fit(iz.ItemModel(frame, "3pl"), "ml", seed=1, draws=10)
    names, ability = ("slope", "intercept", "guessing"), np.linspace(-8, 8, 3201)
    a, d, c = (result.estimate[name].values.reshape(-1, 1) for name in names)
    known, codes = expit(a * ability + d), frame.to_numpy(int)
    right, wrong = c + (1 - c) * known, (1 - c) * expit(-a * ability - d)
    told = (a * known * wrong) ** 2 / (right * wrong)
    rise = (told * a * (1 - 2 * known)).sum(axis=0) / told.sum(axis=0) / 2
    height = codes @ np.log(right) + (1 - codes) @ np.log(wrong) + (rise.cumsum() - rise / 2) / 200
    ours = np.abs(iz.score(result, method="wle")[["estimate"]].to_numpy() - ability).argmin(axis=1)
    assert (height.max(axis=1) - height[np.arange(3000), ours]).max() < 0.005
