"""Tests with many items: against the dense way, in time and memory, and coverage.

python benchmarks/large_tests.py equality size coverage hierarchical short_forms

Times are CPU seconds on one thread, after a small fit has loaded the compiled kernels.
"""

import resource
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from large_designs import adaptive, at_random
from peers import run_named

import itemzoo as iz
from itemzoo.samplers.large import method

PRIORS = ("default", "hierarchical")


def timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def fitted(data, priors="default", **options):
    return iz.fit(iz.Logistic(data, priors=priors, **options), seed=1)


def warm_up():
    data = at_random(200, 400, 0).read()
    iz.score(fitted(data))
    iz.fit(iz.Rasch(data))


def equality():
    designs = {
        "300 x 1,000": (at_random(300, 1000, 1), {}),
        "300 x 500, hierarchical": (at_random(300, 500, 1), {"priors": "hierarchical"}),
        "600 x 400, 3PL": (at_random(600, 400, 1), {"parameters": 3}),
        "10,000 x 500, 20 answers": (at_random(10_000, 500, 1, 20), {}),
        "10,000 x 500, adaptive": (adaptive(10_000, 500, 1, 30), {}),
    }
    warm_up()
    for name, (design, options) in designs.items():
        data, found = design.read(), []
        for is_large in (True, False):
            with patch.object(method, "suits", return_value=is_large):
                found.append(timed(lambda: fitted(data, **options).estimate))  # noqa: B023
        (new, quick), (old, slow) = found
        errors = [name for name in ("slope_se", "intercept_se", "guessing_se") if name in old]
        gap = max(float(abs(new[own] / old[own] - 1).max()) for own in errors)
        loglik = abs(new.attrs["loglik"] - old.attrs["loglik"])
        print(f"{name}: loglik {loglik:.4f}, errors {gap:.2%}, {quick:.1f} s against {slow:.1f}")


def size():
    warm_up()
    data = at_random(20_000, 1500, 1, 20).read()
    print(f"20,000 x 1,500: Rasch {timed(lambda: iz.fit(iz.Rasch(data)))[1]:.2f} s")
    for priors in PRIORS:
        print(f"20,000 x 1,500: {priors} {timed(lambda: fitted(data, priors))[1]:.2f} s")  # noqa: B023
    for seed, items in product((1, 2, 3), (3000, 30_000)):
        table = at_random(400, items, seed).table()
        data, reading = timed(partial(iz.read_responses, table, transpose=False))
        for priors in PRIORS:
            result, fitting = timed(partial(fitted, data, priors))
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            steps = result.estimate.attrs["iterations"]
            print(f"400 x {items:,}, {priors}: read {reading:.1f} s, fit {fitting:.2f}", end=" ")
            print(f"in {steps} steps, {peak:.2f} GB")
    with tempfile.TemporaryDirectory() as folder:
        steps = {
            "summary": lambda: iz.summary(result),
            "rank": lambda: iz.rank(result),
            "select_items": lambda: iz.select_items(result, 100),
            "save": lambda: iz.save(result, Path(folder, "fit.nc")),
            "report": lambda: iz.report(result, Path(folder, "fit.html")),
        }
        print({name: round(timed(step)[1], 1) for name, step in steps.items()})
        print(f"The file has {Path(folder, 'fit.nc').stat().st_size / 1e6:.0f} MB")


def covered(design):
    """Return the shares of 95% intervals that hold the truth; a missing interval does not."""
    result, found = fitted(design.read()), {}
    for name in ("slope", "intercept"):
        rows = iz.summary(result, name)
        truth = getattr(design, name)[rows["item"]].to_numpy()
        found[name] = ((rows["lower"] < truth) & (truth < rows["upper"])).mean()
    pairs = np.kron(np.eye(150), [1, -1])
    rows, truth = iz.linear_form(result, pd.DataFrame(pairs)), pairs @ design.ability[:300]
    return found | {"difference": ((rows["lower"] < truth) & (truth < rows["upper"])).mean()}


def coverage():
    designs = {
        "300 x 5,000": (lambda seed: at_random(300, 5000, seed), 30),
        "adaptive, 10,000 x 600": (lambda seed: adaptive(10_000, 600, seed, 30), 10),
        "20,000 x 1,500": (lambda seed: at_random(20_000, 1500, seed, 20), 5),
    }
    for name, (make, count) in designs.items():
        table = 100 * pd.DataFrame([covered(make(seed)) for seed in range(count)])
        print(name, table.agg(["mean", "sem"]).round(1).to_dict(), flush=True)


def of_items(result, slope, intercept):
    """Return coverage by variable, and the mean standard error over the errors' mean spread."""
    kept = slope.index.get_indexer(result.estimate["item"].values)
    slope, intercept = (np.c_[values][kept] for values in (slope, intercept))
    difficulty = -intercept / np.linalg.norm(slope, axis=1, keepdims=True)
    truth, found = (
        {"slope": slope[slope != 0], "intercept": intercept, "difficulty": difficulty},
        {},
    )
    for name, true in truth.items():
        rows, true = iz.summary(result, name), true.ravel()
        if len(rows := rows.dropna(subset="estimate")) == len(true):  # every category was chosen
            found[name] = 100 * ((rows["lower"] < true) & (true < rows["upper"])).mean()
            spread = np.sqrt(np.pi / 2) * np.abs(rows["estimate"] - true).mean()
            found |= {f"{name}_se": rows["se"].mean(), f"{name}_spread": spread}
    return found


def two_parameter(design):
    return of_items(fitted(design.read(), "hierarchical"), design.slope, design.intercept)


def other_type(seed, build, persons, items, cuts=(0,), n_factors=1, **options):
    """Uniform slopes, which correlate with the difficulties. Each item has one factor."""
    rng = np.random.default_rng(seed)
    steepness = rng.uniform(0.7, 2.3, items)
    difficulty = rng.normal(0.6 * (steepness - 1.5), 0.7)
    slope = steepness[:, None] * (np.arange(items)[:, None] % n_factors == np.arange(n_factors))
    intercept = np.squeeze(-steepness[:, None] * (difficulty[:, None] + cuts))
    guessing = {"guessing": rng.beta(5, 17, items)} if options else {}
    frame = build.simulate(slope, intercept, persons=persons, seed=rng, **guessing)
    factors = {f"F{k}": frame.columns[k::n_factors] for k in range(n_factors)}
    result = iz.fit(build(frame, factors, priors="hierarchical", **options), seed=1, draws=1)
    return of_items(result, pd.DataFrame(slope, frame.columns), intercept)


POOLED = {
    "adaptive, 10,000 x 600": (lambda seed: two_parameter(adaptive(10_000, 600, seed, 30)), 10),
    "adaptive, 2,000 x 60": (lambda seed: two_parameter(adaptive(2000, 60, seed, 15)), 400),
    "300 x 5,000": (lambda seed: two_parameter(at_random(300, 5000, seed)), 10),
    "20,000 x 1,500": (lambda seed: two_parameter(at_random(20_000, 1500, seed, 20)), 3),
    "graded, 200 x 15": (lambda seed: other_type(seed, iz.Graded, 200, 15, (-0.6, 0.6)), 400),
    "3PL, 1,000 x 30": (lambda seed: other_type(seed, iz.Logistic, 1000, 30, parameters=3), 20),
    "two factors, 300 x 24": (lambda seed: other_type(seed, iz.Logistic, 300, 24, n_factors=2), 20),
}


def hierarchical():
    for name, (replicate, count) in POOLED.items():
        table = pd.DataFrame(map(replicate, range(count)))
        mean, error = table.mean(), table.sem()
        for kind in ("slope", "intercept", "difficulty"):
            ratio = mean[f"{kind}_se"] / mean[f"{kind}_spread"]
            print(f"{name}, {kind}: {mean[kind]:.1f} ({error[kind]:.1f}), SE ratio {ratio:.2f}")


def short_forms():
    """Fit 400 persons; judge by 200 others, whose scores on all items the forms should predict."""
    design, rng = at_random(600, 10_000, 1), np.random.default_rng(2)
    table = design.table()
    for priors in PRIORS:
        result = fitted(iz.read_responses(table[:400], transpose=False), priors)
        names = result.estimate["item"].values

        def scores(items, result=result):
            return iz.score(result, table.loc[400:, items], plug_in=True)["estimate"]

        def error(items, full=scores(names)):  # noqa: B008
            return np.sqrt(((scores(items) - full) ** 2).mean())

        form = iz.select_items(result, 100)
        print(f"{priors}: {error(form.index):.3f}, where it promises {form['se'].iloc[-1]:.3f}")
        for count in (100, 200, 250, 300, 350, 400):
            errors = np.array([error(rng.choice(names, count, replace=False)) for _ in range(20)])
            print(f"  {count} at random: {errors.mean():.3f}, at best {errors.min():.3f}")


if __name__ == "__main__":
    run_named(equality, size, coverage, hierarchical, short_forms)
