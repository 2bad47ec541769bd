"""`select_items`, against a search of all forms."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.special import expit, softmax

import itemzoo as iz

NODE = np.linspace(-6, 6, 1201)
NAMES = [f"q{j}" for j in range(12)]
CONTENT = dict(zip(NAMES, "xyz" * 4, strict=True))


def bank_of(seed, count=12):
    """Return a bank, and its items' probabilities and information at `NODE`."""
    rng = np.random.default_rng(seed)
    slope, difficulty = rng.lognormal(0.3, 0.4, (count, 1)), rng.normal(0, 1.2, (count, 1))
    chance = expit(slope * (NODE - difficulty))
    table = pd.DataFrame(np.c_[slope, difficulty], [f"q{j}" for j in range(count)], ["a", "b"])
    return iz.Bank(table), chance, slope**2 * chance * (1 - chance)


def error(told, form, weight=softmax(-(NODE**2) / 2)):  # noqa: B008
    return np.sqrt(weight @ (1 / (1 + told[list(form)].sum(axis=0))))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans())
def test_the_form_is_the_best_of_all(seed, has_quotas):
    bank, _, told = bank_of(seed)
    quotas = {"x": 2, "y": (0, 1)} if has_quotas else None
    form = iz.select_items(bank, 4, content=CONTENT, quotas=quotas)
    allowed = [
        own
        for own in combinations(range(12), 4)
        if not has_quotas
        or (sum(j % 3 == 0 for j in own) == 2 and sum(j % 3 == 1 for j in own) < 2)
    ]
    chosen = tuple(sorted(map(NAMES.index, form.index)))
    assert chosen in allowed
    last = form.iloc[-1]
    assert last["se"] == pytest.approx(error(told, chosen), rel=1e-3)
    assert error(told, chosen) < 1.005 * min(error(told, own) for own in allowed)
    assert last["precision_kept"] == pytest.approx(
        (error(told, range(12)) / last["se"]) ** 2, rel=1e-3
    )
    assert last["reliability"] == pytest.approx(1 - last["se"] ** 2, abs=1e-3)


def test_at_a_cut_the_most_informative_items_win():
    bank, _, told = bank_of(1)
    best = np.argsort(-told[:, np.abs(NODE - 1.5).argmin()])
    assert list(iz.select_items(bank, 3, cut=1.5).index) == [NAMES[j] for j in best[:3]]
    assert (
        iz.select_items(bank, cut=1.5, items=[NAMES[j] for j in best[1:]]).index[0]
        == NAMES[best[1]]
    )


@pytest.mark.parametrize("count", [1, 6, 400])
def test_the_next_item_is_the_best_for_the_persons_posterior(count):
    bank, chance, told = bank_of(2, 420)
    right = np.random.default_rng(0).random(count) < chance[:count, 750]
    loglik = np.log(np.where(right[:, None], chance[:count], 1 - chance[:count])).sum(axis=0)
    each = [
        error(told, [*range(count), j], softmax(loglik - NODE**2 / 2)) for j in range(count, 420)
    ]
    found = iz.select_items(bank, answers={f"q{j}": int(own) for j, own in enumerate(right)})
    assert found.index[0] == f"q{count + np.argmin(each)}"
    assert found["se"].item() == pytest.approx(min(each), rel=2e-3)


def test_answers_count_towards_the_quotas():
    answers, bank = {"q0": 1, "q1": 0}, bank_of(3)[0]
    found = iz.select_items(bank, 4, answers=answers, content=CONTENT, quotas={"x": 1, "y": 1})
    assert list(found["content"]) == ["z"] * 4


def test_with_two_factors_both_are_measured(two_factors):
    form = iz.select_items(two_factors, 4)
    assert sorted(item[0] for item in form.index) == ["A", "A", "N", "N"]
    whole = iz.select_items(two_factors, 10)["reliability"].iloc[-1]
    assert whole == pytest.approx(
        iz.reliability(two_factors).loc["marginal", "estimate"].mean(), abs=0.005
    )


def test_the_content_may_be_a_file(tmp_path):
    table = pd.DataFrame({"Topic": CONTENT.values(), "author": "me", "question": NAMES})
    table.to_csv(tmp_path / "topics.csv", index=False)
    forms = [
        iz.select_items(bank_of(1)[0], 3, content=own, quotas={"z": 2})
        for own in (CONTENT, tmp_path / "topics.csv")
    ]
    pd.testing.assert_frame_equal(*forms)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 13}, "`n`"),
        ({"quotas": {"x": 1}}, "needs `content`"),
        ({"content": CONTENT, "quotas": {"w": 1}}, "No item has the topic 'w'"),
        ({"content": CONTENT, "quotas": {"x": 5}}, "quotas"),
        ({"content": CONTENT, "quotas": {"x": 2, "y": 2}, "n": 3}, "allow 4 to 8"),
        ({"content": {"q0": "x"}}, "no topic for 'q1'"),
        ({"answers": {"q99": 1}}, "Unknown item 'q99'"),
        ({"answers": {"q1": 7}}, "7"),
        ({"answers": {"q1": 1}, "cut": 0}, "`cut` or `answers`"),
        ({"cut": "high"}, "`cut` must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.select_items(bank_of(1)[0], **options)
