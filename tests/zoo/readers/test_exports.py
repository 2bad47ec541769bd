"""Files as survey tools, learning platforms and other IRT programs write them."""

import json
import sys
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.sparse import coo_array

import itemzoo as iz
from itemzoo import InputError, ItemzooWarning, read_responses
from itemzoo.zoo.data.readers import json_files, limits, positions

N = 120
PERSONS = [f"P{number:03}" for number in range(N)]
BINARY = iz.Logistic.simulate([1.3] * 8, np.linspace(-1, 1, 8), persons=N, seed=1)
BINARY.columns = [f"q{number}" for number in range(1, 9)]
LIKERT = iz.Graded.simulate([1.6] * 8, [[2.4, 0.8, -0.8, -2.4]] * 8, persons=N, seed=1) + 1
LIKERT.columns = [f"s{number}" for number in range(1, 9)]
STRINGS = ["".join(map(str, row)) for row in BINARY.to_numpy()]
RNG = np.random.default_rng(0)


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ItemzooWarning)
        yield


def is_clean(data, frame=BINARY):
    return data.codes.tolist() == (frame - frame.min()).to_numpy().tolist()


def lines(pattern):
    return "".join(pattern.format(n=n, s=s, sex="MF"[n % 2]) + "\n" for n, s in enumerate(STRINGS))


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (lines("{s}"), 0),
        (lines("P{n:03}  {s}"), "P000"),
        (lines("{n:4} {s}"), 0),
        (lines("{n} {s}"), 0),
        ("Reading test, form A\nname   responses\n" + lines("N {n:<4} {s}"), 0),
        ("id,responses\n" + lines("P{n:03},{s}"), "P000"),
        ("".join(f"{s[:4]} {s[4:]}\n" for s in STRINGS), 0),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_responses_side_by_side_are_split(write, text, first):
    with quietly():
        data = read_responses(write(text, "data.dat"))
    assert is_clean(data)
    assert data.persons[0] == first
    assert any("item1" in note for note in data.notes)


def test_blanks_keep_their_places_and_a_key_line_is_the_key(write):
    text = "".join(f"P{n:03} {s[:5] if n % 2 else '   ' + s[3:]}\n" for n, s in enumerate(STRINGS))
    codes = read_responses(write(text)).codes
    assert codes[:2].tolist() == [
        [-1] * 3 + [*BINARY.iloc[0, 3:]],
        [*BINARY.iloc[1, :5]] + [-1] * 3,
    ]
    letters = "KEY  AAAAAAAA\n" + lines("P{n:03} {s}").replace(" 0", " B").replace(" 1", " A")
    letters = "".join(
        line[:5] + line[5:].translate({48: "B", 49: "A"}) for line in letters.splitlines(True)
    )
    assert is_clean(read_responses(write(letters)))


@pytest.mark.parametrize("pattern", ["P{n:03}{s}", "{n:04}{s}", "{sex}{s}", "P{n:03} 1 {s}"])
def test_a_label_that_could_be_responses_needs_the_positions(write, pattern):
    path, width = write(lines(pattern)), len(pattern.format(n=0, s="", sex="M"))
    with pytest.raises(InputError, match="`columns` option"):
        read_responses(path)
    assert is_clean(read_responses(path, columns=(width + 1, width + 8)))


@pytest.mark.parametrize(
    "columns",
    [
        "id=1-4,sex=5,responses=6-13",
        "id 1-4 sex 5 responses 6-9, 10-13",
        {"id": (1, 4), "sex": 5, "responses": "6-13"},
        {"id": "1-4", "sex": [5, 5], "items": range(6, 14)},
    ],
)
def test_every_form_of_positions(write, columns):
    data = read_responses(write(lines("P{n:03}{sex}{s}")), columns=columns, group="sex")
    assert is_clean(data)
    assert (list(data.persons), list(data.groups[:2])) == (PERSONS, ["M", "F"])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        *((bad, "counted from 1") for bad in ("0-8", "8-1", "1-7(a2)", "x", [(1, 2), (3, 8)], {})),
        ("1-9", "longest line has 8"),
    ],
)
def test_bad_positions(write, columns, message):
    with pytest.raises(InputError, match=message):
        read_responses(write(lines("{s}")), columns=columns)


def test_a_line_that_lost_a_character_is_pointed_out(write):
    with pytest.warns(ItemzooWarning, match=r"1 line that end early \('121'\)"):
        read_responses(write(lines("{s}") + "0101010\n"))


@pytest.mark.parametrize("form", ["{:.2f}", "{:.0f}00", "{:4.0f}"])
def test_aligned_numbers_are_not_split(write, form):
    text = "".join(" ".join(map(form.format, row)) + "\n" for row in LIKERT.to_numpy())
    assert is_clean(read_responses(write(text), header=False), LIKERT)


@settings(max_examples=60)
@given(st.integers(0, 999), st.integers(0, 5), st.integers(1, 2), st.integers(1, 9))
def test_what_is_written_at_positions_is_read(tmp_path_factory, seed, margin, width, n_items):
    values = np.random.default_rng(seed).integers(-1, 3 * width**2, (6, n_items))
    values[0] = 1
    text = "".join(
        f"{'x' * margin}{n}" + "".join(f"{v if v >= 0 else '':>{width}}" for v in row) + "\n"
        for n, row in enumerate(values)
    )
    (path := tmp_path_factory.getbasetemp() / "fixed.dat").write_text(text)
    columns = f"id 1-{margin + 1} responses {margin + 2}-{margin + 1 + width * n_items} (a{width})"
    with quietly():
        data = read_responses(path, columns=columns, categories=range(12), header=False)
    assert data.codes.tolist() == values.tolist()


RECORDS = [
    {"subject_id": person, "responses": row}
    for person, row in zip(PERSONS, BINARY.to_dict("records"), strict=True)
]


def as_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize(
    "text",
    [
        as_lines(RECORDS),
        json.dumps(RECORDS, indent=1),
        as_lines({"subject_id": r["subject_id"], **r["responses"]} for r in RECORDS),
        as_lines({**r, "responses": list(r["responses"].values())} for r in RECORDS),
        as_lines(
            {"subject_id": r["subject_id"], "item": item, "correct": bool(value)}
            for r in RECORDS
            for item, value in r["responses"].items()
        ),
    ],
    ids=["py-irt", "array", "flat", "lists", "long"],
)
def test_json(write, text):
    data = read_responses(write(text, "data.txt"), person="subject_id")
    assert is_clean(data)
    assert list(data.persons) == PERSONS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (as_lines(RECORDS[:2]) + '{"subject_id": 3,\n', "Line [34] is not valid JSON"),
        ('{"id": 1, "responses": {"a": 1, "a": 0}}', "line 1 has 'a' twice"),
        (as_lines([*RECORDS, RECORDS[0]]), "both line 1 and line 121"),
        (as_lines([*RECORDS, {"subject_id": "x"}]), "line 121 has no object"),
        (as_lines([*RECORDS, 5]), "line 121 is not an object"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_bad_json_is_refused_by_its_line(write, text, message):
    with pytest.raises(InputError, match=message):
        read_responses(write(text))


@settings(max_examples=60)
@given(
    st.lists(st.dictionaries(st.sampled_from("abcé"), st.integers(0, 1)), min_size=1, max_size=6)
)
def test_what_is_written_as_json_lines_is_read(tmp_path_factory, answers):
    answers = [{"a": 1}, *answers]
    path = tmp_path_factory.getbasetemp() / "answers.jsonl"
    path.write_text(as_lines({"subject_id": n, "responses": r} for n, r in enumerate(answers)))
    with quietly():
        data = read_responses(path, categories=[0, 1])
    assert data.codes.tolist() == [[own.get(item, -1) for item in data.items] for own in answers]


PIECES = [*'{}[]":, \n01AB.', '"responses"', '{"id":', "null", "0101", "P01", "KEY"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES)), st.sampled_from([None, "1-2", "id=1,responses=2-5"]))
def test_any_text_is_read_or_refused_as_input(tmp_path_factory, pieces, columns):
    (path := tmp_path_factory.getbasetemp() / "any.txt").write_text("".join(pieces))
    for source, options in [
        (path, {"columns": columns}),
        (path, {"transpose": True}),
        ([["A", "B"], ["B", "B"]], {"key": path}),
    ]:
        with quietly():
            try:
                assert read_responses(source, **options).persons.is_unique
            except InputError:
                continue


def test_limits_on_size(write, monkeypatch, tmp_path):
    BINARY.to_parquet(tmp_path / "a.parquet")
    for module, name, path in [
        (positions, "MAX_POSITIONS", write(lines("{s}"), "a.dat")),
        (json_files, "MAX_JSON_CHARACTERS", write(as_lines(RECORDS), "a.jsonl")),
        (limits, "MAX_TABLE_CELLS", tmp_path / "a.parquet"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(module, name, 500)
            with pytest.raises(InputError, match="limit of 500"):
                read_responses(path)


def test_parquet_and_r_files(tmp_path, write):
    import rdata

    frame = BINARY.assign(id=PERSONS).astype({"q1": "Int32", "q2": float, "id": object})
    frame.to_parquet(tmp_path / "a.parquet")
    rdata.write_rds(tmp_path / "a.rds", frame)
    rdata.write_rda(tmp_path / "a.RData", {"test": frame, "q": BINARY[:2], "n": np.arange(3)})
    for name, options in (("a.parquet", {}), ("a.rds", {}), ("a.RData", {"sheet": "test"})):
        data = read_responses(tmp_path / name, person="id", **options)
        assert (is_clean(data), list(data.persons)) == (True, PERSONS)
        with pytest.raises(InputError, match="cannot be read"):
            read_responses(write((tmp_path / name).read_bytes()[:200], f"cut-{name}"))
    with pytest.raises(InputError, match="several tables: 'test', 'q'"):
        read_responses(tmp_path / "a.RData")


@pytest.mark.parametrize(
    ("library", "name", "extra"),
    [("pyarrow", "a.parquet", "parquet"), ("rdata", "a.rds", "r-files")],
)
def test_a_missing_extra_is_named(write, monkeypatch, library, name, extra):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf"itemzoo\[{extra}\]"):
        read_responses(write("PAR1", name))


def test_items_in_rows_are_pointed_out_and_transposed(write):
    turned = BINARY.set_axis(PERSONS).T.rename_axis("item")
    for source in (write(turned.to_csv()), turned, turned.to_numpy(), turned.iloc[:, :12]):
        with pytest.warns(ItemzooWarning) as caught:
            read_responses(source)
        assert "`transpose`" in str(caught[-1].message)
    stored = coo_array(turned.to_numpy() + 1)
    for source in (write(turned.to_csv()), turned, turned.reset_index(), turned.to_numpy(), stored):
        assert is_clean(read_responses(source, transpose=True))
    with pytest.warns(ItemzooWarning, match="'topic', which describe the items"):
        data = read_responses(turned.assign(topic=list("aabbccdd")), transpose=True, exclude="q8")
    assert (data.items, list(data.persons)) == (tuple(BINARY)[:7], PERSONS)
    assert read_responses(turned.rename_axis(None), transpose=False).codes.shape == (8, N)


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 6))
def test_transposing_twice_changes_nothing(seed, n_persons, n_items):
    frame = pd.DataFrame(np.random.default_rng(seed).integers(-1, 3, (n_persons, n_items)))
    frame.iloc[0] = 1
    frame = frame.where(frame >= 0).add_prefix("v").add_prefix("who", axis=0)
    with quietly():
        one, two = read_responses(frame), read_responses(frame.T, transpose=True)
    pd.testing.assert_frame_equal(one.to_frame(), two.to_frame())


@pytest.mark.parametrize("label", ["Overall average", "Gesamtdurchschnitt", ""])
@pytest.mark.parametrize("out_of", [8, 100])
def test_a_grade_book_loses_its_average_its_total_and_its_timing(write, label, out_of):
    about = {"Surname": PERSONS, "State": "Finished", "Zeit": [f"{n % 20} mins" for n in range(N)]}
    marks = BINARY.rename(columns=lambda name: f"Q. {name[1]} /1.00") * 1.0
    marks.insert(0, f"Grade/{out_of}.00", marks.mean(axis=1) * out_of)
    text = pd.DataFrame(about).join(marks).to_csv(index=False, float_format="%.2f")
    text += f"{label},,," + ",".join(f"{mean:.2f}" for mean in marks.mean()) + "\n"
    with pytest.warns(ItemzooWarning, match="below the table|the sum of the items"):
        assert is_clean(read_responses(write(text)))


@pytest.mark.parametrize("words", [None, ["Never", "Rarely", "Sometimes", "Often", "Always"]])
def test_qualtrics_own_columns_are_known_by_its_second_header(write, words):
    about = {"V1": PERSONS, "V2": "Default Response Set", "V7": 0, "V10": RNG.integers(2, size=N)}
    answers = LIKERT.map(lambda value: words[value - 1]) if words else LIKERT
    header, body = pd.DataFrame(about).join(answers).to_csv(index=False).split("\n", 1)
    second = "ResponseID,ResponseSet,Status,Finished" + ",How often did you..." * 4 + ",And..." * 4
    with pytest.warns(ItemzooWarning, match="describes the columns|'V2', 'V7', 'V10'"):
        data = read_responses(write(f"{header}\n{second}\n{body}"), categories=words)
    assert is_clean(data, LIKERT)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Now,,,,Then,,,\n" + "a,b,c,d," * 2, ("Now - a", "Then - a")),
        (
            "One,Two,Three,Now,,Then,,Last\n" + "Response," * 3 + "a,b,a,b,Response,",
            ("One", "Now - b"),
        ),
        ("a,b,c,d," * 2, ("a_1", "a_2")),
    ],
)
def test_repeated_names_are_made_unique(write, header, names):
    path = write(header[:-1] + "\n" + LIKERT.to_csv(index=False, header=False))
    data = read_responses(path)
    assert (is_clean(data, LIKERT), data.items[::4]) == (True, names)
    assert data.notes
    with pytest.raises(InputError, match="no such column"):
        read_responses(path, items=["a"])


def test_canvas_scores_are_taken_and_its_answers_are_not(write):
    header = "name,id," + "".join(f"50{j}: Is it?,1.0," for j in range(8)) + "n correct,score\n"
    rows = (
        f"N{n},{n}," + "".join(f"{('False', 'True')[v]},{v}.0," for v in row) + f"{sum(row)},9\n"
        for n, row in enumerate(BINARY.to_numpy())
    )
    with pytest.warns(ItemzooWarning, match="points are in the next column"):
        assert is_clean(read_responses(write(header + "".join(rows))))


@pytest.mark.parametrize(
    ("items", "name", "values"),
    [
        (LIKERT, "eligible", ["Yes", "No"]),
        (LIKERT, "source", [1, 2, 3]),
        (LIKERT, "s9", [1, 2]),
        (LIKERT, "mood_complete", [0, 2, 2]),
        (LIKERT, "mood_complete", [2]),
        (LIKERT - 1, "s9", ["yes", "no"]),
        (LIKERT - 1, "screener", [0, 1]),
        (BINARY, "SEXE", [1, 2]),
        (BINARY, "migrant", [0, 1]),
    ],
    ids=lambda value: "" if isinstance(value, pd.DataFrame) else str(value),
)
def test_a_column_off_the_items_scale_is_named(items, name, values):
    frame = items.assign(**{name: np.resize(values, N)})
    with pytest.warns(ItemzooWarning, match=f"doubtful: '{name}' [^']*`exclude`"):
        assert name in read_responses(frame).items
    assert is_clean(read_responses(frame, exclude=name), items)


def test_a_mixed_test_and_a_second_scale_are_quiet():
    read_responses(BINARY.assign(q9=RNG.integers(3, size=N), essay=RNG.integers(5, size=N)))
    read_responses(LIKERT.join(pd.DataFrame(RNG.integers(1, 8, (N, 4))).add_prefix("t")))


def test_replicate_weights_do_not_make_an_index_an_item():
    weights = pd.DataFrame(RNG.gamma(9, size=(N, 80))).add_prefix("W_FSTR")
    with pytest.warns(ItemzooWarning, match="'BSMJ' .too many different values"):
        assert is_clean(read_responses(BINARY.join(weights).assign(BSMJ=RNG.integers(16, 78, N))))


def test_a_code_beside_the_scale_is_pointed_out_and_a_real_end_is_not():
    large = iz.Graded.simulate([1.8] * 8, [[2.4, 0.8, -0.8, -2.4]] * 8, persons=2000, seed=1) + 1
    for frame, code in [
        (LIKERT.mask(RNG.random(LIKERT.shape) < 0.015, 0), 0),
        (pd.concat([LIKERT, 0 * LIKERT[:2]], ignore_index=True), 0),
        (large.mask(RNG.random(large.shape) < 0.08, 0), 0),
        (large.mask(RNG.random(large.shape) < 0.05, 6), 6),
    ]:
        with pytest.warns(ItemzooWarning, match=f"Took {code} as the .* missing={code}"):
            read_responses(frame)
        read_responses(frame, categories=sorted({1, 2, 3, 4, 5, code}))
    read_responses(iz.Graded.simulate([1.8] * 8, [[5.5, 2, 0, -2]] * 8, persons=1000, seed=1))


def test_persons_without_a_group_can_be_left_out():
    frame = BINARY.assign(g=np.resize(["a", "b", None, "-9"], N))
    long = frame.rename_axis("person").reset_index().melt(["person", "g"], var_name="item")
    for source in (frame, long):
        with pytest.raises(InputError, match="`drop_ungrouped` option"):
            read_responses(source, group="g")
        data = read_responses(source, group="g", missing=-9, drop_ungrouped=True)
        assert list(data.persons[:4]) == [0, 1, 4, 5]
        assert is_clean(data, BINARY.loc[data.persons])


def test_exclude_works_on_every_kind_of_source():
    long = BINARY.rename_axis("person").reset_index().melt("person", var_name="item")
    for source in (BINARY, long, read_responses(BINARY)):
        assert is_clean(read_responses(source, exclude=["q1", "q8"]), BINARY.iloc[:, 1:7])
        with pytest.raises(InputError, match=r"`exclude` option names 'Q1'.*mean 'q1'"):
            read_responses(source, exclude="Q1")
    with pytest.raises(InputError, match="leaves no items"):
        read_responses(BINARY, items=["q1"], exclude="q1")


def test_a_total_that_some_persons_lack_is_still_no_item():
    frame = BINARY.assign(result=BINARY.sum(axis=1).mask(BINARY.index < 5))
    with pytest.warns(ItemzooWarning, match="'result' .the sum of the items"):
        assert is_clean(read_responses(frame))
