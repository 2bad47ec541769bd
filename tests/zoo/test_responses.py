import numpy as np
import pandas as pd
import pytest

from itemzoo import InputError, Responses, read_responses
from itemzoo.zoo.data.association import Association
from itemzoo.zoo.data.responses import Cells
from itemzoo.zoo.runtime.cores import thread_pool

CODES = np.array([[0, 2], [-1, -1], [1, -1], [1, 0]], dtype=np.int8)


@pytest.fixture
def data():
    categories = {"a": (0, 1), "b": ("low", "mid", "high")}
    persons = pd.Index(list("wxyz"))
    return Responses(Cells.from_codes(CODES), ("a", "b"), persons, categories, notes=("A note.",))


def test_cells_hold_the_observed_responses_by_person():
    cells = Cells.from_codes(CODES)
    assert [part.tolist() for part in cells] == [[0, 2, 2, 3, 5], [0, 1, 0, 0, 1], [0, 2, 1, 1, 0]]
    assert cells.persons().tolist() == [0, 0, 2, 3, 3]
    assert cells.between(1, 3).to_codes(2).tolist() == CODES[1:3].tolist()


def test_a_table_past_the_limit_is_refused():
    with pytest.raises(InputError, match="past the limit"):
        Cells.from_codes(CODES).to_codes(10**9)


def test_codes_and_counts(data):
    assert data.codes.tolist() == CODES.tolist()
    assert data.answered.tolist() == [2, 0, 1, 2]
    assert data.counts.tolist() == [[1, 2, 0], [1, 0, 1]]


@pytest.mark.filterwarnings("ignore:Kept in place")
def test_the_frame_reads_back_with_its_unused_category(data):
    again = read_responses(data.to_frame())
    assert again.categories == data.categories
    assert list(again.persons) == list("wxyz")
    assert again.codes.tolist() == CODES.tolist()


def test_printing_shows_the_mapping_and_the_notes(data):
    text = repr(data)
    assert "4 persons to 2 items, 3 missing" in text
    assert "'b': low < mid < high, coded 0 to 2" in text
    assert "A note." in text


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_the_items_correlations_are_pairwise_and_the_same_on_any_cores(gaps):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(9000, 1)) + rng.normal(size=(9000, 20)) > 0, dtype=float)
    frame = frame.mask(rng.random(frame.shape) < gaps).add_prefix("q")
    data, found = read_responses(frame), []
    for cores in (1, 2):
        with thread_pool(cores):
            found.append(Association.of(data, np.tile([0.0, 1.0], (20, 1))))
    np.testing.assert_array_equal(found[0].correlation, found[1].correlation)
    np.testing.assert_array_equal(found[0].overlap, frame.notna().T @ (frame.notna() * 1))
    np.testing.assert_allclose(found[0].correlation, frame.corr(), atol=0.005)
