"""The speed of `polytope`, on one core.

python benchmarks/polytope_speed.py grid     # seconds a cycle, on Table 3.1 of Liu (2015)
python benchmarks/polytope_speed.py against  # effective draws, beside `fiducial`
python benchmarks/polytope_speed.py agree    # both samplers' means on real data
"""

import argparse
import warnings
from itertools import product
from time import process_time

import numpy as np
import pandas as pd
from designs import fewest_effective, liu_data

import itemzoo as iz
from itemzoo.zoo.runtime.compat import arviz, result_groups


def grid():
    rows = []
    for persons, n_items, factors, categories in product(
        (100, 200, 500), (5, 10, 20), (1, 2, 3), (2, 3, 5)
    ):
        rng = np.random.default_rng(1)
        slope = np.tril(rng.uniform(0.5, 1.5, (n_items, factors)))
        intercept = np.tile(np.linspace(2.5, -2.5, categories + 1)[1:-1], (n_items, 1))
        data = liu_data(persons, 1, slope, intercept)
        step = iz.PolytopeStep(
            iz.Graded(data, factors, anchors=list(data)[: factors - 1]), sweeps=5
        )
        step.start_chain(rng)
        step.step({})
        start, cycles = process_time(), 0
        while process_time() - start < 0.5:
            step.step({})
            cycles += step.sweeps
        rows.append((persons, n_items, factors, categories, (process_time() - start) / cycles))
    table = pd.DataFrame(rows, columns=["n", "m", "r", "K", "seconds"])
    print(table.pivot(index=["n", "m"], columns=["r", "K"], values="seconds").round(4).to_string())


def against():
    sizes = {"fiducial": {}, "polytope": {"draws": 500, "tune": 50}}
    for seed in range(2):
        model, speed = iz.Graded(liu_data(200, seed)), {}
        for method, size in sizes.items():
            start = process_time()
            iz.fit(model, method, draws=10, tune=1, chains=1)
            loading, start = process_time() - start, process_time()
            result = iz.fit(model, method, seed=seed, chains=2, cores=1, **size)
            seconds, effective = process_time() - start, fewest_effective(result, ["ess_bulk"])
            speed[method] = effective / seconds
            print(f"{method}: {effective:.0f} draws in {seconds:.1f} s; first call {loading:.1f} s")
        print(f"Data set {seed}: {speed['fiducial'] / speed['polytope']:.0f} times", flush=True)


def agree():
    model, means, errors = (
        iz.Graded(iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]][:100]),
        [],
        [],
    )
    for method in ("fiducial", "polytope"):
        draws = result_groups(iz.fit(model, method, seed=1, chains=2))["posterior"]
        means.append(draws.mean(["chain", "draw"]))
        errors.append(arviz().mcse(draws))
    for name in ("slope", "intercept"):
        z = (means[0][name] - means[1][name]) / np.hypot(errors[0][name], errors[1][name])
        print(f"{name}: {z.size} means, at most {float(abs(z).max()):.1f} Monte Carlo errors apart")


if __name__ == "__main__":
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["grid", "against", "agree"])
    globals()[parser.parse_args().part]()
