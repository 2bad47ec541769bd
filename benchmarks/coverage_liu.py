"""Coverage of 95% intervals on Table 4.1 of Liu (2015), with nine items.

    python benchmarks/coverage_liu.py --persons 100 --replications 200

An interval that a method could not give counts as a miss. Errors are Monte Carlo standard errors
over replications.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from designs import LIU_INTERCEPT, LIU_SLOPE, liu_data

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
    warnings.simplefilter("ignore", iz.ItemzooWarning)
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
                replication=number,
                covered=(table["lower"] <= truth) & (truth <= table["upper"]),
                length=table["upper"] - table["lower"],
                on_bound=result.posterior.attrs["on_bound"],
                inexact=any("inexact" in w for w in json.loads(result.posterior.attrs["warnings"])),
            )
        )
    return pd.concat(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--persons", type=int, default=100)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--fits", nargs="+", choices=FITS, default=["fiducial", "ml", "nuts"])
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    work = partial(replicate, persons=arguments.persons, fits=arguments.fits)
    with ProcessPoolExecutor(arguments.workers) as pool:
        rows = pd.concat(pool.map(work, range(arguments.replications))).reset_index()
    keys = ["fit", "variable"]
    by_replication = 100 * rows.groupby([*keys, "replication"])["covered"].mean()
    table = by_replication.groupby(keys).agg(coverage="mean", error="sem")
    table["worst"] = 100 * rows.groupby([*keys, "parameter"])["covered"].mean().groupby(keys).min()
    table["median length"] = rows.groupby(keys)["length"].median()
    print(table.round(2).to_string())
    print("\nPercentage of fits flagged")
    print((100 * rows.groupby("fit")[["on_bound", "inexact"]].mean()).round(1).to_string())


if __name__ == "__main__":
    main()
