"""The settings of Chen et al. (2023, section 4), and two forms with five common items.

    python benchmarks/rasch_chen.py

As in the paper, the true values are drawn once. Coverage is that of 95% intervals, in percent. In
the last design, each form has 100 items and 2,500 persons, and the second's are abler by 0.5.
"""

import numpy as np
import pandas as pd
from designs import chen_design
from scipy.stats import norm, rankdata
from simulation import replications, with_errors

import itemzoo as iz

KEYS = ["design", "measure"]
Z = norm.ppf(0.975)


def replicate(number, designs):
    rows = []
    for design in designs:
        ability, difficulty, observed = chen_design(design)
        rng = np.random.default_rng(number)
        model = iz.Rasch(iz.Rasch.simulate(ability, difficulty, observed, seed=rng))
        result = iz.fit(model, "jml")
        measures = across_forms if design == "forms" else everything
        found = measures(result, {"ability": ability, "difficulty": difficulty}, rng)
        found["flagged"] = iz.summary(result)["flag"].sum()
        rows += [(design, *pair) for pair in found.items()]
    return pd.DataFrame(rows, columns=[*KEYS, "value"])


def covers(table, true, column="estimate"):
    known = table["se"].notna()
    return 100 * (np.abs(table[column] - true) <= Z * table["se"])[known].mean()


def everything(result, truth, rng):
    error = {name: result.estimate[name].values - true for name, true in truth.items()}
    error = {name: values[np.isfinite(values)] for name, values in error.items()}
    error["cells"] = error["ability"][:, None] - error["difficulty"]
    found = {f"MSE {name}": (values**2).mean() for name, values in error.items()}
    persons = rng.choice(len(truth["ability"]), 250, replace=False)
    logits = (truth["ability"][persons, None] - truth["difficulty"]).ravel()
    for variance in ("full", "diagonal"):
        for name, true in truth.items():
            table = iz.rank(result, name, variance=variance)
            table = table.loc[result.estimate[name].to_series().index]
            found[f"{variance}, {name}"] = covers(table, true)
            inside = (table["best_rank"] <= rankdata(-true)) & (
                rankdata(-true) <= table["worst_rank"]
            )
            found[f"{variance}, ranks by {name}"] = 100 * inside.mean()
        cells = iz.predict(result, persons, observed=True, variance=variance)
        found[f"{variance}, cells"] = covers(cells, logits, "logit")
    return found


def across_forms(result, truth, rng):
    """Differences between the forms: of random persons, of random items, and of their means."""
    ability, difficulty = (np.isfinite(result.estimate[name].values) for name in truth)
    person, item = np.arange(5000), np.arange(195)
    sides = {
        "persons": ("ability", ability & (person < 2500), ability & (person >= 2500)),
        "items": ("difficulty", difficulty & (item < 95), difficulty & (item >= 100)),
    }
    found = {}
    for noun, (name, one, other) in sides.items():
        pairs = np.zeros((10, len(one)))
        for sign, side in ((1, one), (-1, other)):
            pairs[np.arange(10), rng.choice(np.flatnonzero(side), 10)] = sign
        weights = np.vstack([pairs, one / one.sum() - other / other.sum()])
        for variance in ("full", "diagonal"):
            table = iz.linear_form(result, **{name: weights}, variance=variance)
            true = weights @ truth[name]
            found[f"{variance}, two {noun}"] = covers(table[:10], true[:10])
            found[f"{variance}, means of {noun}"] = covers(table[10:], true[10:])
    return found


if __name__ == "__main__":
    rows = replications(
        replicate, __doc__, replications=200, designs=["block", "random", "setting 2", "forms"]
    )
    print(with_errors(rows, KEYS, "value").round(5).to_string())
