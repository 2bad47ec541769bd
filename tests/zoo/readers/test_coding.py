import json

import numpy as np
import pandas as pd
import pytest

from itemzoo import DIF, InputError, ItemzooWarning, read_responses

FIVE = [1, 2, 3, 4, 5]


def read(*columns, **options):
    """Read items q0, q1, ..., each cycling through its values."""
    frame = {f"q{j}": np.resize(np.array(c, dtype=object), 60) for j, c in enumerate(columns)}
    return read_responses(frame, **options)


@pytest.mark.parametrize(
    "scale",
    [
        *([0, 5, 10], [10, 20, 30], [1, 2, 4, 5], [0, 0.5, 1, 1.5], [-2, -1, 0, 1, 2], [-1, 1]),
        *([-2, -1, 1, 2], [1, 3, 5, 7, 9], [0, 100], [0, 33, 66, 99], [0, 0.33, 0.67, 1]),
        *(list(range(1, 10)), list(range(11)), [1, 2, 3, 4, 5, 7], [-3, -2, -1], [0, 1, 2, 5, 10]),
        *([7, 8, 9], [0, 25, 50, 75, 100], [1, 2, 2.5, 3]),
    ],
    ids=str,
)
def test_real_scales_are_taken_as_they_are(scale):
    data = read(scale[::-1], scale)
    assert data.categories["q0"] == tuple(scale)
    assert data.codes[: len(scale), 1].tolist() == list(range(len(scale)))


@pytest.mark.parametrize(
    ("scale", "code"),
    [
        *((FIVE, code) for code in (-9, -1, -99, 8, 9, 99, 999, 98, 77, 55, 11, 3.27)),
        *(([0, 1], code) for code in (9, 7, -9, 99, 11)),
        ([0, 1, 2, 3], -1),
        ([1, 2, 3, 4, 5, 6, 7], 9),
        (list(range(1, 10)), -9),
        (list(range(11)), 99),
        ([-2, -1, 0, 1, 2], -9),
        ([-2, -1, 0, 1, 2], 9),
        ([0, 25, 50, 75, 100], 999),
        ([1], 9),
    ],
    ids=str,
)
def test_a_lone_code_needs_the_users_word(scale, code):
    columns = [*scale, code], scale
    place = rf"'q0' has the value {code} on row {len(scale)}.*`missing`.*`categories`"
    with pytest.raises(InputError, match=place):
        read(*columns)
    with pytest.raises(InputError, match=place):
        read(columns[0], columns[0], columns[0])
    data = read(*columns, missing=[str(code)])
    assert data.categories["q0"] == tuple(scale)
    assert data.codes[len(scale), 0] == -1
    assert code in read(*columns, categories={"q0": sorted(columns[0])}).categories["q0"]


@pytest.mark.parametrize("codes", [[7, 8, 9], [97, 98, 99], [-1, -2], [-9, 9], [-9, 99]], ids=str)
def test_several_codes_at_once(codes):
    with pytest.raises(InputError, match="`missing`"):
        read(FIVE + codes, FIVE + codes)


def test_other_items_vouch_for_a_gap_only_if_most_fill_it():
    ten = list(range(11))
    assert read([0, 1, 2, 9], ten, ten).categories["q0"] == (0, 1, 2, 9)
    assert read([-1, 0, 1, 2], [-2, -1, 0, 1, 2]).categories["q0"] == (-1, 0, 1, 2)
    with pytest.raises(InputError, match="value 9"):
        read([*FIVE, 9], FIVE, FIVE, FIVE, ten)
    with pytest.raises(InputError, match="value 99"):
        read([99], FIVE, FIVE)


def test_minus_one_beside_zero_and_one_is_pointed_out():
    with pytest.warns(ItemzooWarning, match="-1 as the lowest"):
        read([-1, 0, 1])
    assert read([-1, 0, 1], categories=[-1, 0, 1]).codes[:3, 0].tolist() == [0, 1, 2]


def test_a_zero_that_few_items_have_is_pointed_out():
    with pytest.warns(ItemzooWarning, match="0 .* 'q0'"):
        assert read([0, *FIVE], FIVE, FIVE, FIVE).categories["q0"] == (0, *FIVE)
    assert read([0, *FIVE], [0, *FIVE], FIVE).categories["q2"] == tuple(FIVE)


def test_options_as_text_give_the_labels_of_numbers():
    data = read([1.0, 2.5, -9.0], [1], missing=["-9"], categories=["1.0", "2", "2.5"])
    assert json.dumps(data.categories["q0"]) == "[1, 2, 2.5]"
    assert data.codes[:3, 0].tolist() == [0, 2, -1]
    assert "Read as missing: -9 (20 cells)." in data.notes


def test_missing_codes_by_item():
    data = read([0, 1, 2], [0, 1, 2], missing={"q0": 0})
    assert data.categories == {"q0": (1, 2), "q1": (0, 1, 2)}


def test_rounding_error_does_not_split_a_category():
    assert read([0.1 + 0.2, 0.3, 0, np.float32(0.3)]).categories["q0"] == (0, 0.3)


def test_yes_and_no_in_any_case():
    data = read(["Yes", "NO", "yes"], ["TRUE", "false", 1], [True, False])
    assert json.dumps(list(data.categories.values())) == "[[0, 1], [0, 1], [0, 1]]"
    assert data.codes[:3].tolist() == [[1, 1, 1], [0, 0, 0], [1, 1, 1]]
    assert "'Yes' as 1, 'NO' as 0" in data.notes[0]
    assert read(["yes", "no"], categories=["0", "1"]).codes[:2, 0].tolist() == [1, 0]


def test_text_levels_take_the_declared_order():
    levels = ["None", "no", "perhaps", "yes", "N/A"]
    data = read(["YES", " no", "None", "N/A", "NA"], [1, 2], categories={"q0": levels})
    assert data.categories["q0"] == tuple(levels)
    assert data.codes[:5, 0].tolist() == [3, 1, 0, 4, -1]


def test_only_ordered_categoricals_declare_an_order():
    cells, levels = ["high", "low", "high"], ["low", "medium", "high"]
    data = read_responses({"a": pd.Categorical(cells, levels, ordered=True)})
    assert (data.categories["a"], data.codes[:, 0].tolist()) == (tuple(levels), [2, 0, 2])
    with pytest.raises(InputError, match="order is not known"):
        read_responses({"a": pd.Categorical(cells, levels)})


def test_skipped_values_and_constant_items_are_noted():
    notes = " ".join(read([1, 2, 4, 5], FIVE, [3]).notes)
    assert "3 in 'q0'" in notes
    assert "only one observed value: 'q2'" in notes


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2, 3], {"categories": [1, 2]}, "'q0' has the value 3 on row 2"),
        ([1, 2, "3o"], {}, "'q0' has the text '3o' on row 2"),
        ([1, 2, "yes"], {}, "text 'yes'"),
        (["yes"], {"categories": [1, 2]}, "value 'yes'"),
        ([1, 2], {"categories": 5}, "list of every category"),
        ([1, 2], {"categories": {1, 2}}, "no order"),
        ([1, 2], {"categories": [1, "1.0"]}, "more than once"),
        ([1, 2], {"categories": [[1, 2]]}, "one list"),
        ([1, 2], {"categories": range(200)}, "can have 127"),
        ([1, 2], {"categories": [1, 2], "missing": "2"}, "in both"),
        ([1, 2], {"missing": {"q9": 1}}, "`missing` option names 'q9'"),
    ],
)
def test_values_and_options_that_do_not_fit(values, options, message):
    with pytest.raises(InputError, match=message):
        read(values, **options)


def test_the_limit_on_categories():
    assert read_responses({"a": range(127)}, items=["a"]).codes[-1, 0] == 126
    with pytest.raises(InputError, match="limit of 127"):
        read_responses({"a": range(128)}, items=["a"])


def two_sites(top, gap=0.0, persons=150):
    """Answers from 0 to `top` at two sites, whose mean abilities are `gap` apart."""
    rng = np.random.default_rng(1)
    ability = rng.normal(np.repeat([-gap / 2, gap / 2], persons))
    latent = 1.5 * ability[:, None] + rng.logistic(size=(2 * persons, 5))
    answers = (latent[..., None] > 1.5 * (np.arange(top) - (top - 1) / 2)).sum(axis=-1)
    frame = pd.DataFrame(answers).add_prefix("q")
    return frame[:persons], frame[persons:]


def with_sites(north, south):
    return pd.concat([north.assign(site="north"), south.assign(site="south")], ignore_index=True)


@pytest.mark.parametrize("top", [1, 4])
def test_groups_or_forms_that_count_from_0_and_from_1_are_refused(top):
    north, south = two_sites(top)
    frame, forms = with_sites(north, south + 1), {"north": north, "south": south + 1}
    by_sex = {name: form.assign(sex=np.arange(len(form)) % 2) for name, form in forms.items()}
    for source, options in [
        (frame, {"group": "site"}),
        (frame, {"covariates": "site"}),
        (forms, {}),
        (by_sex, {"group": "sex"}),
    ]:
        with pytest.raises(InputError, match=r"from 0 in .*'north' and from 1 in 'south'"):
            read_responses(source, **options)
    with pytest.raises(InputError, match="from 0 in the group 'north'"):
        DIF(frame.drop(columns="site"), group=frame["site"].to_numpy())
    data = read_responses(frame, group="site", categories=range(top + 2))
    np.testing.assert_array_equal(data.codes, frame.drop(columns="site"))


@pytest.mark.filterwarnings("ignore:Took . as the")
def test_a_group_may_lack_an_end_of_the_scale():
    north, south = two_sites(4)
    far = two_sites(6, gap=4, persons=20)
    assert far[0].max(axis=None) < 6
    assert far[1].min(axis=None) > 0
    for sites in ((north, south.clip(1)), (north.clip(upper=3), south), far):
        assert len(read_responses(with_sites(*sites), group="site").items) == 5


def test_persons_who_keep_to_one_side_are_no_groups():
    frame = pd.DataFrame([[0, 1, 1], [1, 0, 0], [1, 1, 0], [2, 1, 2], [1, 2, 1], [2, 1, 1]] * 20)
    data = read_responses(frame.add_prefix("q").assign(age=np.arange(120) / 3), covariates="age")
    assert set(data.categories.values()) == {(0, 1, 2)}
