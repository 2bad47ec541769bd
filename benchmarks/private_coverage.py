"""Coverage of `PrivateTable`'s 95% intervals, and of those that take the release for the truth.

python benchmarks/private_coverage.py
"""

import numpy as np
import pandas as pd
from scipy import stats
from simulation import replications, with_errors

import itemzoo as iz

TRUTH = np.array([0.1, 0.1, 0.8])


def replicate(number):
    release = iz.PrivateTable.simulate(TRUTH, persons=100, cell_epsilon=0.25, seed=number)
    table = iz.summary(iz.fit(iz.PrivateTable(release), seed=number, chains=1, draws=2000))
    weight = release.counts.to_numpy() + 0.5
    ends = {
        "PrivateTable": table[["lower", "upper"]].to_numpy().T,
        "naive": stats.beta.interval(0.95, weight, weight.sum() - weight),
    }
    return pd.concat(
        pd.DataFrame(
            {"covered": 100.0 * ((low < TRUTH) & (high > TRUTH)), "length": high - low}
        ).assign(interval=name, cell=[1, 2, 3])
        for name, (low, high) in ends.items()
    )


if __name__ == "__main__":
    rows = replications(replicate, __doc__, replications=500)
    for keys in (["interval", "cell"], ["interval"]):
        print(
            pd.concat([with_errors(rows, keys, c) for c in ("covered", "length")], axis=1).round(3)
        )
