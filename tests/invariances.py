"""The models and the tools that the test of invariances crosses.

A new model or feature gets a row in `CASES`, and a new tool one in `TOOLS`.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from item_formulas import CUSTOM

import itemzoo as iz

ITEMS = [f"q{j}" for j in range(1, 9)]
HALVES = {"first": ITEMS[:4], "second": ITEMS[4:]}
SCALE = {"scale": (0, 1)}  # the whole sample's, so that no origin or reference group shows
PAIR = {"p003": 1, "p004": -1}


@cache
def sample(kind, factors=1):
    """Persons of three groups, with a covariate `x`, whole-number weights `w` and some gaps.

    Those with high weights differ from the others, so that a tool that forgets them shows it.
    """
    rng, size = np.random.default_rng(1), 360
    group, x = rng.choice(list("abc"), size, p=[0.45, 0.3, 0.25]), rng.normal(0, 1, size).round(2)
    weight = rng.choice([1, 1, 2, 5], size)
    common = 0.5 * (group == "b") + 0.4 * x + 0.2 * (weight - 2) + rng.normal(0, 0.8, size)
    ability = common[:, None] + rng.normal(0, 0.7, (size, 2)).repeat(4, axis=1) * (factors > 1)
    noisy = ability * np.linspace(1.2, 2, 8) + np.linspace(-1, 1, 8) + rng.logistic(size=(size, 8))
    scores = np.digitize(noisy, [-0.8, 0.9] if kind == "ratings" else [0]).astype(object)
    if kind == "ratings":
        scores += 1
        scores[:, 2] = 4 - scores[:, 2]
    elif kind == "answers":  # 2 is right, and 7 an omission
        scores = np.where(scores == 1, 2, rng.choice([1, 1, 3, 7], scores.shape)).astype(object)
    scores[rng.random(scores.shape) < 0.02] = -9
    frame = pd.DataFrame(scores, [f"p{number:03}" for number in range(size)], ITEMS)
    return frame.assign(g=group, x=x, w=weight)


READING = {
    "binary": {},
    "ratings": {"reverse": ["q3"]},
    "answers": {"key": dict.fromkeys(ITEMS, 2), "omitted": 7},
}


class Case(NamedTuple):
    build: Callable
    kind: str
    model: dict = {}  # noqa: RUF012
    method: str = "ml"
    refused: str = ""  # the tools that refuse this model by name
    factors: int = 1
    gaps: bool = False  # in the covariate

    @property
    def frame(self):
        frame = sample(self.kind, self.factors)
        return (
            frame.assign(x=frame["x"].mask(np.arange(len(frame)) % 4 == 0)) if self.gaps else frame
        )

    def fit(self, frame, reading=(), **changes):
        options = {"items": [name for name in frame if name in ITEMS], "missing": -9}
        options |= {"group": "g", "covariates": ["x"], **READING[self.kind], **dict(reading)}
        model = self.build(iz.read_responses(frame, **options), **self.model | changes)
        return iz.fit(model, self.method, seed=1, draws=400)


BANK = pd.DataFrame({"a": [1.2, 1.3, 1.4], "b": [0.8, 0.5, 0.3]}, ITEMS[:3])
OF_ITEMS = "score_wle score_table information curves select_items group_means plausible_values bank"
CASES = {
    "2pl": Case(iz.Logistic, "binary"),
    "1pl, keyed": Case(iz.Logistic, "answers", {"parameters": 1}),
    "3pl": Case(iz.Logistic, "binary", {"parameters": 3}),
    "graded": Case(iz.Graded, "ratings"),
    "rating scale": Case(iz.PartialCredit, "ratings", {"steps": "shared"}),
    "nominal": Case(
        iz.Nominal, "answers", {"ends": dict.fromkeys(ITEMS, (1, 2))}, refused="score_table"
    ),
    "mixed": Case(iz.ItemModel, "ratings", {"types": {"q1": "gpcm", "q2": "gpcm"}}),
    "groups and a covariate": Case(iz.Graded, "ratings", {"population": "group + x"}),
    "a covariate with gaps": Case(iz.Graded, "ratings", {"population": "group + x"}, gaps=True),
    "a covariate, keyed": Case(iz.Logistic, "answers", {"population": "x"}),
    "two factors": Case(iz.Graded, "ratings", {"factors": HALVES}, factors=2),
    "two factors and groups": Case(
        iz.PartialCredit, "ratings", {"factors": HALVES, "population": "group + x"}, factors=2
    ),
    "a custom type, two factors and groups": Case(
        iz.ItemModel,
        "ratings",
        {"types": CUSTOM["graded"], "factors": HALVES, "population": "group + x"},
        factors=2,
    ),
    "fixed items": Case(iz.Logistic, "binary", {"fixed": BANK, "population": "group + x"}),
    "gvem": Case(iz.Logistic, "binary", method="gvem"),
    "dif": Case(iz.DIF, "ratings", {"anchors": ITEMS[:4]}),
    "dif without anchors": Case(iz.DIF, "ratings", method="robust"),
    "dif, a covariate and a bank": Case(
        iz.DIF, "binary", {"anchors": ITEMS[:4], "population": "x", "fixed": BANK}
    ),
    "rasch": Case(
        iz.Rasch, "answers", method="cml", refused="group_means plausible_values score_plug_in"
    ),
    "rasch by jml": Case(
        iz.Rasch, "answers", method="jml", refused="group_means plausible_values score_plug_in"
    ),
    "rasch and a bank": Case(
        iz.Rasch,
        "binary",
        {"fixed": BANK.assign(a=1)},
        method="cml",
        refused="group_means plausible_values score_plug_in",
    ),
    "diagnosis": Case(
        iz.Diagnosis,
        "answers",
        {"q": HALVES, "rule": "dina"},
        refused=f"{OF_ITEMS} rank linear_form",
        factors=2,
    ),
}
CASES["diagnosis in groups"] = CASES["diagnosis"]._replace(
    model={"q": HALVES, "rule": "dina", "population": "group"}
)


def scale_of(result):
    return {} if "profile_probability" in result.posterior else SCALE


def group_of(result):
    return {"group": "b"} if "b" in result.posterior.coords.get("group", ()) else {}


def by_factor(tool, result, *arguments, **options):
    names = result.posterior.coords.get("factor", pd.Series([None])).values
    return pd.concat({str(n): tool(result, *arguments, factor=n, **options) for n in names})


def checks(result):
    found = iz.check(result, draws=100)
    pairs = found.pairs.set_axis(["+".join(sorted(pair)) for pair in found.pairs.index])
    return pd.concat([found.items, pairs, found.overall[["value"]]])


def item_analysis(result):
    from itemzoo.posteriors.fitted import Fitted

    found = iz.item_analysis(Fitted.of(result).model.data)
    options = found.options.set_axis([str(label) for label in found.options.index])
    return pd.concat([found.items, options, pd.DataFrame({"alpha": np.ravel(found.alpha)})])


def mean_plausible_values(result):
    values = iz.plausible_values(result, 200, seed=1, **SCALE)
    return values[["factor"]].assign(estimate=values.filter(like="pv").mean(axis=1))


def gap_in_errors(result):
    form = iz.linear_form(result, PAIR)
    return form.assign(z=form["estimate"] / form["se"])


def plug_in_reliability(result):
    """A diagnosis's estimate allows for the items' errors, so it depends on the sample's size."""
    table = iz.reliability(result)
    return table.assign(estimate=table.get("plug_in", table["estimate"]))


class Tool(NamedTuple):
    run: Callable
    estimates: str  # the columns that weights and repeated rows share
    errors: str = ""  # those that depend on the number of persons
    within: float = 3e-3  # more where draws enter
    is_scale_free: bool = True


TOOLS = {
    "summary": Tool(iz.summary, "estimate", "se", is_scale_free=False),
    "score": Tool(lambda r: iz.score(r, **scale_of(r)), "", "estimate se", 0.04),
    "score_plug_in": Tool(lambda r: iz.score(r, plug_in=True, **scale_of(r)), "estimate se"),
    "score_wle": Tool(lambda r: iz.score(r, method="wle", **SCALE), "estimate", "se", 0.02),
    "score_table": Tool(lambda r: iz.score_table(r, **SCALE, **group_of(r)), "estimate se share"),
    "reliability": Tool(plug_in_reliability, "estimate"),
    "adjusted_reliability": Tool(iz.reliability, "", "estimate", 0.01),
    "information": Tool(
        lambda r: by_factor(iz.information, r, [-1, 1], draws=2), "information", is_scale_free=False
    ),
    "curves": Tool(
        lambda r: by_factor(iz.curves, r, 0, draws=2), "probability", is_scale_free=False
    ),
    "select_items": Tool(lambda r: iz.select_items(r, 3, **group_of(r)), "", "reliability"),
    "rank": Tool(lambda r: iz.rank(r).eval("share = rank / 360"), "", "share", 0.03),
    "predict": Tool(iz.predict, "", "probability", 0.02),
    "linear_form": Tool(gap_in_errors, "", "z", 0.1),
    "group_means": Tool(
        lambda r: iz.group_means(r, "g", reference="a", draws=100, seed=1, **SCALE),
        "estimate gap sd",
        "se gap_se",
        0.04,
    ),
    "plausible_values": Tool(mean_plausible_values, "", "estimate", 0.25),
    "check": Tool(checks, "infit outfit", "residual_correlation s_x2 value", 0.02),
    "compare": Tool(lambda r: iz.compare({"fit": r}).eval("each = elpd / 360"), "", "each", 0.02),
    "item_analysis": Tool(item_analysis, "mean facility item_rest share mean_score alpha"),
    "bank": Tool(lambda r: iz.Bank(r).table, "slope intercept intercept_1", is_scale_free=False),
}


def numbers(table, columns):
    """Return some of a table's columns as one series, by every label that a row has."""
    names = [name for name in ("factor", "attribute", "item", "category") if name in table]
    table = table.set_index(names, append=True) if names else table
    table = (
        table.droplevel(1) if names[-2:] == ["item", "category"] else table
    )  # curves' row numbers
    return table[[name for name in columns.split() if name in table]].astype(float).stack()
