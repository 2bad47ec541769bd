"""Coverage of 95% intervals on Table 4.1 of Liu (2015), with nine items.

    python benchmarks/coverage_liu.py --persons 100 --replications 200

An interval that a method could not give counts as a miss. Errors are Monte Carlo standard errors
over replications.
"""

import json

import numpy as np
import pandas as pd
from designs import LIU_INTERCEPT, LIU_SLOPE, liu_data
from simulation import replications, with_errors

import itemzoo as iz

TRUTH = {
    "slope": LIU_SLOPE,
    "intercept": LIU_INTERCEPT,
    "loading": LIU_SLOPE / np.hypot(LIU_SLOPE, 1.7),
    "difficulty": -LIU_INTERCEPT / LIU_SLOPE[:, None],
}
FITS = {
    "fiducial": ("fiducial", None),
    "ml": ("ml", None),
    "nuts": ("nuts", "default"),
    "nuts-cauchy": ("nuts", "cauchy"),
}


def replicate(number, persons, fits):
    data, rows = liu_data(persons, number), []
    truth = np.concatenate([values.ravel() for values in TRUTH.values()])
    for name in fits:
        method, priors = FITS[name]
        size = {"draws": 1} if method == "ml" else {"draws": 1000, "chains": 2}
        result = iz.fit(iz.Graded(data, priors=priors), method, seed=number, cores=1, **size)
        table = iz.summary(result, list(TRUTH))
        rows.append(
            table[["variable"]].assign(
                fit=name,
                covered=(table["lower"] <= truth) & (truth <= table["upper"]),
                length=table["upper"] - table["lower"],
                on_bound=result.posterior.attrs["on_bound"],
                inexact=any("inexact" in w for w in json.loads(result.posterior.attrs["warnings"])),
            )
        )
    return pd.concat(rows).reset_index()


def main():
    fits, keys = ["fiducial", "ml", "nuts"], ["fit", "variable"]
    rows = replications(replicate, __doc__, persons=100, replications=200, fits=fits)
    table = 100 * with_errors(rows, keys, "covered")
    table["worst"] = 100 * rows.groupby([*keys, "parameter"])["covered"].mean().groupby(keys).min()
    table["median length"] = rows.groupby(keys)["length"].median()
    print(table.round(2).to_string())
    print("\nPercentage of fits flagged")
    print((100 * rows.groupby("fit")[["on_bound", "inexact"]].mean()).round(1).to_string())


if __name__ == "__main__":
    main()
