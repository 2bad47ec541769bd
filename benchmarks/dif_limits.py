"""How `ml1` fares when all DIF favours one group, and how `nuts` compares with it.

    python benchmarks/dif_limits.py
    python benchmarks/dif_limits.py --methods ml1 nuts --items 5 --replications 50

The items are Li's (2022, Table 4.1), with 1,000 persons. The last few have an effect of 0.7.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import li_design
from simulation import replications, with_errors

import itemzoo as iz

KEYS = ["method", "items with DIF"]
MEASURES = ["coverage", "FDR", "found", "mean's bias", "warned"]


def replicate(number, methods, items):
    rows = []
    for method, count in product(methods, map(int, items)):
        dif = 0.7 * (np.arange(25) >= 25 - count)
        data = iz.DIF.simulate(**li_design(2, "small") | {"dif": dif}, persons=1000, seed=number)
        result = iz.fit(iz.DIF(data), method, seed=number, cores=1)
        table, mean = iz.dif_table(result), iz.summary(result, "group_mean")["estimate"].item()
        flag, covered = table["flag"], (table["lower"] <= dif) & (dif <= table["upper"])
        rates = flag[dif == 0].sum() / max(flag.sum(), 1), flag[dif != 0].mean()
        warned = "ML1 condition" in result.posterior.attrs["warnings"]
        rows.append((method, count, covered.mean(), *rates, mean - 0.5, warned))
    return pd.DataFrame(rows, columns=KEYS + MEASURES)


if __name__ == "__main__":
    options = {"methods": ["ml1"], "items": [0, 2, 5, 8, 10, 12, 15, 20]}
    rows = replications(replicate, __doc__, replications=200, **options)
    print(pd.concat([with_errors(rows, KEYS, m) for m in MEASURES], axis=1).round(3).to_string())
