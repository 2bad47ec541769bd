"""New persons are read by the fit's coding, so that a score never depends on who else is scored."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import itemzoo as iz
from itemzoo.zoo.data.coding import Coding
from itemzoo.zoo.data.readers.new_persons import read_new_persons

LSAT = iz.datasets.lsat7()
COLUMNS = ["estimate", "se"]


def fitted(model):
    return iz.fit(model, "ml", seed=1, draws=20)


def scored(result, *data, **options):
    return iz.score(result, *data, plug_in=True, **options)[COLUMNS].to_numpy()


@pytest.fixture(scope="module")
def ones_and_twos():
    return fitted(iz.Logistic(iz.read_responses(LSAT + 1, key="22222")))


def test_a_person_with_every_answer_wrong_gets_the_lowest_score(ones_and_twos):
    person, lowest = (LSAT + 1)[:1], scored(ones_and_twos)[:1]
    assert (person == 1).all(axis=None)
    assert lowest[0, 0] == pytest.approx(-1.87, abs=0.01)
    for source in (person, person.iloc[0], person.iloc[0].to_dict(), iz.read_responses(person)):
        np.testing.assert_allclose(scored(ones_and_twos, source), lowest)
    np.testing.assert_allclose(scored(ones_and_twos, person, key="22222"), lowest)
    np.testing.assert_allclose(scored(ones_and_twos, LSAT[:1], key=False), lowest)
    with pytest.raises(iz.InputError, match="key=False"):
        iz.score(ones_and_twos, LSAT)


def test_an_adaptive_test_takes_a_wrong_answer_as_wrong(ones_and_twos):
    plain, items = fitted(iz.Logistic(LSAT)), LSAT.columns[:3]
    pd.testing.assert_frame_equal(
        iz.select_items(ones_and_twos, 1, answers=dict.fromkeys(items, 1)),
        iz.select_items(plain, 1, answers=dict.fromkeys(items, 0)),
    )


def test_scores_stand_for_letters_but_other_numbers_do_not():
    letters = LSAT.map("CA".__getitem__)
    result = fitted(iz.Logistic(iz.read_responses(letters, key="AAAAA")))
    np.testing.assert_allclose(scored(result, LSAT), scored(result))
    with pytest.raises(iz.InputError, match=r"answer 2 on row .*options are 'A', 'C'"):
        iz.score(result, LSAT + 1)


def test_a_fits_missing_codes_apply_to_items_and_covariates(tmp_path):
    frame = iz.datasets.bfi()[:300][["N1", "N2", "N3", "age", "gender"]].fillna(-9)
    frame.loc[frame.index[:20], "age"] = 999
    frame["asked"] = np.resize(["yes", "no", "maybe"], 300)
    missing = {"age": 999} | dict.fromkeys(["N1", "N2", "N3"], -9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iz.ItemzooWarning)
        data = iz.read_responses(
            frame, items="N*", covariates=["age", "asked"], group="gender", missing=missing
        )
        result = fitted(iz.Graded(data, population="group + center(age) + asked"))
    iz.save(result, tmp_path / "fit.nc")
    expected = scored(result)
    np.testing.assert_allclose(scored(iz.load(tmp_path / "fit.nc"), frame), expected, atol=1e-6)
    np.testing.assert_allclose(scored(result, frame[:1]), expected[:1], atol=1e-6)
    recoded = frame.replace({"N1": {-9: 0}})
    np.testing.assert_allclose(scored(result, recoded, missing=0), expected, atol=1e-6)


def test_forms_with_different_keys_leave_no_key_to_guess():
    key = pd.DataFrame([[2] * 5, [1] * 5], ["KEY"] * 2, LSAT.columns)
    forms = [pd.concat([key[:1], LSAT + 1]), pd.concat([key[1:], 2 - LSAT])]
    data = iz.read_responses(forms)
    with pytest.raises(iz.InputError, match="different keys"):
        read_new_persons(LSAT[:1] + 1, data, {})
    assert read_new_persons(forms[1][:2], data, {}).codes.tolist() == [[0] * 5]


def test_an_answer_such_as_correct_is_no_label_of_a_key():
    words = LSAT.map(["incorrect", "correct"].__getitem__)
    data = iz.read_responses(words, categories=["incorrect", "correct"])
    assert read_new_persons(words[-1:], data, {}).codes.tolist() == [[1] * 5]


CODINGS = {
    "numbers": ([1, 2, 3], {"key": "1231"}),
    "from zero": ([0, 1, 2], {"key": "2222"}),
    "truth": ([True, False], {"key": [True, False, False, True]}),
    "words": (["true", "FALSE"], {"key": ["false", "true", "false", "false"]}),
    "letters": ([*"ABab96"], {"key": "ABAB", "omitted": 9, "not_reached": 6}),
    "runs": (["A", "B", None], {"key": "ABAB", "omitted": "", "not_reached": ""}),
    "zeros": ([0, 1, 9], {"not_reached": 0, "missing": 9}),
    "ratings": ([1, 2, 3, 8, 9], {"omitted": 8, "missing": 9, "reverse": ["q1"]}),
    "codes": ([10, 11, 20, 70, 99], {"scores": {0: 70, 1: [10, 11], 2: 20}, "omitted": 99}),
}


@settings(max_examples=60)
@given(st.sampled_from(list(CODINGS)), st.booleans(), st.data())
def test_one_person_alone_is_read_as_in_the_file(name, is_nominal, draw):
    values, options = CODINGS[name]
    answers = st.lists(st.sampled_from(values), min_size=4, max_size=4)
    rows = draw.draw(st.lists(answers, min_size=1))
    frame = pd.DataFrame([*rows, *([value] * 4 for value in values)], dtype=object).add_prefix("q")
    order, row = draw.draw(st.permutations(list(frame))), draw.draw(st.integers(0, len(rows) - 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iz.ItemzooWarning)
        data = iz.read_responses(frame, items=list(frame), **options)
        data = iz.Nominal(data).data if is_nominal and name in ("numbers", "letters") else data
        alone = read_new_persons(frame.loc[[row], order], data, {})
    assert Coding.from_json(data.coding.as_json()) == data.coding
    assert alone.codes.tolist() == data.codes[[row]].tolist()
    assert alone.for_scores().codes.tolist() == data.for_scores().codes[[row]].tolist()


def test_a_covariate_far_outside_the_fitted_range_is_named():
    frame = iz.datasets.bfi()[:300][["N1", "N2", "N3", "age"]]
    result = fitted(iz.Graded(frame, population="age"))
    with pytest.raises(iz.InputError, match="'age' has the value 999"):
        iz.score(result, frame[:1].assign(age=999))
    with pytest.warns(iz.ItemzooWarning, match="'age' has the value -9"):
        iz.score(result, frame[:1].assign(age=-9))


def test_a_key_by_position_needs_the_columns_in_the_items_order(ones_and_twos):
    persons, bank = LSAT[::99] + 1, iz.Bank(iz.Bank(ones_and_twos).table[::-1])
    with pytest.raises(iz.InputError, match="`key` must name each item"):
        iz.score(bank, persons, key="11222")
    named = dict(zip(persons, "11222", strict=True))
    wanted = scored(ones_and_twos, persons, key="11222")
    np.testing.assert_allclose(scored(bank, persons, key=named), wanted, atol=1e-5)
    np.testing.assert_allclose(scored(bank, persons, key="22222"), scored(bank, persons))


def test_an_option_that_no_fitted_person_chose_is_named(ones_and_twos):
    with pytest.warns(iz.ItemzooWarning, match="Scored '3' as wrong"):
        iz.score(ones_and_twos, LSAT[::99] * 2 + 1)


def test_long_data_follow_the_fitted_order_for_what_was_not_reached():
    frame = LSAT[::3].astype(float).reset_index(drop=True)
    frame.iloc[-1, 3:] = np.nan
    result = fitted(iz.Logistic(iz.read_responses(frame, not_reached="")))
    long = frame[-1:].melt(var_name="item", value_name="response").assign(id=1)
    np.testing.assert_allclose(scored(result, long[::-1]), scored(result)[-1:])


def test_a_form_is_scored_alone_as_with_the_others(tmp_path):
    frame = LSAT.set_axis([f"item{k}" for k in range(1, 6)], axis=1)
    frame[:800:2].to_csv(first := tmp_path / "low.csv", index=False)
    frame[1::2].to_csv(second := tmp_path / "all.csv", index=False)
    with pytest.warns(iz.ItemzooWarning, match="number their items"):
        result = fitted(iz.Logistic([first, second]))
    for source in (result, iz.Bank(result)):
        np.testing.assert_allclose(scored(source, first), scored(source, [first, second])[:400])


def test_an_absent_covariate_is_named():
    result = fitted(iz.Logistic(LSAT.assign(x=np.arange(1000) % 7), population="x"))
    with pytest.raises(iz.InputError, match="lack 'x', which the population uses"):
        iz.score(result, LSAT)
