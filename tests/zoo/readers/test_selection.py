import numpy as np
import pandas as pd
import pytest

from itemzoo import InputError, ItemzooWarning, read_responses

N = 120
ITEMS = ("q1", "q2", "q3", "q4")
RNG = np.random.default_rng(1)
SURVEY = pd.DataFrame(RNG.integers(1, 6, (N, 4)), columns=ITEMS)
RATINGS = RNG.integers(1, 6, N)


def cycle(*values):
    return np.resize(np.array(values, dtype=object), N)


NOT_ITEMS = {
    "ID": cycle(1, 2, 3),
    "StudentID": cycle(1, 2, 3),
    "Gender": cycle(1, 2),
    "sex": cycle(0, 1),
    "age": cycle(18, 19, 20),
    "education": cycle(1, 2, 3),
    "X": np.arange(N),
    "alter": RNG.integers(18, 80, N),
    "jahr": cycle(2019, 2020),
    "w": RNG.normal(size=N),
    "seen": pd.date_range("2024-01-01", periods=N),
    "day": cycle("01/02/2024", "02/02/2024"),
    "town": cycle("Oslo", "Bergen"),
    "q5": [f"I think {k}" if k % 9 else "no" for k in range(N)],
    "unused": cycle(None),
}


@pytest.mark.parametrize("name", NOT_ITEMS)
def test_other_columns_are_set_aside_openly(name):
    frame = SURVEY.assign(**{name: NOT_ITEMS[name]})
    with pytest.warns(ItemzooWarning, match=f"Set aside as not items: '{name}'") as caught:
        data = read_responses(frame)
    assert data.items == ITEMS
    assert data.notes == (str(caught[0].message),)
    assert caught[0].filename == __file__
    assert read_responses(frame, items=ITEMS).items == ITEMS


@pytest.mark.parametrize(
    "name", ["id1", "ID_2", "age3", "rigid", "Afraid", "rage", "gender_role", "q1_score", "Work"]
)
def test_names_that_only_resemble_others_are_items(name):
    assert read_responses(SURVEY.assign(**{name: RATINGS})).items == (*ITEMS, name)


@pytest.mark.parametrize("name", ["Patient", "weight", "education"])
def test_a_topic_on_the_items_scale_is_kept_with_a_warning(name):
    with pytest.warns(ItemzooWarning, match="Kept as items"):
        assert name in read_responses(SURVEY.assign(**{name: RATINGS})).items


def test_a_topic_beside_background_variables_is_one_of_them():
    with pytest.warns(ItemzooWarning, match="'education', 'age'"):
        assert read_responses(SURVEY.assign(education=RATINGS, age=30)).items == ITEMS


def test_declared_categories_make_a_column_an_item():
    data = read_responses(SURVEY.assign(age=RATINGS), categories={"age": range(1, 6)})
    assert data.items == (*ITEMS, "age")


def test_a_sum_score_is_not_an_item():
    binary = SURVEY % 2
    with pytest.warns(ItemzooWarning, match="'raw' .the sum of the items"):
        assert read_responses(binary.assign(raw=binary.sum(axis=1))).items == ITEMS


def test_long_scales_are_items_when_all_are_long():
    sliders = np.random.default_rng(2).integers(0, 101, (400, 4))
    assert len(read_responses(sliders).items) == 4


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"mood": cycle("Agree", "Strongly disagree")}, "order is not known"),
        ({"q5": cycle("nie", "oft")}, "order is not known"),
        ({"u": cycle("nie", "oft"), "v": cycle("oft", "nie")}, "order is not known"),
        ({"mood": cycle("gar nicht", "sehr", "sehr", 2, 3)}, "text 'gar nicht'"),
        ({"mood": [*RATINGS[1:], "e"]}, f"text 'e' on row {N - 1}"),
        ({"mood": [*RATINGS[20:], *np.linspace(2.01, 3.9, 20)]}, "value 2.01"),
        ({"Freq": RNG.integers(1, 90, N)}, "count the persons"),
        ({"n": RNG.integers(1, 9, N)}, "count the persons"),
    ],
)
def test_what_may_be_an_item_or_a_count_is_not_set_aside(columns, message):
    with pytest.raises(InputError, match=message):
        read_responses(SURVEY.assign(**columns))


def test_continuous_data_have_no_items():
    with pytest.raises(InputError, match=r"No column looks like an item.*continuous"):
        read_responses(np.random.default_rng(3).normal(size=(50, 3)))


def test_a_measurement_is_recognised_in_a_pilot_sample():
    pilot = SURVEY.head(6).assign(seconds=[30, 37, 44, 51, 58, 65])
    with pytest.warns(ItemzooWarning, match="'seconds' .a different value in every row"):
        assert read_responses(pilot).items == ITEMS


def test_a_star_in_a_name_stands_for_any_text():
    frame = pd.DataFrame(dict.fromkeys(["a[1]", "b2", "a[1]x", "a1", "b1", "b?"], (0, 1, 1)))
    long = frame.melt(ignore_index=False, var_name="item", value_name="response")
    forms = {"one": frame[["b2", "a[1]", "a[1]x"]], "two": frame[["b2", "a1", "b1", "b?"]]}
    for source in (frame, long.reset_index(names="person"), read_responses(frame), forms):
        found = read_responses(source, items=["b1", "b*", "a[1]*"], exclude="b?")
        assert found.items == ("b1", "b2", "a[1]", "a[1]x")
    assert read_responses(frame.rename(columns={"b?": "b*"}), items="b*").items == ("b*",)
    with pytest.raises(InputError, match=r"c\*"):
        read_responses(frame, items=["a1", "c*"])


def test_reverse_is_the_categories_turned_round():
    found = read_responses(SURVEY, reverse=["q2", "q4"])
    wanted = read_responses(SURVEY, categories=dict.fromkeys(["q2", "q4"], (5, 4, 3, 2, 1)))
    assert found.categories == wanted.categories
    assert (found.codes == wanted.codes).all()
    assert (found.codes[:, 1] == 5 - SURVEY["q2"]).all()
    assert (read_responses(found, reverse=["q2", "q4"]).codes == SURVEY - 1).all(axis=None)
    with pytest.raises(InputError, match="q9"):
        read_responses(SURVEY, reverse="q9")
    with pytest.raises(InputError, match="The key scores 'q1'"):
        read_responses(SURVEY, key="1234", reverse="q1")


def test_a_column_of_ids_that_labels_nobody_is_pointed_out():
    frame = SURVEY.assign(id=np.arange(N) + 1)
    assert "label them by 'id'" in str(read_responses(frame, items=ITEMS))
    assert "label them" not in str(read_responses(frame, items=ITEMS, person="id"))
