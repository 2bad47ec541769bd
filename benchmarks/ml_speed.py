"""`ml` against the PyPI package mirt, on 100,000 persons and 20 five-category items.

    pip install ".[benchmark]"
    python benchmarks/ml_speed.py

Each fit runs in a process of its own, on one thread, from an array to estimates with standard
errors. mirt gets more nodes until its log-likelihood is within 0.01 of ours, and its fastest
setting (SQUAREM). Peak memory is that of the whole process.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from designs import questionnaire

THREADS = ("RAYON_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def fit_itemzoo(codes):
    import itemzoo as iz

    return iz.fit(iz.Graded(codes), "ml", seed=1, cores=1).estimate.attrs["loglik"]


def fit_mirt(codes, nodes):
    import mirt

    return mirt.fit_mirt(codes, model="GRM", n_quadpts=nodes, accelerate="squarem").log_likelihood


def child(path, nodes):
    codes = np.load(path)
    fit = (lambda data: fit_mirt(data, nodes)) if nodes else fit_itemzoo
    start = time.perf_counter()
    fit(codes[:500])
    ready = time.perf_counter()
    loglik = fit(codes)
    seconds, peak = time.perf_counter() - ready, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(json.dumps([loglik, seconds, ready - start, megabytes]))


def measure(name, path, nodes):
    command = [sys.executable, __file__, str(path), str(nodes)]
    environment = os.environ | dict.fromkeys(THREADS, "1")
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    loglik, seconds, warm_up, megabytes = json.loads(output)
    print(
        f"{name}: log-likelihood {loglik:.3f} in {seconds:.2f} s "
        f"(import and compile {warm_up:.1f} s), {megabytes:.0f} MB",
        flush=True,
    )
    return loglik, seconds


def main():
    import itemzoo as iz

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "codes.npy")
        frame = iz.Graded.simulate(*questionnaire(20, 1), persons=100_000, seed=1)
        np.save(path, frame.to_numpy(int))
        our_loglik, our_seconds = measure("itemzoo", path, 0)
        for nodes in (21, 61, 101, 151, 201):
            loglik, seconds = measure(f"mirt, {nodes} nodes", path, nodes)
            gap = our_loglik - loglik
            print(
                f"  {seconds / our_seconds:.1f} times our time; log-likelihood lower by {gap:.3f}"
            )
            if abs(gap) < 0.01:
                break


if __name__ == "__main__":
    child(sys.argv[1], int(sys.argv[2])) if len(sys.argv) > 1 else main()
