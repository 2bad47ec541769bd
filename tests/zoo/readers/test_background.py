"""Covariates, weights, counts and designs, in every layout."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from itemzoo import InputError, ItemzooWarning, read_responses
from itemzoo.comparisons.surveys.statistics import Cell

FRAME = pd.DataFrame({"id": list("pqrs"), "a": [0, 1, 1, 0], "b": [1, 9, 0, 0]})
FRAME = FRAME.assign(age=[9, 12.5, None, 11], town=["x", "y", None, "7"], w=[1.5, 0.5, 4, 2])
FRAME = FRAME.assign(zone=[1, 1, 2, 2], half=[0, 1, 1, 0])
FRAME = FRAME.assign(R1=FRAME["w"] * [1.5, 0.5, 1.5, 0.5], R2=FRAME["w"] * [1.5, 0.5, 0.5, 1.5])
OPTIONS = {"person": "id", "covariates": ["age", "town"], "weights": "w", "missing": {"b": 9}}


def test_wide_long_and_joined_data_give_the_same_background(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    warnings.filterwarnings("ignore", "Took 4 labels in several forms")
    long = FRAME.melt(["id", "age", "town", "w"], ["a", "b"], "item", "response")
    forms = [FRAME[:2], FRAME[2:]], [FRAME.drop(columns="a"), FRAME.drop(columns="b")]
    for source in (FRAME, tmp_path / "a.csv", long, *forms):
        whole = read_responses(source, items=["a", "b"], frequency=False, **OPTIONS)
        data = read_responses(whole, items=["a"])
        np.testing.assert_array_equal(data.covariates["age"], FRAME["age"])
        assert data.covariates["town"].fillna("").to_dict() == {
            "p": "x",
            "q": "y",
            "r": "",
            "s": "7",
        }
        assert data.weights.tolist() == [0.75, 0.25, 2, 1]
    with pytest.raises(InputError, match="'p' has more than one value of 'w'"):
        read_responses(long.assign(w=np.arange(8) + 0.5), **OPTIONS)


def test_the_items_missing_codes_are_not_applied_to_a_covariate_in_silence():
    with pytest.warns(ItemzooWarning, match="'age' holds '9', which was taken as a value"):
        data = read_responses(FRAME, items=["a", "b"], covariates="age", missing=9)
    assert data.covariates["age"].iloc[0] == 9
    data = read_responses(FRAME, items=["a", "b"], covariates="age", missing={"age": 9, "b": 9})
    assert data.covariates["age"].isna().tolist() == [True, False, True, False]


@settings(max_examples=30)
@given(st.lists(st.integers(0, 5), min_size=2, max_size=2), st.booleans())
def test_counts_repeat_their_rows(more, by_name):
    patterns = pd.DataFrame({"a": [0, 1, 0, 1], "b": [0, 1, 1, 0], "x": [1.5, 2, 3, 4]})
    counts, name = [2, 1, *more], "Freq" if by_name else "cases"
    options = {"weights": name, "frequency": None if by_name else True, "covariates": "x"}
    data, wanted = (
        read_responses(patterns.assign(**{name: counts}), **options),
        patterns.loc[patterns.index.repeat(counts)],
    )
    np.testing.assert_array_equal(data.codes, wanted[["a", "b"]])
    np.testing.assert_array_equal(data.covariates["x"], wanted["x"])
    assert data.weights is None


def test_doubtful_weights_are_pointed_out():
    options = {"items": ["a"], "weights": "w"}
    with pytest.warns(ItemzooWarning, match="whole numbers in 'w' as survey weights"):
        read_responses(FRAME.assign(w=[1, 2, 3, 4]), **options)
    with pytest.warns(ItemzooWarning, match="suits a `fay` of 0.5 and not 0"):
        read_responses(FRAME, replicates="R", fay=0, **options)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"w": [1, -2, 1, 1]}, {}, "'w' has the weight -2 on row 1"),
        ({"w": [1, 1, None, 1]}, {}, "'w' has no weight on row 2"),
        ({"w": [1, 1, "heavy", 1]}, {}, "'w' has the weight 'heavy' on row 2"),
        ({"w": 0}, {}, "Every weight in 'w' is 0"),
        ({}, {"frequency": True}, "must be whole numbers"),
        ({"w": 10**9}, {"frequency": True}, "past the limit"),
        ({}, {"weights": "W8"}, "`weights` option names 'W8'"),
        ({}, {"covariates": ["a"]}, "'a' is in both the `items` and the `covariates`"),
        ({}, {"jackknife": ["zone", "w"]}, "'w' has 4 values"),
        ({"zone": [1, None, 2, 2]}, {"jackknife": "zone"}, "'zone' has no value on row 1"),
        ({"zone": 1}, {"jackknife": "zone"}, "gives 1 replicates"),
        ({}, {"replicates": "R"}, "need `fay`"),
        ({}, {"replicates": "R", "fay": 1}, "need `fay`"),
        ({}, {"fay": 0.5}, "needs the `replicates`"),
        ({"R2": [1, 1, -1, 1]}, {"replicates": ["R1", "R2"], "fay": 0.5}, "'R2' has the weight -1"),
    ],
)
def test_bad_weights_and_designs_are_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        read_responses(FRAME.assign(**changes), **{"items": ["a"], "weights": "w"} | options)


def test_a_slip_among_numbers_is_no_category():
    frame = pd.DataFrame({"a": [0, 1] * 10, "x": [*range(19), "l9"]})
    with pytest.raises(InputError, match="'x' holds numbers, but 'l9' on row 19"):
        read_responses(frame, covariates="x")


@pytest.mark.parametrize("slip", ["X", "x.", "\uff58"])
@pytest.mark.parametrize("option", ["covariates", "group"])
def test_labels_that_are_nearly_the_same_are_named(slip, option):
    frame = FRAME.assign(town=["x", "y", slip, "y"])
    with pytest.warns(ItemzooWarning, match=f"'{slip}'.* as different .* nearly the same"):
        read_responses(frame, items=["a", "b"], missing={"b": 9}, **{option: "town"})


def timss_like():
    """Six zones of unequal halves, and the replicate weights that double either half."""
    row = np.arange(48)
    frame = pd.DataFrame({"a": row % 2, "zone": row // 8, "half": (row % 8 < 3) * 1})
    frame = frame.assign(w=1 + row % 5 * 1.5, x=row * 7 % 11)
    for zone, half in np.ndindex(6, 2):
        factor = np.where(frame["zone"] == zone, 2 * (frame["half"] == half), 1)
        frame[f"R{2 * zone + half + 1}"] = frame["w"] * factor
    return frame.assign(R13=frame["w"], R14=frame["w"])  # a zone that this country lacks


def error_of_the_mean(frame, **design):
    weight, design = read_responses(frame, items="a", weights="w", **design)._survey
    means = Cell(frame[["x"]].to_numpy(), weight, design.change).mean()
    return np.sqrt(design.multiplier * (means.change**2).sum()), design.df


@pytest.mark.parametrize(
    "design",
    [
        {"jackknife": ("zone", "half")},
        {"replicates": "R", "fay": "jk2"},
        {"replicates": [f"R{k}" for k in (*range(1, 13, 2), *range(2, 13, 2))], "fay": "jk2"},
    ],
)
def test_two_replicates_a_zone_count_half_each(design):
    # survey 4.5: svymean(~x, svrepdesign(type = "other", scale = 0.5, mse = TRUE))
    assert error_of_the_mean(timss_like(), **design) == pytest.approx((0.474199477719, 6))


def test_one_replicate_a_zone_counts_whole():
    frame, names = timss_like(), [f"R{k}" for k in range(2, 13, 2)]
    changes = [np.average(frame["x"], weights=frame[name]) for name in names]
    wanted = np.linalg.norm(changes - np.average(frame["x"], weights=frame["w"]))
    assert error_of_the_mean(frame, replicates=names, fay="jk2") == pytest.approx((wanted, 6))
