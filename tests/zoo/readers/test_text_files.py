import codecs

import pytest

from itemzoo import InputError, ItemzooWarning, read_responses
from itemzoo.zoo.data.readers import files, limits

CLEAN = "a,b,c\n1,2,3\n2,,1\n3,1,2\n1,3,3\n"
BODY = CLEAN.removeprefix("a,b,c\n")
CODES = [[0, 1, 2], [1, -1, 0], [2, 0, 1], [0, 2, 2]]
SPACED = "a  b\tc\n 1  2 3\n2 NA 1 \n3 1 2\n1 3 3\n"

SAME = {
    "clean": CLEAN,
    "no final line end": CLEAN.strip(),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Survey, wave 1\n\n" + CLEAN.replace(",", ";"),
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "comments": "# made by hand, twice\n# more\n" + CLEAN,
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n"),
    "filler": CLEAN + ",,\n,,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.split()),
    "trailing delimiter on rows": "a,b,c\n" + BODY.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " \xa0, "),
    "quotes": '"a", "b" ,"c"\n' + BODY.replace("3", '"3"'),
    "decimal point": CLEAN.replace("1", "1.0"),
    "decimal comma": CLEAN.replace(",", ";").replace("1", "1,0").replace("2", "2,00"),
    "full-width digits": CLEAN.replace("1", "\uff11\uff0e\uff10"),
    "whitespace": SPACED,
    "whitespace under a title": "The first wave of our survey\n" + SPACED,
    "end-of-file mark": CLEAN + "\x1a",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_ordinary_files_read_like_a_clean_one(write, text):
    data = read_responses(write(text))
    assert data.categories == dict.fromkeys("abc", (1, 2, 3))
    assert data.codes.tolist() == CODES
    assert list(data.persons) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN + "Mean,2,2\n", "from line 6"),
        (CLEAN + "\nSource: our survey,,\n", "from line 7"),
        (CLEAN + "Exported on Monday\n", "from line 6"),
        ("a,b,c\nI am calm,I worry,I sleep well\n" + BODY, "line 2, which describes"),
    ],
)
def test_rows_that_are_not_persons_are_set_aside_with_a_warning(write, text, warning):
    with pytest.warns(ItemzooWarning, match=warning):
        assert read_responses(write(text)).codes.tolist() == CODES


def test_an_empty_row_inside_the_data_is_a_person_but_filler_is_not(write):
    with pytest.warns(ItemzooWarning, match="2 persons with no responses: '1', '3'"):
        data = read_responses(write("a,b\n0,1\n,\n\n1,0\nNA,NA\n,\n"))
    assert data.codes.tolist() == [[0, 1], [-1, -1], [1, 0], [-1, -1]]
    assert "Set aside 2 lines with nothing in any cell, the first at line 4." in data.notes


def test_an_empty_row_is_no_person_where_persons_have_labels(write):
    with pytest.warns(ItemzooWarning, match="no responses: 'Cy Lee'"):
        data = read_responses(write("who,a,b\nAl,0,1\n,,\nBo,1,0\nCy Lee,,\n"), person="who")
    assert list(data.persons) == ["Al", "Bo", "Cy Lee"]


@pytest.mark.parametrize(
    ("text", "persons"),
    [
        (",a,b\n0,0,1\n1,1,0\n", [0, 1]),
        ('"","a","b"\n"1",0,1\n"2",1,0\n', [1, 2]),
        ('"a" "b"\n"x 1" 0 1\n"x 2" 1 0\n', ["x 1", "x 2"]),
        ("a\tb\n007\t0\t1\n7\t1\t0\n", ["007", "7"]),
    ],
)
def test_row_names_label_the_persons(write, text, persons):
    data = read_responses(write(text))
    assert (data.items, list(data.persons)) == (("a", "b"), persons)
    assert data.codes.tolist() == [[0, 1], [1, 0]]


def test_a_file_without_a_header_keeps_its_first_person(write):
    with pytest.warns(ItemzooWarning, match="no header"):
        assert read_responses(write("1,3,3\n" + BODY)).codes.tolist() == [CODES[3], *CODES]
    with pytest.warns(ItemzooWarning, match="no header"):
        data = read_responses(write("lo,hi\nhi,lo\nlo,hi\n"), categories=["lo", "hi"])
    assert data.codes.tolist() == [[0, 1], [1, 0], [0, 1]]


def test_a_sparse_first_person_is_not_a_title(write):
    with pytest.warns(ItemzooWarning, match="no header"):
        data = read_responses(write("Al,1,,,\nBo,0,0,1,1\nCy,1,1,0,0\n"), person="item1")
    assert list(data.persons) == ["Al", "Bo", "Cy"]


def test_a_first_row_that_could_be_item_numbers_needs_the_header_option(write):
    path = write(BODY)
    with pytest.raises(InputError, match=r"line 1 \(1, 2, 3\).*`header`"):
        read_responses(path)
    assert read_responses(path, header=False).codes.tolist() == CODES
    assert read_responses(path, header=1).items == ("1", "2", "3")


def test_item_numbers_are_a_header_when_they_cannot_be_responses(write):
    path = write("0,1,2,3\n" + "0,1,0,1\n1,0,1,0\n" * 6)
    with pytest.warns(ItemzooWarning, match="numbers on line 1"):
        assert read_responses(path).items == tuple("0123")
    assert read_responses(path, items=[3]).items == ("3",)
    data = read_responses(write("id,1,2\n7,1,2\n8,2,1\n"), person="id")
    assert data.items == ("1", "2")


def test_a_header_over_text_levels_may_hold_the_word_no(write):
    path = write("No,a,b\n1,lo,hi\n2,hi,lo\n3,lo,hi\n")
    assert read_responses(path, person="No", categories=["lo", "hi"]).items == ("a", "b")


def test_the_header_option_counts_lines_as_an_editor_does(write):
    path = write("sep=,\nx,y,z\n\n" + CLEAN)
    assert read_responses(path, header=4).codes.tolist() == CODES


def test_short_lines_are_filled_with_a_warning(write):
    with pytest.warns(ItemzooWarning, match=r"fewer than 3 cells \('6'\)"):
        assert read_responses(write(CLEAN + "1,2")).codes[-1].tolist() == [0, 1, -1]


def test_stray_quotes_that_swallow_rows_are_noticed(write):
    path = write('a,b,note\n0,1,"so\n1,0,x\n1,1,so"\n1,0,y\n')
    with pytest.warns(ItemzooWarning, match="line 2 runs over"):
        read_responses(path, items=["a", "b"])


def test_line_numbers_allow_for_cells_that_span_lines(write):
    with pytest.raises(InputError, match="'x' on line 4"):
        read_responses(write('a,note\n0,"two\nlines"\nx,\n1,\n'), items=["a"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("name", ["Müde", "疲れています", "€5"])
def test_unicode_is_recognised(write, encoding, name):
    data = read_responses(write(CLEAN.replace("a", name).encode(encoding)))
    assert (data.items[0], data.codes.tolist()) == (name, CODES)


def test_the_western_code_page_is_read_with_a_warning(write):
    path = write(CLEAN.replace("a", "Müde").encode("cp1252"))
    with pytest.warns(ItemzooWarning, match="gives 'Müde'.*`encoding`"):
        assert read_responses(path).items[0] == "Müde"
    assert read_responses(path, encoding="cp1252").items[0] == "Müde"


@pytest.mark.parametrize(("stem", "n_items"), [("N°", 30), ("Väittämä", 4), ("É", 30)])
def test_a_western_header_may_have_an_accent_in_every_name(write, stem, n_items):
    names = tuple(f"{stem}{j}" for j in range(n_items))
    rows = [names, *["01" * (n_items // 2), "10" * (n_items // 2)] * 50]
    path = write("\r\n".join(map(";".join, rows)).encode("cp1252"))
    with pytest.warns(ItemzooWarning, match="cp1252"):
        assert read_responses(path).items == names


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Усталость и тревога по утрам"), ("cp932", "疲れています")]
)
def test_other_code_pages_must_be_named(write, encoding, name):
    path = write(CLEAN.replace("a", name).encode(encoding))
    with pytest.raises((InputError, ItemzooWarning), match="`encoding`"):
        read_responses(path)
    assert read_responses(path, encoding=encoding).items[0] == name


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (" \n,,\n", {}, "is empty"),
        (codecs.BOM_UTF8, {}, "is empty"),
        ("a,b\n", {}, "no rows of data"),
        (bytes(range(256)) * 4, {}, "not text"),
        (CLEAN + "1,\x00,1\n", {}, "Line 6 holds a NUL"),
        ("é,è\n0,1\n".encode() + b"\xe9,1\n", {"encoding": "utf-8"}, "Line 3 is not valid utf-8"),
        (CLEAN + "1,2,3,1\n", {}, "4 cells on line 6"),
        (SPACED + "1 2\n", {}, "2 cells on line 6"),
        (CLEAN + '1,"2,3\n1,2,3\n', {}, "Line 6 .* quote"),
        (CLEAN + CLEAN, {}, "text 'a' on line 6"),
        ("a,a\n0,1\n1,0\n", {"items": ["a"]}, "'a'"),
        ("1,x,1\n0,1,0\n1,0,1\n", {}, "text 'x' on line 1"),
        (CLEAN, {"header": 0}, "counted from 1"),
        (CLEAN, {"header": 9}, "line 9"),
        (CLEAN, {"encoding": "klingon"}, "not a known text encoding"),
        (CLEAN, {"delimiter": ";;"}, "one character"),
        (CLEAN, {"sheet": "Data"}, "does not apply to a text file"),
    ],
)
def test_bad_files_are_refused_by_place_and_cause(write, content, options, message):
    with pytest.raises(InputError, match=message):
        read_responses(write(content), **options)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read_responses(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_responses(str(tmp_path))
    with pytest.raises(InputError, match="cannot be read"):
        read_responses(tmp_path / ("x" * 5000))


def test_limits_on_files(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 cells"):
        read_responses(write(CLEAN))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read_responses(write(CLEAN))
