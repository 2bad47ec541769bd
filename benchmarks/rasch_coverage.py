"""The coverage of `Rasch` from short tests to long ones, and its time beside that of `jml`.

    python benchmarks/rasch_coverage.py

Each replication draws difficulties from U(-2, 2), and abilities from two groups that are half a
logit apart. The truth is centred on the unflagged persons. Coverage is that of 95% intervals, in
percent, and the ratio is the mean standard error over the root mean squared error.
"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm, rankdata
from simulation import replications

import itemzoo as iz

Z = norm.ppf(0.975)
DESIGNS = {  # persons and items
    "10 items": (2000, 10),
    "20 items": (2000, 20),
    "30 items": (2000, 30),
    "few persons": (50, 8),
    "easy, skewed": (20_000, 8),
    "gaps": (2000, 40),
    "booklets": (2000, 24),
    "20 persons": (20, 1000),
    "100 persons": (100, 1000),
}


def simulated(design, rng):
    n_persons, n_items = shape = DESIGNS[design]
    group, observed = np.arange(n_persons) % 2, None
    ability = rng.normal(size=n_persons) + group / 2 - 0.25
    if design == "easy, skewed":
        ability = rng.gamma(4, 0.5, n_persons) - 1.25 + group / 2
    elif design in ("gaps", "100 persons"):
        observed = rng.random(shape) < rng.uniform(0.1, 0.8, (n_persons, 1))
    elif design == "booklets":  # a ring of six, each with two blocks of four items
        observed = (np.arange(n_items) // 4 - np.arange(n_persons)[:, None] % 6) % 6 < 2
    difficulty = rng.uniform(-2, 2, n_items)
    frame = iz.Rasch.simulate(ability, difficulty, observed, seed=rng)
    data = iz.read_responses(frame.assign(group=group), group="group", transpose=False)
    return data, ability, difficulty, group


def timed(data, method):
    model, began = iz.Rasch(data), time.process_time()
    return iz.fit(model, method, cores=1), time.process_time() - began


def errors(result, ability, difficulty, group, rng):
    """Yield each kind of estimate, with its errors and standard errors."""
    found = result.estimate
    persons, items = (np.flatnonzero(found[f"{n}_flag"] == 0) for n in ("ability", "difficulty"))
    ability, difficulty = ability - ability[persons].mean(), difficulty - ability[persons].mean()
    yield "items", (found["difficulty"].values - difficulty)[items], found["difficulty_se"][items]
    yield "persons", (found["ability"].values - ability)[persons], found["ability_se"][persons]
    two, pair = (rng.choice(side, 2, replace=False) for side in (persons, items))
    names = found["item"].values[pair]
    form = iz.linear_form(
        result,
        pd.DataFrame([[1, -1], [0, 0], [0, 0]], columns=two),
        difficulty=pd.DataFrame([[0, 0], [1, -1], [0, 0]], columns=names),
        groups=pd.DataFrame([[0, 0], [0, 0], [-1, 1]]),
    )
    means = [ability[persons][group[persons] == number].mean() for number in (0, 1)]
    error = form["estimate"] + np.diff([ability[two], difficulty[pair], means[::-1]])[:, 0]
    yield "pairs", error[:2], form["se"][:2]
    yield "groups", error[2:], form["se"][2:]
    some = rng.choice(persons, 10, replace=False)
    cells = iz.predict(result, some, list(names), observed=True)
    yield "cells", cells["logit"] - (ability[some, None] - difficulty[pair]).ravel(), cells["se"]


def replicate(number, designs, method):
    rows = []
    for design in designs:
        rng = np.random.default_rng(number)
        data, *truth = simulated(design, rng)
        with warnings.catch_warnings(action="ignore"):
            result, seconds = timed(data, method)
            for kind, error, se in errors(result, *truth, rng):
                error, se = np.asarray(error), np.asarray(se)
                measures = {"covers": 100 * (abs(error) <= Z * se), "se": se, "mse": error**2}
                rows += [(design, kind, name, own.mean()) for name, own in measures.items()]
            if number % 20 == 0:
                rows.append((design, "time", "ratio", seconds / timed(data, "jml")[1]))
                ranks, true = iz.rank(result).sort_index(), rankdata(-truth[0])
                inside = (ranks["best_rank"] <= true) & (true <= ranks["worst_rank"])
                rows.append((design, "ranks", "covers", 100 * inside.mean()))
    return pd.DataFrame(rows, columns=["design", "kind", "measure", "value"])


if __name__ == "__main__":
    rows = replications(replicate, __doc__, replications=400, designs=[*DESIGNS], method="cml")
    table = rows.pivot_table("value", "design", ["measure", "kind"], sort=False)
    times = rows.query("kind == 'time'").groupby("design", sort=False)["value"].median()
    ratios = (table["se"] / table["mse"] ** 0.5).drop(columns="pairs")  # which are of two sizes
    print(table["covers"].round(1), ratios.round(2), times.round(2), sep="\n")
