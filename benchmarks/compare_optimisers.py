"""`compare` on `ml` fits, beside exact cross-validation and long `nuts` runs.

    ITEMZOO_REFERENCE_DIR=... python benchmarks/compare_optimisers.py [nuts]

Each row is a model's elpd less the first model's, with the standard error of that difference.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

import itemzoo as iz
from itemzoo.comparisons.compare import compared
from itemzoo.comparisons.criteria import pointwise
from itemzoo.zoo.runtime.compat import result_groups

DATA = Path(os.environ["ITEMZOO_REFERENCE_DIR"]) / "data"
SAT12_KEY = "14523121312421534414334135131545"
FOLDS = 20


def held_out(model, estimate, codes):
    """Return the log-likelihood of each row of `codes` at the estimates, by a plain sum."""
    if isinstance(model, iz.Diagnosis):
        chance = model.table(estimate["success"].values)
        weight = estimate["profile_probability"].values
    else:
        node = np.linspace(-6, 6, 601)
        weight = np.exp(-(node**2) / 2) / np.exp(-(node**2) / 2).sum()
        low, high = (np.c_[estimate.get(n, v)] for n, v in (("guessing", 0), ("ceiling", 1)))
        logit = estimate["slope"].values * node + np.c_[estimate["intercept"]]
        chance = np.clip(low + (high - low) * expit(logit), 1e-300, 1 - 1e-16)
    return logsumexp(codes @ np.log(chance) + (1 - codes) @ np.log1p(-chance), axis=1, b=weight)


def cross_validated(declare, frame):
    elpd, fold = np.empty(len(frame)), np.arange(len(frame)) % FOLDS
    for k in range(FOLDS):
        model = declare(frame[fold != k])
        estimate = result_groups(iz.fit(model, "ml", draws=1, seed=1))["estimate"]
        elpd[fold == k] = held_out(model, estimate, frame[fold == k].to_numpy())
    return elpd


def table(frame, models, with_nuts):
    fits = {name: iz.fit(declare(frame), "ml", seed=1) for name, declare in models.items()}
    ranking, values = compared(fits, "loo")
    ways = {
        "draws alone": {n: pointwise(result_groups(fit), "loo").elpd for n, fit in fits.items()},
        "compare": {name: values[name].elpd for name in fits},
        f"{FOLDS} folds": {n: cross_validated(declare, frame) for n, declare in models.items()},
    }
    if with_nuts:
        long = {n: iz.fit(declare(frame), "nuts", seed=1) for n, declare in models.items()}
        ways["nuts"] = {name: own.elpd for name, own in compared(long, "loo")[1].items()}
    first, found = next(iter(models)), ranking[["elpd", "p", "basis", "unreliable"]].round(1)
    for way, elpd in ways.items():
        gaps = {name: own - elpd[first] for name, own in elpd.items()}
        found[way] = {n: f"{g.sum():.1f} ({g.std() * len(g) ** 0.5:.1f})" for n, g in gaps.items()}
    return found.loc[list(models)].to_string()


if __name__ == "__main__":
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    sat12 = iz.read_responses(DATA / "sat12.csv", key=SAT12_KEY, omitted=8).to_frame().astype(int)
    logistic = {f"{n}PL": lambda data, n=n: iz.Logistic(data, parameters=n) for n in (2, 1, 3, 4)}
    print(table(sat12, logistic, "nuts" in sys.argv), flush=True)
    ecpe, q = pd.read_csv(DATA / "ecpe.csv", index_col=0), DATA / "ecpe_q.csv"
    rules = {
        r: lambda data, r=r: iz.Diagnosis(data, q, r) for r in ("dina", "dino", "acdm", "lcdm")
    }
    rules["monotone lcdm"] = lambda data: iz.Diagnosis(data, q, "lcdm", monotone=True)
    print(table(ecpe, rules, "nuts" in sys.argv))
