"""Reading a Q-matrix, and the conditions for identifiability."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays

import itemzoo as iz
from itemzoo.zoo.models.diagnosis.q_matrix import read_q

ITEMS = ["a", "b", "c", "d"]
Q = pd.DataFrame({"add": [1, 0, 1, 1], "carry": [0, 1, 1, 0]}, index=ITEMS)
MATRICES = arrays(int, st.tuples(st.integers(3, 7), st.integers(1, 3)), elements=st.integers(0, 1))
WHOLE = MATRICES.filter(lambda q: q.any(axis=0).all() and q.any(axis=1).all())


@settings(max_examples=40)
@given(
    WHOLE,
    st.randoms(),
    st.sampled_from(",;\t"),
    st.sampled_from(["", "item", "Frage"]),
    st.booleans(),
)
def test_rows_are_matched_by_name(tmp_path_factory, q, random, delimiter, corner, numeric):
    names = [str(j + 1) if numeric else f"é {j}" for j in range(len(q))]
    frame = pd.DataFrame(q, names, [f"s{k}" for k in range(q.shape[1])])
    shuffled = frame.loc[random.sample(names, len(q))].rename_axis(corner)
    shuffled.to_csv(path := tmp_path_factory.mktemp("q") / "q.csv", sep=delimiter)
    lists = {name: list(shuffled.index[column == 1]) for name, column in shuffled.items()}
    for source in (path, shuffled, shuffled.astype(bool), shuffled.reset_index(), lists):
        found = read_q(source, names)
        assert (list(found.index), list(found.columns)) == (names, list(frame.columns))
        np.testing.assert_array_equal(found, q)


@pytest.mark.parametrize(
    "text",
    [
        '"","item","add","carry"\n"1","d",1,0\n"2","c",1,1\n"3","b",0,1\n"4","a",1,0\n',
        "add carry\nd 1 0\nc 1 1\nb 0 1\na 1 0\n",
        "Skills\n\nitem;add;carry\na;1,0;0\nb;0;1\n;;\nc;yes;TRUE\nd; 1 ;0\n",
        "add,carry,item\n1,0,a\n0,1,b\n1,1,c\n1,0,d\n",
    ],
)
def test_ordinary_files(text, tmp_path):
    (tmp_path / "q.txt").write_text(text)
    pd.testing.assert_frame_equal(read_q(tmp_path / "q.txt", ITEMS), Q, check_names=False)


def test_a_mapping_lists_items_in_any_collection_or_holds_columns():
    for source in (
        {"add": {1, 3, 4}, "carry": pd.Index([2, 3])},
        Q.set_axis([1, 2, 3, 4]).to_dict(),
    ):
        np.testing.assert_array_equal(read_q(source, list("1234")), Q)
    np.testing.assert_array_equal(read_q(Q.to_dict("list")), Q)


def test_a_column_of_text_is_set_aside_with_a_warning():
    with pytest.warns(iz.ItemzooWarning, match="text under 'stem'"):
        assert list(read_q(Q.assign(stem=["2 + 3", "19 + 4", None, "1 + 1"]), ITEMS)) == list(Q)


def test_rows_without_names_are_taken_in_order_with_a_warning():
    for source in (Q.to_numpy(), Q.reset_index(drop=True)):
        with pytest.warns(iz.ItemzooWarning, match="in the order of the items"):
            np.testing.assert_array_equal(read_q(source, ITEMS), Q)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (Q.assign(carry=[0, 0, 1, 0]), "no attribute to 'b'"),
        (Q.assign(idle=0), "No item needs 'idle'"),
        (Q.rename(index={"d": "e"}), "no row for 'd', and the data lack 'e'"),
        (Q.rename(index={"d": "a"}), "more than one row for 'a'"),
        (Q.assign(add=[1, 0, 2, 1]), "has 2 for the item 'c' under 'add'"),
        (Q.assign(add=[0.9, 0.1, 0.8, 0.7]), "has 0.9 for the item 'a' under 'add'"),
        (Q.assign(add=[1, 0, 2, 3]), "has 2 for the item 'c' under 'add'"),
        (Q.assign(add=["x", "-", "x", "x"]), "has 'x' for the item 'a' under 'add'"),
        (Q.assign(add=[1, None, 1, 1]), "has nothing for the item 'b'"),
        (Q.set_axis(["add", "add"], axis=1), "more than one attribute named 'add'"),
        (Q.assign(**{"": [1, 0, 0, 1]}), "has no name"),
        (Q.T, "items in its columns"),
        (Q.to_numpy()[:3], "3 rows without names"),
        (np.array([[1, 0], [2, 1], [3, 1], [4, 0]]), "has 2 for the item 'b'"),
        ("no-such-file.csv", "Q-matrix cannot be read"),
        (None, "Q-matrix cannot be read"),
    ],
)
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_a_bad_q_matrix_is_refused_with_its_cause(source, message):
    with pytest.raises(iz.InputError, match=message):
        read_q(source, ITEMS)


@settings(max_examples=60)
@given(WHOLE)
def test_the_matchings_are_those_of_brute_force(q):
    size, met = q.shape[1], iz.identifiability(q)["met"]

    def pairings(times):
        for rows in permutations(range(len(q)), times * size):
            if q[rows, np.tile(range(size), times)].all():
                yield np.delete(q, rows, axis=0)

    assert met["matching"] == any(True for _ in pairings(1))
    assert met["two matchings"] == any(rest.any(axis=0).all() for rest in pairings(2))


@pytest.mark.parametrize(
    "rest", [[[1, 1]] * 3, [[1, 1], [1, 1], [1, 0]], [[1, 1], [1, 0]], [[1, 0], [0, 1], [1, 1]]]
)
def test_dina_s_conditions_hold_just_when_its_jacobian_has_full_rank(rest):
    q = np.array([[1, 0], [0, 1], *rest])
    able = np.array([[(row <= has).all() for has in np.ndindex(2, 2)] for row in q])
    responses = np.array(list(np.ndindex(*[2] * len(q))))[..., None]

    def probabilities(x):
        p = np.where(able, x[: len(q), None], x[len(q) : -4, None])
        return np.where(responses, p, 1 - p).prod(axis=1) @ x[-4:]

    x = np.random.default_rng(0).uniform(0.1, 0.9, 2 * len(q) + 4)
    rank = np.linalg.matrix_rank([probabilities(x + 1e-9j * e).imag for e in np.eye(len(x))])
    met = iz.identifiability(q)["met"]
    assert met[["three items", "complete", "distinct"]].all() == (rank == len(x))
