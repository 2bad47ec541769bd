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
from itemzoo.samplers.qmatrix.search import Search, bic_prices

RULES = ("dina", "acdm", "gdina")
DESIGNS = {  # noise, correlation, rules
    "independent": (0.1, 0, RULES),
    "weak": (0.1, 0.25, RULES),
    "noisy": (0.2, 0, RULES),
    "correlated": (0.1, 0.75, RULES),
    "random": (0.1, 0, ("dina", "acdm", "mixed")),
    "random-correlated": (0.15, 0.75, ("dina", "dino", "mixed")),
}


def is_below(data, learned, true):
    """Whether the true Q has a better criterion, with its best rules and population."""
    y, values = data.to_numpy(), []
    for q in (learned, true):
        search = Search(y, q, bic_prices(y, 0 * q), np.random.default_rng(0))
        for _ in range(3):
            search.improve(fully=True)
            pairs = zip(search.choices(1), search.items, strict=True)
            search.items = [new.item if new.item.row == old.row else old for new, old in pairs]
            search.choose_population()
        values.append(score_of(search))
    return values[1] < values[0]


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
                    "below the truth": 100.0 * (wrong.any() and is_below(data, learned, q))
                    if size < 7 and method == "gibbs"
                    else np.nan,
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
