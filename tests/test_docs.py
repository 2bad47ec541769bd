"""Every example in the README, the manual and the public docstrings runs."""

import doctest
import gc
import os
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import itemzoo as iz
from itemzoo import cli
from itemzoo.zoo.models.catalog import MODELS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = [getattr(iz, name) for name in iz.__all__] + [model.simulate for model in MODELS.values()]
NOT_OURS = "timss11_austria.csv"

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


def check_shown(shown, printed):
    """The words must be the same, and numbers within two in their last place or a twentieth."""
    for wanted, found in zip(shown.split(), printed.split(), strict=True):
        if decimals := re.fullmatch(r"-?\d+\.(\d+)", wanted):
            near = pytest.approx(float(wanted), rel=0.05, abs=2.01 * 0.1 ** len(decimals[1]))
            assert float(found) == near, printed
        else:
            assert found == wanted, printed


def has_its_file(command):
    """Fetch the one file of the examples that we may not distribute, if it is at hand."""
    if NOT_OURS in command and (folder := os.environ.get("ITEMZOO_REFERENCE_DIR")):
        shutil.copy(Path(folder, "data", NOT_OURS), NOT_OURS)
    return NOT_OURS not in command or Path(NOT_OURS).exists()


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, monkeypatch, capsys):
    """Runs Python blocks and `itemzoo` commands, and checks the output that a page shows.

    CI runs the `make` and `pip` commands.
    """
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(python|sh|toml|text)\n(.*?)```", text, re.DOTALL):
        printed = capsys.readouterr().out
        if language == "text":
            check_shown(code, printed)
            continue
        if language == "toml":  # its first line names the file
            Path(code.split()[1]).write_text(code, encoding="utf-8")
            continue
        if language == "python" and page.name == "README.md":
            run_as_a_script(code)
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        commands = re.findall(r"^itemzoo .*", code.replace("\\\n", ""), re.MULTILINE)
        for line in filter(has_its_file, commands):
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
    commands = {command.name for command in cli.app.registered_commands}
    assert set(re.findall(r"`(.*?)`", headings)) == commands
