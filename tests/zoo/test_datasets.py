from importlib.resources import files

import pytest

from itemzoo import ItemzooWarning, datasets, read_responses

# The table's shape, the number of items, their scale, and their empty cells.
FACTS = {
    "ability": ((1525, 16), 16, (0, 1), 1143),
    "bfi": ((2800, 28), 25, (1, 2, 3, 4, 5, 6), 508),
    "lsat7": ((1000, 5), 5, (0, 1), 0),
    "senate": ((102, 647), 645, (0, 1), 2933),
    "verbal_aggression": ((316, 25), 24, (0, 1, 2), 0),
}


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize("name", datasets.__all__)
def test_frame_and_file_hold_the_published_data(name):
    shape, n_items, scale, n_missing = FACTS[name]
    frame = getattr(datasets, name)()
    items = frame.select_dtypes("number").iloc[:, :n_items]
    assert frame.shape == shape
    assert (items.dtypes == "Int64").all()
    assert items.isna().sum().sum() == n_missing
    for source in (frame, files(datasets) / f"{name}.csv"):
        data = read_responses(source)
        assert list(data.categories) == list(items)
        assert set().union(*data.categories.values()) == set(scale)
        assert (data.codes == (items - items.min()).fillna(-1).to_numpy(int)).all()


def test_the_background_of_bfi_is_set_aside_openly():
    with pytest.warns(ItemzooWarning, match="'gender', 'education', 'age'"):
        read_responses(datasets.bfi())


@pytest.mark.parametrize("name", datasets.__all__)
def test_each_data_set_is_credited(name):
    assert f"`{name}.csv`" in (files(datasets) / "CREDITS.md").read_text(encoding="utf-8")
    assert "GPL" in getattr(datasets, name).__doc__
