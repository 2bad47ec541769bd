"""`jml` against girth's `rasch_jml`, and on up to 50 million observed cells.

    pip install ".[benchmark]"
    python benchmarks/rasch_speed.py girth large

`girth` runs on one core, from an array. The first call is shown apart; the time is the median of
the next nine, taken in turns. `large` fits each size in a process of its own, from a sparse file.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from designs import chen_design
from ml_speed import THREADS
from scipy import sparse


def against_girth():
    import girth

    import itemzoo as iz

    y = iz.Rasch.simulate(*chen_design("random"), seed=1).to_numpy()
    coded = np.nan_to_num(y.T, nan=girth.INVALID_RESPONSE).astype(int)

    def ours(draw=False, **options):
        result = iz.fit(iz.Rasch(y), seed=1, cores=1, **options)
        if draw:
            result.posterior.load()
        return result.estimate["difficulty"].values

    tasks = {
        "jml": ours,
        "jml, diagonal": lambda: ours(variance="diagonal"),
        "jml and 1,000 draws": lambda: ours(draw=True),
        "girth": lambda: girth.rasch_jml(coded)["Difficulty"],
    }
    times, found = {name: [] for name in tasks}, {}
    for _ in range(10):
        for name, task in tasks.items():
            start = time.perf_counter()
            found[name] = task()
            times[name].append(time.perf_counter() - start)
    for name, (first, *rest) in times.items():
        ratio, gap = np.median(rest) / np.median(times["jml"][1:]), found[name] - found["jml"]
        print(f"{name}: {np.median(rest):.3f} s (first {first:.1f} s), {ratio:.1f} times jml's;")
        print(f"    centred difficulties at most {np.abs(gap - gap.mean()).max():.4f} from ours")


def write_matrix(path, persons, each):
    """Each person answers one random item in every block of 5,000 / `each`."""
    rng, persons, each = np.random.default_rng(1), int(persons), int(each)
    ability, difficulty = rng.uniform(-2, 2, persons), rng.uniform(-2, 2, 5000)
    item = rng.integers(5000 // each, size=(persons, each), dtype=np.int32)
    item += np.arange(0, 5000, 5000 // each, dtype=np.int32)
    y = rng.logistic(size=item.shape) < ability[:, None] - difficulty[item]
    start = np.arange(persons + 1, dtype=np.int32) * each
    sparse.save_npz(path, sparse.csr_array((1.0 * y.ravel(), item.ravel(), start)), False)


def fit_matrix(path):
    start = time.perf_counter()
    import itemzoo as iz

    matrix = sparse.load_npz(path)
    result = iz.fit(iz.Rasch(matrix), seed=1)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    assert result.estimate.attrs["converged"]
    gigabytes = peak / 2 ** (30 if sys.platform == "darwin" else 20)
    print(f"{matrix.shape[0]:,} persons, {matrix.nnz:,} cells: {seconds:.1f} s, {gigabytes:.1f} GB")


def apart(function, *arguments, **options):
    command = [sys.executable, __file__, function.__name__, *map(str, arguments)]
    subprocess.run(command, check=True, **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = sys.argv[1:] or ["girth", "large"]
    if parts[0] in ("against_girth", "write_matrix", "fit_matrix"):
        globals()[parts[0]](*parts[1:])
    if "girth" in parts:
        apart(against_girth, env=os.environ | dict.fromkeys(THREADS, "1"))
    if "large" in parts:
        with tempfile.TemporaryDirectory() as folder:
            for persons, each in ((250_000, 50), (500_000, 50), (10**6, 25), (10**6, 50)):
                apart(write_matrix, path := Path(folder, "matrix.npz"), persons, each)
                apart(fit_matrix, path)
