"""Item fit, person fit and the accuracy of a diagnosis, where the usual formulas fail.

    python benchmarks/small_samples.py item_fit person_fit accuracy

The models are true, and all figures are percentages.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from peers import run_named

import itemzoo as iz

RNG = np.random.default_rng(0)


def fitted(model, draws=1):
    return iz.fit(model, "ml", draws=draws, seed=1, cores=1, progress=False)


def binary(items, persons, **options):
    slope = RNG.lognormal(0.2, 0.3, items)
    intercept = -slope * RNG.normal(size=items)
    return iz.Logistic.simulate(slope, intercept, persons=persons, seed=RNG, **options)


def ratings(items, persons, factors=1):
    slope = RNG.lognormal(0.4, 0.3, (items, 1)) * np.eye(factors)[np.arange(items) % factors]
    intercept = RNG.normal(0, 0.5, (items, 1)) + np.array([2, 0.7, -0.7, -2])
    return iz.Graded.simulate(slope, intercept, persons=persons, seed=RNG)


def thinned(frame, share):
    return iz.read_responses(frame.mask(RNG.random(frame.shape) > share), transpose=False)


def diagnosis(attributes, persons, rule):
    """Return the model and the true profiles. Items need one, two or three attributes."""
    needs = (c for size in (1, 1, 2, 3) for c in combinations(range(attributes), size))
    q = np.array([np.isin(range(attributes), some) for some in needs], int)
    has, true = RNG.integers(2, size=(persons, attributes)), rule.replace("gdina", "acdm")
    frame = iz.Diagnosis.simulate(q, (0.2, 0.8), rule=true, persons=has, seed=RNG)
    return iz.Diagnosis(frame, q, rule), has


def item_fit():
    """S-X2's rejections at 5%, among the items that it tests."""
    designs = {
        "3PL, 1,000 x 12": (60, lambda: iz.Logistic(binary(12, 1000, guessing=0.2), parameters=3)),
        "G-DINA, 1,000 x 18": (50, lambda: diagnosis(4, 1000, "gdina")[0]),
        "3 exploratory factors, 500 x 30": (
            14,
            lambda: iz.Logistic(1 * (ratings(30, 500, 3) > 1), factors=3),
        ),
        "2PL, about 40 responses": (2, lambda: iz.Logistic(thinned(binary(1000, 200), 0.2))),
        "Graded, about 75 responses": (2, lambda: iz.Graded(thinned(ratings(1000, 300), 0.25))),
    }
    for name, (count, model) in designs.items():
        p = pd.concat([iz.check(fitted(model())).items["p_value"] for _ in range(count)]).dropna()
        print(f"{name}: {100 * (p < 0.05).mean():.1f} of {len(p)} items", flush=True)


def person_fit():
    """The persons whom lz flags, and those whom the normal distribution would."""
    models = {f"2PL, {n} items": iz.Logistic(binary(n, 20_000)) for n in (6, 10, 20, 40)}
    models |= {f"Graded, {n} items": iz.Graded(ratings(n, 20_000)) for n in (5, 20)}
    for name, model in models.items():
        persons = iz.check(fitted(model)).persons
        shares = np.mean([persons["flag"], persons["lz"] < -2.326, persons["p_value"] < 0.05], 1)
        print(f"{name}: flagged, by the normal, and at 5%", (100 * shares).round(1), flush=True)


def accuracy(replications=20):
    """The share of persons whose whole profile is right, and its two estimates."""
    for design in [(3, 1000, "gdina"), (5, 300, "dina"), (5, 1000, "gdina"), (5, 300, "gdina")]:
        found = []
        for _ in range(replications):
            model, has = diagnosis(*design)
            result = fitted(model, draws=10)
            profiles = iz.score(result, plug_in=True)["profile"][:: design[0]]
            right = np.mean(profiles == ["".join(map(str, row)) for row in has])
            found.append([right, *iz.reliability(result).iloc[-1, 1:]])
        print(design, "true, estimate, plug-in", (100 * np.mean(found, 0)).round(), flush=True)


if __name__ == "__main__":
    run_named(item_fit, person_fit, accuracy)
