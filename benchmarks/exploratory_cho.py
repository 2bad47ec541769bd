"""Recovery by exploratory fits and promax, as in Cho (2020, sections II.5.1 to II.5.3).

    python benchmarks/exploratory_cho.py
    python benchmarks/exploratory_cho.py --parameters 3 --methods gvem

The true zeros count among the slopes. `truth` is the true values under the same rotation, which is
the error that no estimator can avoid. Errors are Monte Carlo standard errors.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import cho_design
from scipy.optimize import linear_sum_assignment
from simulation import replications, with_errors

import itemzoo as iz
from itemzoo.posteriors.simple_structure import finish, simplest

KEYS = ["structure", "correlation", "persons", "method", "variable"]


def errors(slope, intercept, truth):
    """Rotate slopes on independent axes, and match the factors to the true ones."""
    loading = slope / np.hypot(np.linalg.norm(slope, axis=1, keepdims=True), 1.7)
    turn = finish(loading, simplest(loading, "promax"), "promax")
    agreement = np.corrcoef(truth["slope"].T, (slope @ np.linalg.inv(turn)).T)[:3, 3:]
    order = linear_sum_assignment(np.abs(agreement), maximize=True)[1]
    turn = np.sign(agreement[range(3), order])[:, None] * turn[order]
    return {
        "slope": slope @ np.linalg.inv(turn) - truth["slope"],
        "intercept": intercept - truth["intercept"],
        "correlation": (turn @ turn.T - truth["factor_correlation"])[np.triu_indices(3, 1)],
    }


def replicate(number, parameters, methods):
    rows = []
    for *design, persons in product(("between", "within"), ("low", "high"), (200, 500)):
        truth = cho_design(rng := np.random.default_rng(number), *design)
        data = iz.Logistic.simulate(
            **truth, guessing=0.2 * (parameters > 2), persons=persons, seed=rng
        )
        root = np.linalg.cholesky(truth["factor_correlation"])
        found = {"truth": (truth["slope"] @ root, truth["intercept"])}
        model = iz.Logistic(data, 3, parameters, priors="cho" if parameters > 2 else None)
        for method in methods:
            estimate = iz.fit(model, method, draws=1, seed=number, cores=1).estimate
            found[method] = estimate["slope"].values, estimate["intercept"].values
        for method, values in found.items():
            for name, error in errors(*values, truth).items():
                rows.append(
                    (*design, persons, method, name, error.mean(), np.sqrt((error**2).mean()))
                )
    return pd.DataFrame(rows, columns=[*KEYS, "bias", "rmse"])


if __name__ == "__main__":
    rows = replications(replicate, __doc__, replications=10, parameters=2, methods=["gvem", "ml"])
    print(
        pd.concat([with_errors(rows, KEYS, name) for name in ("bias", "rmse")], axis=1)
        .round(3)
        .to_string()
    )
