"""Long data with a file for each person."""

import json

import pandas as pd
import pytest

import itemzoo as iz
from itemzoo import InputError, read_responses

SOLVED = {"small": [0, 1, 0], "medium": [1, 0, 0], "large": [1, 1, 1]}
LONG = ("doc_id", "acc")


def records(solved, **more):
    nested = {"doc": {"question": "?"}, "arguments": {"a": 1}, "resps": [["a"]]}
    return [{"doc_id": k, **nested, "acc": float(x), **more} for k, x in enumerate(solved)]


def write_lines(path, rows):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


def test_each_file_is_a_person_and_no_form(tmp_path):
    files = [write_lines(tmp_path / f"{name}.jsonl", records(own)) for name, own in SOLVED.items()]
    files[1] = tmp_path / "medium.csv"
    pd.DataFrame(records(SOLVED["medium"]))[::-1].to_csv(files[1], index=False)
    data = read_responses(files, long=LONG)
    assert (list(data.persons), data.items, data.groups) == (list(SOLVED), ("0", "1", "2"), None)
    assert data.codes.tolist() == list(SOLVED.values())
    assert list(read_responses(dict(zip("xyz", files, strict=True)), long=LONG).persons) == [
        "x",
        "y",
        "z",
    ]


def test_files_of_one_name_are_told_apart_and_may_have_groups(tmp_path):
    files = [
        write_lines(tmp_path / name / "samples.jsonl", records(own, family=name[0] == "l"))
        for name, own in SOLVED.items()
    ]
    data = read_responses(files, long=LONG, group="family")
    assert list(data.persons) == list(map(str, files))
    assert list(data.groups) == ["False", "False", "True"]


def test_one_file_is_scored_as_one_person(tmp_path):
    bank = iz.Bank(pd.DataFrame({"item": ["0", "1", "2"], "a": 1.5, "b": [-1, 0, 1]}))
    files = [write_lines(tmp_path / f"{name}.jsonl", records(own)) for name, own in SOLVED.items()]
    wide = pd.DataFrame(SOLVED, ["0", "1", "2"]).T
    wanted = iz.score(bank, wide, transpose=False)
    pd.testing.assert_frame_equal(iz.score(bank, files, long=LONG), wanted)
    pd.testing.assert_frame_equal(iz.score(bank, files[1], long=LONG), wanted[1:2])


def test_refusals_name_the_file(tmp_path):
    good = write_lines(tmp_path / "good.jsonl", records([0, 1, 1]))
    twice = records([0, 1], filter="strict") + records([1, 1], filter="flexible")
    with pytest.raises(InputError, match=r"In 'bad'.*`person`.*explained by 'filter'"):
        read_responses([good, write_lines(tmp_path / "bad.jsonl", twice)], long=LONG)
    bad = write_lines(tmp_path / "bad.jsonl", records([1, -1, 0]))
    with pytest.raises(InputError, match="-1 on line 2 of 'bad'"):
        read_responses([good, bad], long=LONG, categories=[0, 1])
