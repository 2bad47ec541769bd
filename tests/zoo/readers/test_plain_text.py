"""The quick way to split text gives what the `csv` module does."""

from unittest.mock import patch

import numpy as np
from hypothesis import given, settings, strategies as st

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
