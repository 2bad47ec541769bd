"""Every feature of a model with every tool: finite numbers, or a refusal that the manual lists.

A row of the manual's table is a claim about every model that has its feature, so a call that works
in spite of a row fails here, as does a refusal without one.
"""

import inspect
import re
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import pytest
from cross import DESIGNS, MODELS, PICTURES, TOOLS, Fit

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

PAGE = Path(__file__).parents[1] / "docs" / "results.md"


class Row(NamedTuple):
    """`features` is as in "A, B with C, or D without E". `tools` may start with "All but"."""

    features: str
    tools: str
    reason: str

    def terms(self):
        """Yield each alternative's features that a model has, and those that it lacks."""
        for words in re.split(r", or |, | or ", self.features.lower()):
            has, *lacks = re.split(" without | and without ", words)
            yield {*has.split(" with ")} - {"any model"}, {*lacks}

    def named(self):
        return set(re.findall("`(.+?)`", self.tools))

    def refuses(self, features, tool):
        has = {name.lower() for name in counted_as(features)}
        is_named = tool in self.named()
        if self.tools.startswith("All but"):
            is_named = not is_named and tool != "fit"
        return is_named and any(some <= has and not none & has for some, none in self.terms())


def counted_as(features):
    return {*features, *(also for name in features for also in MODELS.get(name, {}).get("is", ()))}


SECTION = PAGE.read_text("utf-8").partition("## What is refused\n")[2].partition("\n## ")[0]
ROWS = [Row(*line[2:-2].split(" | ")) for line in SECTION.splitlines() if line[:2] == "| "][1:]


def is_refused(features, tool):
    return any(row.refuses(features, tool) for row in ROWS)


# Each model is fitted with each set, less what it refuses; the refusals are tried one at a time.
SETS = [
    ("groups", "covariates", "a key"),
    ("named forms", "weights", "clusters"),
    ("replicates", "`fixed` items"),
]
STRUCTURES = list(MODELS)[list(MODELS).index("an `ItemType`") : -1]  # up to `PrivateTable`
STRUCTURES.remove("over 2,000 items")  # which is slow, and has two larger sets below
MORE = [
    ("mixed types", "groups", "covariates", "a key", "weights", "clusters", "`fixed` items"),
    ("mixed types", "named forms", "covariates", "a key", "replicates", "`fixed` items"),
    ("groups", "replicates"),
    ("mixed types", "named forms", "covariates"),
    ("an `ItemType`", "correlated factors"),
    ("an `ItemType` of ability", "correlated factors"),
    ("an `ItemType` of ability", "`DIF`"),
    ("mixed types", "correlated factors"),
    ("nominal items", "correlated factors", "groups"),
    ("1PL items", "correlated factors", "`fixed` items"),
    ("partial credit", "exploratory factors"),
    ("over 2,000 items", "groups", "covariates", "a key", "weights", "clusters"),
    ("over 2,000 items", "named forms", "`fixed` items"),
    ("correlated factors", "over 2,000 items"),
    ("an `ItemType`", "over 2,000 items"),
    ("`DIF`", "over 2,000 items"),
    ("`Rasch`", "over 2,000 items"),
    ("`DIF`", "correlated factors"),
    ("`DIF`", "an `ItemType`"),
    ("anchored `DIF`", "mixed types"),
    ("anchored `DIF`", "a bifactor model"),
]
QUICK = [("2PL items",), ("`Rasch`",), ("`Diagnosis`",), MORE[0], MORE[3]]


def all_cases():
    yield from [(name,) for name in MODELS]
    yield from MORE
    for model in STRUCTURES:
        for designs in SETS:
            refused = [name for name in designs if is_refused((model, name), "fit")]
            yield from [(model, name) for name in refused]
            yield model, *(name for name in designs if name not in refused)


CASES = list(dict.fromkeys(all_cases()))


@pytest.mark.parametrize(
    "features",
    [pytest.param(case, marks=() if case in QUICK else pytest.mark.slow) for case in CASES],
    ids=" + ".join,
)
def test_each_tool_gives_finite_numbers_or_a_listed_refusal(features, tmp_path):
    if is_refused(features, "fit"):
        with pytest.raises(iz.InputError):
            Fit(features, tmp_path)
        return
    fit, faults = Fit(features, tmp_path), []
    for name, tool in TOOLS.items():
        if name in PICTURES and len(features) > 1 and features not in MORE[:2]:
            continue  # they are slow, and only show what the other tools compute
        if "form=" in name and {"correlated factors", "over 2,000 items"} <= {*features}:
            continue  # each takes 15 s; they are tried with either feature alone
        try:
            tool(fit)
            faults += [f"{name} works, against the manual"] * is_refused(features, name)
        except iz.InputError as error:
            faults += [f"{name} is refused: {error}"] * (not is_refused(features, name))
        except Exception as error:
            faults.append(f"{name} fails: {error!r}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.features)
def test_every_claim_of_a_row_is_tried(row):
    known = {name.lower() for name in counted_as([*MODELS, *DESIGNS])}
    assert row.reason
    assert row.named() <= {"fit", *TOOLS}
    for some, none in row.terms():
        assert some | none <= known
        cases = [{name.lower() for name in counted_as(case)} for case in CASES]
        assert any(some <= has and not none & has for has in cases), some


def test_every_pair_of_designs_is_tried():
    apart = [{"groups", "named forms"}, {"weights", "replicates"}, {"clusters", "replicates"}]
    for pair in map(set, combinations(DESIGNS, 2)):  # forms are groups, and replicates have weights
        assert pair in apart or any(pair <= {*case} for case in CASES), pair


def test_every_public_function_that_takes_a_fit_is_a_tool():
    takes_a_fit = {
        name
        for name in iz.__all__
        if inspect.isfunction(function := getattr(iz, name))
        and next(iter(inspect.signature(function).parameters)) in ("result", "fits")
    }
    assert takes_a_fit <= {re.split(r"[.(]", name)[0] for name in TOOLS}
