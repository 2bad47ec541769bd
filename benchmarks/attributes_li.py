"""The share of attributes classified rightly, as in Li (2022), Tables 2.1 and A.1.

    python benchmarks/attributes_li.py
    python benchmarks/attributes_li.py --sizes 5 --methods rbm gibbs refit true

`rbm` and `gibbs` are the learners' own `classify`. `refit` is `Diagnosis` with the true rule and
the RBM's Q-matrix, and `true` the same with the true Q-matrix; those two list the profiles.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import banded_q, li_profiles, li_success
from scipy.optimize import linear_sum_assignment
from simulation import replications, with_errors

import itemzoo as iz

KEYS = ["method", "size", "correlation", "rule"]


def replicate(number, sizes, methods, persons):
    rows = []
    for size, correlation, rule in product(
        map(int, sizes), (0.25, 0.75), ("dina", "acdm", "gdina")
    ):
        rng, q = np.random.default_rng(number), banded_q(size)
        has = li_profiles(persons, size, correlation, rng)
        data = iz.Diagnosis.simulate(q, li_success(q, rule, 0.1, rng), persons=has, seed=rng)
        learners = {"rbm" if name == "refit" else name for name in methods} - {"true"}
        found = {name: iz.learn_q(data, size, name, seed=number, cores=1) for name in learners}
        for method in methods:
            if method in found:
                own, table = found[method].q.to_numpy(), found[method].classify()
            else:
                own = q if method == "true" else found["rbm"].q.to_numpy()
                result = iz.fit(iz.Diagnosis(data, own, rule), draws=1, cores=1)
                table = iz.score(result, plug_in=True)
            # The attributes are matched by their items, and not by the persons.
            order = linear_sum_assignment((q[:, :, None] != own[:, None]).sum(axis=0))[1]
            for column in table.columns.intersection(["estimate", "hidden"]):
                right = (table[column] > 0.5).to_numpy().reshape(has.shape)[:, order] == has
                name = method if column == "estimate" else "hidden units"
                rows.append((name, size, correlation, rule, right.mean()))
            if method == "rbm":
                rows.append(("entries of Q", size, correlation, rule, (own[:, order] == q).mean()))
    return pd.DataFrame(rows, columns=[*KEYS, "accuracy"])


if __name__ == "__main__":
    rows = replications(
        replicate, __doc__, replications=5, sizes=[25], methods=["rbm"], persons=2000
    )
    print(with_errors(rows, KEYS, "accuracy").sort_index().round(3).to_string())
