"""Keys, omitted answers and answers that were not reached."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from itemzoo import InputError, ItemzooWarning, read_responses
from itemzoo.zoo.data.readers import keys

RAW = pd.DataFrame(map(list, ["BDA", "BAC", "CDA", "ABB", "DDA"]), columns=["q1", "q2", "q3"])
SCORES = [[1, 1, 1], [1, 0, 0], [0, 1, 1], [0, 0, 0], [0, 1, 1]]
KEY = {"q1": ("B",), "q2": ("D",), "q3": ("A",)}


@pytest.mark.parametrize(
    "key",
    [
        *("BDA", "bda", "B D A", "B,D,A", "q3=A,q1=B,q2=D", list("BDA"), np.array(list("BDA"))),
        {"q3": "A", "q1": ["B"], "q2": "d"},
        pd.Series({"q3": "A", "q1": "B", "q2": "D"}),
        pd.DataFrame({"item": list(RAW), "key": list("BDA")}),
        pd.DataFrame({"key": list("BDA")}, index=list(RAW)),
        RAW[:1],
    ],
    ids=lambda key: type(key).__name__,
)
def test_every_form_of_key_gives_the_scores_and_keeps_the_options(key):
    data = read_responses(RAW, key=key)
    assert (data.codes.tolist(), data.key) == (SCORES, KEY)
    assert data.categories == dict.fromkeys(RAW, (0, 1))
    assert data.options.to_numpy().tolist() == RAW.to_numpy().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "item,key\nq3,A\nq1,B\nq2,D\n",
        "Our key\n\nTopic;Correct answer;Question\nx;B;q1\ny;D;q2\nz;A;q3\n",
        "Frage\tLösung\nq1\tB\nq2\tD\nq3\tA\n",
        "q1,B\nq2,D\nq3,A\n",
        "item,key\n1,B\n2,D\n3,A\n",
        "q1,q2,q3\nB,D,A\n",
        "id,q1,q2,q3\nKEY,B,D,A\n",
        *("BDA\n", "key\nB\nD\nA\n", "B,D,A"),
    ],
)
def test_key_files(write, text):
    path = write(text, "key.csv")
    assert read_responses(RAW, key=path).key == read_responses(RAW, key=str(path)).key == KEY


@pytest.mark.parametrize("both", [["B", "C"], {"C", "B"}, "B|C", "B, C", "B or C", "C/B"])
def test_an_item_may_have_several_keys(both):
    assert read_responses(RAW, key=[both, "D", "A"]).codes[:, 0].tolist() == [1, 1, 1, 0, 0]


def test_a_key_by_position_may_cover_items_that_are_left_out():
    for choice in ({"exclude": "q2"}, {"items": ["q3", "q1"]}):
        assert read_responses(RAW, key="BDA", **choice).key == {"q1": ("B",), "q3": ("A",)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "`key` option"),
        ({"key": "BD"}, "2 answers for 3 items"),
        ({"key": "123"}, "key '1' and the answers 'B'"),
        ({"key": KEY | {"Q4": "A"}}, "`key` option names 'Q4'"),
        ({"key": ["BC", "D", "A"]}, r"write 'B\|C'"),
        ({"key": "absent.csv"}, "no file"),
        ({"key": 5}, "cannot be 5"),
        ({"key": []}, "holds no answers"),
        ({"key": "BDA", "categories": list("ABC")}, "answer 'D' on row 4"),
        ({"key": "BDA", "not_reached": True}, "takes the codes"),
        ({"key": "BDA", "omitted": 9, "missing": 9}, "in both"),
        ({"key": "BDA", "omitted": {"q9": 9}}, "`omitted` option names 'q9'"),
    ],
)
def test_keys_that_do_not_fit(options, message):
    with pytest.raises(InputError, match=message):
        read_responses(RAW, **options)


def test_scores_are_not_scored_again_and_a_key_has_a_limit(monkeypatch):
    with pytest.raises(InputError, match="scored already"):
        read_responses(SCORES, key="241")
    with pytest.raises(InputError, match="scored already"):
        read_responses(read_responses(RAW, key="BDA"), key="111")
    monkeypatch.setattr(keys, "MAX_ITEMS", 2)
    with pytest.raises(InputError, match="limit of 2"):
        read_responses(RAW, key="BDA")


@pytest.mark.parametrize(
    ("frame", "key", "warning"),
    [
        (RAW.replace("C", "*"), "BDA", "Scored '\\*' as wrong"),
        (RAW.map("_ABCD".index).replace(3, 9), "241", "Scored '9' as wrong"),
        (RAW, "BCA", "Nobody gave the keyed answer to 'q2'"),
        (RAW.replace("C", None), "BDA", "2 empty cells as not given"),
        (RAW.assign(essay=[0, 2, 1, 0, 2]), KEY, "no answer for 'essay'"),
    ],
)
def test_what_a_key_could_score_against_the_users_wish_is_pointed_out(frame, key, warning):
    with pytest.warns(ItemzooWarning, match=warning):
        read_responses(frame, key=key)


@pytest.mark.parametrize("label", ["KEY", "key", "Answer Key", "Correct answers", "SOLUTION"])
@pytest.mark.parametrize("row", [0, 2, 5])
def test_a_row_labelled_as_a_key_is_the_key_and_no_person(write, label, row):
    persons = [f"p{number}" for number in range(5)]
    frame = pd.concat([RAW[:row], RAW[:1], RAW[row:]]).map("_ABCD".index)
    frame = frame.set_axis(pd.Index([*persons[:row], label, *persons[row:]], name="id"))
    long = frame.reset_index().melt("id", var_name="item", value_name="response")
    for source, options in [
        (frame, {}),
        (write(frame.to_csv()), {"person": "id"}),
        (write(frame.T.to_csv(), "turned.csv"), {"transpose": True}),
        (long, {}),
    ]:
        data = read_responses(source, **options)
        assert (data.codes.tolist(), list(data.persons)) == (SCORES, persons)
        assert any("as the key, and not as a person" in note for note in data.notes)
    assert len(read_responses(frame, key=False).persons) == 6
    assert read_responses(frame, key="3 4 1|2").key["q1"] == (3,)


def test_a_person_called_key_is_a_person():
    names = ["Abel", "Hill", "Key", "Moss", "Park"]
    assert list(read_responses(pd.DataFrame(SCORES, names)).persons) == names


def test_a_key_row_above_scores_is_set_aside():
    frame = pd.DataFrame([list("BDA"), *SCORES], ["KEY", *range(5)], list(RAW))
    assert read_responses(frame).codes.tolist() == SCORES


def test_omitted_not_reached_and_not_given():
    rows = [["B", 9, "A"], ["B", 6, 6], [None, "D", 9], ["A", "D", "A"]]
    data = read_responses(rows, key="BDA", omitted=9, not_reached=6)
    assert data.codes.tolist() == [[1, 0, 1], [1, -1, -1], [-1, 1, 0], [0, 1, 1]]
    assert data.for_scores().codes.tolist() == [[1, 0, 1], [1, 0, 0], [-1, 1, 0], [0, 1, 1]]
    assert data.options["item2"].tolist()[::2] == [9, "D"]


@pytest.mark.parametrize(
    ("code", "options"),
    [(9, {"omitted": 9}), (None, {"omitted": ""}), (0, {})],
)
def test_a_code_with_two_meanings_is_not_reached_only_at_the_end(code, options):
    rows = [[1, code, 1, 1], [1, code, code, code], [0, 1, 1, code], [0, 0, 0, 1], [1, 1, 1, 1]]
    data = read_responses(rows, not_reached="" if code is None else code, **options)
    assert data.codes[:3].tolist() == [[1, 0, 1, 1], [1, 0, -1, -1], [0, 1, 1, 0]]


def test_an_omission_in_a_scored_item_gets_the_lowest_score():
    assert read_responses([[1, 2], [2, 9], [9, 3]], omitted=9).to_frame().iloc[1, 1] == 1
    assert read_responses([[1, None], [None, 1]], omitted="").codes.tolist() == [[1, 0], [0, 1]]
    data = read_responses([["hi"], ["-"], ["lo"]], categories=["lo", "hi"], omitted="-")
    assert data.codes.ravel().tolist() == [1, 0, 0]


def test_forms_are_scored_each_in_its_own_order():
    one, two = RAW[["q1", "q2"]].copy(), RAW[["q3", "q2"]].copy()
    one.loc[0, "q2"], two.loc[3] = "-", "-"
    with pytest.warns(ItemzooWarning, match="2 persons with no responses"):
        data = read_responses({"X": one, "Y": two}, key=KEY, not_reached="-", exclude="q1")
    assert (data.items, data.key) == (("q2", "q3"), {"q2": ("D",), "q3": ("A",)})
    assert data.options["q2"].dropna().tolist() == list("ADBD" + "DADD")
    assert np.argwhere(data.for_scores().codes != data.codes).tolist() == [[0, 0], [8, 0], [8, 1]]
    for options, message in (({"key": "BDA"}, "must name"), ({"exclude": "q9"}, "names 'q9'")):
        with pytest.raises(InputError, match=message):
            read_responses({"X": RAW, "Y": RAW}, **{"key": KEY} | options)


@settings(max_examples=60)
@given(st.data())
def test_scoring_equals_a_plain_loop_in_wide_and_long_data(draw):
    key = draw.draw(st.lists(st.sets(st.sampled_from("ABCD"), min_size=1), min_size=1, max_size=5))
    cells = st.lists(st.sampled_from([*"ABCD96", None]), min_size=len(key), max_size=len(key))
    rows = [[min(own) for own in key], *draw.draw(st.lists(cells, max_size=8))]
    frame = pd.DataFrame(rows, dtype=object).add_prefix("q")
    long = frame.rename_axis("person").reset_index().melt("person", var_name="item")

    def plain(late):
        known = {None: -1, "6": late}
        return [[known.get(c, int(c in own)) for c, own in zip(r, key, strict=True)] for r in rows]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ItemzooWarning)
        for source, more in ((frame, {}), (long, {"person": "person"})):
            data = read_responses(
                source, items=list(frame), key=key, omitted=9, not_reached=6, **more
            )
            assert (data.codes.tolist(), data.for_scores().codes.tolist()) == (plain(-1), plain(0))


def test_a_key_is_found_in_any_case_column_and_fence(write):
    assert read_responses(RAW.rename(columns=str.upper), key=KEY).codes.tolist() == SCORES
    text = "```csv\na,b,c,d,e,id\nA,B,A,B,A,KEY\nA,B,A,B,B,p1\nB,A,B,A,A,p2\n```\n"
    data = read_responses(write(text), person="id")
    assert data.codes.tolist() == [[1, 1, 1, 1, 0], [0, 0, 0, 0, 1]]


def blanked(share, booklets=False):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.choice(list("ABCD"), (200, 6)), dtype=object).add_prefix("q")
    if booklets:
        frame.iloc[:100, :2], frame.iloc[100:, 4:] = None, None
    frame.loc[rng.random(200) < share, "q3"] = None
    return frame


@pytest.mark.parametrize("booklets", [False, True])
@pytest.mark.parametrize("share", [0.01, 0.35, 0.9])
def test_blanks_that_no_booklet_explains_are_named_whatever_their_share(write, share, booklets):
    frame = blanked(share, booklets)
    with pytest.warns(ItemzooWarning, match="omitted='' scores them 0"):
        read_responses(frame, key="ABCDAB")
    with pytest.warns(ItemzooWarning, match="omitted='NA' scores them 0"):
        read_responses(path := write(frame.to_csv(index=False, na_rep="NA")), key="ABCDAB")
    assert read_responses(path, key="ABCDAB", omitted="NA").codes.min() == 0
    assert read_responses(frame, key="ABCDAB", missing="").codes.min() == -1


def test_booklets_need_no_word_on_their_blanks():
    assert (read_responses(blanked(0, booklets=True), key="ABCDAB").answered == 4).all()


def test_options_in_two_cases_are_one():
    mixed = RAW.mask(np.eye(5, 3, dtype=bool), RAW.map(str.lower))
    both, upper = pd.concat([mixed, RAW]), pd.concat([RAW, RAW])
    pd.testing.assert_frame_equal(
        *(read_responses(frame, key="BDA").options for frame in (both, upper))
    )
    pd.testing.assert_frame_equal(
        *(read_responses(frame, categories="sorted").to_frame() for frame in (both, upper))
    )


def test_an_omission_is_the_lowest_score_of_a_reversed_item_too():
    rows = [[1, 1], [2, 2], [3, 3], [9, 9]]
    assert read_responses(rows, omitted=9, reverse="item2").codes[3].tolist() == [0, 0]
    with pytest.raises(InputError, match="Give `reverse` with `omitted`"):
        read_responses(read_responses(rows, omitted=9), reverse="item2")


CODES = pd.DataFrame({"m1": [10, 79, 21, 70], "m2": [70, 11, 10, 99], "m3": [0, 1, 1, 0]})
BY_SCORE = {0: [70, 79], 1: [10, 11], 2: [20, 21]}


@pytest.mark.parametrize("scores", [BY_SCORE, {"m1": BY_SCORE, "m2": {"0": 70, "1": [10, 11]}}])
def test_several_codes_give_one_score(scores):
    frame = CODES.assign(choice=[1, 2, 3, 2], age=[20, 21, 70, 21])
    with pytest.warns(ItemzooWarning):
        data = read_responses(frame, scores=scores, key={"choice": 2}, omitted=99)
    assert data.codes.tolist() == [[1, 0, 0, 0], [0, 1, 1, 1], [2, 1, 1, 0], [0, 0, 0, 1]]
    assert list(data.categories.values()) == [(0, 1, 2), (0, 1), (0, 1), (0, 1)]
    long = CODES.reset_index().melt("index", var_name="item")
    again = read_responses(long, person="index", scores=scores, missing=99)
    assert again.codes[:, 1].tolist() == [0, 1, 1, -1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "two-digit codes.*scores="),
        ({"omitted": [70, 79]}, "two-digit codes.*scores="),
        ({"missing": [70, 79, 99]}, "two-digit codes.*scores="),
        ({"scores": BY_SCORE}, "'m2' has the value 99 on row 3, which has no score"),
        ({"scores": {0: [70], 1: [70]}}, "holds 70 more than once"),
        ({"scores": {"m9": BY_SCORE}}, "`scores` option names 'm9'"),
        ({"scores": [70, 10]}, "maps each score"),
        ({"scores": {"wrong": [70]}}, "maps each score"),
    ],
)
def test_codes_without_scores_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_responses(CODES, items=list(CODES), **options)
