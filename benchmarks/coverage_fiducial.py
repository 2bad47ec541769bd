"""Coverage of `fiducial` under the bound that it chooses, on tests with steep items.

python benchmarks/coverage_fiducial.py --replications 402

The replications of Liu's (2015) Table 4.1 take turns at 100, 200 and 500 persons. The second
design has 250 persons and ten 2PL items.
"""

import json

import numpy as np
import pandas as pd
from designs import LIU_INTERCEPT, LIU_SLOPE, liu_data
from simulation import replications

import itemzoo as iz

SLOPE = np.array([0.8, 1.2, 1.5, 1.6, 2, 2, 2.5, 3, 3.5, 4.5])
INTERCEPT = SLOPE * [-0.5, 1.5, 0.8, -1.5, 0.2, -0.8, 1.2, -0.2, 0.5, -1]


def replicate(number, draws):
    persons, rows = (100, 200, 500)[number % 3], []
    binary = iz.Logistic.simulate(SLOPE, INTERCEPT, persons=250, seed=number)
    designs = {
        f"Liu, {persons}": (iz.Graded(liu_data(persons, number)), LIU_SLOPE, LIU_INTERCEPT),
        "2PL": (iz.Logistic(binary), SLOPE, INTERCEPT),
    }
    for name, (model, slope, intercept) in designs.items():
        result = iz.fit(model, "fiducial", seed=number, chains=1, tune=100, draws=draws, cores=1)
        attrs = result.posterior.attrs
        fit = {"bound": json.loads(attrs["options"])["bound"], "held": 100 * attrs["on_bound"]}
        truth = {"slope": slope, "intercept": intercept, "difficulty": -(intercept.T / slope).T}
        table = iz.summary(result, list(truth)).reset_index(names="parameter")
        true = np.concatenate([np.ravel(values) for values in truth.values()])
        covered = 100 * ((table["lower"] <= true) & (true <= table["upper"]))
        table = table[["parameter", "variable", "estimate", "se"]]
        rows.append(table.assign(design=name, covered=covered, **fit))
    return pd.concat(rows)


if __name__ == "__main__":
    rows = replications(replicate, __doc__, draws=400, replications=402)
    each = rows.groupby(["design", "variable", "parameter"])
    table = each[["covered", "held", "bound"]].mean()
    table["se_ratio"] = each["se"].mean() / each["estimate"].std()
    print(table.groupby(["design", "variable"]).mean().round(2).to_string())
