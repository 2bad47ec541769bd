"""The command line's forms of the reader's options."""

from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from itemzoo import command, files, flags


@pytest.fixture
def parsed(monkeypatch):
    """Return what a command gets as its source and options of `read_responses`."""
    monkeypatch.setattr(command, "app", typer.Typer())
    found = []

    @command.command(paths=flags.FILES, **flags.READING)
    def read(paths, **reading):
        found.append([files.source_of(paths), reading])

    def run(*words):
        CliRunner().invoke(command.app, words, catch_exceptions=False)
        return found.pop()

    return run


@pytest.mark.parametrize(
    ("words", "wanted"),
    [
        ("--categories sorted", {"categories": "sorted"}),
        ("--categories 1=no,2=yes", {"categories": ["1=no", "2=yes"]}),
        (
            "--categories q1=lo,hi --categories q2=1,2",
            {"categories": {"q1": ["lo", "hi"], "q2": ["1", "2"]}},
        ),
        ("--missing 8,9 --missing age=999", {"missing": {"*": ["8", "9"], "age": ["999"]}}),
        ("--missing age= --omitted q1=.a", {"missing": {"age": [""]}, "omitted": {"q1": [".a"]}}),
        ("--header yes", {"header": True}),
    ],
)
def test_flags_take_what_python_takes(parsed, words, wanted):
    assert parsed("data.csv", *words.split()) == [Path("data.csv"), wanted]


def test_several_files_are_a_list_or_have_names(parsed):
    assert parsed("a.csv", "lr=1/b.csv")[0] == [Path("a.csv"), Path("lr=1/b.csv")]
    assert parsed("A=x/a.csv", "B=b.csv")[0] == {"A": str(Path("x/a.csv")), "B": "b.csv"}
