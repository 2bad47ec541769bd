"""G-DINA against the PyPI package mirt; learning a 75 x 25 Q; and the TIMSS 2003 comparison.

    pip install ".[benchmark]"
    python benchmarks/diagnosis_speed.py mirt learning timss

`mirt` runs on one core, from an array, and mirt stops by its own defaults. The first call is shown
apart. `timss` reads timss03.csv and timss03_q.csv from $ITEMZOO_REFERENCE_DIR/data.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from designs import banded_q, li_profiles, li_success, random_q
from ml_speed import THREADS
from scipy.special import logsumexp


def simulated(iz, q, rule, rng):
    profiles = li_profiles(2000, q.shape[1], 0.25, rng)
    return iz.Diagnosis.simulate(q, li_success(q, rule, 0.1, rng), persons=profiles, seed=rng)


def timed(task, *arguments, **options):
    start = time.perf_counter()
    return task(*arguments, **options), time.perf_counter() - start


def against_mirt(iz):
    from mirt.models.cdm_advanced import fit_gdina

    def ours(y, q):
        return iz.fit(iz.Diagnosis(y, q), seed=1, cores=1)

    for size, turns in ((5, 9), (10, 1)):
        rng = np.random.default_rng(size)
        q = np.vstack([np.eye(size, dtype=int), random_q(size, rng, 30 - size)])
        y = simulated(iz, q, "gdina", rng).to_numpy(dtype=int)
        first = timed(ours, y, q)[1]
        runs = [(timed(ours, y, q), timed(fit_gdina, y, q)) for _ in range(turns)]
        own, other = np.median([[time for _, time in run] for run in runs], axis=0)
        (result, _), ((model, share), _) = runs[0]
        success = model.probability(model.attribute_patterns).clip(1e-10, 1 - 1e-10)
        by_profile = y @ np.log(success).T + (1 - y) @ np.log1p(-success).T
        print(
            f"{size} attributes: {own:.2f} s (first call {first:.2f} s), mirt {other:.2f} s, "
            f"{other / own:.1f} times; log-likelihoods {result.estimate.attrs['loglik']:.2f} and "
            f"{logsumexp(by_profile, b=share, axis=1).sum():.2f}"
        )


def learning(iz):
    data = simulated(iz, banded_q(25), "dina", np.random.default_rng(1))
    for method in ("gibbs", "rbm"):
        print(f"75 x 25 by {method}: {timed(iz.learn_q, data, 25, method, seed=1)[1]:.0f} s")


def timss(iz):
    folder, start = Path(os.environ["ITEMZOO_REFERENCE_DIR"]) / "data", time.perf_counter()
    data, expert = iz.read_responses(folder / "timss03.csv"), folder / "timss03_q.csv"
    matrices = {
        "the expert's": expert,
        "by the RBM, from the expert's": iz.learn_q(data, 13, "rbm", start=expert, seed=1).q,
        "learned, 13 attributes": iz.learn_q(data, 13, seed=1).q,
        "learned, number chosen": iz.learn_q(data, seed=1).q,
    }
    print(f"Learning: {time.perf_counter() - start:.0f} s")
    for name, q in matrices.items():
        model = iz.Diagnosis(data, q, "acdm", profiles="loglinear")
        result, seconds = timed(iz.fit, model, seed=1)
        found = {key: round(float(value), 1) for key, value in result.estimate.attrs.items()}
        print(f"{name}: {model.q.shape[1]} attributes, {found}, {seconds:.0f} s", flush=True)
    print(f"In all: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    if os.environ.get("OMP_NUM_THREADS") != "1":
        one = dict.fromkeys(THREADS, "1")
        sys.exit(subprocess.run([sys.executable, *sys.argv], env=os.environ | one).returncode)
    import itemzoo

    warnings.simplefilter("ignore", itemzoo.ItemzooWarning)
    tasks = {"mirt": against_mirt, "learning": learning, "timss": timss}
    for name in sys.argv[1:] or tasks:
        tasks[name](itemzoo)
