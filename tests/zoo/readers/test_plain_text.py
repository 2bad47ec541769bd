"""The quick way to split text gives what the `csv` module does."""

from unittest.mock import patch

import numpy as np
import pandas as pd
from hypothesis import given, settings, strategies as st

import itemzoo as iz
from itemzoo import InputError
from itemzoo.zoo.data.readers import delimited, plain

PIECES = [",", ",", ";", "\n", "\r\n", "\r", " ", "\t", "0", "1", "é", "\u2028", "1234567", "NA"]


def outcome(text, delimiter):
    try:
        grid = delimited.text_grid(text, delimiter, None)
    except InputError as error:
        return [str(error)]
    return grid.texts, grid.cells, grid.widths, grid.rows.labels


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from(",;\t"), st.integers(1, 50))
def test_both_ways_give_one_grid(pieces, delimiter, chunk):
    text = "".join(pieces)
    assert plain.is_plain(text.encode(), delimiter)
    with patch.object(plain, "_CHUNK_BYTES", chunk):
        quick = outcome(text, delimiter)
    with patch.object(delimited, "is_plain", return_value=False):
        usual = outcome(text, delimiter)
    for one, other in zip(quick, usual, strict=True):
        np.testing.assert_array_equal(one, other)


def test_many_different_decimals_are_read_exactly(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"q1": [0, 1] * 20_000, "q2": [1, 1, 0, 0] * 10_000})
    frame = frame.assign(x=rng.normal(size=len(frame)), z=rng.normal(size=len(frame)).round(4))
    frame.to_csv(tmp_path / "survey.csv", index=False)
    data = iz.read_responses(tmp_path / "survey.csv", covariates=["x", "z"])
    np.testing.assert_array_equal(data.covariates, frame[["x", "z"]])
    np.testing.assert_array_equal(data.counts, np.full((2, 2), 20_000))


def test_what_only_python_takes_for_a_number_stays_a_word(tmp_path):
    (tmp_path / "survey.csv").write_text("q1,q2,stratum\n" + "0,1,1_1\n1,0,1_2\n1,1,11\n" * 5)
    data = iz.read_responses(tmp_path / "survey.csv", covariates="stratum")
    assert set(data.covariates["stratum"]) == {"1_1", "1_2", "11"}
