import csv
import io
import warnings

import pytest
from hypothesis import given, settings, strategies as st

from itemzoo import InputError, ItemzooWarning, read_responses

SCALES = [(0, 1), (1, 2, 3, 4, 5), (0, 5, 10), (0, 0.5, 1), ("nie", "öfter", "ja, immer")]
NAMES = ["q1", "Müde", "a b", "x;y", "so, so", 'say "no"', "€5", "R.4"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trip") / "data.csv"


@st.composite
def tables(draw):
    scale = draw(st.sampled_from(SCALES))
    items = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    cells = st.lists(st.sampled_from([*scale, None]), min_size=len(items), max_size=len(items))
    rows = [[value] * len(items) for value in scale] + draw(st.lists(cells, max_size=8))
    return scale, items, draw(st.permutations(rows))


def spelt(value, mark, decimal):
    if value is None or isinstance(value, str):
        return value or mark
    return f"{value:.1f}".replace(".", decimal) if decimal else str(value)


@QUICK
@given(
    table=tables(),
    encoding=st.sampled_from(ENCODINGS),
    delimiter=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    mark=st.sampled_from(["", "NA", "n/a", "NaN", "NULL", ".", "-9"]),
    decimal=st.sampled_from(["", ".", ","]),
    title=st.booleans(),
    long=st.booleans(),
)
def test_what_is_written_is_read(
    path, table, encoding, delimiter, line_end, mark, decimal, title, long
):
    scale, items, rows = table
    persons = [f"Zoë {i}" for i in range(len(rows))]
    lines = [[p, *(spelt(v, mark, decimal) for v in r)] for p, r in zip(persons, rows, strict=True)]
    if long:
        lines = [[p, item, v] for p, *row in lines for item, v in zip(items, row, strict=True)]
    header = ["person", "item", "response"] if long else ["person", *items]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerows([["Our survey"]] * title + [header, *lines])
    path.write_bytes(text.getvalue().encode(encoding))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Kept in place|The file is not UTF-8", ItemzooWarning)
        order = scale if isinstance(scale[0], str) else None
        data = read_responses(path, person="person", missing=-9, categories=order)

    assert list(data.categories.items()) == [(item, scale) for item in items]
    assert list(data.persons) == persons
    assert data.codes.tolist() == [[-1 if v is None else scale.index(v) for v in r] for r in rows]


@QUICK
@given(st.lists(st.sampled_from([*'01239,,,;\t \n\n\n"ab#-.é', "id", "NA", "item", "y"])))
def test_any_text_is_read_or_refused_as_input(path, pieces):
    path.write_bytes("".join(pieces).encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ItemzooWarning)
        try:
            data = read_responses(path)
        except InputError:
            return
    assert data.persons.is_unique
    assert data.counts.any(axis=1).all()
