import datetime
import re
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from itemzoo import Bank, InputError, ItemzooWarning, read_responses
from itemzoo.zoo.models.diagnosis.q_matrix import read_q

ROWS = [["id", "a", "b"], [11, 1, True], [12, "2", False], [13, 3.0, None]]
CODES = [[0, 1], [1, 0], [2, -1]]


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return workbook


def test_a_table_is_found_behind_a_cover_sheet_a_title_and_a_margin(workbook):
    rows = [["Survey"], [], *([None, *row] for row in ROWS)]
    data = read_responses(workbook(Cover=[["Read me"]], Data=rows, Blank=[]), person="id")
    assert data.categories == {"a": (1, 2, 3), "b": (0, 1)}
    assert (data.codes.tolist(), list(data.persons)) == (CODES, [11, 12, 13])


def test_two_tables_need_the_sheets_name(workbook):
    path = workbook(Pre=ROWS[:3], Post=ROWS)
    with pytest.raises(InputError, match=r"'Pre', 'Post'.*data.xlsx#Post'"):
        read_responses(path)
    assert read_responses(f"{path}#Post", person="id").codes.tolist() == CODES
    with pytest.raises(InputError, match="no such sheet"):
        read_responses(path, sheet=1)
    for sheet in ("Post", ["Post"]):
        assert read_responses(path, sheet=sheet, person="id").codes.tolist() == CODES


NOTES = [["field", "value"], ["made by", "hand"], ["skills", "two"]]
Q = [["item", "s1", "s2"], ["a", 1, 0], ["b", 0, 1]]
ANSWERS = [["a", "b"], *[[0, 1], [1, 0], [1, 1]] * 5]


def test_the_only_sheet_that_can_be_a_q_matrix_is_read(workbook):
    path = workbook(notes=NOTES, data=ANSWERS, q=Q)
    assert read_q(path, ["a", "b"]).values.tolist() == [[1, 0], [0, 1]]


def test_the_advice_on_several_q_matrices_can_be_followed(workbook):
    path = workbook(data=ANSWERS, old=Q, **{"try #2": [*Q[:2], ["b", 1, 1]]})
    with pytest.raises(InputError, match="'old', 'try #2'") as refusal:
        read_q(path, ["a", "b"])
    advised = re.search("as in '(.*)'", str(refusal.value))[1]
    assert read_q(advised, ["a", "b"]).values.tolist() == [[1, 0], [1, 1]]


def test_a_date_among_responses_is_refused_by_its_spreadsheet_row(workbook):
    path = workbook(Data=[[], *ROWS, [14, datetime.date(2024, 2, 1), True]])
    with pytest.raises(InputError, match=r"'2024-02-01.*' on row 6"):
        read_responses(path, person="id")


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_cells_without_a_value_are_not_missing_silently(workbook, cell):
    with pytest.warns(ItemzooWarning, match="cell B5"):
        read_responses(workbook(Data=[*ROWS, [14, cell, True]]), person="id")


def test_the_format_follows_the_content_and_not_the_suffix(workbook, write):
    renamed = write(workbook(Data=ROWS).read_bytes(), "book.csv")
    assert read_responses(renamed, person="id").codes.tolist() == CODES
    assert read_responses(write("a\tb\n0\t1\n1\t0\n", "text.xls")).items == ("a", "b")


def test_a_far_cell_is_refused_before_loading_but_far_formatting_is_not(workbook):
    path = workbook(Data=ROWS)
    book = openpyxl.load_workbook(path)
    book.active["ZZ90000"].number_format = "0.00"
    book.save(path)
    assert read_responses(path, person="id").codes.tolist() == CODES
    book.active["ZZ90000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="column ZZ and row 90000"):
        read_responses(path)


def test_damaged_and_empty_files(workbook, write):
    with pytest.raises(InputError, match="empty"):
        read_responses(workbook(Data=[]))
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read_responses(write(workbook(Data=ROWS).read_bytes()[:900], "cut.xlsx"))
    with pytest.raises(InputError, match=r"cannot be read as \.sav"):
        read_responses(write("a,b\n0,1\n", "wrong.sav"))


@pytest.mark.parametrize(
    ("suffix", "writer"), [("sav", "write_sav"), ("dta", "write_dta"), ("xpt", "write_xport")]
)
def test_statistical_files(tmp_path, suffix, writer):
    frame = pd.DataFrame({"id": [11.0, 12, 13], "a": [1.0, 2, 3], "b": [1, 0, None]})
    getattr(pyreadstat, writer)(frame, str(tmp_path / f"data.{suffix}"))
    data = read_responses(tmp_path / f"data.{suffix}", person="id")
    assert (data.codes.tolist(), list(data.persons)) == (CODES, [11, 12, 13])


def test_missing_codes_and_value_labels_of_spss(tmp_path):
    path = tmp_path / "data.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"a": [1.0, 2, 9], "b": [1.0, 3, 2]}),
        str(path),
        missing_ranges={"a": [9]},
        variable_value_labels={"b": {1: "agree", 2: "disagree", 3: "Don't know"}},
    )
    with pytest.raises(InputError, match=r"'b' has the value 3 on row 2.*Don't know"):
        read_responses(path)
    data = read_responses(path, missing={"b": 3})
    assert data.codes.tolist() == [[0, 0], [1, -1], [-1, 1]]
    assert "1 cell with codes that the file declares missing, in 'a'" in data.notes[0]


def test_the_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"itemzoo\[stats-files\]"):
        read_responses(write("x", "data.dta"))


def test_reading_text_imports_no_heavy_library(write):
    script = (
        "import sys, itemzoo; itemzoo.read_responses(sys.argv[1]); "
        "print({'scipy', 'pymc', 'numba', 'charset_normalizer', 'python_calamine', 'pyreadstat'}"
        " & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, str(write("a,b\n0,1\n1,0\n"))]
    assert subprocess.check_output(command, text=True).strip() == "set()"


def rewritten(path, change):
    """The workbook with `change` made to the XML of its first sheet."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = change(parts[sheet].decode()).encode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def prefixed(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


@pytest.mark.parametrize(
    ("cell", "change"),
    [
        ("=1+1", lambda xml: xml.replace("<f>", '<f t="shared" ref="B5:B6" si="0">')),
        ("=1+1", lambda xml: re.sub("<f>.*?</c>", '<f t="shared" si="0"/></c>', xml)),
        ("#DIV/0!", prefixed),
        (
            "#SPILL!",
            lambda xml: xml.replace(
                't="inlineStr"><is><t>#SPILL!</t></is>', 't="e"><v>#SPILL!</v>'
            ),
        ),
    ],
)
def test_other_programs_cells_without_a_value_are_not_missing_silently(workbook, cell, change):
    path = rewritten(workbook(Data=[*ROWS, [14, cell, True]]), change)
    with pytest.warns(ItemzooWarning, match="cell B5"):
        read_responses(path, person="id")


def test_merged_cells_matter_only_among_the_data_and_a_very_hidden_sheet_never(workbook):
    path = workbook(Data=[["Survey"], *ROWS], Settings=ROWS)
    book = openpyxl.load_workbook(path)
    book["Settings"].sheet_state = "veryHidden"
    book["Data"].merge_cells("A1:C1")
    book.save(path)
    assert read_responses(path, person="id").codes.tolist() == CODES
    book["Data"].merge_cells("B3:B4")
    book.save(path)
    with pytest.warns(ItemzooWarning, match="merged cells .* row 3 under 'a'"):
        read_responses(path, person="id")


@pytest.mark.parametrize("encoding", [None, "latin-1", "cp1252", "utf_8"])
def test_a_date_out_of_range_and_pythons_names_of_encodings(tmp_path, encoding):
    frame = pd.DataFrame({"a": [0.0, 1], "b": [1.0, 0], "when": [21000.0, 9999999]})
    pyreadstat.write_dta(frame, str(tmp_path / "a.dta"), variable_format={"when": "%td"})
    data = read_responses(tmp_path / "a.dta", items=["a", "b"], encoding=encoding)
    assert data.codes.tolist() == [[0, 1], [1, 0]]


@pytest.mark.filterwarnings("error")
def test_a_column_with_a_time_zone_raises_no_warning_of_pandas():
    frame = pd.DataFrame({"a": [0, 1], "at": pd.date_range("2024-01-01", periods=2, tz="UTC")})
    assert read_responses(frame, items=["a"]).codes.tolist() == [[0], [1]]


# 9 is omitted, 6 is not reached, and 8 was not given.
RAW = pd.DataFrame({"id": [1, 2, 3, 4], "a": [1, 9, 2, 8], "b": [2, 1, 9, 1], "c": [6, 2, 1, 9]})
RAW = RAW.assign(age=[9, 12, 11, 10]).astype(float)
LETTERS = {9: "a", 6: "b", 8: "c"}


def written_with_codes(frame, path):
    """Write 6, 8 and 9 as the format's own kinds of missing value; return how to name them."""
    coded = [name for name in frame if name not in ("id", "item")]
    if path.suffix == ".sav":
        ranges = {name: [6, {"lo": 8, "hi": 9}] for name in coded}
        pyreadstat.write_sav(frame, str(path), missing_ranges=ranges)
        return 9, 6
    if path.suffix == ".dta":
        lettered = frame.assign(
            **{name: frame[name].astype(object).replace(LETTERS) for name in coded}
        )
        letters = {name: list("abc") for name in coded}
        pyreadstat.write_dta(lettered, str(path), missing_user_values=letters)
        return ".a", "b"
    pyreadstat.write_xport(frame, str(path))
    content = path.read_bytes()
    for code, letter in LETTERS.items():  # a small whole number in IBM's format, and a missing one
        content = content.replace(
            bytes([0x41, 16 * code, *[0] * 6]), letter.upper().encode() + bytes(7)
        )
    path.write_bytes(content)
    return ".A", ".b"


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt"])
@pytest.mark.parametrize("key", [None, {"a": 2, "b": 2, "c": 2}])
@pytest.mark.parametrize("is_long", [False, True])
def test_codes_that_a_file_declares_missing_can_be_omissions(tmp_path, suffix, key, is_long):
    frame = RAW.melt(["id", "age"], var_name="item", value_name="response") if is_long else RAW
    omitted, late = written_with_codes(frame, path := tmp_path / f"raw.{suffix}")
    options = {"person": "id", "covariates": "age", "key": key}
    data = read_responses(path, omitted=omitted, not_reached=late, **options)
    assert data.codes.tolist() == [[0, 1, -1], [0, 0, 1], [1, 0, 0], [-1, 0, 0]]
    assert data.raw_answers.not_reached["c"].tolist() == [0]
    assert data.covariates["age"].isna().tolist() == [True, False, False, False]
    unnamed = read_responses(path, person="id", covariates="age")
    assert unnamed.codes.tolist() == [[0, 1, -1], [-1, 0, 1], [1, -1, 0], [-1, 0, -1]]


def test_responses_a_key_and_forms_are_found_in_one_workbook(workbook):
    key, raw = [["item", "key"], ["a", "B"], ["b", "C"]], [["a", "b"], *["BC", "AC", "BD"] * 2]
    path = workbook(notes=NOTES, raw=list(map(list, raw)), answers=key)
    assert read_responses(path, key=str(path)).codes.tolist() == [[1, 1], [0, 1], [1, 0]] * 2
    assert read_responses(path, key=f"{path}#answers").key == {"a": ("B",), "b": ("C",)}
    path = workbook(A=ANSWERS, B=ANSWERS)
    assert set(read_responses([f"{path}#A", f"{path}#B"]).groups) == {"A", "B"}


def test_a_bank_is_found_among_other_sheets(workbook):
    bank = [["item", "a", "b"], ["q1", 1.5, -1], ["q2", 0.5, 1]]
    path = workbook(notes=NOTES, data=ANSWERS, items=bank)
    assert Bank(path).table.equals(Bank(f"{path}#items").table)
    assert Bank(path).table["slope"].tolist() == [1.5, 0.5]
