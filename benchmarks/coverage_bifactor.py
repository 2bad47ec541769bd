"""Coverage of 95% fiducial intervals on the bifactor model of Liu (2015), Table 4.2.

    python benchmarks/coverage_bifactor.py --persons 200 --replications 100

The bound is the paper's 50. The data do not determine a factor's sign, so each fit's factors are
turned towards the true ones. Errors are Monte Carlo standard errors over replications.
"""

import numpy as np
import pandas as pd
from designs import BIFACTOR_INTERCEPT, BIFACTOR_SLOPE, liu_data, pattern_of
from simulation import replications, with_errors

import itemzoo as iz

FREE = BIFACTOR_SLOPE != 0


def parameters(slope, intercept):
    length = np.linalg.norm(slope, axis=-1, keepdims=True)
    loading = slope / np.hypot(length, 1.7)
    return {
        "general slope": slope[..., 0],
        "specific slope": slope[..., 1:][..., FREE[:, 1:]],
        "intercept": intercept,
        "general loading": loading[..., 0],
        "specific loading": loading[..., 1:][..., FREE[:, 1:]],
        "difficulty": -intercept / length,
    }


def replicate(number, persons):
    data = liu_data(persons, number, BIFACTOR_SLOPE, BIFACTOR_INTERCEPT)
    model = iz.Graded(data, pattern_of(BIFACTOR_SLOPE))
    posterior = iz.fit(model, seed=number, chains=2, draws=750, bound=50, cores=1).posterior
    slope = posterior["slope"].values
    slope = slope * np.sign((np.median(slope, axis=(0, 1)) * BIFACTOR_SLOPE).sum(axis=0))
    drawn, rows = parameters(slope, posterior["intercept"].values), []
    for name, truth in parameters(BIFACTOR_SLOPE, BIFACTOR_INTERCEPT).items():
        lower, upper = np.quantile(drawn[name], [0.025, 0.975], axis=(0, 1)).reshape(2, -1)
        covered = 100 * ((lower <= truth.ravel()) & (truth.ravel() <= upper))
        table = pd.DataFrame({"kind": name, "covered": covered, "length": upper - lower})
        rows.append(table.reset_index(names="parameter"))
    return pd.concat(rows)


if __name__ == "__main__":
    rows = replications(replicate, __doc__, persons=200, replications=100)
    table = with_errors(pd.concat([rows, rows.assign(kind="all")]), ["kind"], "covered")
    table["worst"] = rows.groupby(["kind", "parameter"])["covered"].mean().groupby("kind").min()
    table["median length"] = rows.groupby("kind")["length"].median()
    print(table.round(2).to_string())
