"""What screening says of hard data, and that it says nothing of good data."""

import json
import re
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import itemzoo as iz
from itemzoo.zoo.data.screening import Assumptions, screen


def binary(n_items=10, persons=500, seed=0, slope=1.2, shift=0.0):
    slope = np.resize(slope, n_items)
    intercept = np.random.default_rng(99).normal(0, 0.8, n_items) + slope * shift
    return iz.Logistic.simulate(slope, intercept, persons=persons, seed=seed)


def said(declare, *arguments, **options):
    """What screening found as a model was declared, each of which was also a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cautions = declare(*arguments, **options).screened
    messages = [str(found.message) for found in caught]
    assert all(messages.count(caution) == 1 for caution in cautions)
    return " ".join(cautions)


def one_pl(data):
    return iz.Logistic(data, parameters=1)


def three_pl(data):
    return iz.Logistic(data, parameters=3)


def positive(data):
    return iz.Graded(data, priors={"slope": "LogNormal(0, 1)"})


def diagnosis(data):
    return iz.Diagnosis(data, np.ones((len(iz.read_responses(data).items), 1)))


def dif(data):
    return iz.DIF(data, group=np.arange(len(data)) % 2)


EVERY_MODEL = [iz.Graded, iz.Logistic, one_pl, iz.Rasch, diagnosis, dif]


def forms(common, gap, persons=3000):
    low, high = binary(30, persons, 1), binary(30, persons, 2, shift=gap)
    return {"X": low.iloc[:, : 15 + common // 2], "Y": high.iloc[:, 15 - common // 2 :]}


@pytest.mark.parametrize("declare", [iz.Graded, iz.Logistic, diagnosis])
def test_unlinked_forms_and_blank_blocks(declare):
    parts = forms(0, 2, 300)
    for data in (parts, pd.concat(parts.values(), ignore_index=True)):
        assert "Nothing links 2 sets of items" in said(declare, data)


@pytest.mark.parametrize("declare", [iz.Graded, iz.Logistic])
def test_pooling_is_named_only_where_it_matters(declare):
    parts, declare = forms(10, 0.77), partial(declare, population="1")
    found = said(declare, parts)
    assert re.search(r"the group 'Y' about 0\.[78] standard deviations above the group 'X'", found)
    assert "population='group'" in found
    assert "who took 'item21'" in said(declare, pd.concat(parts.values(), ignore_index=True))
    assert not said(declare, forms(10, 0))
    assert "shrinks that gap in the scores." in said(declare, forms(30, 0.77))
    assert not said(declare, forms(30, 0.15))


def test_the_remedy_for_pooling_recovers_the_gap():
    data = iz.read_responses(forms(10, 0.77))
    assert not said(iz.Rasch, data)
    model = iz.Logistic(data, population="group", reference="X")
    estimate = iz.fit(model, draws=1).estimate.sel(group="Y", factor="F1")
    assert not model.screened
    assert abs(estimate["group_mean"] - 0.77) < 4 * estimate["group_mean_se"] < 0.2


@pytest.mark.parametrize("declare", EVERY_MODEL)
def test_coin_flips_share_no_trait(declare):
    assert "share no trait" in said(declare, np.random.default_rng(18).integers(0, 2, (500, 10)))


@pytest.mark.slow
def test_noise_is_flagged_and_a_true_model_is_not():
    """Were the rates 95% and 2%, these counts would each have a chance of about a half."""
    flagged = alarms = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        persons, n_items = rng.choice([100, 300, 1000, 3000]), rng.choice([6, 10, 20, 40])
        rising = Assumptions(np.ones((n_items, 1), dtype=bool))
        coins = 1 * (rng.random((persons, n_items)) < rng.uniform(0.2, 0.8, n_items))
        flagged += "no trait" in " ".join(screen(iz.read_responses(coins), rising))
        slope, intercept = rng.uniform(0.8, 2.2, n_items), -np.sort(rng.normal(size=n_items))
        steps = intercept[:, None] + ([0], [1.5, 0, -1.5])[seed % 2]
        frame = iz.Graded.simulate(slope, steps, persons=persons, seed=rng)
        alarms += bool(screen(iz.read_responses(frame), rising))
    assert flagged >= 190
    assert alarms <= 4


@pytest.mark.parametrize("declare", [one_pl, three_pl, positive, iz.Rasch, diagnosis])
@pytest.mark.parametrize("seed", range(3))
def test_one_whole_half_of_a_half_reversed_test_is_named(declare, seed):
    frame = binary(8, 400, seed, slope=[1.4, -1.4])
    assert "to 'item2', 'item4', 'item6', 'item8' go against" in said(declare, frame)
    assert not said(iz.Logistic, frame)


def test_a_reversed_item_is_found_in_a_wide_sparse_matrix():
    frame = binary(600, 3000, slope=1.5).astype(float)
    frame["item600"] = 1 - frame["item600"]
    kept = np.random.default_rng(0).random(frame.shape) < 0.04
    assert "responses to 'item600' go against" in said(iz.Rasch, frame.where(kept))


def test_a_wrong_key_is_named_whatever_the_model():
    data = iz.read_responses(binary().map("BA".__getitem__), key="AAAAAAAAAB")
    assert "to 'item10' go against" in said(iz.Logistic, data)


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize("method", ["ml", "gvem"])
def test_a_collapsed_factor_is_not_converged(method):
    attrs = iz.fit(one_pl(binary(8, 400, slope=[1.4, -1.4])), method, draws=2).posterior.attrs
    assert not attrs["converged"]
    assert "'F1' has collapsed" in attrs["warnings"]


def guttman(seed=0):
    return 1 * (np.random.default_rng(seed).normal(size=(400, 1)) > np.linspace(-1, 1, 6))


@pytest.mark.parametrize("declare", EVERY_MODEL)
def test_duplicates_and_guttman_items_are_named(declare):
    frame = binary()
    twins = "'item3' and 'item11' duplicate each other"
    assert twins in said(declare, frame.assign(item11=frame["item3"]))
    assert twins in said(declare, frame.assign(item11=1 - frame["item3"]))
    second_step = frame["item3"] * binary(seed=5)["item1"]
    assert "'item3' and 'item11' are nested" in said(declare, frame.assign(item11=second_step))
    assert "'item6' form a Guttman scale" in said(declare, guttman())


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize(("parameters", "method"), [(1, "ml"), (2, "gvem")])
def test_a_fit_of_copied_items_keeps_the_warning(parameters, method):
    frame = binary()
    for data, words in ((frame.assign(item11=frame["item3"]), "duplicate"), (guttman(), "Guttman")):
        attrs = iz.fit(iz.Logistic(data, 1, parameters), method, draws=2).posterior.attrs
        assert words in json.loads(attrs["warnings"])[0]


def timed(code):
    frame = binary(30, 800)
    reached = np.arange(30) < np.random.default_rng(1).normal(22, 4, (800, 1))
    return frame.where(reached, code)


@pytest.mark.parametrize("declare", EVERY_MODEL)
def test_a_speeded_test_is_named(declare):
    assert "`not_reached`" in said(declare, timed(0))


def test_the_remedy_for_speededness_recovers_the_slopes():
    for code in (0, 6):
        data = iz.read_responses(timed(code), not_reached=code)
        assert not said(iz.Logistic, data)
    table = iz.summary(iz.fit(iz.Logistic(data), draws=1), "slope")[:26]
    assert (abs(table["estimate"] - 1.2) < 4 * table["se"]).all()


def test_hard_last_items_and_a_last_trait_are_not_speededness():
    rising = iz.Logistic.simulate([2] * 30, np.linspace(3, -4, 30), persons=5000, seed=1)
    slope = 1.8 * np.repeat(np.eye(2), [20, 10], axis=0)
    last_apart = iz.Logistic.simulate(slope, [0] * 20 + [-1] * 10, persons=5000, seed=1)
    assert not said(iz.Logistic, rising)
    assert not said(iz.Logistic, last_apart)


def test_roll_calls_recoded_by_party_are_no_speeded_test():
    senate = iz.datasets.senate().query("party != 'Indep'")
    votes = iz.read_responses(senate, person="legislator", group="party", transpose=False)
    with pytest.warns(iz.ItemzooWarning, match="neither party leans"):
        recoded = iz.recode_by_party(votes, ["R", "D"])
    assert "speeded" not in said(iz.Rasch, recoded)


@pytest.mark.parametrize("declare", EVERY_MODEL)
def test_too_few_persons(declare):
    assert "too few persons: a typical item has 24 responses" in said(declare, binary(persons=24))


def test_the_learners_screen_their_data_once():
    coins = np.random.default_rng(18).integers(0, 2, (500, 10))
    for learn in (lambda: iz.choose_factors(coins, 2), lambda: iz.learn_q(coins, 2, seed=1)):
        with pytest.warns(iz.ItemzooWarning) as caught:
            learn()
        assert sum("share no trait" in str(found.message) for found in caught) == 1


def test_the_bundled_data_raise_no_alarm():
    bfi, aggression = iz.datasets.bfi(), iz.datasets.verbal_aggression()
    for items in (bfi.iloc[:, :25], *(bfi.filter(regex=rf"^{letter}\d") for letter in "ACENO")):
        assert not said(iz.Graded, items)
    with warnings.catch_warnings(action="error"):
        for letters in product("ACENO", repeat=2):
            iz.read_responses(bfi.filter(regex=rf"^[{''.join(letters)}]\d"))
    assert not said(iz.Graded, iz.read_responses(aggression, group="gender"))
    for frame in (iz.datasets.ability(), iz.datasets.lsat7()):
        assert not said(one_pl, frame) + said(iz.Rasch, frame)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        *(("ecpe", "^E"), ("fraction", "Item"), ("timss03", "^M"), ("fims", "^M"), ("asvab", "It")),
        *(("pisa_math", "^M"), ("timss11_austria", "^M0"), ("senate_111_113_conservative", "^s1")),
    ],
)
def test_other_real_data_raise_no_alarm(reference_dir, name, pattern):
    frame = pd.read_csv(reference_dir / "data" / f"{name}.csv").filter(regex=pattern)
    assert not said(one_pl, iz.read_responses(frame, items=list(frame)))


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 90), st.integers(1, 12), st.floats(0, 0.9))
def test_any_responses_can_be_screened_and_the_persons_order_plays_no_part(seed, n, width, gaps):
    rng = np.random.default_rng(seed)
    codes = (rng.normal(size=(n, 1)) + rng.normal(size=(n, width)) > 0) * 1.0
    codes[rng.random(codes.shape) < gaps] = np.nan
    codes[0] = 1
    found = []
    for rows in (codes, codes[::-1]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", iz.ItemzooWarning)
            data = iz.read_responses(rows, transpose=False)
        with np.errstate(all="raise"):
            found.append(screen(data, Assumptions(np.ones((width, 1), dtype=bool))))
    assert found[0] == found[1]
