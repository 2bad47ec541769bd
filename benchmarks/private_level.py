"""The level of the private goodness-of-fit test in small tables: the default, and the paper's.

    python benchmarks/private_level.py

The figures are percentages of true nulls rejected at 5%. Each epsilon is a cell's.
"""

import warnings

import numpy as np
from private_li import NULL, options

import itemzoo as iz

TABLES = 2000
SIX = np.array([0.02, 0.05, 0.08, 0.15, 0.3, 0.4])
DESIGNS = [  # the probabilities, persons, mechanism and epsilon
    (NULL, 100, "optimal", 0.5),
    (NULL, 100, "truncated-gaussian", 0.5),
    (SIX, 250, "laplace", 0.25),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    rng = np.random.default_rng(0)
    for null, persons, mechanism, epsilon in DESIGNS:
        release = options(mechanism, epsilon, persons) | {"persons": persons, "seed": rng}
        tables = [iz.PrivateTable.simulate(null, **release) for _ in range(TABLES)]
        default = [iz.goodness_of_fit(table, null)["p_value"].item() for table in tables]
        papers = iz.goodness_of_fit(tables, null, asymptotic=True)["p_value"][:-1]
        rates = 100 * (np.array([default, papers]) <= 0.05).mean(axis=1)
        print(len(null), persons, mechanism, epsilon, rates.round(1), flush=True)
