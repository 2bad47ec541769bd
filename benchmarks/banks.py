"""Errors after `fixed=bank`, the level of `drift`, and the error that `select_items` promises.

python benchmarks/banks.py coverage drift short_forms
"""

import warnings

import numpy as np
import pandas as pd
from peers import run_named

import itemzoo as iz

warnings.simplefilter("ignore", iz.ItemzooWarning)
MEAN, SD, DRIFT = 0.4, 1.1, 0.2

# The type, thresholds, items of a form, anchors, and the old and new persons.
DESIGNS = {"binary": ("2pl", 1, 12, 4, 1000, 1000), "ratings": ("graded", 3, 8, 5, 300, 900)}
# The type, thresholds, persons, items, the form's length, and the replications.
FORMS = [("2pl", 1, 400, 2000, 50, 10), ("2pl", 1, 200, 60, 8, 100), ("graded", 3, 150, 24, 5, 100)]


def fitted(frame, kind, fixed=None):
    return iz.fit(iz.ItemModel(frame, kind, fixed=fixed), "ml", draws=1, seed=0, progress=False)


class Items:
    """Random items of one type, with any number of thresholds."""

    def __init__(self, rng, count, steps, slope):
        self.rng, self.slope, self.names = rng, slope, [f"q{j}" for j in range(count)]
        self.difficulty = rng.normal(0, 0.7, (count, 1)) + np.arange(steps) - (steps - 1) / 2

    def responses(self, ability, items=slice(None), harder=0.0):
        intercept = -self.slope[:, None] * (self.difficulty + harder)
        frame = iz.Graded.simulate(self.slope, intercept, ability=ability[:, None], seed=self.rng)
        return frame.set_axis(self.names, axis=1).iloc[:, items]


def linked(rng, banks, kind, steps, length, anchors, old, new):
    """Yield the new form's fit on each kind of bank, or on those in `banks`."""
    count, first, second = 2 * length - anchors, slice(length), slice(length - anchors, None)
    items = Items(rng, count, steps, rng.uniform(0.9, 1.8, count))
    frame = items.responses(ability := rng.normal(MEAN, SD, new), second)
    drifted = items.responses(ability, second, rng.normal(0, DRIFT, (count, 1)))
    bank = iz.Bank(fitted(items.responses(rng.normal(size=old), first), kind))
    exact = pd.DataFrame(items.difficulty, items.names, [f"b{k + 1}" for k in range(steps)])
    exact = exact.assign(a=items.slope, type=kind, categories="|".join(map(str, range(steps + 1))))
    cases = {
        "with errors": (frame, bank),
        "without its errors": (frame, bank.table.reset_index().to_dict("list")),
        "exact": (frame, exact[first]),
        "exact, with drift": (drifted, exact[first]),
    }
    for name in banks or cases:
        yield name, fitted(cases[name][0], kind, cases[name][1])


def coverage(count=400, banks=None, designs=DESIGNS):
    for design in designs:
        rows = []
        for rng in map(np.random.default_rng, range(count)):
            for name, result in linked(rng, banks, *DESIGNS[design]):
                table = iz.summary(result, ["group_mean", "group_sd"])
                rows.append(table.assign(bank=name, true=[MEAN, SD]))
        table = pd.concat(rows).eval("covered = lower <= true <= upper")
        groups = table.groupby(["bank", "variable"], sort=False)
        ratio = groups["se"].mean() / groups["estimate"].std()
        found = pd.DataFrame({"coverage": 100 * groups["covered"].mean(), "se / spread": ratio})
        print(design, found.round(2), sep="\n", flush=True)


def drift(count=100):
    for design, sizes in DESIGNS.items():
        rngs = map(np.random.default_rng, range(count))
        fits = (result for rng in rngs for _, result in linked(rng, ["with errors"], *sizes))
        p_values = pd.concat(iz.check(result).drift["p_value"] for result in fits)
        print(f"{design}: {(p_values < 0.05).mean():.1%} of {len(p_values)} anchors", flush=True)


def short_forms(designs=FORMS):
    """Judge a form by new persons' true abilities, on the scale of the fitted persons."""
    for kind, steps, persons, count, length, replications in designs:
        rows = []
        for rng in map(np.random.default_rng, range(replications)):
            items = Items(rng, count, steps, rng.lognormal(0.1, 0.35, count))
            result = fitted(items.responses(old := rng.normal(size=persons)), kind)
            form, new = iz.select_items(result, length), rng.normal(size=500)
            frame = items.responses(old.mean() + old.std() * new)[form.index]
            error, promised = (
                iz.score(result, frame, plug_in=True)["estimate"] - new,
                form["se"].iloc[-1],
            )
            rows.append([promised**2, np.mean(error**2), np.mean(abs(error) < 1.96 * promised)])
        promised, found, covered = np.mean(rows, axis=0)
        print(f"{kind}, {persons} x {count}: promises {promised**0.5:.3f}, gives {found**0.5:.3f}")
        print(f"  and covers {covered:.1%}", flush=True)


if __name__ == "__main__":
    run_named(coverage, drift, short_forms)
