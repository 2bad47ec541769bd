"""Tables 5.1, 5.2, 5.4 and D.1 of Li (2022), with the paper's figure after each of ours.

    python benchmarks/private_li.py

Losses are exact, and `z` is the paper's distance from them in its own Monte Carlo errors. Rejection
rates are over 10,000 replications. Each epsilon is a cell's.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import itemzoo as iz
from itemzoo.zoo.models.private.release import MECHANISMS

EPSILONS = (0.25, 0.5, 0.75)
NULL = np.array([0.1, 0.1, 0.8])
NEW_YORK = [48, 83, 4, 24, 3]
BATCH = 500  # tables in each of the study's replications

# By mechanism, then epsilon, then count (5, 200, 450).
MEAN_LOSS = """
2.94 3.98 3.93 1.79 1.90 1.88 1.23 1.20 1.24   3.97 4.04 4.08 2.03 1.96 1.96 1.31 1.27 1.33
3.44 3.99 4.15 1.84 2.04 1.94 1.31 1.31 1.34   11.08 11.04 10.98 5.41 5.61 5.76 3.75 3.42 3.63
7.82 11.19 10.40 4.47 5.64 5.67 3.49 3.74 3.67
217.55 44.20 177.89 195.79 39.80 160.05 178.20 36.45 145.29"""
LOSS_VARIANCE = """
10.03 15.53 15.60 3.06 4.11 3.94 1.84 1.86 1.96   16.68 16.67 16.60 4.58 3.97 4.17 1.96 1.83 1.95
9.69 17.29 17.26 2.98 4.04 4.35 1.66 1.80 1.87   68.61 71.93 69.33 15.87 18.90 17.84 8.40 7.73 7.56
52.56 72.54 63.63 9.41 16.87 18.64 6.03 7.38 7.33
121.85 126.44 125.23 118.62 129.83 123.29 115.95 122.04 118.34"""
NEGATIVE = {"laplace": [0.123, 0.037, 0.009], "gaussian": [0.368, 0.210, 0.104]}
# By epsilon, then mechanism: five means, the mean SD, the mean loss, the share with a negative.
NEW_YORK_SUMMARIES = """
48.00 82.70 5.37 24.12 4.89 4.87 3.44 0   47.59 82.99 3.76 23.88 3.07 5.74 4.01 0.35
47.87 83.10 4.76 24.13 3.96 5.23 3.70 0   48.29 82.45 3.96 23.64 3.12 12.87 10.26 0.63
48.29 82.45 7.16 23.84 6.79 11.20 8.84 0
47.79 82.92 4.25 23.77 3.32 2.59 1.79 0   47.79 82.98 3.87 23.95 3.01 2.88 1.99 0.12
47.79 82.98 4.04 23.95 3.21 2.72 1.92 0   48.14 82.69 4.01 23.84 3.05 6.45 5.12 0.45
48.14 82.69 4.95 23.84 4.35 5.86 4.67 0
48.02 83.04 3.94 23.91 2.98 1.80 1.20 0   47.88 83.01 3.92 23.96 3.00 1.93 1.31 0.06
47.88 83.01 3.97 23.96 3.08 1.86 1.28 0   48.10 82.82 3.99 23.87 3.05 4.30 3.42 0.31
48.10 82.82 4.33 23.87 3.63 4.03 3.23 0"""
# In thousandths, by mechanism, then n (100, 1,000), then epsilon.
REJECTIONS = {
    "naive": """392 180 108 102 63 54  449 188 112 102 64 56  448 187 113 101 62 55
                865 549 327 401 141 88  865 549 327 401 141 88""",
    "corrected": """37 47 54 52 50 52  66 58 55 55 51 51  34 53 55 55 51 51
                    52 51 51 51 52 51  23 28 38 51 52 51""",
    "tables merged": """40 36 54 50 50 52  56 42 50 60 44 50  24 26 30 60 44 50
                        42 52 54 34 40 42  20 18 24 34 40 38""",
    "cells merged": """31 50 52 51 51 53  58 52 51 52 50 53  37 49 50 52 50 53
                       51 51 52 50 50 51  26 37 47 50 50 51""",
}


def numbers(text):
    return np.array(text.split(), dtype=float)


def options(mechanism, epsilon, total):
    delta = 1 / total if "gaussian" in mechanism else None
    return {"mechanism": mechanism, "cell_epsilon": epsilon, "delta": delta}


def law(mechanism, epsilon, total, true, rounded):
    """The released values and their chances; or those of continuous Laplace noise, rounded."""
    values = np.arange(-200, total + 201)
    if rounded:
        chance = np.subtract(*stats.laplace.cdf([values + 0.5, values - 0.5], true, 1 / epsilon))
        return np.maximum(values, 0) if "truncated" in mechanism else values, chance
    own = iz.privatize([total, 0], seed=0, **options(mechanism, epsilon, total))._mechanism
    values = values[own.possible(values)]
    return values, np.exp([own.log_probability(value, np.array([true]))[0] for value in values])


def moments(values, chance):
    mean = chance @ values
    return mean, chance @ (values - mean) ** 2, chance @ (values - mean) ** 4


def variants(mechanism):
    return [(mechanism, False)] + [(f"{mechanism}, rounded", True)] * ("laplace" in mechanism)


def table_5_1():
    cells = product(MECHANISMS, EPSILONS, (5, 200, 450))
    papers = zip(numbers(MEAN_LOSS), numbers(LOSS_VARIANCE), strict=True)
    for (mechanism, epsilon, true), paper in zip(cells, papers, strict=True):
        for name, rounded in variants(mechanism):
            values, chance = law(mechanism, epsilon, 500, true, rounded)
            mean, variance, fourth = moments(abs(values - true), chance)
            yield name, epsilon, f"loss at {true}", mean, paper[0], variance / 5000
            yield (
                name,
                epsilon,
                f"variance at {true}",
                variance,
                paper[1],
                (fourth - variance**2) / 5000,
            )
            if true == 5 and mechanism in NEGATIVE:
                share, printed = chance @ (values < 0), NEGATIVE[mechanism][EPSILONS.index(epsilon)]
                yield name, epsilon, "negative", share, printed, share * (1 - share) / 5000


def table_5_4():
    papers = numbers(NEW_YORK_SUMMARIES).reshape(-1, 8)
    for (epsilon, mechanism), paper in zip(product(EPSILONS, MECHANISMS[:5]), papers, strict=True):
        for name, rounded in variants(mechanism):
            laws = [law(mechanism, epsilon, 162, true, rounded) for true in NEW_YORK]
            mean, variance, fourth = np.transpose([moments(*own) for own in laws])
            pairs = zip(laws, NEW_YORK, strict=True)
            loss = np.mean([moments(abs(own[0] - true), own[1]) for own, true in pairs], axis=0)
            share = 1 - np.prod([chance @ (values >= 0) for values, chance in laws])
            ours = [*mean, np.sqrt(variance).mean(), loss[0], share]
            of_sd = ((fourth - variance**2) / (4 * variance)).mean()
            errors = np.array([*variance, of_sd / 5, loss[1] / 5, abs(share) * (1 - share)]) / 500
            what = [*(f"mean {k}" for k in range(1, 6)), "sd", "loss", "negative"]
            for row in zip(what, ours, paper, errors, strict=True):
                yield name, epsilon, *row


def compared(rows):
    table = pd.DataFrame(rows, columns=["mechanism", "epsilon", "what", "ours", "paper", "z"])
    rounding = np.where(table["paper"] == table["paper"].round(2), 0.01, 0.001) ** 2 / 12
    return table.assign(z=(table["paper"] - table["ours"]) / np.sqrt(table["z"] + rounding))


def rejections(number, rng, mechanism, total, epsilon):
    found, papers_test = [], partial(iz.goodness_of_fit, null=NULL, asymptotic=True)

    def release(persons):
        own = options(mechanism, epsilon, total)
        return iz.PrivateTable.simulate(NULL, persons=persons, seed=rng, **own)

    for _ in range(BATCH):
        whole, parts = release(total), [release(3 * total // 10), release(7 * total // 10)]
        pearson = ((whole.counts.to_numpy() - total * NULL) ** 2 / (total * NULL)).sum()
        tests = [
            papers_test(whole),
            papers_test(parts, merge_tables=True),
            papers_test(whole, merge_cells={"first": [1, 2]}),
        ]
        if mechanism == "optimal":  # tested as if its noise were plain Laplace noise
            tests.append(papers_test(replace(whole, mechanism="laplace")))
        found.append([np.exp(-pearson / 2), *(test["p_value"].item() for test in tests)])
    rates = 100 * (np.array(found) < 0.05).mean(axis=0)
    return dict(zip([*REJECTIONS, "as Laplace"], rates, strict=False))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder to save in, and resume from")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--cores", type=int)
    running = vars(parser.parse_args())
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    for name, rows in {"5.1": table_5_1(), "5.4": table_5_4()}.items():
        table = compared(rows)
        print(f"Table {name}", table.round(3).to_string(), sep="\n")
        z = table["z"].abs().groupby(table["mechanism"], sort=False)
        print(z.agg(figures="size", past_3=lambda z: (z > 3).sum(), largest="max"), flush=True)
    grid = {"mechanism": MECHANISMS[:5], "total": [100, 1000], "epsilon": EPSILONS}
    found = iz.study({"replicate": rejections, "conditions": grid, "replications": 2}, **running)
    print(f"{len(found.failures)} batches failed")
    table = found.table.pivot_table("value", list(grid), "measure", sort=False)
    for test, paper in REJECTIONS.items():
        table.insert(table.columns.get_loc(test) + 1, f"{test} (paper)", numbers(paper) / 10)
    print("Tables 5.2 and D.1", table.round(2).to_string(), sep="\n")
