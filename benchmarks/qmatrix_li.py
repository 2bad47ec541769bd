"""The learners' errors on the designs of Li (2022), section 2.4 and appendix A.1.1.

    python benchmarks/qmatrix_li.py
    python benchmarks/qmatrix_li.py --designs noisy correlated random
    python benchmarks/qmatrix_li.py --designs random-correlated --sizes 4 --methods gibbs

OE is the percentage of entries that are wrong, OTP of ones that were missed, and OTN of zeros that
were taken for ones. `tlp` lists every profile, so it runs with five attributes only. `rbm`
has random first weights. An entry is "sure" if its confidence is over 0.95.
"""

import time
from itertools import product

import numpy as np
import pandas as pd
from designs import banded_q, li_profiles, li_success, random_q
from scipy.optimize import linear_sum_assignment
from simulation import replications

import itemzoo as iz
from itemzoo.samplers.qmatrix.best import score_of
from itemzoo.samplers.qmatrix.search import ENTRY_PRICE, Search, bic_prices

RULES = ("dina", "acdm", "gdina")
DESIGNS = {  # noise, correlation, rules
    "independent": (0.1, 0, RULES),
    "weak": (0.1, 0.25, RULES),
    "noisy": (0.2, 0, RULES),
    "correlated": (0.1, 0.75, RULES),
    "random": (0.1, 0, ("dina", "acdm", "mixed")),
    "random-correlated": (0.15, 0.75, ("dina", "dino", "mixed")),
}


def criterion(data, q):
    """The criterion of `gibbs` for this Q, with its best rules and population."""
    y, values = data.to_numpy(), []
    held = bic_prices(y, q)._replace(entry=1e4 * (1 - 2 * q), slight=ENTRY_PRICE)
    for first in ("dina", "dino", "gdina"):  # EM has local maxima too
        search = Search(y, q, held._replace(rules=(first,)), None, "one association")
        search.prices = held
        for _ in range(2):
            search.settle()
            search.choose_population()
        search.improve(fully=True)
        values.append(score_of(search))
    return min(values)


def replicate(number, designs, sizes, methods):
    rows = []
    for design, size, place in product(designs, map(int, sizes), range(3)):
        noise, correlation, rules = DESIGNS[design]
        rng = np.random.default_rng([number, list(DESIGNS).index(design), size, place])
        q = random_q(size, rng) if "random" in design else banded_q(size)
        success = li_success(q, rules[place], noise, rng)
        data = iz.Diagnosis.simulate(
            q, success, persons=li_profiles(2000, size, correlation, rng), seed=rng
        )
        for method in methods:
            if method == "tlp" and size > 5:
                continue
            start = time.process_time()
            options = {"random_start": True} if method == "rbm" else {}
            found = iz.learn_q(data, size, method, seed=number, cores=1, **options)
            learned = found.q.to_numpy()
            order = linear_sum_assignment((q[:, :, None] != learned[:, None]).sum(axis=0))[1]
            wrong, sure = learned[:, order] != q, found.confidence.to_numpy()[:, order] > 0.95
            gap = 0 if size < 7 and method == "gibbs" else np.nan
            if gap == 0 and wrong.any():
                gap = criterion(data, learned) - criterion(data, q)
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
                    "sure": 100 * sure.mean(),
                    "seconds": time.process_time() - start,
                    "missed in silence": 100.0 * (wrong.any() and not found.notes),
                    "warned though exact": 100.0 * (not wrong.any() and bool(found.notes)),
                    "below the truth": 100 * np.heaviside(gap, 0),
                    "by over 2": 100 * np.heaviside(gap - 2, 0),
                    "by over 2 in silence": 100 * np.heaviside(gap - 2, 0) * (not found.notes),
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
