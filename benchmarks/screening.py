"""How often screening warns of good and of bad data, and what it adds to the time of `ml`.

python benchmarks/screening.py [replications]
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np

import itemzoo as iz
from itemzoo.zoo.data.screening import screen


def warnings_of(declare):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        declare()
    return [str(found.message) for found in caught]


def well_behaved(rng):
    """Return a function that reads a true model's data, of a random size, and declares it."""
    persons = int(rng.choice([100, 200, 500, 1000, 5000]))
    n_items = int(rng.choice([5, 8, 12, 20, 40, 60]))
    slope, intercept = rng.uniform(0.7, 2.2, n_items), rng.normal(0, 1, n_items)
    if rng.random() < 0.5:  # from easy to hard, which makes runs of wrong answers
        intercept = -np.sort(intercept)
    kind = rng.choice(["1pl", "2pl", "3pl", "graded", "rasch", "factors"])
    if kind == "graded":
        steps = np.linspace(1.8, -1.8, rng.integers(2, 6))
        frame = iz.Graded.simulate(slope, intercept[:, None] / 2 + steps, persons=persons, seed=rng)
        frame += rng.integers(2)
    else:
        slope = np.full(n_items, 1.2) if kind in ("1pl", "rasch") else slope
        if kind == "factors" and n_items > 5:
            slope = slope[:, None] * (np.arange(n_items)[:, None] // (n_items / 2) == [0, 1])
        guessing = 0.2 * (kind == "3pl" and n_items > 8)
        frame = iz.Logistic.simulate(slope, intercept, guessing=guessing, persons=persons, seed=rng)
    if n_items > 8 and persons >= 500 and rng.random() < 0.3:  # random booklets
        block = np.arange(n_items) * 3 // n_items
        frame = frame.mask(rng.integers(3, size=(persons, 1)) == block)
    elif n_items > 5 and rng.random() < 0.3:
        frame = frame.mask(rng.random(frame.shape) < 0.05)
    if kind == "rasch":  # its own warning of perfect scores is true, and no part of screening
        return lambda: [warnings.warn(c, stacklevel=1) for c in rasch_cautions(frame)]
    parameters = {"1pl": 1, "3pl": 3}.get(kind, 2)
    return lambda: iz.Graded(frame) if kind == "graded" else iz.Logistic(frame, 1, parameters)


def rasch_cautions(frame):
    data = iz.read_responses(frame)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return iz.Rasch(data).screened


def noise(rng):
    persons, n_items = rng.choice([100, 200, 500, 1000, 5000]), rng.choice([5, 10, 20, 40])
    if rng.random() < 0.5:
        return lambda: iz.Graded(rng.integers(1, 6, (persons, n_items)))
    chance = rng.uniform(0.15, 0.85, n_items)
    return lambda: iz.Logistic(1 * (rng.random((persons, n_items)) < chance))


def speeded(rng):
    frame = iz.Logistic.simulate([1.2] * 30, rng.normal(0, 1, 30), persons=800, seed=rng)
    return lambda: iz.Logistic(frame * (np.arange(30) < rng.normal(22, 4, (800, 1))))


def half_reversed(rng):
    frame = iz.Logistic.simulate([1.2, -1.2] * 4, rng.normal(0, 0.7, 8), persons=200, seed=rng)
    return lambda: iz.Logistic(frame, parameters=1)


def rates(replications):
    kinds = {well_behaved: "", noise: "no trait", speeded: "speeded", half_reversed: "go against"}
    for make, words in kinds.items():
        found = [warnings_of(make(np.random.default_rng([k, 7]))) for k in range(replications)]
        hits = sum(any(words in message for message in own) for own in found)
        print(f"{make.__name__}: {hits} of {replications} warned")
        if not words:
            print("  ", Counter(message[:60] for own in found for message in own))


def best_of(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def times():
    print("persons x items: screening and ml in ms, and screening's share")
    for persons, n_items in [(200, 8), (1000, 5), (1000, 30), (5000, 40), (34_000, 50), (300, 300)]:
        rng = np.random.default_rng(0)
        slope, intercept = rng.uniform(0.8, 2, n_items), rng.normal(size=n_items)
        data = iz.read_responses(iz.Logistic.simulate(slope, intercept, persons=persons, seed=1))
        assumes = iz.Logistic(data)._assumptions()
        alone = best_of(lambda data=data, assumes=assumes: screen(data, assumes), 5)
        whole = best_of(lambda data=data: iz.fit(iz.Logistic(data), "ml", seed=1, cores=1), 3)
        print(f"{persons} x {n_items}: {1e3 * alone:.1f}, {1e3 * whole:.0f}, {alone / whole:.1%}")


if __name__ == "__main__":
    rates(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
    times()
