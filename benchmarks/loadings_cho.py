"""How much of the loading pattern `learn_loadings` gets right (Cho, 2020, section III.4.1).

    python benchmarks/loadings_cho.py

There are 2,000 persons, 45 items and three factors. As in the paper, the three markers' rows do not
count, and the 3PL has its priors. The figures are percentages, with Monte Carlo standard errors.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import cho_slopes
from simulation import replications, with_errors

import itemzoo as iz

KEYS = ["parameters", "structure", "penalty", "constraint"]
BETWEEN = np.tile(np.eye(3), (15, 1)) * np.tile(np.repeat([1, 1.5, 2], 3), 5)[:, None]


def replicate(number, parameters, penalties, constraints):
    rows = []
    for size, structure in product(map(int, parameters), ("between", "within")):
        rng = np.random.default_rng(number)
        slope = BETWEEN if structure == "between" else cho_slopes(rng, 3, (0.6, 0.25, 0.15))
        others = {"guessing": 0.15 * (size > 2), "factor_correlation": 0.1 + 0.9 * np.eye(3)}
        data = iz.Logistic.simulate(slope, np.zeros(45), persons=2000, seed=rng, **others)
        for penalty, constraint in product(penalties, map(int, constraints)):
            options = {"penalty": penalty, "constraint": constraint}
            options["priors"] = "cho" if size > 2 else None
            pattern = iz.learn_loadings(data, list(data)[:3], size, **options).pattern
            found, true = pattern.values[3:] == 1, slope[3:] != 0
            rates = [(found == true).mean(), found[~true].mean(), 1 - found[true].mean()]
            rows.append((size, structure, penalty, constraint, *100 * np.array(rates)))
    return pd.DataFrame(rows, columns=[*KEYS, "right", "added", "missed"])


if __name__ == "__main__":
    options = {"parameters": [2, 3], "penalties": ["adaptive", "lasso"], "constraints": [1, 2]}
    rows = replications(replicate, __doc__, replications=50, **options)
    table = with_errors(rows, KEYS, "right").join(rows.groupby(KEYS)[["added", "missed"]].mean())
    print(table.round(2).to_string())
