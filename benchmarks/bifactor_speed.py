"""Effective draws of a bifactor model of the size in chapter 5 of Liu (2015), in CPU seconds.

    python benchmarks/bifactor_speed.py

The data are 455 persons simulated from the 22 items of Table 5.2, and the bound is the paper's 50.
"""

import warnings
from time import process_time

from designs import DISTRESS_INTERCEPT, DISTRESS_SLOPE, fewest_effective, liu_data, pattern_of

import itemzoo as iz

if __name__ == "__main__":
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    for seed in range(2):
        data = liu_data(455, seed, DISTRESS_SLOPE, DISTRESS_INTERCEPT)
        model, start = iz.Graded(data, pattern_of(DISTRESS_SLOPE)), process_time()
        iz.fit(model, draws=10, tune=1, chains=1)
        loading, start = process_time() - start, process_time()
        result = iz.fit(
            model, seed=seed, bound=50, chains=2, draws=2500, sweeps=48, tune=100, cores=1
        )
        seconds, effective = process_time() - start, fewest_effective(result)
        median = iz.summary(result, ["slope", "intercept"])["ess_bulk"].median()
        print(
            f"Data set {seed}: fewest effective draws {effective:.0f} (median {median:.0f}) in "
            f"{seconds:.0f} s, or 400 in {400 * seconds / effective:.0f} s",
            f"(first call {loading:.0f} s)",
            flush=True,
        )
