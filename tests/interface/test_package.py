import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import itemzoo as iz

ROOT = Path(__file__).parents[2]
FOLDERS = ["zoo", "posteriors", "samplers", "comparisons", "interface"]


def test_the_public_names_are_these():
    assert set(iz.__all__) == set(dir(iz)) >= {"datasets", "fit", "ItemModel"}
    assert all(getattr(iz, name).__doc__ for name in iz.__all__)


def test_the_wheel_holds_every_source_and_data_file(tmp_path):
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    wanted = {
        "itemzoo/" + path.relative_to(source).as_posix().removeprefix("interface/")
        for path in source.rglob("*.*")
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("itemzoo/")} == wanted
