"""Every example in the README, the manual and the public docstrings runs."""

import doctest
import gc
import os
import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import itemzoo as iz
from itemzoo import cli
from itemzoo.zoo.models.catalog import MODELS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [getattr(iz, name) for name in iz.__all__] + [model.simulate for model in MODELS.values()]

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    yield
    gc.unfreeze()


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for name, place in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if place:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                places = [re.sub(r"[^\w -]", "", line).replace(" ", "-") for line in headings]
                assert place in places, (page.name, name, place)


def run_as_a_script(code):
    """As on Windows and macOS, where a worker process would import the script again."""
    start = "import multiprocessing\nmultiprocessing.set_start_method('spawn', force=True)\n"
    Path("script.py").write_text(start + code, encoding="utf-8")
    two_cores = os.environ | {"LOKY_MAX_CPU_COUNT": "2"}
    subprocess.run([sys.executable, "script.py"], check=True, env=two_cores, timeout=900)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, monkeypatch):
    """Runs Python blocks and `itemzoo` commands. CI runs the `make` and `pip` commands."""
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(python|sh|toml)\n(.*?)```", text, re.DOTALL):
        if language == "toml":  # its first line names the file
            Path(code.split()[1]).write_text(code, encoding="utf-8")
            continue
        if language == "python" and page.name == "README.md":
            run_as_a_script(code)
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in re.findall(r"^itemzoo .*", code.replace("\\\n", ""), re.MULTILINE):
            monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
            with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
                cli.main()
            assert stop.value.code == 0, line


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_docstring(thing):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(thing):
        assert runner.run(example).failed == 0


def test_the_references_list_every_name_and_command():
    table = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|[^|]*", table, re.MULTILINE)))
    assert sorted(listed) == sorted(iz.__all__)
    headings = " ".join(
        re.findall(r"^## .*", (ROOT / "docs" / "commands.md").read_text(), re.MULTILINE)
    )
    commands = {c.callback.__name__.replace("_", "-") for c in cli.app.registered_commands}
    assert set(re.findall(r"`(.*?)`", headings)) == commands
