"""Simulation-based calibration of `nuts`, and of a copy that is biased on purpose.

python benchmarks/calibration.py [--replications 200] [--out FOLDER] [NAME ...]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import itemzoo as iz
from itemzoo.samplers import nuts

PRIORS = {"slope": "Normal(0, 1.5)", "intercept": "Normal(0, 1.5)"}
BINARY = {"slope": np.ones(8), "intercept": np.zeros(8), "persons": 150}
RATINGS = {"slope": np.ones(6), "intercept": np.tile([1, 0, -1], (6, 1)), "persons": 150}
Q = [[1, 0], [0, 1], [1, 1]] * 3
DESIGNS = {
    "2pl": ("logistic", BINARY, {"priors": PRIORS}),
    "graded": ("graded", RATINGS, {"priors": PRIORS}),
    "partial-credit": ("partial-credit", RATINGS, {"priors": PRIORS}),
    "hierarchical": ("logistic", BINARY, {"priors": "hierarchical"}),
    "dina": ("diagnosis", {"q": Q, "rule": "dina", "persons": 200}, {"monotone": True}),
    "biased": ("logistic", BINARY, {"priors": PRIORS}),
}


def narrowed(right):
    """Return a sampler whose draws lie a fifth closer to their mean than they should."""

    def wrong(*arguments, **options):
        points, stats = right(*arguments, **options)
        return points - (points - points.mean(axis=1)) / 5, stats

    return wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DESIGNS))
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("calibration-study"))
    arguments, right = parser.parse_args(), nuts.trajectories
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    for name in arguments.names:
        model, truth, options = DESIGNS[name]
        nuts.trajectories = narrowed(right) if name == "biased" else right
        spec = {"model": model, "truth": truth, "from_prior": True, "methods": ["nuts"]}
        spec |= {
            "options": options | {"chains": 1, "draws": 500, "tune": 300},
            "prob": [0.95, 0.8, 0.5],
        }
        found = iz.study(
            spec | {"replications": arguments.replications}, arguments.out / name, cores=1
        )
        print(
            name,
            f"({len(found.failures)} failed)",
            found.calibration.round(3).to_string(),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
