"""Forms whose takers differ in ability, and forms that follow from earlier answers."""

import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted
from itemzoo.zoo.data.screening.routing import routing_of

NAMES = (0, "old"), (1, "new")
SLOPE = np.tile([1.0, 1.5, 2.0, 1.3, 1.7], 6)
DIFFICULTY = np.tile(np.linspace(-1, 1, 10), 3) + np.repeat([0, -0.7, 0.7], 10)


def two_modules(route, persons=1500, gap=0.0, seed=0):
    """Ten common items, and then one of two modules. `route` takes the answers and the group."""
    rng = np.random.default_rng(seed)
    group = rng.integers(2, size=persons)
    ability = rng.normal(gap * group)
    frame = iz.Logistic.simulate(SLOPE, -SLOPE * DIFFICULTY, ability=ability, seed=rng)
    module = np.asarray(route(frame.to_numpy()[:, :10], group)) * 1
    return frame.where(
        np.isin(np.arange(30) // 10, [0]) | (np.arange(30) // 10 == 1 + module[:, None])
    ), module


def by_sum(answers, group):
    return answers.sum(axis=1) > 5


def by_group(answers, group):
    return group


def adaptive(persons=1500, items=60, length=12, seed=0):
    """Each next item is one of the five nearest to a running estimate of ability."""
    rng, difficulty = np.random.default_rng(seed), np.linspace(-2, 2, items)
    ability, estimate = rng.normal(size=persons), np.zeros(persons)
    codes, rows = np.full((persons, items), np.nan), np.arange(persons)
    for step in range(length):
        distance = np.where(np.isnan(codes), np.abs(estimate[:, None] - difficulty), np.inf)
        item = np.argsort(distance, axis=1)[rows, rng.integers(5, size=persons)]
        codes[rows, item] = right = rng.random(persons) < expit(1.5 * (ability - difficulty[item]))
        estimate += 3 * (right - expit(1.5 * (estimate - difficulty[item]))) / (2 + step)
    return pd.DataFrame(codes).add_prefix("q")


@pytest.mark.parametrize(
    "route",
    [
        by_sum,
        lambda answers, _: answers @ SLOPE[:10] > 7,
        lambda answers, _: answers[:, :4].sum(axis=1) > 2,
        lambda answers, group: by_sum(answers, group) ^ (np.arange(len(group)) % 10 == 0),
    ],
    ids=["sum", "weighted sum", "some of the common items", "a tenth misrouted"],
)
def test_routing_is_recognised(route):
    assert routing_of(iz.read_responses(two_modules(route)[0])).is_routed


@pytest.mark.parametrize("gap", [0, 0.5, 1, 2])
@pytest.mark.parametrize("persons", [150, 3000])
def test_random_booklets_and_unequal_groups_are_no_routing(gap, persons):
    frame, _ = two_modules(by_group, persons, gap)
    omitted = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.3)
    assert not any(routing_of(iz.read_responses(own)).is_routed for own in (frame, omitted))


def test_a_small_form_with_part_of_a_block_is_no_routing():
    for seed in range(10):
        frame, module = two_modules(by_group, 1500, gap=1, seed=seed)
        frame = frame.iloc[:, [*range(14), *range(20, 24)]].copy()
        few = np.flatnonzero(module)[:25]
        frame.iloc[few, 10:12], frame.iloc[few, -2:] = np.eye(2)[few % 2], np.nan
        assert not routing_of(iz.read_responses(frame)).is_routed


@pytest.mark.parametrize("name", ["adm_4000x200", "timss07_booklets", "timss11_austria"])
def test_real_booklets_are_no_routing(name, reference_dir):
    frame = pd.read_csv(reference_dir / "data" / f"{name}.csv").filter(regex=r"^[A-Z]\d")
    assert not routing_of(iz.read_responses(frame)).is_routed


@pytest.mark.parametrize("design", ["two stages", "adaptive"])
def test_a_routed_test_gets_no_advice_to_split_it_and_no_false_misfit(design):
    frame = adaptive() if design == "adaptive" else two_modules(by_sum)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error", iz.ItemzooWarning)
        found = iz.check(iz.fit(iz.Logistic(frame, parameters=1 if design == "adaptive" else 2)))
        assert not found.items["flag"].any()
        assert not found.pairs["flag"].any()
    assert found.overall.empty
    assert found.items["p_value"].isna().all()
    assert "follow from their earlier answers" in found.notes[0]


def test_a_check_with_a_population_takes_draws_and_needs_none():
    frame, group = two_modules(by_group, 600, gap=0.5)
    result = iz.fit(iz.Logistic(frame.assign(group=group), population="group"), seed=1)
    found = iz.check(result, draws=100, seed=3)
    pd.testing.assert_frame_equal(found.items, iz.check(result).items)
    assert found.items["p_value"].notna().all()


def test_curves_follow_the_persons_when_a_covariate_moves_them():
    frame, group = two_modules(by_group, 600, gap=1)
    result = iz.fit(iz.Logistic(frame.assign(x=group + 4.5), population="x"), seed=1, draws=20)
    middle = iz.score(result, plug_in=True)["estimate"].mean()
    assert middle > 3
    assert np.mean(iz.information(result).index) == pytest.approx(middle, abs=0.5)


def as_forms(frame, module):
    return {name: frame[module == k].dropna(axis=1).reset_index(drop=True) for k, name in NAMES}


def gap_of(result):
    means = result.estimate["group_mean"]
    return (means.sel(group="new") - means.sel(group="old")).item()


@pytest.mark.parametrize("layout", ["mapping", "files", "one table", "with a covariate"])
def test_forms_get_their_own_means_by_default(layout, tmp_path):
    frame, module = two_modules(by_group, 4000, gap=0.5)
    data, formula = as_forms(frame, module), None
    if layout == "files":
        for name, form in data.items():
            form.to_csv(tmp_path / f"{name}.csv", index=False)
        data = sorted(tmp_path.iterdir())
    elif layout == "one table":
        data = iz.read_responses(frame.assign(form=np.array(["old", "new"])[module]), group="form")
    elif layout == "with a covariate":
        data, formula = {k: form.assign(x=form.index % 3) for k, form in data.items()}, "x"
    result = iz.fit(iz.Logistic(data, population=formula, reference="old"), seed=1)
    assert gap_of(result) == pytest.approx(0.5, abs=0.1)
    error = iz.summary(result, "difficulty")["estimate"].set_axis(result.posterior["item"].values)
    assert abs((error[frame.columns] - DIFFICULTY)[10:].mean()) < 0.07


@pytest.mark.filterwarnings("ignore:GVEM")
def test_forms_can_be_pooled_and_reopen_as_they_were_fitted(tmp_path):
    forms = as_forms(*two_modules(by_group, 800, gap=0.8))
    with pytest.warns(iz.ItemzooWarning, match="pooled as one population"):
        pooled = iz.fit(iz.Logistic(forms, population="1"), "gvem", seed=1)
    own = iz.fit(iz.Graded(forms), seed=1)
    assert own.posterior.attrs["method"] == "ml"
    assert gap_of(own) == pytest.approx(0.8, abs=0.25)
    with pytest.raises(iz.InputError, match="population='1'"):
        iz.fit(iz.Graded(forms), "fiducial")
    # Older releases pooled the forms, and stored no formula.
    stated = json.loads(pooled.posterior.attrs["model"])
    del stated["population"]
    pooled.posterior.attrs |= {"model": json.dumps(stated), "format_version": 2}
    for result, is_grouped in ((pooled, False), (own, True)):
        iz.save(result, tmp_path / "fit.nc")
        assert Fitted.of(iz.load(tmp_path / "fit.nc")).model.is_grouped == is_grouped


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_forms_that_cannot_have_their_own_means_are_pooled():
    forms = as_forms(*two_modules(by_group, 600, gap=0.5))
    unlinked = {name: form.iloc[:, 10:] for name, form in forms.items()}
    assert not iz.Logistic(unlinked).is_grouped
    assert not iz.Logistic({k: forms["old"][k : k + 3] for k in range(0, 240, 3)}).is_grouped
    years = {name: form.assign(year=name == "new") for name, form in forms.items()}
    assert not iz.Logistic(years, population="year").is_grouped
    assert iz.Logistic(forms | {"tiny": forms["old"][:3]}).coords["group"] == ["new", "old"]


@pytest.mark.filterwarnings("ignore:Nobody answered", "ignore:The reference did not")
@pytest.mark.parametrize("declare", [partial(iz.Logistic, population="group"), iz.DIF])
def test_a_gap_between_forms_is_named_unless_the_groups_hold_it(declare):
    frame, module = two_modules(by_group, 1500, gap=0.8)
    with pytest.warns(iz.ItemzooWarning, match="The forms are pooled.*tells the forms apart"):
        declare(frame.assign(group=frame.index % 2))
    assert not declare(frame.assign(group=frame.index % 2 + 2 * module)).screened


def test_a_small_form_beside_a_large_one_keeps_its_gap():
    forms = as_forms(*two_modules(by_group, 1000, gap=1.5))
    result = iz.fit(iz.Logistic(forms | {"new": forms["new"].iloc[:25, 9::-1]}), seed=1, draws=20)
    assert gap_of(result) == pytest.approx(1.5, abs=0.6)


def test_an_exploratory_model_pools_unequal_forms_only_if_asked():
    forms = as_forms(*two_modules(by_group, 800, gap=0.8))
    with pytest.raises(iz.InputError, match=r"'new' about 0.. standard.*`factors`.*population='1'"):
        iz.Logistic(forms, 2)
    with pytest.warns(iz.ItemzooWarning, match="pooled.*fit each group apart"):
        iz.Logistic(forms, 2, population="1")
    assert iz.Logistic(as_forms(*two_modules(by_group, 800)), 2).population.is_standard
    assert iz.Logistic(as_forms(*two_modules(by_sum)), 2).population.is_standard


@pytest.mark.filterwarnings("ignore:The forms are pooled")
def test_unequal_forms_beside_a_group_column_are_refused_with_the_choices():
    forms = as_forms(*two_modules(by_group, 1500, gap=0.5))
    forms = {name: f.assign(sex=f.index % 2, form=name) for name, f in forms.items()}
    data = iz.read_responses(forms, group="sex", covariates="form")
    for declare in (iz.Logistic, lambda data: iz.Logistic(data, population="group"), iz.DIF):
        with pytest.raises(iz.InputError, match=r"those of 'sex'.*`covariates`.*population='1'"):
            declare(data)
    assert iz.Logistic(data, population="1").population.is_standard
    found = iz.fit(iz.Logistic(data, population="group + form"), draws=1).estimate
    assert found["coefficient"].item() == pytest.approx(-0.5, abs=0.15)
    swapped = iz.read_responses(forms, covariates=["sex", "form"])
    result = iz.fit(iz.Logistic(swapped, population="sex"), draws=1)
    assert gap_of(result) == pytest.approx(0.5, abs=0.15)


@pytest.mark.filterwarnings("ignore:The new data lack")
def test_a_new_person_without_a_form_is_scored_in_the_whole_sample():
    forms = as_forms(*two_modules(by_group, 800, gap=1))
    result = iz.fit(iz.Logistic(forms), seed=1)
    with pytest.warns(iz.ItemzooWarning, match="no responses"):
        nobody = iz.score(
            result,
            forms["old"][:2].mask(lambda f: f.eq(f).mul([1, 0], axis=0) > 0),
            scale=(500, 100),
        )
    assert nobody.iloc[0][["estimate", "se"]].tolist() == pytest.approx([500, 100], abs=0.5)
    labelled = iz.score(result, {name: form[:5] for name, form in forms.items()})
    np.testing.assert_allclose(labelled["estimate"][:5], iz.score(result)["estimate"][:5])


@pytest.mark.parametrize("layout", ["gaps", "a column", "forms", "stages"])
def test_routes_are_pooled_without_a_warning(layout):
    frame, module = two_modules(by_sum, 3000)
    named = frame.assign(id=frame.index, route=module)
    stages = [named.filter(["id", *frame.columns[k : k + 10]]).dropna() for k in (0, 10, 20)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iz.ItemzooWarning)
        data = {
            "gaps": frame,
            "a column": iz.read_responses(named, person="id", group="route"),
            "forms": as_forms(frame, module),
            "stages": iz.read_responses(stages, person="id"),
        }[layout]
        warnings.simplefilter("error", iz.ItemzooWarning)
        result = iz.fit(iz.Logistic(data), seed=1)
    slope = result.estimate["slope"].sel(item=list(frame.columns)).values[:, 0]
    assert np.mean(slope / SLOPE) == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore:The forms")
def test_means_for_routes_are_warned_of_but_groups_that_are_each_routed_keep_theirs():
    frame, module = two_modules(by_sum)
    with pytest.warns(iz.ItemzooWarning, match="follow from the persons' earlier answers"):
        iz.Logistic(as_forms(frame, module), population="group")
    years = {"old": frame[::2], "new": frame[1::2]}
    assert iz.Logistic(years).is_grouped
