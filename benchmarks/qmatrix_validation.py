"""`validate_q` on the Q of Xu and Shang (2018, Table A.3), with 20% of its rows wrong, or none.

    python benchmarks/qmatrix_validation.py --replications 100 --bootstrap 0
    python benchmarks/qmatrix_validation.py --replications 20

The supplement gives no item parameters. Here success runs from 0.2 to 0.8, under the LCDM by
equal effects in logits. A wrong row is drawn evenly from the six others.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from simulation import replications, with_errors

import itemzoo as iz

Q = np.array([*np.eye(3, dtype=int).tolist() * 3, *[[1, 1, 0], [1, 0, 1], [0, 1, 1]] * 2])
Q = np.vstack([Q, [[1, 1, 0], [1, 0, 1]], np.ones((3, 3), dtype=int)])


def lcdm_success():
    rises = 2 ** np.array([pattern.bit_count() for pattern in range(8)]) - 1
    return expit(logit(0.2) * (1 - 2 * rises / (2 ** Q.sum(axis=1, keepdims=True) - 1)))


def replicate(number, bootstrap):
    rows = []
    for rule, success in (("dina", (0.2, 0.8)), ("lcdm", lcdm_success())):
        rng = np.random.default_rng([number, rule == "dina"])
        data = iz.Diagnosis.simulate(Q, success, rule=rule, persons=1000, seed=rng)
        spoilt = Q.copy()
        for j in rng.choice(len(Q), 4, replace=False):
            row = rng.choice(np.setdiff1d(range(1, 8), Q[j] @ [1, 2, 4]))
            spoilt[j] = row >> np.arange(3) & 1
        for given, q in (("20% wrong", spoilt), ("correct", Q)):
            found = iz.validate_q(data, q, bootstrap=bootstrap, seed=number, cores=1)
            right = (found.q.to_numpy() == Q).all(axis=1)
            shares = {"rows right": 100 * right.mean(), "all right": 100.0 * right.all()}
            rows.append({"rule": rule, "given": given, **shares})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    rows = replications(replicate, __doc__, replications=20, bootstrap=50)
    for column in ("rows right", "all right"):
        print(with_errors(rows, ["given", "rule"], column).round(2))
