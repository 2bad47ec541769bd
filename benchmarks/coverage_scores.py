"""Coverage of 95% intervals for persons' scores on Table 4.1 of Liu (2015), with nine items.

python benchmarks/coverage_scores.py --persons 100 --replications 200
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import LIU_INTERCEPT, LIU_SLOPE
from simulation import replications, with_errors

import itemzoo as iz


def replicate(number, persons):
    rng = np.random.default_rng(number)
    while True:  # as in the paper, until every category of every item was chosen
        ability = rng.standard_normal(persons)
        residual = rng.logistic(size=(persons, 9)) - np.outer(ability, LIU_SLOPE)
        data = pd.DataFrame((residual[..., None] <= LIU_INTERCEPT).sum(axis=-1))
        if (data.nunique() == 5).all():
            break
    model, rows = iz.Graded(data), []
    ml = iz.fit(model, "ml", seed=number, cores=1)
    fiducial = iz.fit(model, seed=number, chains=1, cores=1)
    kinds = product(["ml"], ["eap", "wle", "ml", "map"], [False, True])
    for fit, method, plug_in in [("fiducial", "eap", False), *kinds]:
        name = f"{fit}, {method}" + ", plug-in" * plug_in
        result = ml if fit == "ml" else fiducial
        table = iz.score(result, method=method, plug_in=plug_in, cores=1).dropna()
        truth = ability[table.index.astype(int)]
        covered = 100 * ((table["lower"] <= truth) & (truth <= table["upper"]))
        rows.append(
            table.assign(scores=name, covered=covered, length=table["upper"] - table["lower"])
        )
    return pd.concat(rows)


if __name__ == "__main__":
    rows = replications(replicate, __doc__, persons=100, replications=200)
    table = with_errors(rows, ["scores"], "covered")
    table["median length"] = rows.groupby("scores")["length"].median()
    print(table.round(2).to_string())
