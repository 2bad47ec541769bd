"""Covariates, weights, counts and designs, in every layout."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from itemzoo import InputError, ItemzooWarning, Logistic, read_responses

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
        ({"w": [1.5, 1, 999999, 1]}, {}, "'w' has 999999 on row 2, which seems to be a code"),
        ({"w": FRAME["w"] / 50}, {"replicates": "R", "fay": "jk2"}, "be on its scale"),
        ({"R1": FRAME["w"], "R2": FRAME["w"]}, {"replicates": "R", "fay": 0}, "must differ"),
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
    weight, design = read_responses(frame, items="a", weights="w", **design).survey
    weights, x = weight + design.change, frame["x"].to_numpy()
    changes = weights @ x / weights.sum(axis=1) - np.average(x, weights=weight)
    return np.sqrt(design.multiplier * changes @ changes), design.df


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


@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e308, "inf", "1e999"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("w", {"weights": "w"}),
        ("w", {"weights": "w", "frequency": True}),
        ("R2", {"weights": "w", "replicates": "R", "fay": 0.5}),
        ("age", {"covariates": "age"}),
    ],
)
def test_infinite_and_overflowing_numbers_are_refused_by_their_row(name, options, value):
    with pytest.raises(InputError, match=f"'{name}' has .* on row 1, which is infinite or too"):
        read_responses(FRAME.assign(**{name: [1, value, 2, 1]}), items="a", **options)


def with_covariate(values, codes=()):
    values = np.append(values, np.repeat(codes, 10))
    return pd.DataFrame({"a": np.arange(len(values)) % 2, "x": values})


NORMAL = np.random.default_rng(0).normal(size=500).round(2)
WHOLE = np.arange(500) % 75 + 16  # 16 to 90, as an index of occupations
INCOME = np.exp(10 + 1.3 * NORMAL).round()


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        *((NORMAL, codes) for codes in ([99], [9], [-9], [9999], [97, 98, 99], [-99, 999], [99.9])),
        (WHOLE, [97, 98, 99]),
        (WHOLE, [-1]),
        (INCOME, [-9]),
        (INCOME, [99999999]),
    ],
)
def test_a_code_among_a_covariates_values_must_be_declared_or_confirmed(values, codes):
    frame = with_covariate(values, codes)
    with pytest.raises(InputError, match=f"'x' holds {', '.join(map(str, codes))}, apart"):
        read_responses(frame, covariates="x")
    for missing in (codes, {"x": codes}):
        data = read_responses(frame, covariates="x", missing=missing)
        np.testing.assert_array_equal(data.covariates["x"].dropna(), values)
        assert data.coding.missing.by_item["x"] == tuple(codes)  # for new persons
    confirmed = read_responses(frame, covariates="x", missing={"x": ""})
    np.testing.assert_array_equal(confirmed.covariates["x"], frame["x"])


@pytest.mark.parametrize(
    "values",
    [
        INCOME,
        np.arange(500) % 99 + 1,  # percentiles
        np.arange(500) % 10 * 11,
        [*[18, 19, 20, 21, 23] * 50, 66],
        [3, 4, 8, 9] * 50,  # grades
        [-1, 0, 1] * 50,
    ],
)
def test_real_values_that_look_like_codes_are_kept(values):
    data = read_responses(with_covariate(values), covariates="x")
    assert data.covariates["x"].tolist() == list(values)
    assert not data.coding.doubtful


def test_a_code_among_a_few_labels_stops_only_their_use_as_numbers():
    frame = Logistic.simulate([1.5] * 5, [0] * 5, persons=300, seed=1)
    data = read_responses(frame.assign(books=[1, 2, 3, 4, 5] * 58 + [9] * 10), covariates="books")
    assert "books[9]" in Logistic(data, population="C(books)").population.names
    for formula in ("books", "scale(books)", "pca(1)"):
        with pytest.raises(InputError, match=r"'books' holds 9, apart .* \(1 to 5\)"):
            Logistic(data, population=formula)


def test_long_data_take_a_covariates_codes_beside_the_items():
    frame = with_covariate(NORMAL, [99]).assign(b=[0, 1, 9] * 170).reset_index(names="id")
    long = frame.melt(["id", "x"], var_name="item", value_name="response")
    data = read_responses(long, covariates="x", missing={"*": 9, "x": 99})
    assert (data.covariates["x"].isna().sum(), data.categories["b"]) == (10, (0, 1))


@pytest.mark.parametrize("shown", ["(0.46)", "0.46-", "1,234.5", "1 234,5", "46%", "$46", "1,234"])
def test_formatted_numbers_are_neither_labels_nor_fractions(shown):
    frame = with_covariate(
        [shown, *(shown.replace("4", str(k)) for k in range(10)), "987", "650", "12"]
    )
    with pytest.raises(InputError, match=r"on row 0\. Write plain numbers"):
        read_responses(frame, covariates="x")


def test_the_options_find_columns_in_another_case():
    options = {"person": "id", "covariates": "age", "weights": "w", "replicates": "r", "fay": 0.5}
    data = read_responses(FRAME.rename(columns=str.upper), items="A", **options)
    assert (list(data.persons), list(data.covariates)) == (list("pqrs"), ["age"])
    assert data.weights.tolist() == [0.75, 0.25, 2, 1]
