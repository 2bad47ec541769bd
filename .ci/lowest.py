"""Print pip constraints that pin libraries to the lowest versions that pyproject.toml allows."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

PINNED = ("numba", "llvmlite", "pytensor", "pymc", "arviz", "nutpie")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for needed in map(Requirement, project["dependencies"]):
    for limit in needed.specifier:
        if needed.name in PINNED and limit.operator == ">=":
            print(f"{needed.name}=={limit.version}", f"; {needed.marker}" if needed.marker else "")
