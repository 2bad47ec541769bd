"""The declared ranges of our libraries hold what we test, and every method works within them."""

import ast
import re
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

import itemzoo as iz

ROOT = Path(__file__).parents[1]
FOLDERS = ["zoo", "posteriors", "samplers", "comparisons", "interface"]
DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
PINNED = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if "==" in line]

PRIVATE = re.compile(r"\.(_[a-z]|core\b|link\b|compiled_pyfunc)")
# What no import shows: ArviZ's default settings, llvmlite's builder inside Numba's intrinsics, and
# the context of formulaic's parser.
PRIVATE_IN_OTHER_WAYS = {"arviz", "llvmlite", "formulaic"}


def on(python, lines):
    """Return the requirements that apply to Linux with this version of Python."""
    machine = {"python_version": python, "sys_platform": "linux"}
    found = map(Requirement, lines)
    return {own.name: own for own in found if not own.marker or own.marker.evaluate(machine)}


def pinned_on(python):
    return {name: Version(str(pin.specifier)[2:]) for name, pin in on(python, PINNED).items()}


def imported_names():
    for file in (file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("python", ["3.11", "3.12"])
def test_every_pinned_version_is_in_its_declared_range(python):
    pinned, declared = pinned_on(python), on(python, DECLARED)
    for name in pinned.keys() & declared.keys():
        assert pinned[name] in declared[name].specifier, name


def test_a_library_whose_private_names_we_use_ends_at_the_tested_minor_release():
    modules = {name.partition(".")[0] for name in imported_names() if PRIVATE.search(name)}
    owners = packages_distributions()
    libraries = {owner for module in modules for owner in owners.get(module, ())}
    assert {"numba", "pytensor", "xarray"} <= libraries
    for python in ("3.11", "3.12"):
        pinned, declared = pinned_on(python), on(python, DECLARED)
        for name in libraries | PRIVATE_IN_OTHER_WAYS:
            ceiling = f"<{pinned[name].major}.{pinned[name].minor + 1}"
            assert ceiling in map(str, declared[name].specifier), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize(
    "method", ["ml", "nuts", "fiducial", "polytope", "gvem", "cml", "jml", "robust", "ml1", "lasso"]
)
def test_each_method_recovers_the_truth(method):
    """Each estimate is within four of its standard errors, which are under 0.25."""
    intercept, dif = np.linspace(-1, 1, 10), np.r_[np.zeros(9), 1.5]
    frame = iz.Logistic.simulate(np.ones(10), intercept, persons=300, seed=1)
    model, variable, truth = iz.Logistic(frame), "intercept", intercept
    if method in ("cml", "jml"):
        model, variable, truth = iz.Rasch(frame), "difficulty", -intercept
    elif method in ("robust", "ml1", "lasso"):
        model = iz.DIF(iz.DIF.simulate(np.ones(10), intercept, dif, persons=2000, seed=1))
    is_sampler = method in ("nuts", "fiducial", "polytope")
    options = {"tune": 60, "chains": 1} if is_sampler else {}
    result = iz.fit(model, method, seed=1, draws=120, cores=1, **options)
    table = iz.summary(result, variable)
    assert (np.abs(table["estimate"] - truth) < 4 * table["se"]).all()
    assert (table["se"] < 0.25).all()
