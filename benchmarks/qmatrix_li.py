"""The learners' errors on the designs of Li (2022), section 2.4 and appendix A.1.1.

    python benchmarks/qmatrix_li.py
    python benchmarks/qmatrix_li.py --designs noisy correlated random

OE is the percentage of entries that are wrong, OTP of ones that were missed, and OTN of zeros that
were taken for ones. `tlp` lists every profile, so it runs with five attributes only.
"""

import time
from itertools import product

import numpy as np
import pandas as pd
from designs import banded_q, li_profiles, li_success, random_q
from scipy.optimize import linear_sum_assignment
from simulation import replications

import itemzoo as iz

RULES = ("dina", "acdm", "gdina")
DESIGNS = {  # noise, correlation, rules
    "independent": (0.1, 0, RULES),
    "weak": (0.1, 0.25, RULES),
    "noisy": (0.2, 0, RULES),
    "correlated": (0.1, 0.75, RULES),
    "random": (0.1, 0, ("dina", "acdm", "mixed")),
}


def replicate(number, designs, sizes, methods):
    rows = []
    for design, size, place in product(designs, map(int, sizes), range(3)):
        noise, correlation, rules = DESIGNS[design]
        rng = np.random.default_rng([number, list(DESIGNS).index(design), size, place])
        q = random_q(size, rng) if design == "random" else banded_q(size)
        success = li_success(q, rules[place], noise, rng)
        data = iz.Diagnosis.simulate(
            q, success, persons=li_profiles(2000, size, correlation, rng), seed=rng
        )
        for method in methods:
            if method == "tlp" and size > 5:
                continue
            start = time.process_time()
            found = iz.learn_q(data, size, method, seed=number, cores=1)
            learned = found.q.to_numpy()
            order = linear_sum_assignment((q[:, :, None] != learned[:, None]).sum(axis=0))[1]
            wrong, sure = learned[:, order] != q, found.confidence.to_numpy()[:, order] >= 0.9
            rows.append(
                {
                    "method": method,
                    "design": design,
                    "size": size,
                    "rule": rules[place],
                    "OE": 100 * wrong.mean(),
                    "OTP": 100 * wrong[q == 1].mean(),
                    "OTN": 100 * wrong[q == 0].mean(),
                    "exact": 100.0 * (not wrong.any()),
                    "OE if sure": 100 * wrong[sure].mean(),
                    "OE if unsure": 100 * wrong[~sure].mean() if not sure.all() else np.nan,
                    "seconds": time.process_time() - start,
                }
            )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    rows = replications(
        replicate,
        __doc__,
        replications=20,
        designs=["independent", "weak"],
        sizes=[5, 15, 25],
        methods=["gibbs", "rbm", "tlp"],
    )
    for keys in (
        ["method", "design", "size", "rule"],
        ["method", "design", "size"],
        ["method", "size"],
    ):
        groups = rows.drop(columns="replication").groupby(keys)
        table = groups.mean(numeric_only=True).assign(OE_error=groups["OE"].sem())
        print(table.round(2).to_string(), end="\n\n")
