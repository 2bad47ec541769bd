"""Splitting text gives the rows, cells and line numbers that the `csv` module does."""

import csv
import io
from unittest.mock import patch

import numpy as np
import pandas as pd
from hypothesis import given, settings, strategies as st

import itemzoo as iz
from itemzoo.zoo.data.readers import delimited
from itemzoo.zoo.data.readers.options import Reader

CELLS = st.text(',;\t§\n" 01é\u2028', max_size=4) | st.sampled_from(["NA", "None", "007", "True"])


@settings(max_examples=200)
@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=4) | st.just([]), max_size=6),
    st.sampled_from(",;\t§"),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(6, 50),
)
def test_what_the_csv_module_writes_is_read(rows, delimiter, end, chunk):
    rows, text, lines = [*rows, ["last", "row"]], io.StringIO(), []
    for row in rows:
        lines.append(text.getvalue().count("\n") + 1)
        csv.writer(text, delimiter=delimiter, lineterminator=end).writerow(row)
    with patch.object(delimited, "_CHUNK_FIELDS", chunk):
        grid = delimited.text_grid(text.getvalue(), Reader(delimiter=delimiter))
    found = [grid.row(row)[:width] for row, width in enumerate(grid.widths)]
    assert found == [[cell.strip() for cell in row] for row in rows]
    assert grid.rows.labels.tolist() == lines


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
