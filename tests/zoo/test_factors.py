import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

import itemzoo as iz
from itemzoo.zoo.population.correlations import correlation_of, free_of

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

A, N = ["A2", "A3", "A4"], ["N1", "N2", "N3"]
DATA = iz.read_responses(iz.datasets.bfi()[A + N][:400])


def test_a_general_factor_makes_the_others_independent():
    bifactor, scales = (
        iz.Graded(DATA, {"g": A + N, "A": A, "N": N}),
        iz.Graded(DATA, {"A": A, "N": N}),
    )
    assert bifactor.methods == ("fiducial", "polytope", "nuts", "ml", "gvem")
    assert scales.methods == ("ml", "fiducial", "nuts", "gvem")
    assert iz.Graded(DATA, {"A": A, "N": N}, correlated=False).methods == bifactor.methods
    assert iz.fit(scales, draws=1).posterior.attrs["method"] == "ml"


def test_the_papers_own_sampler_refuses_correlated_factors():
    model = iz.Graded(DATA, {"A": A, "N": N})
    with pytest.raises(iz.InputError, match="needs independent factors"):
        iz.fit(model, "polytope")
    with pytest.raises(iz.InputError, match="needs independent factors"):
        iz.PolytopeStep(model)


def test_a_pattern_is_matched_by_name():
    table = pd.DataFrame({"N": [1, 1, 1, 0, 0, 0], "A": [0, 0, 0, 1, 1, 1]}, index=N + A)
    for factors in (table, {"N": N[::-1], "A": set(A)}):
        assert iz.Graded(DATA, factors).declaration["factors"] == {"N": N, "A": A}


def test_anchors_are_strong_and_unlike_unless_named():
    data = iz.datasets.bfi().filter(regex=r"^[ACN]\d")
    assert len({item[0] for item in iz.Graded(data, 3).declaration["anchors"]}) == 2
    free = iz.Graded(data, 3, anchors=["A1", "A2"]).factors.free
    np.testing.assert_array_equal(free, np.tri(15, 3, dtype=bool))


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        ({"x": A + N, "y": A + N}, {}, "not identified: 'x', 'y' can be rotated"),
        ({"x": A, "y": A, "z": N}, {"correlated": False}, "not identified: 'x', 'y' can"),
        ({"g": A + N, "A": A}, {"correlated": True}, "or set correlated=False"),
        ({"A": A, "N": N[:2]}, {}, "No factor lists 'N3'"),
        ({"A": [*A, "A9"], "N": N}, {}, "lists 'A9', but the items are"),
        ({"A": A + A, "N": N}, {}, "more than once"),
        ({"A": "A2", "N": N}, {}, "list of item names"),
        ({"g": A + N, "A": []}, {}, "has no items"),
        ({}, {}, "must name 1 to 20"),
        (pd.DataFrame({"x": [0.5] * 6}, index=A + N), {}, "only 0 and 1"),
        ([A, N], {}, "must be a number, or a mapping"),
        (0, {}, "from 1 to 6"),
        (2, {"correlated": True}, "oblique rotation"),
        (2, {"anchors": A}, "take 1 `anchors`"),
        ({"A": A, "N": N}, {"anchors": ["A2"]}, "is for exploratory"),
        ({"A": A, "N": N}, {"priors": {"factor_correlation": "Beta(1, 1)"}}, "as in 'LKJ"),
        ({"A": A, "N": N}, {"priors": {"factor_correlation": "LKJ(0)"}}, "must be positive"),
    ],
)
def test_bad_patterns_are_named(factors, options, message):
    with pytest.raises(iz.InputError, match=message):
        _ = iz.Graded(DATA, factors, **options).pymc


@pytest.mark.parametrize(
    ("factors", "loose"),
    [
        (4, "'F1', 'F2', 'F3', 'F4'"),
        ({"g": A + N, "A": A[:2]}, "'A'"),
        ({"x": A[:1], "y": A[1:] + N}, "'x'"),
    ],
)
def test_too_few_items_stop_ml_and_are_a_warning_to_samplers(factors, loose):
    model = iz.Graded(DATA, factors)
    with pytest.raises(iz.InputError, match=f"not identified.* parameters of {loose}\\."):
        iz.fit(model, "ml")
    if factors != 4:
        with pytest.warns(iz.ItemzooWarning, match="not identified"):
            iz.fit(model, "fiducial", draws=5, tune=5, chains=1)


def test_a_correlation_that_no_person_informs_is_not_identified():
    scales = {"A": A, "N": N, "C": ["C1", "C2", "C3"]}
    frame = iz.datasets.bfi()[A + N + scales["C"]][:400].astype(float)
    frame.iloc[:200, :3] = frame.iloc[200:, 6:] = np.nan
    with pytest.raises(iz.InputError, match=r"answered together.*parameters of 'A', 'C'\."):
        iz.fit(iz.Graded(frame, scales))


def test_items_that_nobody_links_cannot_share_factors():
    frame = iz.datasets.bfi()[A + N][:400].astype(float)
    frame.iloc[:200, :3] = frame.iloc[200:, 3:] = np.nan
    with pytest.raises(iz.InputError, match="Fit these sets of items apart"):
        iz.Graded(frame, {"A": A, "N": N})


@given(arrays(float, 10, elements=st.floats(-4, 4)))
def test_free_values_map_to_correlation_matrices_and_back(free):
    matrix = correlation_of(np, free, 5)
    assert (np.diag(matrix) == 1).all()
    assert np.linalg.eigvalsh(matrix)[0] > 0
    np.testing.assert_allclose(free_of(np, matrix, 5), free, atol=1e-5)


@pytest.mark.parametrize("correlation", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], np.eye(3), "high"])
def test_a_bad_correlation_is_not_simulated(correlation):
    with pytest.raises(iz.InputError, match="2 x 2 correlation matrix"):
        iz.Graded.simulate(np.eye(2), [0, 0], persons=5, factor_correlation=correlation)
