"""How often `learn_q` chooses the true number of attributes, on a design of Li (2022).

python benchmarks/qmatrix_size.py
"""

import numpy as np
import pandas as pd
from designs import banded_q, li_profiles, li_success
from simulation import replications

import itemzoo as iz


def replicate(number, size):
    rows, q = [], banded_q(size)
    for place, rule in enumerate(("dina", "acdm", "gdina")):
        rng = np.random.default_rng([number, place])
        profiles = li_profiles(2000, size, 0.25, rng)
        data = iz.Diagnosis.simulate(q, li_success(q, rule, 0.1, rng), persons=profiles, seed=rng)
        rows.append({"rule": rule, "chosen": iz.learn_q(data, seed=number, cores=1).q.shape[1]})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    rows = replications(replicate, __doc__, replications=4, size=5)
    print(pd.crosstab(rows["rule"], rows["chosen"]))
