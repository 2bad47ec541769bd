"""How much quicker `ml` is on two cores than on one, and the 2PL beside theta-irt's default call.

    pip install ".[benchmark]"
    python benchmarks/cores.py

Times are medians by the clock, so the machine must be idle. Each is taken in a process of its own,
which may use only so many cores; that needs Linux.
"""

import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

CASES = {  # persons, items, factors
    "300,000 x 60": (300_000, 60, 1),
    "Three factors, 3,000 x 30": (3000, 30, 3),
    "Three factors, 30,000 x 30": (30_000, 30, 3),
    "400 x 30,000": (400, 30_000, 1),
    "100,000 x 50": (100_000, 50, 1),
}


def seconds(program, cores, persons, items, factors):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import numpy as np

    import itemzoo as iz

    warnings.simplefilter("ignore")
    rng, on = np.random.default_rng(1), np.arange(items) % factors
    ability = (
        rng.normal(size=(persons, factors)) @ np.linalg.cholesky(0.5 + 0.5 * np.eye(factors)).T
    )
    logit = ability[:, on] * rng.uniform(0.8, 2, items) + rng.normal(0, 0.8, items)
    codes = (logit > rng.logistic(size=logit.shape)).astype(np.int8)
    data = iz.read_responses(codes, transpose=False)
    members = {f"F{k}": list(data.items[k::factors]) for k in range(factors)}

    def once():
        model, start = iz.Logistic(data, members if factors > 1 else 1), time.perf_counter()
        if program == "theta-irt":
            import theta

            theta.fit(codes, "2PL")
        else:
            iz.fit(model, "ml", seed=1, cores=cores)
        return time.perf_counter() - start

    return median([once() for _ in range(3 if items > 1000 else 6)][1:])


if __name__ == "__main__":
    print("| Fit | Program | One core | Two cores | Ratio |\n" + "|---" * 5 + "|")
    rows = [*((name, "itemzoo") for name in CASES), ("100,000 x 50", "theta-irt")]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, program in rows:
            one, two = (pool.submit(seconds, program, n, *CASES[name]).result() for n in (1, 2))
            print(f"| {name} | {program} | {one:.2f} | {two:.2f} | {one / two:.2f} |", flush=True)
