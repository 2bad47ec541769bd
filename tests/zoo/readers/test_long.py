import tracemalloc

import numpy as np
import pandas as pd
import pytest

from itemzoo import InputError, ItemzooWarning, read_responses

LONG = pd.DataFrame(
    [
        ("Bo", "y", "b", 2),
        ("Al", "x", "a", 0),
        ("Bo", "y", "a", 1),
        ("Cy", "y", "b", 1),
        ("Al", "x", "b", None),
    ],
    columns=["id", "arm", "item", "resp"],
)


def crossed(columns):
    rng = np.random.default_rng(1)
    rows = [(person, item, rng.integers(2)) for person in range(30) for item in range(1, 7)]
    return pd.DataFrame(rng.permutation(rows), columns=columns)


def test_long_data_are_recognised_by_name_and_keep_their_order():
    data = read_responses(LONG, group="arm")
    assert data.categories == {"b": (1, 2), "a": (0, 1)}
    assert (list(data.persons), list(data.groups)) == (["Bo", "Al", "Cy"], ["y", "x", "y"])
    assert data.codes.tolist() == [[1, 1], [-1, 0], [0, -1]]


def test_items_choose_and_order_but_lose_no_person():
    assert read_responses(LONG, items=["a", "b"]).codes.tolist() == [[1, 1], [0, -1], [-1, 0]]
    with pytest.warns(ItemzooWarning, match="no responses: 'Cy'"):
        assert read_responses(LONG, items=["a"]).codes.tolist() == [[1], [0], [-1]]


def test_options_by_item():
    data = read_responses(LONG, categories={"b": [0, 1, 2]}, missing={"b": 9})
    assert data.categories == {"b": (0, 1, 2), "a": (0, 1)}


def test_an_item_without_responses_is_set_aside():
    frame = pd.concat([LONG, LONG.tail(1).assign(item="c")])
    with pytest.warns(ItemzooWarning, match="items with no responses: 'c'"):
        assert read_responses(frame).items == ("b", "a")


def test_long_data_held_in_an_index():
    assert read_responses(LONG.set_index(["id", "item"])).items == ("b", "a")


@pytest.mark.parametrize("columns", [["vp", "frage", "wert"], ["id", "trial", "acc"], None])
def test_long_data_under_other_names_are_never_read_as_wide(columns):
    frame = crossed(columns)
    with pytest.raises(InputError, match=r"seem to be long.*`long`"):
        read_responses(frame)
    person, *long = frame.columns
    assert read_responses(frame, person=person, long=long).codes.shape == (30, 6)


def test_a_person_column_with_repeats_points_to_long():
    with pytest.raises(InputError, match="`long`"):
        read_responses(crossed(["vp", "frage", "wert"]), person="vp")


def test_wide_data_with_the_names_of_long_data():
    frame = pd.DataFrame({"question": [0, 1, 1], "answer": [1, 0, 1]})
    assert read_responses(frame, long=False).items == ("question", "answer")


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LONG.assign(item=list("babba")), {}, "'Bo' has item 'b' on both row 0 and row 2"),
        (LONG.assign(arm=list("yxzyx")), {"group": "arm"}, "'y' on row 0 but in 'z' on row 2"),
        (LONG.assign(item=["b", "a", None, "b", "b"]), {}, "no label on row 2"),
        (LONG.assign(resp=[1, 0, 1, 99, 0]), {}, "'b' has the value 99 on row 3"),
        (LONG.assign(resp=None), {}, "Every response is missing"),
        (LONG.assign(correct=1), {}, "'resp', 'correct'"),
        (LONG.drop(columns="id"), {}, "`person`"),
        (LONG, {"items": ["resp"]}, "no such item"),
        (LONG, {"long": "item"}, "two names"),
        (LONG, {"long": ("id", "resp"), "person": "id"}, "different columns"),
    ],
)
def test_bad_long_data(frame, options, message):
    with pytest.raises(InputError, match=message):
        read_responses(frame, **options)


def test_long_data_stay_sparse():
    rng = np.random.default_rng(1)
    person = np.repeat(np.arange(50_000), 2)
    item = (person + np.tile([0, 1], 50_000)) % 2_000
    frame = pd.DataFrame({"person": person, "item": item, "y": rng.integers(2, size=100_000)})
    tracemalloc.start()
    data = read_responses(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50_000 * 2_000 / 4
    assert data.counts[:, 1].tolist() == frame.groupby("item")["y"].sum().tolist()


def in_waves(name):
    rows = pd.MultiIndex.from_product([range(12), [1, 2], ["a", "b"]], names=["id", name, "item"])
    return rows.to_frame(index=False).assign(resp=[0, 1, 1] * 16, seconds=range(48))


@pytest.mark.parametrize("name", ["wave", "welle"])
def test_repeats_are_refused_with_the_column_that_explains_them(name):
    with pytest.raises(InputError, match=f"explained by '{name}'.*`wave` or `facets`"):
        read_responses(in_waves(name), group=name)


def test_repeats_in_wide_data_are_explained_too():
    wide = in_waves("rater").pivot(index=["id", "rater"], columns="item", values="resp")
    with pytest.raises(InputError, match=r"explained by 'rater'.*`wave` or `facets`"):
        read_responses(wide.reset_index(), person="id")
    with pytest.raises(InputError, match=r"seem to be long.*explained by 'rater'"):
        read_responses(wide.reset_index())
    with pytest.warns(ItemzooWarning, match=r"identifier that repeats.*explained by 'rater'"):
        read_responses(wide.reset_index(), long=False)


def test_a_stray_repeat_is_not_put_on_a_column_that_differs_by_chance():
    frame = pd.DataFrame({"id": [1, 2, 3, 3], "a": [0, 1, 0, 1], "b": [1, 0, 1, 1]})
    with pytest.raises(InputError, match=r"row 3\. Give each row its own label"):
        read_responses(frame, person="id")


def test_items_that_differ_only_in_case_are_pointed_out():
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "item": ["a", "b", "A", "b"], "resp": [0, 1, 1, 0]})
    with pytest.warns(ItemzooWarning, match="'a', 'A' as different items"):
        read_responses(frame)
