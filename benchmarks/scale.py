"""The largest jobs that the manual names. No peer runs beside them.

    python benchmarks/scale.py million pisa rasch learning

Times are CPU seconds on one thread with the kernels compiled. Run one task at a time to read its
peak memory.
"""

import resource
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from designs import banded_q, li_profiles, li_success
from jobs_data import binary
from peers import run_named
from scipy import sparse

import itemzoo as iz


@contextmanager
def timed(name):
    start = time.process_time()
    yield
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / 2 ** (30 if sys.platform == "darwin" else 20)
    print(f"{name}: {time.process_time() - start:.1f} s, {gigabytes:.1f} GB", flush=True)


def million():
    for persons in (100_000, 100_000, 1_000_000):
        frame = binary(np.random.default_rng(1), persons, 50)
        with timed(f"The 2PL on {persons:,} x 50"):
            assert iz.fit(iz.Logistic(frame), seed=1, cores=1).estimate.attrs["converged"]


def pisa_study(rng):
    """Each booklet has three of nine blocks of seven items. A fifth of the effects are not zero."""
    dif = rng.normal(0, 0.6, (63, 37)) * (rng.random((63, 37)) < 0.2) * (np.arange(37) > 0)
    mean, sd = np.append(0, rng.normal(0, 0.4, 36)), np.append(1, rng.uniform(0.8, 1.2, 36))
    slope, intercept = rng.uniform(0.8, 2, 63), rng.normal(size=63)
    frame = iz.DIF.simulate(
        slope, intercept, dif, group_mean=mean, group_sd=sd, persons=290_000, seed=rng
    )
    booklet = rng.integers(9, size=(len(frame), 1))
    asked = np.isin((np.arange(63) // 7 - booklet) % 9, (0, 1, 3))
    return frame.iloc[:, :63].astype("Int8").where(asked).assign(country=frame["group"]), dif


def pisa():
    frame, dif = pisa_study(np.random.default_rng(1))
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "pisa.csv"), index=False)
        del frame
        with timed("From the file to the tests of DIF and the groups' ranks"):
            model = iz.DIF(iz.read_responses(path, group="country"), reference=0)
            result = iz.fit(model, seed=1, cores=1)
            table, _ = iz.dif_table(result), iz.compare_groups(result).ranking
    true = dif[:, 1:].ravel()
    covered = ((table["lower"] <= true) & (true <= table["upper"])).mean()
    print(f"Coverage {covered:.3f}; false flags {(true[table['flag']] == 0).mean():.3f} of all")


def sparse_matrix(persons, each):
    """Each person answers one random item in every block of 5,000 / `each`."""
    rng = np.random.default_rng(1)
    ability, difficulty = rng.uniform(-2, 2, persons), rng.uniform(-2, 2, 5000)
    item = rng.integers(5000 // each, size=(persons, each), dtype=np.int32)
    item += np.arange(0, 5000, 5000 // each, dtype=np.int32)
    y = [rng.logistic(size=persons) < ability - difficulty[column] for column in item.T]
    start = np.arange(persons + 1, dtype=np.int32) * each
    return sparse.csr_array((1.0 * np.transpose(y).ravel(), item.ravel(), start))


def rasch():
    for persons in (250_000, 1_000_000):
        matrix = sparse_matrix(persons, 50)
        with timed(f"Rasch on {persons:,} x 5,000, with {matrix.nnz:,} responses"):
            assert iz.fit(iz.Rasch(matrix), seed=1, cores=1).estimate.attrs["converged"]


def learning():
    rng, q = np.random.default_rng(1), banded_q(25)
    profiles = li_profiles(2000, 25, 0.25, rng)
    data = iz.Diagnosis.simulate(q, li_success(q, "dina", 0.1, rng), persons=profiles, seed=rng)
    for method in ("gibbs", "rbm"):
        with timed(f"A 75 x 25 Q-matrix by {method}"):
            iz.learn_q(data, 25, method, seed=1, cores=1)


if __name__ == "__main__":
    run_named(million, pisa, rasch, learning)
