"""The features of models, and the tools, that `test_cross.py` crosses.

A new feature gets a row in `MODELS` or `DESIGNS`, and a new tool one in `TOOLS`. The manual's table
of refusals calls them by their names here.
"""

import inspect
from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from invariances import BANK, HALVES, ITEMS, READING, sample

import itemzoo as iz

SIZE, MANY = 180, 2010


def cloglog(predictor, intercept):
    failing = -pt.exp(intercept + predictor)
    return [failing, pt.log1mexp(failing)]


def of_ability(ability, slope, intercept):
    return cloglog(slope * ability, intercept)


CUSTOM = {
    "linear": iz.ItemType("linear", cloglog, {"intercept": 0}, linear_predictor=True),
    "any": iz.ItemType("any", of_ability, {"slope": 1, "intercept": 0}),
}
RATED = {"kind": "ratings"}
SEVERAL = {"is": ["several factors"], "true_factors": 2}

# Each has the arguments of its model, and may change the data. `is` lists what else it counts as.
MODELS = {
    "2PL items": {},
    "1PL items": {"types": "1pl", "is": ["equal slopes"]},
    "3PL items": {"types": "3pl"},
    "4PL items": {"types": "4pl"},
    "graded items": RATED,
    "partial credit": RATED | {"types": "gpcm"},
    "a rating scale": RATED | {"types": "rsm", "is": ["equal slopes"]},
    "nominal items": RATED | {"types": "nominal"},
    "mixed types": RATED | {"types": {"q1": "gpcm", "q2": "gpcm", "q8": "3pl"}, "binary": ["q8"]},
    "an `ItemType`": {"types": CUSTOM["linear"]},
    "an `ItemType` of ability": {"types": CUSTOM["any"], "is": ["an `ItemType`"]},
    "correlated factors": SEVERAL | {"factors": HALVES},
    "exploratory factors": SEVERAL | {"factors": 2},
    "a bifactor model": SEVERAL | RATED | {"factors": {"general": ITEMS, "specific": ITEMS[4:]}},
    "over 2,000 items": {},
    "`DIF`": {"build": iz.DIF},
    "anchored `DIF`": {"build": iz.DIF, "anchors": ITEMS[:4], "is": ["`DIF`"]},
    "`Rasch`": {"build": iz.Rasch, "is": ["equal slopes"]},
    "`Diagnosis`": {"build": iz.Diagnosis, "q": HALVES, "rule": "gdina", "true_factors": 2},
    "`PrivateTable`": {},
}

# The terms of `population`, and the options of `read_responses`.
DESIGNS = {
    "groups": {"term": "group", "group": "g"},
    "covariates": {"term": "x", "covariates": ["x"]},
    "named forms": {},
    "weights": {"weights": "w", "frequency": False},
    "clusters": {"jackknife": "school"},
    "replicates": {"weights": "w", "frequency": False, "replicates": "rep", "fay": 0.5},
    "a key": {},
    "`fixed` items": {},
}


@cache
def many_items():
    rng = np.random.default_rng(2)
    ability = sample("binary")[ITEMS].clip(lower=0).sum(axis=1)[:60].astype(float) / 2 - 2
    codes = iz.Rasch.simulate(ability, rng.normal(0, 0.7, MANY - len(ITEMS)), seed=rng)
    return codes.set_axis(ability.index)


def arguments(features):
    given = {}
    for feature in features:
        given |= MODELS.get(feature, {})
    return given


def responses(features):
    given, rng = arguments(features), np.random.default_rng(3)
    frame = sample(kind := given.get("kind", "binary"), given.get("true_factors", 1))[:SIZE].copy()
    reading = {"missing": -9, "items": ITEMS, **READING[kind]}
    for item in given.get("binary", ()):
        frame[item] = frame[item].replace({1: 0, 2: 0, 3: 1}) * 1
    if "a key" in features:  # for one item, as the others may be ratings
        frame["q7"] = np.where(frame["q7"] == frame["q7"].max(), "B", rng.choice(["A", "C"], SIZE))
        reading["key"] = {"q7": "B"}
        frame["x"] = frame["x"].mask(np.arange(SIZE) % 5 == 0)  # so covariates come with gaps too
    frame["school"] = rng.permutation(SIZE) // 6
    for number, by_school in enumerate(rng.choice([0.5, 1.5], (8, SIZE // 6)), start=1):
        frame[f"rep{number}"] = frame["w"] * by_school[frame["school"]]
    if "over 2,000 items" in features:
        frame, reading["items"] = frame.join(many_items(), how="inner"), [*ITEMS, *many_items()]
    for feature in features:
        reading |= {k: v for k, v in DESIGNS.get(feature, {}).items() if k != "term"}
    if "named forms" in features:
        is_late = frame["g"] != "a"
        forms = {"a": frame[~is_late], "b": frame[is_late].drop(columns="q5")}
        return iz.read_responses(forms, **reading)
    return iz.read_responses(frame, **{"group": "g"} | reading)


def model_with(features):
    if "`PrivateTable`" in features:
        return iz.PrivateTable(iz.privatize([48, 83, 31], epsilon=1, seed=1))
    given = arguments(features)
    build = given.get("build", iz.ItemModel)
    taken = inspect.signature(build).parameters
    terms = [DESIGNS[name]["term"] for name in features if "term" in DESIGNS.get(name, {})]
    terms = [term for term in terms if term != "group" or build is not iz.DIF]
    options = {name: value for name, value in given.items() if name in taken}
    options |= {"population": " + ".join(terms)} if terms else {}
    data = responses(features)
    if "over 2,000 items" in features:
        options |= {"priors": "hierarchical"} if build is iz.ItemModel else {}
        if options.get("factors") is HALVES:
            options["factors"] = {"first": data.items[::2], "second": data.items[1::2]}
    if "`fixed` items" in features:
        options["fixed"] = bank_for(tuple(name for name in features if name in MODELS))
    if lacking := options.keys() - taken:
        raise iz.InputError(f"{build.__name__} has no argument {lacking}.")
    if "a key" in features and given.get("types") == "rsm":  # whose items have as many categories
        options["types"] = dict.fromkeys(ITEMS, "rsm") | {"q7": "1pl"}
    return build(data, **options)


@cache
def bank_for(features):
    """Return a bank of some of the items, from a fit of their model if they are not binary 2PL."""
    given = arguments(features)
    if "`Rasch`" in features:
        return BANK.assign(a=1)
    if "kind" not in given and not isinstance(given.get("factors"), dict):
        return BANK
    model = iz.ItemModel(responses(features), given.get("types"), given.get("factors", 1))
    table = iz.Bank(iz.fit(model, "ml", draws=1)).table
    return table.loc[["q1", "q2", "q5", "q6"]]


class Fit:
    """A fit of a model with some features, and what several tools share."""

    def __init__(self, features, folder):
        self.model, self.folder = model_with(features), folder
        is_private = isinstance(self.model, iz.PrivateTable)
        self.result = iz.fit(self.model, seed=1, draws=100, **{"tune": 100} if is_private else {})
        self.persons = len(getattr(self.model.data, "persons", ()))
        self.items = list(getattr(self.model.data, "items", ()))
        sizes = self.result.posterior.sizes
        self.factors = sizes.get("factor", sizes.get("attribute", 1))
        self.groups = sizes.get("group", 1)
        self.scores = self.persons * self.factors
        self.some = self.items[:8] if len(self.items) > 8 else None

    @cached_property
    def checks(self):
        return iz.check(self.result, draws=100)


def finite(table, rows, columns="estimate se", share=1.0):
    """`rows` is the number that the table must have, or None for any but none."""
    assert len(table) == (rows or max(len(table), 1)), f"{len(table)} rows, not {rows}"
    if "flag" in table and "estimate" in table:  # the perfect scores of `Rasch`
        table = table[~table["flag"]]
    values = table[columns.split()].to_numpy(float)
    assert np.isfinite(values).mean() >= share, f"not finite:\n{table[~np.isfinite(values).all(1)]}"


def tested(fit, table, rows, columns):
    """A test that is left out with a note counts as refused."""
    if table.empty or table[columns.split()[0]].isna().all():
        raise iz.InputError(f"Left out: {fit.checks.notes}")
    finite(table, rows, columns)


def score(method, share=1.0):
    def run(fit):
        table = iz.score(fit.result, method=method)
        finite(table, fit.scores, "estimate se" if "se" in table else "estimate", share)

    return run


def score_new(fit):
    data = fit.model.data
    table = iz.score(fit.result, data if isinstance(data, iz.Responses) else [[0, 1]], plug_in=True)
    finite(table, fit.scores, "estimate")


def reliability(fit):
    table = iz.reliability(fit.result)
    is_nominal = "scoring" in fit.result.posterior  # whose sum has no meaning
    finite(table.drop(index=["alpha"] * is_nominal), None, "estimate")


def bank(fit):
    iz.Bank(fit.result).save(fit.folder / "bank.csv")
    persons, rows = fit.model.data, fit.scores
    if isinstance(fit.model, iz.DIF):  # whose bank is for the reference group
        frame = persons.to_frame().join(persons.covariates).assign(g=persons.groups)
        frame = frame[frame["g"] == fit.model.declaration["reference"]]
        persons, rows = frame.drop(columns="q7"), len(frame) * fit.factors  # q7 may have a key
    finite(iz.score(iz.Bank(fit.folder / "bank.csv"), persons), rows)


def save_and_load(fit):
    iz.save(fit.result, fit.folder / "fit.nc")
    pd.testing.assert_frame_equal(
        iz.summary(iz.load(fit.folder / "fit.nc")), iz.summary(fit.result)
    )


def simulate(fit):
    model, result = fit.model, fit.result
    values = (
        result.estimate if hasattr(result, "estimate") else result.posterior.mean(("chain", "draw"))
    )
    given = {name: values[name] for name in model.stored}
    if isinstance(model, iz.Rasch):
        assert model.simulate(given["ability"].fillna(0), given["difficulty"]).shape[1] == len(
            fit.items
        )
    elif isinstance(model, iz.PrivateTable):
        assert model.simulate(given["probability"].values, persons=9, epsilon=1, seed=1).total == 9
    else:
        if isinstance(model, iz.Diagnosis):
            given = {name: given[name] for name in ("success", "profile_probability")} | {
                "q": HALVES
            }
        else:
            given["types"] = [CUSTOM.get(kind.name, kind.name) for kind in model.items.by_item]
        if not isinstance(model, iz.DIF):  # the abilities of other populations go in `ability`
            given = {n: v for n, v in given.items() if not n.startswith("group_")}
        given.pop("coefficient", None)
        finite(model.simulate(**given, persons=9, seed=1), 9, " ".join(fit.items))


def linear_form(fit):
    table = iz.score(fit.result)
    first, second = table.index[np.isfinite(table["estimate"])].unique()[:2]
    finite(iz.linear_form(fit.result, {first: 1, second: -1}), fit.factors)


def predict(fit):
    table = iz.predict(fit.result, items=fit.items[:2], observed=True)
    assert table.index.get_level_values("person").nunique() == fit.persons
    finite(table[table["note"] == ""], None, "probability lower upper")


def predictive(fit):
    drawn = iz.predictive(fit.result, draws=2, prior=False, seed=1).posterior_predictive
    assert all(
        own.sizes["draw"] == 2 and np.isfinite(own).all() for own in drawn.data_vars.values()
    )


def plot_region(fit):
    table = iz.summary(fit.result).query("se > 0").drop_duplicates("estimate")  # of tied values
    drawn(iz.plot_region(fit.result, *table.index[:2]))


def dif_table(fit):
    table = iz.dif_table(fit.result)
    assert len(table) == (fit.groups - 1) * len(fit.items)
    finite(table.drop("q5"), None, "effect")  # which a form may lack


def report(fit):
    iz.report(fit.result, fit.folder / "report.html")
    assert "<table" in (fit.folder / "report.html").read_text()


def drawn(figure):
    assert any(axes.has_data() for axes in figure.axes)


def pairs(form):
    def run(fit):
        found = fit.checks if form == "centred" else iz.check(fit.result, form, draws=100)
        tested(fit, found.pairs.dropna(subset="p_value"), None, "p_value")

    return run


TOOLS = {
    "summary": lambda f: finite(iz.summary(f.result), None, "estimate"),
    "score": score(None),
    "score(data)": score_new,
    'score(method="map")': score("map"),
    'score(method="ml")': score("ml", share=0.5),  # perfect scores have none
    'score(method="wle")': score("wle"),
    "score_table": lambda f: finite(iz.score_table(f.result, f.some), None, "estimate se share"),
    "reliability": reliability,
    "curves": lambda f: finite(iz.curves(f.result, 0, f.some, draws=20), None, "probability lower"),
    "information": lambda f: finite(
        iz.information(f.result, [-1, 1], draws=5), 2 * f.factors, "information se lower"
    ),
    "select_items": lambda f: finite(iz.select_items(f.result, 3), 3, "se reliability"),
    "rank": lambda f: finite(iz.rank(f.result), f.scores, "rank best_rank worst_rank se"),
    "predict": predict,
    "linear_form": linear_form,
    "plausible_values": lambda f: finite(
        iz.plausible_values(f.result, 2, seed=1), f.scores, "pv1 pv2"
    ),
    "group_means": lambda f: finite(iz.group_means(f.result, draws=3, seed=1), None),
    "rotate": lambda f: finite(
        iz.rotate(f.result)["rotated_slope"].to_dataframe(), None, "rotated_slope"
    ),
    "compare": lambda f: finite(iz.compare({"fit": f.result}), 1, "elpd se"),
    "check.items": lambda f: finite(f.checks.items, len(f.items), "infit outfit rmsd"),
    "check.items.s_x2": lambda f: tested(
        f, f.checks.items.dropna(subset="s_x2"), None, "s_x2 p_value"
    ),
    "check.persons": lambda f: finite(f.checks.persons, f.persons, "lz", share=0.8),
    "check.overall": lambda f: tested(f, f.checks.overall, None, "value df p_value"),
    "check.sum_scores": lambda f: tested(
        f, f.checks.sum_scores.dropna(subset="p_value"), None, "p_value"
    ),
    "check.pairs": pairs("centred"),
    'check(form="partial")': pairs("partial"),
    'check(form="plain")': pairs("plain"),
    "check.drift": lambda f: finite(f.checks.drift, None, "drift se"),
    "dif_table": dif_table,
    "compare_groups": lambda f: finite(
        iz.compare_groups(f.result).ranking, f.groups * f.factors, "mean mean_without_dif"
    ),
    "choose_rules": lambda f: finite(iz.choose_rules(f.result), len(f.items), "attributes"),
    "Bank": bank,
    "save": save_and_load,
    "simulate": simulate,
    "predictive": predictive,
    "plot_curves": lambda f: drawn(iz.plot_curves(f.result, f.items[:1], draws=20)),
    "plot_information": lambda f: drawn(iz.plot_information(f.result, draws=5)),
    "plot_region": plot_region,
    "report": report,
}
PICTURES = ("plot_curves", "plot_information", "plot_region", "report")
