import json

import numpy as np
import pandas as pd
import pytest

from itemzoo import InputError, ItemzooWarning, read_responses

NUMBERS = [[1, 2], [2, 3], [3, 1]]
GAP = [[False, False], [False, True], [False, False]]


@pytest.mark.parametrize("dtype", ["i1", "u8", ">i4", "f2", "f4", ">f8", "U3", "S3", object])
def test_arrays_of_any_type_give_plain_labels(dtype):
    data = read_responses(np.array(NUMBERS).astype(dtype))
    assert json.dumps(data.categories) == '{"item1": [1, 2, 3], "item2": [1, 2, 3]}'
    assert data.codes.tolist() == [[0, 1], [1, 2], [2, 0]]


@pytest.mark.parametrize(
    "source",
    [
        [[1, 2], [2, None], [3, 1]],
        np.where(GAP, np.nan, NUMBERS),
        np.ma.masked_array(NUMBERS, GAP),
        list(np.ma.masked_array(NUMBERS, GAP)),
        pd.DataFrame(NUMBERS, dtype="Int64").mask(np.array(GAP)),
        pd.DataFrame(NUMBERS, dtype="Float32").mask(np.array(GAP)),
        pd.DataFrame(NUMBERS).mask(np.array(GAP)).astype("category"),
        pd.DataFrame(NUMBERS).mask(np.array(GAP)).astype("string"),
        {"a": [1, 2, 3], "b": [2, pd.NA, 1]},
        [{"a": 1, "b": 2}, {"a": 2}, {"a": 3, "b": 1}],
    ],
)
def test_every_form_of_gap(source):
    data = read_responses(source)
    assert list(data.categories.values()) == [(1, 2, 3), (1, 2)]
    assert data.codes.tolist() == [[0, 1], [1, -1], [2, 0]]


@pytest.mark.parametrize("scale", [(-100, -50, 0), (-120, 0, 120), (0, 63, 126)])
def test_small_integers_do_not_overflow(scale):
    data = read_responses(np.array([scale[::-1]], dtype=np.int8).T)
    assert (data.categories["item1"], data.codes[:, 0].tolist()) == (scale, [2, 1, 0])


def test_the_source_is_left_as_it_was():
    frame = pd.DataFrame({" a": [1, 2, -9], "b": [1, 2, 1]})
    before = frame.copy()
    assert read_responses(frame, missing=-9).items == ("a", "b")
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("index", "persons"),
    [
        ([7, 3, 5], [7, 3, 5]),
        ([7.0, 3.0, 5.0], [7, 3, 5]),
        (["c", "Nan", 1], ["c", "Nan", "1"]),
        ([1, 1, 2], [0, 1, 2]),
        (["a", None, "b"], [0, 1, 2]),
        (pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1]]), ["a_1", "a_2", "b_1"]),
        (pd.date_range("2024-01-01", periods=3), ["2024-01-01", "2024-01-02", "2024-01-03"]),
        (np.array([2**63, 1, 2], dtype="u8"), [str(2**63), "1", "2"]),
    ],
)
def test_persons_are_unique_whole_numbers_or_text(index, persons):
    data = read_responses(pd.DataFrame(NUMBERS, index=index))
    assert data.persons.tolist() == persons
    assert (data.persons.dtype == np.int64) == isinstance(persons[0], int)


def test_order_of_rows_items_and_groups():
    frame = pd.DataFrame({"who": [9, 2, 5], "g": ["y", "x", "y"], "a": [0, 1, 1], "b": [1, 0, 1]})
    for source in (frame, frame.set_index(["who", "g"])):
        data = read_responses(source, items=["b", "a"], person="who", group="g")
        assert (list(data.persons), list(data.groups)) == ([9, 2, 5], ["y", "x", "y"])
        assert (data.items, data.codes.tolist()) == (("b", "a"), [[1, 0], [0, 1], [1, 1]])


def test_a_missing_code_among_groups_is_pointed_out():
    with pytest.warns(ItemzooWarning, match="'-9' in 'g' as a group"):
        read_responses({"g": [1, -9], "a": [0, 1]}, group="g", missing=-9)


def test_responses_pass_through_or_are_coded_anew():
    data = read_responses({"g": list("xyx"), "a": [1, 2, 3], "b": [2, 3, 1]}, group="g")
    assert read_responses(data) is data
    again = read_responses(data, items=["b", "a"], missing=3)
    assert again.categories == {"b": (1, 2), "a": (1, 2)}
    assert again.codes.tolist() == [[1, 0], [-1, 1], [0, -1]]
    assert list(again.groups) == list("xyx")
    with pytest.raises(InputError, match="`group` option does not apply"):
        read_responses(data, group="g")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (None, {}, "Give a path"),
        ([], {}, "empty"),
        (pd.DataFrame(columns=["a"]), {}, "empty"),
        ([0, 1], {}, "two dimensions"),
        (np.zeros((2, 2, 2)), {}, "two dimensions"),
        ([[0, 1], [1]], {}, "Row 1 has length 1"),
        ({"a": [0, 1], "b": [1]}, {}, "do not form a table"),
        ([[0, 1], [1, np.inf], [1, 0]], {}, "'inf' on row 1"),
        ({"a": [[0], [1]]}, {"items": "a"}, "order is not known"),
        (np.broadcast_to(np.int8(0), (10**8, 100)), {}, "limit of 500,000,000 cells"),
        (pd.DataFrame(NUMBERS, columns=[1, "1"]), {"items": [1]}, "'1'"),
        ({"Anger": [0, 1]}, {"items": ["anger"]}, "Did you mean 'Anger'"),
        ({"a": [0, 1], "b": [None, None]}, {"items": ["a", "b"]}, "'b' has no responses"),
        ({"a": [0, 1]}, {"items": ["a", "a"]}, "more than once"),
        ({"a": [0, 1]}, {"items": []}, "is empty"),
        ({"a": [0, 1]}, {"items": ["a"], "group": "a"}, "both"),
        ({"a": [0, 1]}, {"header": False}, "does not apply"),
        ({"a": [0, 1], "g": ["x", None]}, {"group": "g"}, "no label on row 1"),
        ({"a": [0, 1], "g": ["x", "NA"]}, {"group": "g"}, "row 1, only 'NA'"),
        ({"a": [0, 1], "p": ["x", "x "]}, {"person": "p"}, "both row 0 and row 1"),
    ],
)
def test_bad_input(source, options, message):
    with pytest.raises(InputError, match=message):
        read_responses(source, **options)
