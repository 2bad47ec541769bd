"""Bias and coverage of `ml` and `gvem` on the design of Cho (2020, section II.5.1).

    python benchmarks/recovery_cho.py
    python benchmarks/recovery_cho.py --parameters 3 --persons 2000 --correlations low \\
        --structures between --priors default none

Each replication draws its own 45 items, and fits their true loading pattern. Errors are Monte Carlo
standard errors over replications. A missing interval counts as a miss.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import cho_design, pattern_of
from simulation import replications, with_errors

import itemzoo as iz

CONDITION = ["factors", "structure", "correlation", "priors"]


def errors(estimate, truth):
    wanted = {"slope": truth["slope"] != 0, "intercept": slice(None), "guessing": slice(None)}
    wanted["factor_correlation"] = np.tril(truth["factor_correlation"], -1) != 0
    for name in (name for name in wanted if name in estimate):
        error = (estimate[name].values - truth[name])[wanted[name]]
        covered = np.abs(error) <= 1.959964 * estimate[f"{name}_se"].values[wanted[name]]
        yield pd.DataFrame({"kind": name, "bias": error, "covered": 100 * covered})


def replicate(number, persons, parameters, factors, structures, correlations, priors):
    rows = []
    for condition in product(map(int, factors), structures, correlations, priors):
        rng = np.random.default_rng(number)
        truth = cho_design(rng, *condition[:3]) | {"guessing": 0.2 * (parameters > 2)}
        data = iz.Logistic.simulate(**truth, persons=persons, seed=rng)
        model = iz.Logistic(data, pattern_of(truth["slope"]), parameters, priors=condition[3])
        for method in ("ml", "gvem"):
            estimate = iz.fit(model, method, seed=number, cores=1).estimate
            labels = dict(zip(CONDITION, condition, strict=True)) | {"method": method}
            labels["flagged"] = 100 * (1 - estimate.attrs["converged"])
            rows += [table.assign(**labels) for table in errors(estimate, truth)]
    return pd.concat(rows)


if __name__ == "__main__":
    rows = replications(
        replicate,
        __doc__,
        replications=50,
        persons=1000,
        parameters=2,
        factors=[3, 5],
        structures=["between", "within"],
        correlations=["low", "high"],
        priors=["default"],
    )
    keys = [*CONDITION, "method", "kind"]
    table = pd.concat([with_errors(rows, keys, name) for name in ("bias", "covered")], axis=1)
    table["flagged"] = rows.groupby(keys)["flagged"].mean()
    print(table.round(3).to_string())
