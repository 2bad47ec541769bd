"""Sparse matrices, several forms, and roll calls."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import itemzoo as iz


@pytest.fixture(autouse=True)
def _allow_warnings():
    warnings.simplefilter("ignore", iz.ItemzooWarning)


nan = np.nan
SHAPES = st.tuples(st.integers(2, 7), st.integers(1, 4))
TABLES = arrays(float, SHAPES, elements=st.sampled_from([0, 1, 2, nan]), fill=st.nothing()).filter(
    lambda y: (~np.isnan(y)).any(axis=0).all() and (y == 0).any()
)
X = pd.DataFrame({"id": [1, 2, 3], "a": [0, 1, 1], "b": [1, 1, 1]})
Y = pd.DataFrame({"id": [3, 4], "c": [0, 1], "b": [nan, 0]})


def labels(data):
    return data.to_frame().astype(float).to_numpy()


@given(TABLES, st.sampled_from(["coo", "csr", "csc"]), st.sampled_from([float, np.int8]))
@settings(max_examples=60)
def test_a_sparse_matrix_reads_like_its_table(y, kind, dtype):
    at = tuple(axis[::-1] for axis in np.nonzero(~np.isnan(y)))
    matrix = sparse.coo_array((y[at].astype(dtype), at), shape=y.shape).asformat(kind)
    np.testing.assert_array_equal(labels(iz.read_responses(matrix)), y)


@pytest.mark.parametrize("kind", [sparse.dok_matrix, sparse.dok_array, sparse.lil_array])
def test_formats_that_store_no_zeros(kind):
    assert iz.read_responses(kind(np.array([[1, 2], [2, 0]]))).codes.tolist() == [[0, 0], [1, -1]]


def test_a_sparse_file_with_options(tmp_path):
    matrix = sparse.csr_matrix([[1, 2, 0, 2], [2, 9, 0, 0], [0, 1, 0, 1]])
    sparse.save_npz(path := tmp_path / "m.npz", matrix)
    with pytest.raises(iz.InputError, match="'item2' has the value 9 on row 1"):
        iz.read_responses(path)
    with pytest.warns(iz.ItemzooWarning, match="no responses: 'item3'"):
        iz.read_responses(path, missing=9)
    data = iz.read_responses(path, items=["item4", "item2"], missing=9)
    np.testing.assert_array_equal(labels(data), [[2, 2], [nan, nan], [1, 1]])
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(iz.InputError, match="damaged"):
        iz.read_responses(path)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (sparse.csr_array([[0, 1], [1, 1]]), "stores only ones"),
        (sparse.csr_array([[0, 1], [1, nan]]), "stores only ones"),
        (sparse.coo_array(([0, 1, 0], ([0, 1, 1], [0, 2, 2]))), "row 1 of item3 twice"),
        (sparse.csr_array(([0, 1, 0], [0, 2, 2], [0, 1, 3])), "row 1 of item3 twice"),
        (sparse.dia_array([[1, 2], [0, 1]]), "does not tell a 0 from a gap"),
        (sparse.csr_array((3, 3)), "0 stored entries"),
        (sparse.coo_array(([0], ([0], [0])), shape=(10**12, 2)), "1,000,000,000,000 rows"),
        (sparse.csr_array([[1j]]), "real numbers"),
    ],
)
def test_bad_sparse_matrices(matrix, message):
    with pytest.raises(iz.InputError, match=message):
        iz.read_responses(matrix)


@given(TABLES, st.integers(1, 6))
@settings(max_examples=60)
def test_a_table_cut_into_forms_joins_again(y, cut):
    frame, cut = pd.DataFrame(y).add_prefix("q"), min(cut, len(y) - 1)
    forms = [part.dropna(axis=1, how="all") for part in (frame[:cut], frame[cut:].iloc[:, ::-1])]
    if all(form.size for form in forms):
        data = iz.read_responses(forms, items=list(frame))
        np.testing.assert_array_equal(labels(data), y)
        assert data.groups.tolist() == ["form1"] * cut + ["form2"] * (len(y) - cut)


def test_persons_are_the_same_only_if_their_column_is_named(tmp_path):
    X.to_csv(tmp_path / "X.csv", index=False)
    Y.melt("id", var_name="item").to_csv(tmp_path / "Y.csv", index=False)
    apart = iz.read_responses({"X": X, "Y": Y})
    assert apart.persons.tolist() == ["X:0", "X:1", "X:2", "Y:0", "Y:1"]
    with pytest.warns(iz.ItemzooWarning, match="1 label in several forms"):
        same = iz.read_responses([tmp_path / "X.csv", tmp_path / "Y.csv"], person="id")
    assert (same.persons.tolist(), same.groups.tolist()) == ([1, 2, 3, 4], ["X", "X", "X+Y", "Y"])
    np.testing.assert_array_equal(labels(same), [[0, 1, nan], [1, 1, nan], [1, 1, 0], [nan, 0, 1]])
    with pytest.warns(iz.ItemzooWarning, match="'b', 'B' as different items"):
        iz.read_responses([X, Y.rename(columns=str.upper)])


@pytest.mark.parametrize(
    ("forms", "message"),
    [
        ([X, X + 1], r"may code 'a' differently: 'a' has \(0, 1\) and \(1, 2\)"),
        ([pd.DataFrame(np.eye(2)), pd.DataFrame(np.eye(3))], "number their items from the start"),
        ([X.set_index("id"), Y.set_index("id")], "rows as different persons"),
    ],
)
def test_doubtful_forms(forms, message):
    with pytest.warns(iz.ItemzooWarning, match=message):
        iz.read_responses(forms)


def test_forms_that_were_read_already_can_share_persons():
    forms = [iz.read_responses(form, person="id") for form in (X, Y)]
    assert iz.read_responses(forms, person="id").persons.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("forms", "options", "message"),
    [
        ([X, X], {"person": "id"}, "Person '1' has the item 'a' in two forms"),
        ([X, Y], {"items": ["b", "d"]}, "names 'd', but there is no such item"),
        ([X, Y], {"missing": {"d": 9}}, "names 'd'"),
        ([X, Y], {"items": ["a"]}, "In the form 'form2': The data have none of the items"),
        ([X.assign(g="u"), Y.assign(g="v")], {"person": "id", "group": "g"}, "different groups"),
        (["bare.csv", X], {}, "columns have no names"),
        ([sparse.csr_array([[1, 2]])] * 2, {}, "columns have no names"),
        (["bare.csv", "bare.csv"], {}, "given twice"),
    ],
)
def test_bad_forms(forms, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bare.csv").write_text("0,1\n1,1\n1,0\n")
    with pytest.raises(iz.InputError, match=message):
        iz.read_responses(forms, **options)


def test_roll_calls_are_recoded_by_shares_and_not_by_counts():
    party = ["R", "R", "D", "D", "D", "D", "I"]
    votes = {
        "kept": [1, 1, 1, 1, 1, 0, 0],
        "turned": [0, nan, 1, 0, 0, 0, 1],
        "tied": [1, 0, 1, 1, 0, 0, 1],
        "all": [1] * 7,
        "boycott": [nan, nan, 1, 0, 0, 0, 1],
    }
    frame = pd.DataFrame(votes).assign(party=party)
    with pytest.warns(iz.ItemzooWarning, match="3 roll calls .*'tied', 'all', 'boycott'"):
        data = iz.recode_by_party(frame, ["R", "D"], group="party")
    np.testing.assert_array_equal(data.codes.T, [votes["kept"], [1, -1, 0, 1, 1, 1, 0]])
    assert "Reversed: 'turned'." in data.notes
    other_way = iz.recode_by_party(frame, ["D", "R"], group="party")
    assert other_way.categories == {"kept": (1, 0), "turned": (0, 1)}
    for parties in ("RD", ["R", "R"], ["R", "X"]):
        with pytest.raises(iz.InputError, match="must be two of 'R', 'D', 'I'"):
            iz.recode_by_party(frame, parties, group="party")


def test_recoding_undoes_reversals_of_the_papers_senate_matrix(reference_dir):
    frame = pd.read_csv(reference_dir / "data" / "senate_111_113_conservative.csv")
    votes = frame.filter(regex=r"^s\d")
    mixed = (votes - np.arange(votes.shape[1]) % 2).abs()
    data = iz.recode_by_party(mixed, ["Rep", "Dem"], group=frame["party"])
    assert len(data.items) > 1600
    np.testing.assert_array_equal(data.codes, votes[list(data.items)].fillna(-1))
